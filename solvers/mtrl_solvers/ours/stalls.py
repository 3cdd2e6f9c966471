"""When a search has made no progress for so long that a fresh one deserves a try."""

from collections.abc import Sequence

import numpy as np

from mtrl_solvers.solver import Standing
from mtrl_solvers.state import Stateful

_PROGRESS = 0.1  # of all that a task has gained so far
_LEAST_PATIENCE, _PATIENCE_PER_GENE = 30, 0.5  # generations; a larger search is slower


class Stalls(Stateful):
    """For each task, counted in generations of the search that it follows."""

    def __init__(self, genes: np.ndarray) -> None:
        self._patience = _LEAST_PATIENCE + _PATIENCE_PER_GENE * genes
        self.mark = np.zeros(len(genes))
        """The gain at the last progress."""
        self.age, self.waited, self.failures, self.restart_left = np.zeros(
            (4, len(genes)), dtype=int
        )

    def progressed(self, tasks: np.ndarray, standings: Sequence[Standing | None]) -> bool:
        """Count a generation. Returns whether any of its tasks has made progress."""
        progress = False
        for task, standing in zip(tasks, standings, strict=True):
            self.waited[task] += 1
            if standing is None:  # its progress is unknown, so it never counts as stalled
                self.waited[task] = 0
            elif standing.nearly_solved:
                self.waited[task], progress = 0, True
            elif standing.gain > (1 + _PROGRESS) * self.mark[task]:
                self.mark[task], self.waited[task], progress = standing.gain, 0, True
        self.age[tasks] += 1
        return progress

    def stalled(self, tasks: np.ndarray) -> bool:
        """All have waited for half of their generations, and longer after each restart in vain."""
        patience = self._patience[tasks] * 2.0 ** self.failures[tasks]
        return bool((self.waited[tasks] >= np.maximum(patience, self.age[tasks] / 2)).all())

    def begin_restart(self, tasks: np.ndarray, generations_left: float) -> bool:
        """As long as the tasks have had so far, within half of what is left. False if too short."""
        length = int(min(self.age[tasks].max(), generations_left / 2))
        if worth_it := bool(length >= self._patience[tasks].max()):
            self.restart_left[tasks] = length
        return worth_it

    def end_restart(self, tasks: np.ndarray, won: bool) -> None:
        self.restart_left[tasks] = self.waited[tasks] = 0
        self.failures[tasks] = 0 if won else self.failures[tasks] + 1
