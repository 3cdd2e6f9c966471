"""The search plays only the first part of each episode, while that ranks policies alike."""

import math
from collections.abc import Sequence

import numpy as np

from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import PARTS
from mtrl.training.account import Account
from mtrl.training.aids.aid import Aid, Played, largest, parts_of
from mtrl_solvers.parts.selection import rank_correlation

_WHOLE_EVERY = 7  # generations, to check that short episodes still rank policies alike
_SHORTEST_CUT = 40  # steps: fewer show only how an episode starts
_FEWEST_TO_RANK = 8  # policies
_WORTH_CUTTING = 1.2  # the gain that they must promise, since they miss late falls


class ShortEpisodes(Aid):
    name = "short_episodes"

    def __init__(self, task: ControlTask, account: Account, places: int) -> None:
        super().__init__(task, account, places)
        self.generations, self.part = 0, len(PARTS) - 1

    @classmethod
    def suits(cls, task: ControlTask) -> bool:
        return task.aids.short_episodes

    @property
    def _share(self) -> float:
        """Of the horizon, in this generation."""
        return 1 if self.generations % _WHOLE_EVERY == 0 else PARTS[self.part]

    def for_search(self, task: ControlTask) -> ControlTask:
        return task if self._share == 1 else task.but(cut=math.ceil(self._share * task.horizon))

    def end_generation(self, batches: Sequence[Played]) -> None:
        if self._share == 1:
            self._choose_part(largest(batches))
        self.generations += 1

    def _choose_part(self, played: Played) -> None:
        """Progress goes with the square of the agreement, and the cost with the steps."""
        values = played.scores.values
        if len(values) < _FEWEST_TO_RANK or not np.isfinite(values).all():
            return
        rewards, steps = played.rewards, parts_of(played.scores)[1].sum(axis=0)
        agreement = np.array([rank_correlation(early, rewards[:, -1]) for early in rewards.T])
        worth = np.maximum(agreement, 0) ** 2 * steps[-1] / steps
        worth[np.array(PARTS) * self._task.horizon < _SHORTEST_CUT] = 0
        worth[-1] = _WORTH_CUTTING
        self.part = int(worth.argmax())

    def diagnostics(self) -> dict[str, float]:
        return {"share_of_horizon": PARTS[self.part]}
