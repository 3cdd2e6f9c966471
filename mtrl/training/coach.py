"""What a run learns about a family of control tasks, to make the search on them cheaper.

A coach changes only between generations, so the costs within one can be compared.
"""

import math
from typing import Any

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import PARTS, Scores
from mtrl_solvers.parts.selection import rank_correlation
from mtrl_solvers.state import Stateful

_FIRST_WEIGHT = 200  # observations that the first statistics count for
_LEAST_SCALE = 0.5
"""Of the first scale. A body that stands still would otherwise magnify its own tremor."""
_WHOLE_EVERY = 7  # generations
_SHORTEST_CUT = 40
_WORTH_CUTTING, _LATER = 1.2, 3.0
"""Short episodes must promise this gain, and more towards the end: they miss the rare falls."""
_MOST_EPISODES = 4
_FINE = 20  # times a usual step's reward
_LUCK = 2.0
_FEWEST_ROWS = 8


def _fines(scores: Scores) -> tuple[np.ndarray, np.ndarray]:
    """(n, episodes) a last step's cost, if far above a usual one's, and the return without it."""
    assert scores.episodes is not None and scores.last_rewards is not None
    assert scores.parts is not None
    with np.errstate(invalid="ignore"):
        steps = np.maximum(scores.parts[:, 1, -1:] - 1, 1)
        usual = abs(scores.episodes - scores.last_rewards) / steps
        fines = np.where(-scores.last_rewards > _FINE * usual, -scores.last_rewards, 0)
        return fines, scores.episodes + fines


