"""An evolution strategy for noisy costs: mirrored samples, rank weights and a step size."""

import functools
import math
from typing import ClassVar

import numpy as np

from mtrl_solvers.parts.step_shape import StepShape
from mtrl_solvers.state import Stateful

_LARGEST_STEP, _SMALLEST_STEP = 0.3, 1e-12
_CAUTION = 0.6
"""How much the worse half pushes. Following only the best would favour luck and ignore falls."""
_WIDENING = 1.5  # in each generation, while all samples have had the same cost
_FAINT, _NARROWING = 0.4, 1.3
"""If both of a mirrored pair rank alike, the step is too long to measure the slope. So where the
slopes are below this share of clear ones, the step is divided by `_NARROWING`. That is for exact
costs: a controller, with its `usual` step, gains nothing by it."""
_MOST_GROWTH = 2.0  # times the usual step
GENES_PER_SAMPLE = 30
"""Noise moves every gene. With more genes for each sample, the mean goes only part of the way, or
that drift would outrun the progress."""
_AVERAGING = 0.25  # the weight of the latest mean in `average`


@functools.lru_cache(maxsize=64)
def _summed_weights(count: int) -> np.ndarray:
    by_rank = np.maximum(0, math.log(count / 2 + 0.5) - np.log(np.arange(1, count + 1)))
    return np.r_[0, by_rank.cumsum() / by_rank.sum()]


def rank_weights(costs: np.ndarray) -> np.ndarray:
    """CMA-ES's weights for the better half. Equal costs share theirs."""
    sums, ordered = _summed_weights(len(costs)), np.sort(costs)
    first, last = ordered.searchsorted(costs), ordered.searchsorted(costs, "right")
    return (sums[last] - sums[first]) / (last - first)


def _slopes(weights: np.ndarray) -> np.ndarray:
    """For each mirrored pair, how much more weight its first member has than its second."""
    return np.asarray(weights[0::2] - weights[1::2])


def _cautious_weights(costs: np.ndarray) -> np.ndarray:
    return (rank_weights(costs) - _CAUTION * rank_weights(-costs)) / (1 + _CAUTION / 2)


@functools.lru_cache(maxsize=64)
def _clear_slope(pairs: int) -> float:
    """The squared length of the slopes, if one of each pair ranks half of all above the other."""
    each = _slopes(_cautious_weights(np.arange(2.0 * pairs).reshape(2, -1).T.ravel()))
    return float(each @ each)


class MirroredSearch(Stateful):
    """`usual` is a step size that is known to do.

    A controller gains from larger weights until it is saturated, so the step may not grow far
    beyond it.
    """

    given: ClassVar[tuple[str, ...]] = ("usual",)

    def __init__(self, mean: np.ndarray, sigma: float, usual: float) -> None:
        self.mean, self.average, self.path = mean.copy(), mean.copy(), np.zeros(len(mean))
        self.sigma, self.usual = sigma, usual
        self.moved = False
        self.shape = StepShape()

    @property
    def leading(self) -> "MirroredSearch":
        return self

    def points(self, noise: np.ndarray) -> np.ndarray:
        """A pair of points for each row of standard normal noise, next to each other."""
        steps = self.sigma * self.shape.steps(noise)
        points = np.empty((2 * len(steps), len(self.mean)))
        np.add(self.mean, steps, out=points[0::2])
        np.subtract(self.mean, steps, out=points[1::2])
        return points

    def weights(self, costs: np.ndarray) -> np.ndarray:
        return _cautious_weights(costs)

    def update(self, noise: np.ndarray, weights: np.ndarray, shape_rate: float = 0) -> None:
        slope = _slopes(weights)
        if not slope.any():
            if not self.moved:  # nothing has made a difference yet, so look further out
                self.sigma = min(self.sigma * _WIDENING, max(_LARGEST_STEP, self.sigma))
            self.average = self.mean.copy()
            return
        move, genes = slope @ noise, len(self.mean)
        pace = min(1.0, 2 * len(noise) * GENES_PER_SAMPLE / genes)
        wanted = self.mean + self.sigma * pace * self.shape.steps(move)
        self.mean = wanted.clip(0, 1)
        move = np.where(wanted == self.mean, move, 0)  # a move into a bound is no progress
        self.average = self.average + _AVERAGING * (self.mean - self.average)
        self.moved = True

        # Cumulative step-size adaptation: steps that keep their direction should be longer.
        parents = len(slope) / 2 + 1
        rate = (parents + 2) / (genes + parents + 5)
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate) / (slope @ slope)) * move
        length = math.sqrt(self.path @ self.path / (genes - 0.5))
        sigma = self.sigma * math.exp(min(1.0, rate / (1 + rate) * (length - 1)))
        if not self.usual and slope @ slope < _FAINT * _clear_slope(len(slope)):
            sigma = self.sigma / _NARROWING
        ceiling = min(_MOST_GROWTH * self.usual or _LARGEST_STEP, _LARGEST_STEP)
        self.sigma = min(max(sigma, _SMALLEST_STEP), ceiling)
        if shape_rate:
            self.shape.learn(noise, weights, shape_rate)
