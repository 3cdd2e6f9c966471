"""For each source and target, how the offspring that drew on it did as the run went on."""

from collections.abc import Sequence

import numpy as np

from mtrl.results import TransferOutcomes, merged_periods, most_periods
from mtrl_solvers.lineage import Brood, Outcome, judged
from mtrl_solvers.state import Stateful

_MOST_WAITING = 8000  # offspring
_UNIT = 2.0**-20  # multiples of it add up exactly, so it does not matter when a checkpoint falls


class TransferLog(Stateful):
    """Periods double in length as they run out, so they suit a run however long it turns out."""

    def __init__(self, tasks: int) -> None:
        self.period, self.sums = 1, np.zeros((0, 2, tasks, tasks))
        self._most = most_periods(tasks)
        self._waiting: list[Brood | Outcome] = []
        self._count = 0

    def add(self, offspring: Sequence[Brood | Outcome], evaluations: int) -> None:
        """Of the generation that ended at so many."""
        if not offspring:
            return
        if evaluations > self.period * len(self.sums):
            self._settle()
            while (now := (evaluations - 1) // self.period) >= self._most:
                self.period, self.sums = 2 * self.period, merged_periods(self.sums, 2)
            self.sums = np.pad(self.sums, [(0, now + 1 - len(self.sums)), *[(0, 0)] * 3])
        self._waiting += offspring
        self._count += sum(len(each.sources) for each in offspring)
        if self._count > _MOST_WAITING:
            self._settle()

    def _settle(self) -> None:
        for tasks, sources, wins, weights in judged(self._waiting):
            pairs = tasks * self.sums.shape[-1] + sources
            for sums, terms in zip(self.sums[-1], (weights, wins * weights), strict=True):
                np.add.at(sums.reshape(-1), pairs, np.rint(terms / _UNIT) * _UNIT)
        self._waiting, self._count = [], 0

    def state(self) -> dict[str, np.ndarray]:
        self._settle()
        return super().state()

    def outcomes(self, tasks: int) -> TransferOutcomes:
        """Among the first so many tasks, which are those that are no stepping stones."""
        self._settle()
        sums = self.sums[..., :tasks, :tasks].astype(np.float32)
        return TransferOutcomes(self.period, *sums.swapaxes(0, 1))
