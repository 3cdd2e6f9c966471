"""Observations are scaled by the mean and deviation of all that the search has seen."""

from collections.abc import Hashable, Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played

LEAST_SCALE = 0.5
"""Of the first scale. A body that stands still would otherwise magnify tiny changes."""
_OUT_OF_SIGHT = 0.5
"""Of the limit at which a scaled observation is clipped, for its root mean square."""


class RunningStatistics(Aid):
    name = "running_statistics"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        mean, self._first_scale = task.adapter.statistics.astype(float)
        self.count, self.mean, self.variance = 1, mean, self._first_scale**2

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.running_statistics

    def for_policy(self, task: ControlTask) -> ControlTask:
        return task.but(adapter=task.adapter.with_statistics(self._statistics()))

    def _statistics(self) -> np.ndarray:
        scale = np.maximum(np.sqrt(self.variance), LEAST_SCALE * self._first_scale)
        return np.array([self.mean, scale])

    def end_generation(self, batches: Sequence[Played]) -> None:
        moments = np.concatenate([np.asarray(each.scores.moments) for each in batches])
        steps = np.concatenate([np.asarray(each.scores.steps) for each in batches])
        finite = np.isfinite(moments).all(axis=(1, 2))
        total, (sums, squares) = self.count + int(steps[finite].sum()), moments[finite].sum(axis=0)
        used = batches[0].task.adapter.statistics[0]  # the moments are of the distances from this
        shift = (sums + self.count * (self.mean - used)) / total
        square = (squares + self.count * (self.variance + (self.mean - used) ** 2)) / total
        self.count, self.mean, self.variance = total, used + shift, np.maximum(square - shift**2, 0)


class InheritedStatistics(RunningStatistics):
    """Those of the policy that a task starts from stay, since its weights depend on them.

    Only an observation that they would clip away gets running ones, from then on.
    """

    name = "inherited_statistics"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self._inherited = task.adapter.statistics.astype(float)
        self.running = np.zeros(task.adapter.inputs, dtype=bool)

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.inherited_statistics

    @classmethod
    def group(cls, task: ControlTask) -> Hashable:
        return super().group(task), task.adapter.statistics.tobytes()

    def _statistics(self) -> np.ndarray:
        return np.where(self.running, super()._statistics(), self._inherited)

    def end_generation(self, batches: Sequence[Played]) -> None:
        super().end_generation(batches)
        (mean, scale), limit = self._inherited, self._task.adapter.observation_limit or np.inf
        distance = np.sqrt(self.variance + (self.mean - mean) ** 2)
        self.running = self.running | (distance > _OUT_OF_SIGHT * limit * scale)
