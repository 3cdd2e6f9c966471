"""Over a range, an evaluation has as many episodes as leave the budget enough generations."""

from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import CHEAP_STEP
from mtrl.training.account import Account
from mtrl.training.aids.aid import Played, RangeAid

_GENERATIONS, _MOST_EPISODES = 1_000, 32
"""One episode shows only one place in the ranges, but too few generations would get nowhere."""
_CHEAP_EPISODES = 8  # where the budget counts evaluations, and steps take no time


class RangeEpisodes(RangeAid):
    name = "range_episodes"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        cheap = task.step_cost < CHEAP_STEP and not account.step_budget
        self.episodes = _CHEAP_EPISODES if cheap else 1

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and task.aids.free_episodes

    def for_search(self, task: ControlTask) -> ControlTask:
        return task.but(episodes=max(task.episodes, self.episodes))

    def end_generation(self, batches: Sequence[Played]) -> None:
        if budget := self._account.step_budget:
            steps = sum(int(np.asarray(each.scores.steps).sum()) for each in batches)
            paid = budget * batches[0].task.episodes / max(1, steps) / _GENERATIONS
            self.episodes = min(max(int(paid), 1), _MOST_EPISODES)
