"""Several starts of one search, of which the worse half is dropped again and again.

A robot settles on a gait early, and the gait decides how far it can get.
"""

import math

import numpy as np

from mtrl_solvers.parts.mirrored_search import MirroredSearch
from mtrl_solvers.parts.selection import shared_ranks
from mtrl_solvers.parts.step_shape import StepShape
from mtrl_solvers.state import Stateful

_FIRST_CUT, _LAST_CUT = 0.15, 0.4
"""The shares of the budget at which the first starts are dropped, and at which one is left."""
_FEWEST_PAIRS = 8  # for each start
_RECENT = 0.1
"""The weight of a generation in a start's standing, which should span several tasks and seeds."""


class _Start(MirroredSearch):
    given = (*MirroredSearch.given, "shape")

    def __init__(self, like: MirroredSearch, shape: StepShape) -> None:
        super().__init__(like.mean, like.sigma, like.usual)
        self.shape = shape


class Contest(Stateful):
    """It is used as one `MirroredSearch` is. The starts that are left divide the samples."""

    def __init__(self, first: MirroredSearch, count: int) -> None:
        self.shape = StepShape()
        """One start alone has too few samples to learn it."""
        self.searches = [_Start(first, self.shape) for _ in range(count)]
        self.left, self.ranks = np.arange(count), np.zeros(count)
        """Each start's recent mean rank among all samples, from 0 for the best to 1."""

    @property
    def leading(self) -> MirroredSearch:
        return self.searches[self.left[self.ranks[self.left].argmin()]]

    def _shares(self, pairs: int) -> list[tuple[int, slice, slice]]:
        """Each start, with its pairs and its samples."""
        ends = [pairs * place // len(self.left) for place in range(len(self.left) + 1)]
        spans = zip(self.left.tolist(), ends, ends[1:], strict=False)
        return [(start, slice(a, b), slice(2 * a, 2 * b)) for start, a, b in spans if b > a]

    def points(self, noise: np.ndarray) -> np.ndarray:
        shares = self._shares(len(noise))
        return np.concatenate([self.searches[k].points(noise[pairs]) for k, pairs, _ in shares])

    def weights(self, costs: np.ndarray) -> np.ndarray:
        """This also counts the costs towards the standings."""
        if len(self.left) == 1:
            return self.leading.weights(costs)
        ranks, shares = shared_ranks(costs) / len(costs), self._shares(len(costs) // 2)
        for start, _, samples in shares:
            self.ranks[start] += _RECENT * (ranks[samples].mean() - self.ranks[start])
        return np.concatenate([self.searches[k].weights(costs[own]) for k, _, own in shares])

    def update(self, noise: np.ndarray, weights: np.ndarray, shape_rate: float) -> None:
        for start, pairs, samples in self._shares(len(noise)):
            self.searches[start].update(noise[pairs], weights[samples])
        if shape_rate:
            self.shape.learn(noise, weights / len(self.left), shape_rate)

    def narrow(self, progress: float, pairs: int) -> None:
        kept = max(1, pairs // _FEWEST_PAIRS)
        if progress >= _FIRST_CUT:
            cuts = math.ceil(math.log2(len(self.searches)))
            way = min(1.0, (progress - _FIRST_CUT) / (_LAST_CUT - _FIRST_CUT))
            kept = min(kept, math.ceil(len(self.searches) / 2 ** (1 + int(way * (cuts - 1)))))
        self.left = np.sort(self.left[self.ranks[self.left].argsort(kind="stable")[:kept]])
