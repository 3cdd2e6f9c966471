"""Where the return over a range is the steps survived, episodes begin short and grow."""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Played, RangeAid, largest

_FIRST_CUT = 1_000  # steps: what lasts so long mostly lasts much longer
_ELITE = 1 / 4  # of a generation; the rest explore, and would keep the episodes short
_DOING_WELL, _OUTLIVED = 0.75, 0.95
"""Shares of the elite's episodes that last to the cut. Above the second, the cut doubles."""
_LEARNING_RATE = 0.3  # of that share
_CREEP = 0.01


class GrowingEpisodes(RangeAid):
    name = "growing_episodes"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.cut, self.mastery = min(_FIRST_CUT, task.horizon), 0.0
        self.credit = 0.0
        """Added to all rewards. It creeps up while the search does well, since a solver would take
        returns that have reached the cut for a stall, and restart."""

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and task.counts_steps

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(cut=self.cut)

    def shape(self, played: Played) -> np.ndarray:
        return played.rewards + self.credit

    def end_generation(self, batches: Sequence[Played]) -> None:
        costs = (played := largest(batches)).costs
        elite = costs.argsort(kind="stable")[: math.ceil(_ELITE * len(costs))]
        lasted = np.asarray(played.scores.episodes)[elite] >= self.cut
        self.mastery += _LEARNING_RATE * (float(lasted.mean()) - self.mastery)
        if self.mastery > _DOING_WELL:
            self.credit += _CREEP
        if self.mastery > _OUTLIVED:
            self.cut, self.mastery = min(2 * self.cut, self._task.horizon), 0.5

    def diagnostics(self) -> dict[str, float]:
        return {"share_of_horizon": self.cut / self._task.horizon}
