"""How far tasks agree, and whether those that begin in one search are related at all."""

from collections.abc import Sequence

import numpy as np

from mtrl_solvers.parts.selection import shared_ranks
from mtrl_solvers.state import Stateful

_BETWEEN = 0.3
"""At the start, related tasks agree by 0.6 or more as a rule, and unrelated ones by 0."""
_RELATED, _UNRELATED = 0.25, -0.6
"""The evidence that ends the test. Parting takes more, since doubt can still part tasks later."""
_ENOUGH_PAIRS = 12  # the agreement of fewer is mostly chance, and counts for less


def agreements_of(costs: Sequence[np.ndarray]) -> np.ndarray:
    """How far each two prefer the same side of each pair, from -1 to 1. NaN if either is flat."""
    each = np.array([np.diff(shared_ranks(own))[::2] for own in costs])
    lengths = np.linalg.norm(each, axis=1)
    known = np.outer(lengths, lengths)
    return each @ each.T / np.where(known, known, np.nan)


class Probation(Stateful):
    """Wald's sequential test on each pair's first agreements.

    Later, related tasks too may hardly agree. And by then an unrelated one would have been led into
    a poor optimum of its own.
    """

    def __init__(self, tasks: int) -> None:
        self.evidence = np.full((tasks, tasks), np.inf)

    def begin(self, tasks: Sequence[int]) -> None:
        self.evidence[np.ix_(tasks, tasks)] = 0
        self.evidence[tasks, tasks] = np.inf  # or with few samples a task is paired with itself

    def hear(self, tasks: Sequence[int], agreements: np.ndarray, mirrored_pairs: int) -> None:
        """Two tasks of which nothing can be said, NaN, pass."""
        pairs, weight = np.ix_(tasks, tasks), min(1, mirrored_pairs / _ENOUGH_PAIRS)
        evidence = self.evidence[pairs] + weight * (agreements - _BETWEEN)
        self.evidence[pairs] = np.where(evidence < _RELATED, evidence, np.inf)

    def end(self, tasks: np.ndarray) -> None:
        self.evidence[tasks] = self.evidence[:, tasks] = np.inf

    def undecided(self, together: np.ndarray) -> list[int]:
        """Of the pairs in a mask, the one that seems least related, unless all have passed."""
        return self._least(together, np.inf)

    def unrelated(self, together: np.ndarray) -> list[int]:
        return self._least(together, _UNRELATED)

    def _least(self, together: np.ndarray, below: float) -> list[int]:
        evidence = np.where(together, self.evidence, np.inf)
        first, second = divmod(int(evidence.argmin()), len(evidence))
        return [first, second] if evidence[first, second] < below else []
