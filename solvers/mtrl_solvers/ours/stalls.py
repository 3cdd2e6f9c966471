"""When a search has made no progress for so long that a fresh one deserves a try."""

import numpy as np

from mtrl_solvers.state import Stateful

_PROGRESS = 0.1  # of all that a task has gained so far
_LEAST_PATIENCE, _PATIENCE_PER_GENE = 30, 0.5  # generations


class Stalls(Stateful):
    """For each task, counted in generations of the search that it follows."""

    def __init__(self, genes: np.ndarray) -> None:
        self._patience = _LEAST_PATIENCE + _PATIENCE_PER_GENE * genes
        self.mark = np.zeros(len(genes))
        """The gain at the last progress."""
        self.age, self.waited, self.failures, self.trial_left = np.zeros((4, len(genes)), dtype=int)

    def progressed(self, tasks: np.ndarray, gains: np.ndarray) -> bool:
        """Count a generation. Returns whether any of its tasks has made progress."""
        risen = gains > (1 + _PROGRESS) * self.mark[tasks]
        self.mark[tasks] = np.where(risen & np.isfinite(gains), gains, self.mark[tasks])
        self.waited[tasks] = np.where(risen | np.isnan(gains), 0, self.waited[tasks] + 1)
        self.age[tasks] += 1
        return bool(risen.any())

    def stalled(self, tasks: np.ndarray) -> bool:
        """All have waited for half of their generations, and longer after each trial in vain."""
        patience = self._patience[tasks] * 2.0 ** self.failures[tasks]
        return bool((self.waited[tasks] >= np.maximum(patience, self.age[tasks] / 2)).all())

    def begin_trial(self, tasks: np.ndarray, generations_left: float) -> bool:
        """As long as the tasks have had so far, within half of what is left. False if too short."""
        length = int(min(self.age[tasks].max(), generations_left / 2))
        if worth_it := bool(length >= self._patience[tasks].max()):
            self.trial_left[tasks] = length
        return worth_it

    def end_trial(self, tasks: np.ndarray, won: bool) -> None:
        self.trial_left[tasks] = self.waited[tasks] = 0
        self.failures[tasks] = 0 if won else self.failures[tasks] + 1
