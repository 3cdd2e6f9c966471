"""Choosing a policy under noise: on validation episodes, and reported on held-out ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.tasks.task import REQUIRED_SUCCESS, Request, Scores, Task
from mtrl.training.account import Account
from mtrl.training.held_out import held_out_outcome
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.selection.selector import Selector, Work, checking_request
from mtrl.training.success import MARGIN, returns_in

_STAGES = (1 / 16, 1 / 4, 1)
"""A candidate goes on to a larger share of the validation only while it keeps up."""


class Staged(Selector):
    """`cost` is the champion's mean on the validation seeds, which are the same all run long."""

    def __init__(self, task: Task, account: Account, seed: int) -> None:
        super().__init__(task, account, seed)
        self.validation = np.full(task.validations, np.inf)
        self.reviewed_at = self.chosen_at = 0
        self.promising = False
        self.held_out = np.empty(0)

    def hear(self, request: Request, costs: np.ndarray) -> Work:
        self._add_to_mean(costs)
        self.promising |= self._wins(costs.min())
        self.held_out = np.empty(0)
        if not self.chosen_at:  # stands in until a budget allows a validation
            self.genes = request.genes[costs.argmin()].copy()
        yield from ()

    def review(self, recommend: Callable[[], np.ndarray], task: Task, ready: bool) -> Work:
        count = self.task.validations
        pause = count if self.promising else 4 * count
        if (
            self.evaluations - self.reviewed_at < pause
            or self.account.left < count
            or (self.account.used_up and self.chosen_at)
        ):
            return
        genes = recommend()
        if not (self.chosen_at and np.array_equal(genes, self.genes)):
            yield from self._validate(genes)
        self.reviewed_at, self.promising = self.evaluations, False

    def _validate(self, genes: np.ndarray) -> Work:
        seeds = evaluation_seeds("validation", self.seed, self.task.validations)
        costs, returns = np.empty(0), np.empty(0)
        for end in sorted({math.ceil(share * len(seeds)) for share in _STAGES}):
            scores = yield from self._check(genes, seeds[len(costs) : end])
            costs, returns = np.r_[costs, self.charge(scores)], np.r_[returns, returns_in(scores)]
            slack = 0 if end == len(seeds) or costs.max() == np.inf else _standard_error(returns)
            if costs.mean() - slack > self.validation[:end].mean():
                return
        self.cost, self.genes, self.validation = float(costs.mean()), genes.copy(), costs
        self.chosen_at = self.account.spent
        if not self.solved_at and self._surely_passes(returns):
            self.solved_at = self.account.spent

    def _surely_passes(self, returns: np.ndarray) -> bool:
        """With a margin, since the held-out episodes will differ from these by chance."""
        if self.task.counts_successes:
            failures = 1 - self.task.reaches_target(returns).mean()
            # A range's failures bunch in one part, where they are many times as frequent.
            stricter = 15 if getattr(self.task, "ranges", None) else 5
            return bool(failures <= (1 - REQUIRED_SUCCESS) / stricter)
        if not math.isfinite(self.cost):
            return False
        return self._wins(self.cost + MARGIN * _standard_error(returns))

    def _wins(self, cost: float) -> bool:
        return bool(self.task.reaches_target(self._sign * cost))

    def conclude(self) -> Work:
        """Held-out episodes only measure the result, so the budget does not pay for them."""
        seeds = self._held_out_seeds()
        (scores,) = yield [checking_request(self.task.for_testing(), self.genes, seeds)]
        self.held_out = returns_in(scores)

    def _held_out_seeds(self) -> np.ndarray:
        return evaluation_seeds("held-out", self.seed, self.task.held_out)

    def outcome(self) -> dict[str, Any]:
        if not len(self.held_out):
            return super().outcome()
        when = self.solved_at or self.chosen_at or self.account.spent
        scores, seeds = Scores(self.held_out), self._held_out_seeds()
        return super().outcome() | held_out_outcome(self.success, scores, seeds, when)


def _standard_error(returns: np.ndarray) -> float:
    return float(returns.std()) / math.sqrt(len(returns))
