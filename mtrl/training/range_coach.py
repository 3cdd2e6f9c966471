"""Leading the search on a task with ranges: which part of them it meets, and how often."""

import math
from typing import NamedTuple

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import CHEAP_STEP, Request, Scores
from mtrl.training.judges import Account
from mtrl.training.verdict import successes_in
from mtrl_solvers.state import Stateful

_PARTS = 5
_SPELL = 20  # generations, whose mean cost is held against that of as many before
_TOO_HARD, _MASTERED, _OUTLIVED = 0.25, 0.75, 0.95
"""Shares of the episodes of a generation's best quarter that succeed."""
_WIDENING, _WHOLE_BY = 0.02, 0.5
_CREEP = 0.01
_FIRST_CUT = 1_000
_PRIZE = 10  # times the largest cost so far
_GENERATIONS, _MOST_EPISODES, _USUAL_EPISODES = 1_000, 32, 8


class _Batch(NamedTuple):
    request: Request
    scores: Scores
    costs: np.ndarray
    hits: np.ndarray | None
    """(n, episodes) whether each succeeded, if that can be said."""


def coach_for_ranges(task: ControlTask, account: Account) -> "RangeCoach":
    return (SurvivalCoach if task.counts_steps else RangeCoach)(task, account)


class RangeCoach(Stateful):
    """It changes only between generations, so the costs within one can be compared."""

    def __init__(self, task: ControlTask, account: Account) -> None:
        self._task, self._account = task, account
        self._heard: list[_Batch] = []
        count = len(task.ranges)
        self.window = np.array([np.zeros(count), np.ones(count)])
        self.episodes = 1
        if task.step_cost < CHEAP_STEP and not account.step_budget:
            self.episodes = _USUAL_EPISODES
        self.mastery, self.narrowed_at = math.nan, math.nan
        self.generations, self.spell_cost, self.last_spell_cost = 0, 0.0, math.inf
        self.sums, self.counts = np.zeros((2, count, _PARTS))
        """Of this spell's better returns, in each part of each range."""
        self.prize = self._largest = 0.0
        """Taken off a cost for success. It outweighs returns, which then only break ties."""
        self.credit = 0.0
        """Taken off every cost, so that a solver does not mistake a wider range for a setback."""

    @property
    def width(self) -> float:
        return float((self.window[1] - self.window[0]).min())

    def for_search(self, task: ControlTask) -> ControlTask:
        more = self.episodes if task.aids and task.aids.free_episodes else 1
        return task.but(window=self.window, episodes=max(task.episodes, more))

    def guide(self, request: Request, scores: Scores, costs: np.ndarray) -> np.ndarray:
        """The costs that the solver is told, from those that it would be."""
        hits = self._hits(request, scores)
        costs = self._shaped(scores, costs, hits)
        self._heard.append(_Batch(request, scores, costs, hits))
        return costs - self.credit

    def _shaped(self, scores: Scores, costs: np.ndarray, hits: np.ndarray | None) -> np.ndarray:
        if hits is None:
            return costs
        self._largest = max(self._largest, abs(costs[np.isfinite(costs)]).max(initial=0))
        return np.asarray(costs - self.prize * hits.mean(axis=1))

    def end_generation(self) -> None:
        heard, self._heard = self._heard, []
        if not heard:
            return
        self._choose_episodes(heard)
        self.prize = max(self.prize, _PRIZE * float(self._largest))
        batch = max(heard, key=lambda each: len(each.costs))
        costs = batch.costs
        best = costs.argsort(kind="stable")[: -(-len(costs) // 4)]
        if np.isfinite(costs[best]).all():
            self._note(batch, best)
            self.generations, self.spell_cost = (
                self.generations + 1,
                self.spell_cost + costs[best].mean(),
            )
            if self.generations % _SPELL == 0:
                self._end_spell()
        self._raise_the_bar(float(abs(costs[np.isfinite(costs)]).max(initial=0)))

    def _raise_the_bar(self, size_of_costs: float) -> None:
        if self.width < 1:
            self._widen(size_of_costs)

    def _choose_episodes(self, heard: list[_Batch]) -> None:
        """As many as leave the budget enough generations."""
        if budget := self._account.step_budget:
            each = Scores.joined([batch.scores for batch in heard])
            assert each.steps is not None and each.episodes is not None
            paid = budget * each.episodes.shape[1] / max(1, int(each.steps.sum())) / _GENERATIONS
            self.episodes = min(max(int(paid), 1), _MOST_EPISODES)

    def _hits(self, request: Request, scores: Scores) -> np.ndarray | None:
        assert isinstance(request.task, ControlTask) and scores.episodes is not None
        hits = None if request.task.cut else successes_in(request.task, scores)[0]
        return None if hits is None else hits.reshape(scores.episodes.shape)

    def _note(self, batch: _Batch, best: np.ndarray) -> None:
        request, scores, _, hits = batch
        task = request.task
        assert isinstance(task, ControlTask) and scores.episodes is not None
        returns = scores.episodes[best]
        if hits is not None:
            before = 0.0 if math.isnan(self.mastery) else self.mastery
            self.mastery = before + 0.3 * (float(hits[best].mean()) - before)
        parts = (task.shares(task.episode_seeds(request.seeds[best])) * _PARTS).astype(int)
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


class SurvivalCoach(RangeCoach):
    """Where the return counts the steps survived, as on poles. Episodes begin short."""

    def __init__(self, task: ControlTask, account: Account) -> None:
        super().__init__(task, account)
        self.cut = min(_FIRST_CUT, task.horizon)

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(window=self.window, cut=self.cut)

    def _hits(self, request: Request, scores: Scores) -> np.ndarray:
        assert scores.episodes is not None
        return scores.episodes >= self.cut

    def _shaped(self, scores: Scores, costs: np.ndarray, hits: np.ndarray | None) -> np.ndarray:
        """In a plain mean, the easy part would drown the hard one."""
        assert scores.episodes is not None
        costs = -np.log1p(scores.episodes).mean(axis=1)
        return np.where(np.isnan(costs), np.inf, costs)

    def _raise_the_bar(self, size_of_costs: float) -> None:
        if self.mastery > _MASTERED:
            self.credit += _CREEP  # costs can hardly fall further, but a restart would lose all
        if self.width == 1 and self.mastery > _OUTLIVED:
            self.cut, self.mastery = min(2 * self.cut, self._task.horizon), 0.5
        super()._raise_the_bar(size_of_costs)

    def diagnostics(self) -> dict[str, float]:
        return super().diagnostics() | {"share_of_horizon": self.cut / self._task.horizon}
