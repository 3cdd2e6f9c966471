"""A reward for each step alive makes standing still look good, so the search leaves it out."""

from collections.abc import Hashable, Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, parts_of

_GOOD = 0.75  # policies above this quantile of the reward per step count as the better ones
_KEPT = 1.5  # times what they would lose at each step


class AliveBonus(Aid):
    name = "alive_bonus"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.bonus = self._declared = task.aids.alive_bonus

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return bool(task.aids.alive_bonus)

    @classmethod
    def group(cls, task: ControlTask) -> Hashable:
        return super().group(task), task.aids.alive_bonus

    def shape(self, played: Played) -> np.ndarray:
        return np.asarray(played.rewards - self.bonus * parts_of(played.scores)[1])

    def end_generation(self, batches: Sequence[Played]) -> None:
        """Keep enough of it that good policies gain by each step; else falling would pay."""
        rates = []
        for each in batches:
            (returns, lengths), finite = parts_of(each.scores), np.isfinite(each.scores.values)
            rates += (returns[finite, -1] / lengths[finite, -1]).tolist()
        if rates:
            shortfall = self._declared - float(np.quantile(rates, _GOOD))
            self.bonus = min(max(self._declared - _KEPT * shortfall, 0.0), self._declared)

    def diagnostics(self) -> dict[str, float]:
        return {"alive_bonus": self.bonus}
