"""Which combinations of genes need long steps, and which need short ones."""

import math

import numpy as np

from mtrl_solvers.state import Stateful

_MOST_MIXED = 600
"""Beyond so many genes, no usual budget would teach how they interact, so each has only a scale."""
_FASTEST = 0.2  # or with few genes, one generation's luck would undo all that was learnt


def shape_numbers(genes: int) -> int:
    return genes**2 if genes <= _MOST_MIXED else genes


class StepShape(Stateful):
    def __init__(self) -> None:
        self.factor = np.empty(0)
        """Once it has been learnt, the matrix or the scales that turn noise into steps."""

    def steps(self, noise: np.ndarray) -> np.ndarray:
        if not self.factor.size:
            return noise
        return noise @ self.factor if self.factor.ndim == 2 else noise * self.factor

    def learn(self, noise: np.ndarray, weights: np.ndarray, boost: float) -> None:
        """Longer steps along the pairs that did well, as in xNES, at CMA-ES's rate times `boost`.

        `weights` are those of both samples of each pair. The steps keep their mean length, so that
        a step size and its bounds keep their meaning.
        """
        (pairs, genes), mixed = noise.shape, noise.shape[1] <= _MOST_MIXED
        rate = boost * pairs / ((genes + 2) ** 2 + pairs / 2)
        rate = min(_FASTEST, rate if mixed else rate * (genes + 2) / 3)
        both = weights[0::2] + weights[1::2]
        pulls = rate / 2 * (both - both.mean())
        if mixed:
            factor = self.factor if self.factor.size else np.eye(genes)
            factor = factor + (noise.T * pulls) @ (noise @ factor)
        else:
            factor = np.exp(pulls @ noise**2) * (self.factor if self.factor.size else 1)
        self.factor = factor * (math.sqrt(genes) / np.linalg.norm(factor))
