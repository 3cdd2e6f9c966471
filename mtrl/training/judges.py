"""Judges keep a task's best and decide whether it is solved."""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.seeds import evaluation_seeds
from mtrl_solvers.state import Stateful
from mtrl_solvers.validation import rank_invalid_last

Work = Generator[list[Request], list[Scores], Any]
"""A computation that yields the evaluations it needs, and is sent their scores."""


def checking_request(task: Task, genes: np.ndarray, seeds: np.ndarray) -> Request:
    """One genome on each of the seeds."""
    return Request(task, np.tile(genes, (len(seeds), 1)), seeds, True)


class Account(Stateful):
    """A run's evaluations and environment steps. Only judges spend them."""

    given = ("budget", "step_budget", "steps")  # the judges keep the steps

    def __init__(self, budget: int, step_budget: int | None = None) -> None:
        self.budget, self.spent, self.invalid = budget, 0, 0
        self.step_budget, self.steps = step_budget, 0

    @property
    def left(self) -> int:
        return self.budget - self.spent

    @property
    def share_spent(self) -> float:
        of_steps = self.steps / self.step_budget if self.step_budget else 0
        return min(1.0, max(self.spent / self.budget, of_steps))

    @property
    def used_up(self) -> bool:
        return self.spent >= self.budget or self.steps >= (self.step_budget or math.inf)

    @property
    def expected(self) -> int:
        """The evaluations that the whole budget will buy."""
        if self.step_budget is None or not self.steps:
            return self.budget
        return min(self.budget, self.spent * self.step_budget // self.steps)


class Judge(Stateful):
    """For a task of one objective, on which a genome always scores the same."""

    given = ("task", "account", "seed")

    def __init__(self, task: Task, account: Account, seed: int) -> None:
        self.task, self.account, self.seed = task, account, seed
        self._sign = -1.0 if task.maximize else 1.0
        self.cost, self.genes = math.inf, np.full(task.dimension, 0.5)
        self.solved_at = self.evaluations = self.steps = self.recent_count = 0
        self.recent_sum = 0.0

    @property
    def best(self) -> float:
        return self._sign * self.cost if self.cost < math.inf else math.nan

    @property
    def done(self) -> bool:
        return bool(self.solved_at) and self.task.stop_at_target

    @property
    def solvable(self) -> bool:
        return self.task.target is not None

    @property
    def success_rate(self) -> float:
        """The share of the best policy's validation episodes that succeeded, if that is kept."""
        return math.nan

    @property
    def checked_gain(self) -> float:
        """For `Solver.checked_gains`."""
        return math.nan

    def policy(self) -> SavedPolicy | None:
        task = self.task
        return task.policy(task.decode(self.genes)) if isinstance(task, ControlTask) else None

    def charge(self, scores: Scores) -> np.ndarray:
        """Count evaluations, and return their costs; infinity for what is not finite."""
        costs = scores.values * self._sign
        self.evaluations += len(costs)
        self.account.spent += len(costs)
        if scores.steps is not None:
            self.steps += (steps := int(scores.steps.sum()))
            self.account.steps += steps
        self.account.invalid += rank_invalid_last(costs)
        return costs

    def hear(self, genes: np.ndarray, costs: np.ndarray) -> Work:
        """Take note of a batch of the search. A winner that fails its replays gets their cost."""
        self._add_to_mean(costs)
        task, best = self.task, costs.argmin()
        if costs[best] > self.cost:
            return
        while task.confirmations and self._wins(costs[best]) and not self.solved_at:
            if self.account.left < task.confirmations:
                break
            seeds = evaluation_seeds("validation", self.seed, task.confirmations)
            replays = yield from self._check(genes[best], seeds)
            costs[best] = max(costs[best], self.charge(replays).max())
            if self._wins(costs[best]):
                self.solved_at = self.account.spent
            else:
                best = costs.argmin()
        if costs[best] < self.cost or (
            self.solved_at == self.account.spent and costs[best] == self.cost
        ):
            self.cost, self.genes = float(costs[best]), genes[best].copy()
            if not (self.solved_at or task.confirmations) and self._wins(self.cost):
                self.solved_at = self.account.spent

    def review(self, recommend: Callable[[], np.ndarray]) -> Work:
        """Called after each generation. `recommend` gives the genes that the solver trusts most."""
        yield from ()

    def conclude(self) -> Work:
        """Called when the run ends."""
        yield from ()

    def take_mean(self) -> float:
        """The mean value of the search's evaluations since this was last called."""
        mean = self._sign * self.recent_sum / self.recent_count if self.recent_count else math.nan
        self.recent_sum, self.recent_count = 0.0, 0
        return mean

    def outcome(self) -> dict[str, Any]:
        """The fields of a `TaskResult` that depend on the kind of task."""
        return {
            "best": self.best,
            "solved": bool(self.solved_at) if self.solvable else None,
            "evaluations_to_solve": self.solved_at or None,
            "held_out_success": None,
            "measure": self.task.measure,
            "maximize": self.task.maximize,
        }

    def _add_to_mean(self, costs: np.ndarray) -> None:
        if not math.isfinite(total := float(costs.sum())):
            costs = costs[costs < np.inf]
            total = float(costs.sum())
        self.recent_sum += total
        self.recent_count += len(costs)

    def _wins(self, cost: float) -> bool:
        return self.task.target is not None and bool(cost <= self._sign * self.task.target)

    def _check(self, genes: np.ndarray, seeds: np.ndarray) -> Work:
        (scores,) = yield [checking_request(self.task, genes, seeds)]
        return scores