class Coach(Stateful):
    def __init__(self, task: ControlTask, places: int) -> None:
        assert task.aids is not None
        self._aids, self._first = task.aids, task.adapter.statistics.astype(float)
        self._horizon, self._heard = task.horizon, list[tuple[int, Scores]]()
        may_cut = self._aids.short_episodes and PARTS[0] * task.horizon >= _SHORTEST_CUT
        self.generations = -1 if may_cut and self._aids.brief_start else 0
        self.episodes = task.episodes

        self.count, self.mean = _FIRST_WEIGHT, self._first[0]
        self.variance = self._first[1] ** 2
        self.bonus = self._aids.alive_bonus
        self.forgiving = not self.bonus and self._aids.forgive_falls
        """Whether an episode that was getting somewhere is spared the fine for its fall."""
        self.part = len(PARTS) - 1
        self.agreement = np.full(len(PARTS), np.nan)
        """Between the ranks after each part of the horizon, and after the whole."""
        self.medians, self.last_median = np.full(places, np.nan), math.nan
        self.luck = -0.5
        """The log of how much a start moves all returns alike, against how much they differ."""

    @property
    def cut(self) -> int | None:
        """The steps after which this generation's episodes end, if they end early."""
        if self.generations < 0:
            return math.ceil(PARTS[0] * self._horizon)
        whole = self.generations % _WHOLE_EVERY == 0 or PARTS[self.part] == 1
        return None if whole else math.ceil(PARTS[self.part] * self._horizon)

    def statistics(self, task: ControlTask) -> np.ndarray:
        if not (task.aids and task.aids.running_statistics):
            return task.adapter.statistics
        scale = np.maximum(np.sqrt(self.variance), _LEAST_SCALE * self._first[1])
        return np.array([self.mean, scale], np.float32)

    def for_search(self, task: ControlTask) -> ControlTask:
        adapter = task.adapter.with_statistics(self.statistics(task))
        return task.but(adapter=adapter, cut=self.cut, episodes=self.episodes)

    def guide(self, place: int, scores: Scores) -> np.ndarray:
        """The costs that the solver is told, for a batch of the task in a place."""
        self._heard.append((place, scores))
        costs = -self._earned(scores)[:, -1]
        return np.where(np.isfinite(costs), costs, np.inf)

    def _earned(self, scores: Scores) -> np.ndarray:
        assert scores.parts is not None
        returns, lengths = scores.parts[:, 0], scores.parts[:, 1]
        earned = returns - self.bonus * lengths
        if self.forgiving:
            fines, before = _fines(scores)
            forgiven = np.where(before > 0, fines, 0).mean(axis=1, keepdims=True)
            earned += forgiven * (lengths == lengths[:, -1:])
        return earned

    def end_generation(self, share_spent: float) -> None:
        heard, self._heard = self._heard, []
        if not heard:
            return
        place, largest = max(heard, key=lambda each: len(each[1].values))
        batches = [scores for _, scores in heard]  # a task with ranges may play more episodes
        unequal: dict[str, Any] = dict.fromkeys(("episodes", "successes", "last_rewards"))
        everything = Scores.joined([scores._replace(**unequal) for scores in batches])
        telling = len(largest.values) >= _FEWEST_ROWS and np.isfinite(largest.values).all()
        if telling and self._aids.short_episodes and self.cut is None:
            self._choose_part(largest, share_spent)
        if telling and self._aids.free_episodes:
            self._choose_episodes(place, largest)
        if self._aids.running_statistics:
            self._add_observations(everything)
        self._choose_bonus(everything)
        self._choose_forgiving(batches, share_spent)
        self.generations += 1

    def _choose_part(self, scores: Scores, share_spent: float) -> None:
        """Progress goes with the square of the agreement, and the cost with the steps."""
        assert scores.parts is not None
        earned, steps = self._earned(scores), scores.parts[:, 1].sum(axis=0)
        now = np.array([rank_correlation(early, earned[:, -1]) for early in earned.T])
        self.agreement = np.where(np.isnan(self.agreement), now, 0.6 * self.agreement + 0.4 * now)
        worth = np.maximum(self.agreement, 0) ** 2 * steps[-1] / steps
        worth[np.array(PARTS) * self._horizon < _SHORTEST_CUT] = 0
        worth[-1] = _WORTH_CUTTING + _LATER * share_spent**3
        self.part = int(worth.argmax())

    def _choose_episodes(self, place: int, scores: Scores) -> None:
        """A generation averages out its members' own luck, but not that of the start they share."""
        assert scores.parts is not None
        lower, median, upper = np.quantile(scores.parts[:, 0, 0], [0.25, 0.5, 0.75]).tolist()
        # The smaller move has less in it of the search's progress, or of another task.
        moved = float(np.fmin(abs(median - self.medians[place]), abs(median - self.last_median)))
        self.medians[place] = self.last_median = median
        if moved > 0 or (moved == 0 and upper > lower):
            ratio = moved / max(upper - lower, moved / 10) * math.sqrt(self.episodes)
            self.luck += 0.1 * (math.log(max(ratio, 0.05)) - self.luck)
        self.episodes = min(max(round(math.exp(2 * self.luck) * _LUCK), 1), _MOST_EPISODES)

    def _add_observations(self, scores: Scores) -> None:
        assert scores.moments is not None and scores.steps is not None
        finite = np.isfinite(scores.moments).all(axis=(1, 2))
        total = self.count + int(scores.steps[finite].sum())
        sums, squares = scores.moments[finite].sum(axis=0)
        used = self.mean.astype(np.float32)
        shift = (sums + self.count * (self.mean - used)) / total
        square = (squares + self.count * (self.variance + (self.mean - used) ** 2)) / total
        self.count, self.mean, self.variance = total, used + shift, np.maximum(square - shift**2, 0)

    def _choose_bonus(self, scores: Scores) -> None:
        """Never so much that the better policies lose by a step: an early fall would be best."""
        assert scores.parts is not None
        earned, steps = scores.parts[np.isfinite(scores.values), :, -1].T
        if len(steps) and (declared := self._aids.alive_bonus):
            shortfall = declared - float(np.quantile(earned / steps, 0.75))
            self.bonus = min(max(declared - 1.5 * shortfall, 0.0), declared)

    def _choose_forgiving(self, batches: list[Scores], share_spent: float) -> None:
        """While those that stay up earn nothing, the fine would keep all standing still."""
        if not self._aids.forgive_falls or self._aids.alive_bonus or share_spent >= 0.5:
            self.forgiving = False
            return
        fines, before = np.hstack([np.reshape(_fines(each), (2, -1)) for each in batches])
        upright = before[(fines == 0) & np.isfinite(before)]
        self.forgiving = not (len(upright) and bool(np.median(upright) > 0))

    def diagnostics(self) -> dict[str, float]:
        return {
            "episodes": self.episodes,
            "share_of_horizon": PARTS[self.part],
            "alive_bonus": self.bonus,
        }
