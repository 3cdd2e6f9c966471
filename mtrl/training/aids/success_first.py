"""Over a range, the solver ranks by successes, and returns only break ties."""

from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Played, RangeAid
from mtrl.training.success import successes_in

_PRIZE = 10  # times the largest cost so far


class SuccessFirst(RangeAid):
    name = "success_first"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.prize = 0.0

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.ranges) and not task.counts_steps

    def shape(self, played: Played) -> np.ndarray:
        if (hits := _successes_of(played)) is None:
            return played.rewards
        return np.asarray(played.rewards + self.prize * hits.mean(axis=1, keepdims=True))

    def end_generation(self, batches: Sequence[Played]) -> None:
        for played in batches:
            if _successes_of(played) is not None:
                sizes = abs(played.costs)
                self.prize = max(self.prize, _PRIZE * float(sizes[sizes < np.inf].max(initial=0)))


def _successes_of(played: Played) -> np.ndarray | None:
    """(n, episodes) whether each succeeded, if that can be said."""
    hits = None if played.task.cut else successes_in(played.task, played.scores)
    return None if hits is None else hits.reshape(len(played.rewards), -1)
