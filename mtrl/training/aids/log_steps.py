"""Where the return over a range is the steps survived, the solver gets their mean logarithm.

In a plain mean, the easy part of the range would drown the hard one.
"""

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.aids.aid import Aid, Played


class LogSteps(Aid):
    name = "log_steps"

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and task.counts_steps

    @classmethod
    def group(cls, task: ControlTask) -> None:
        return None

    def shape(self, played: Played) -> np.ndarray:
        assert played.scores.episodes is not None
        return np.asarray(np.log1p(played.scores.episodes).mean(axis=1, keepdims=True))
