"""When a search has made no progress for so long that a fresh one deserves a try."""

import numpy as np

from mtrl_solvers.state import Stateful

_PROGRESS = 0.1  # of all that a task has gained so far
_LEAST_PATIENCE, _PATIENCE_PER_GENE = 30, 0.5  # generations


class Stalls(Stateful):
    """For each task, counted in generations of the search that it follows."""

    def __init__(self, genes: np.ndarray) -> None:
        self._patience = _LEAST_PATIENCE + _PATIENCE_PER_GENE * genes
        self.first, self.mark = np.full((2, len(genes)), np.nan)
        """The first checked cost, and the one that progress is measured from."""
        self.age, self.waited, self.failures, self.trial_left = np.zeros((4, len(genes)), dtype=int)

    def progressed(self, tasks: np.ndarray, costs: np.ndarray) -> bool:
        """Count a generation. Returns whether the checked cost of any of its tasks has fallen."""
        costs = np.where(np.isfinite(costs), costs, np.nan)
        first = self.first[tasks] = np.where(np.isnan(self.first[tasks]), costs, self.first[tasks])
        mark = np.fmax(self.mark[tasks], costs)  # more episodes may show that it was luck
        fallen = mark - costs > _PROGRESS * np.maximum(first - mark, 0)
        self.mark[tasks] = np.where(fallen, costs, mark)
        self.waited[tasks] = np.where(fallen | np.isnan(costs), 0, self.waited[tasks] + 1)
        self.age[tasks] += 1
        return bool(fallen.any())

    def stalled(self, tasks: np.ndarray) -> bool:
        """All have waited for half of the search's life, and longer after each trial in vain."""
        patience = self._patience[tasks] * 2.0 ** self.failures[tasks]
        return bool((self.waited[tasks] >= np.maximum(patience, self.age[tasks] / 2)).all())

    def begin_trial(self, tasks: np.ndarray, generations_left: float) -> bool:
        """For as long as the old search had, within half of what is left. False if too short."""
        length = int(min(self.age[tasks].max(), generations_left / 2))
        if worth_it := bool(length >= self._patience[tasks].max()):
            self.trial_left[tasks] = length
        return worth_it

    def end_trial(self, tasks: np.ndarray, won: bool) -> None:
        self.trial_left[tasks] = self.waited[tasks] = 0
        self.failures[tasks] = 0 if won else self.failures[tasks] + 1
