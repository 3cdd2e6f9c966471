"""The search pays for changes of the action, so that it finds policies that do not chatter."""

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.aids.aid import Aid, Played, parts_of


class ChangeCost(Aid):
    name = "change_cost"

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.change_cost)

    def shape(self, played: Played) -> np.ndarray:
        """The first parts of an episode pay by their share of its steps."""
        assert played.scores.changes is not None
        costs = played.task.change_cost * played.scores.changes.mean(axis=1, keepdims=True)
        lengths = parts_of(played.scores)[1]
        return np.asarray(played.rewards - costs * lengths / lengths[:, -1:])
