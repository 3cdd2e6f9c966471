"""What every way of choosing a task's best solution has to do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from mtrl.controllers.saved import SavedPolicy
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores, Task
from mtrl.training.account import Account
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.success import Success
from mtrl_solvers.solver import Standing
from mtrl_solvers.state import Stateful
from mtrl_solvers.validation import rank_invalid_last

Work = Generator[list[Request], list[Scores], Any]
"""A computation that yields the evaluations it needs, and is sent their scores."""


def checking_request(task: Task, genes: np.ndarray, seeds: np.ndarray) -> Request:
    """One genome on each of the seeds."""
    return Request(task, np.tile(genes, (len(seeds), 1)), seeds, True)


class Selector(Stateful, ABC):
    """Keeps a task's best `genes` and their `cost`, and counts what is spent on the task."""

    given = ("task", "account", "seed", "stops_when_solved")

    def __init__(self, task: Task, account: Account, seed: int, keep_going: bool) -> None:
        self.task, self.account, self.seed = task, account, seed
        self.stops_when_solved = task.stop_at_target and not keep_going
        self._sign = -1.0 if task.maximize else 1.0
        self.cost, self.genes = math.inf, np.full(task.dimension, 0.5)
        self.solved_at = self.evaluations = self.steps = self.recent_count = 0
        self.recent_sum = 0.0

    @property
    def best(self) -> float:
        return self._sign * self.cost if self.cost < math.inf else math.nan

    @property
    def done(self) -> bool:
        return bool(self.solved_at) and self.stops_when_solved

    @property
    def success(self) -> Success:
        return Success(self.task)

    @property
    def solvable(self) -> bool:
        return self.success.possible

    @property
    def success_rate(self) -> float:
        """The share of the best policy's validation episodes that succeeded, if that is kept."""
        return math.nan

    @property
    def standing(self) -> Standing | None:
        """What the solver is told of the task's progress, if anything."""
        return None

    @property
    def failed_held_out(self) -> int:
        """The held-out evaluations that gave no finite value."""
        return 0

    def policy(self) -> SavedPolicy | None:
        task = self.task
        return task.policy(task.decode(self.genes)) if isinstance(task, ControlTask) else None

    def charge(self, scores: Scores) -> np.ndarray:
        """Count evaluations, and return their costs; infinity for what is not finite."""
        costs = scores.values * self._sign
        self._spend(len(costs), 0 if scores.steps is None else int(scores.steps.sum()))
        self.account.invalid += rank_invalid_last(costs)
        return costs

    def count(self, steps: int, episodes: int, returns: np.ndarray) -> None:
        """What a learner has played. An episode that has ended is an evaluation."""
        self._spend(episodes, steps)
        rank_invalid_last(costs := returns * self._sign)
        self._add_to_mean(costs)

    def _spend(self, evaluations: int, steps: int) -> None:
        self.evaluations, self.steps = self.evaluations + evaluations, self.steps + steps
        self.account.spent += evaluations
        self.account.steps += steps

    def offer(self, genes: np.ndarray, task: Task, insist: bool = False) -> Work:
        """Judge genes that are no solver's. `insist`: even if judging has had its share."""
        if not (self.done or self.account.used_up):
            request = Request(task, genes[None], np.zeros(1, dtype=int))
            (scores,) = yield [request]
            yield from self.hear(request, self.charge(scores))

    def merits_of(self, genes: np.ndarray, task: Task, count: int) -> Work:
        """An array, by which rivals can be compared on so many evaluations. More is better."""
        seeds = evaluation_seeds("validation", self.seed, min(count, self.account.left))
        if not len(seeds):
            return np.full(1, np.nan)
        (scores,) = yield [checking_request(task, genes, seeds)]
        return -self.charge(scores)

    @abstractmethod
    def hear(self, request: Request, costs: np.ndarray) -> Work:
        """Take note of a batch of the search, whose costs it may correct in place."""

    def review(self, recommend: Callable[[], np.ndarray], task: Callable[[], Task]) -> Work:
        """Called after each generation.

        Args:
            recommend: gives the genes that the solver trusts most.
            task: gives the task as a policy that is chosen now would see it.
        """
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

    def _check(self, genes: np.ndarray, seeds: np.ndarray) -> Work:
        (scores,) = yield [checking_request(self.task, genes, seeds)]
        return scores
