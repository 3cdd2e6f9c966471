"""Where the return over a range is the steps survived, episodes begin short and grow."""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Played, RangeAid, largest

_FIRST_CUT = 1_000  # steps: what lasts so long mostly lasts much longer
_ELITE = 1 / 4  # of a generation; the rest explore, and would keep the episodes short
_OUTLIVED = 0.95  # the share of the elite's episodes that must last to the cut, for it to double


class GrowingEpisodes(RangeAid):
    name = "growing_episodes"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.cut = min(_FIRST_CUT, task.horizon)

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and task.counts_steps

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(cut=self.cut)

    def end_generation(self, batches: Sequence[Played]) -> None:
        costs = (played := largest(batches)).costs
        elite = costs.argsort(kind="stable")[: math.ceil(_ELITE * len(costs))]
        lasted = np.asarray(played.scores.episodes)[elite] >= self.cut
        if lasted.mean() > _OUTLIVED:
            self.cut = min(2 * self.cut, self._task.horizon)

    def diagnostics(self) -> dict[str, float]:
        return {"share_of_horizon": self.cut / self._task.horizon}
