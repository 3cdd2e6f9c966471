"""Observations are scaled by the mean and deviation of all that the search has seen."""

from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played

_FIRST_WEIGHT = 200  # observations that the first statistics count for
_LEAST_SCALE = 0.5
"""Of the first scale. A body that stands still would otherwise magnify its own tremor."""


class RunningStatistics(Aid):
    name = "running_statistics"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        mean, self._first_scale = task.adapter.statistics.astype(float)
        self.count, self.mean, self.variance = _FIRST_WEIGHT, mean, self._first_scale**2

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.aids and task.aids.running_statistics)

    def for_policy(self, task: ControlTask) -> ControlTask:
        scale = np.maximum(np.sqrt(self.variance), _LEAST_SCALE * self._first_scale)
        return task.but(adapter=task.adapter.with_statistics(np.array([self.mean, scale])))

    def end_generation(self, batches: Sequence[Played]) -> None:
        moments = np.concatenate([np.asarray(each.scores.moments) for each in batches])
        steps = np.concatenate([np.asarray(each.scores.steps) for each in batches])
        finite = np.isfinite(moments).all(axis=(1, 2))
        total, (sums, squares) = self.count + int(steps[finite].sum()), moments[finite].sum(axis=0)
        used = self.mean.astype(np.float32)  # the moments are of the distances from this
        shift = (sums + self.count * (self.mean - used)) / total
        square = (squares + self.count * (self.variance + (self.mean - used) ** 2)) / total
        self.count, self.mean, self.variance = total, used + shift, np.maximum(square - shift**2, 0)
