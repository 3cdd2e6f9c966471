"""A search that stalls on a range falls back on its easiest part, and widens that again."""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, largest, size_of, successes_of

_PARTS = 5
_SPELL = 20  # generations; a search has stalled if a spell's mean cost is no lower than the last's
_TOO_HARD, _MASTERED, _OUTLIVED = 0.25, 0.75, 0.95
"""Shares of the episodes of a generation's best quarter that succeed."""
_LEARNING_RATE = 0.3  # of that share
_WIDENING, _WHOLE_BY = 0.02, 0.5  # of the range in a generation, and of the budget
_FIRST_CUT = 1_000  # steps
_CREEP = 0.01


class Curriculum(Aid):
    name = "curriculum"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        count = len(task.ranges)
        self.window = np.array([np.zeros(count), np.ones(count)])
        self.mastery, self.narrowed_at = math.nan, math.nan
        self.generations, self.spell_cost, self.last_spell_cost = 0, 0.0, math.inf
        self.sums, self.counts = np.zeros((2, count, _PARTS))
        """Of this spell's better returns, in each part of each range."""
        self.credit = 0.0
        """Added to all rewards, so that a solver does not mistake a wider range for a setback."""

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and not task.counts_steps

    @classmethod
    def group(cls, task: ControlTask) -> None:
        return None

    @property
    def width(self) -> float:
        return float((self.window[1] - self.window[0]).min())

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(window=self.window)

    def shape(self, played: Played) -> np.ndarray:
        return played.rewards + self.credit

    def end_generation(self, batches: Sequence[Played]) -> None:
        costs = (played := largest(batches)).costs
        best = costs.argsort(kind="stable")[: -(-len(costs) // 4)]
        if np.isfinite(costs[best]).all():
            self._note(played, best)
            self.generations += 1
            self.spell_cost += costs[best].mean()
            if self.generations % _SPELL == 0:
                self._end_spell()
        self._make_harder(size_of(costs))

    def _make_harder(self, size_of_costs: float) -> None:
        if self.width < 1:
            self._widen(size_of_costs)

    def _successes(self, played: Played) -> np.ndarray | None:
        return successes_of(played)

    def _note(self, played: Played, best: np.ndarray) -> None:
        task, returns = played.task, np.asarray(played.scores.episodes)[best]
        if (hits := self._successes(played)) is not None:
            before = 0.0 if math.isnan(self.mastery) else self.mastery
            self.mastery = before + _LEARNING_RATE * (float(hits[best].mean()) - before)
        parts = (task.shares(task.episode_seeds(played.seeds[best])) * _PARTS).astype(int)
        place = np.arange(len(self.sums)), parts.clip(0, _PARTS - 1)
        np.add.at(self.sums, place, returns[..., None] / (task.cut or task.horizon))
        np.add.at(self.counts, place, 1)

    def _end_spell(self) -> None:
        """A search that has stalled with little mastered falls back, once, on the easiest part."""
        stalled, early = self.spell_cost >= self.last_spell_cost, self._share < _WHOLE_BY / 2
        if stalled and early and self.mastery < _TOO_HARD and math.isnan(self.narrowed_at):
            means = np.where(self.counts > 0, self.sums / np.maximum(self.counts, 1), -np.inf)
            self.window = (means.argmax(axis=1) + np.array([[0], [1]])) / _PARTS
            self.narrowed_at = self._share
        self.last_spell_cost, self.spell_cost = self.spell_cost, 0.0
        self.sums, self.counts = np.zeros((2, *self.sums.shape))

    def _widen(self, size_of_costs: float) -> None:
        """As it is mastered, but whole by half of the budget: a part may be beyond any policy."""
        way = max(0, 2 * (self._share - self.narrowed_at) / (_WHOLE_BY - self.narrowed_at) - 1)
        if self.mastery > _MASTERED or self.width < way:
            step = max(_WIDENING, way - self.width)
            self.window = (self.window + np.array([[-step], [step]])).clip(0, 1)
            self.credit += step * size_of_costs

    @property
    def _share(self) -> float:
        return self._account.share_spent

    def diagnostics(self) -> dict[str, float]:
        return {"share_of_range": self.width}


class SurvivalCurriculum(Curriculum):
    """Where the return is the steps survived, episodes also begin short and grow."""

    name = "survival_curriculum"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.cut = min(_FIRST_CUT, task.horizon)

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and task.counts_steps

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(window=self.window, cut=self.cut)

    def _successes(self, played: Played) -> np.ndarray:
        return np.asarray(played.scores.episodes) >= self.cut

    def _make_harder(self, size_of_costs: float) -> None:
        if self.mastery > _MASTERED:
            self.credit += _CREEP  # looks like progress, so that the solver does not restart
        if self.width == 1 and self.mastery > _OUTLIVED:
            self.cut, self.mastery = min(2 * self.cut, self._task.horizon), 0.5
        super()._make_harder(size_of_costs)

    def diagnostics(self) -> dict[str, float]:
        return super().diagnostics() | {"share_of_horizon": self.cut / self._task.horizon}
