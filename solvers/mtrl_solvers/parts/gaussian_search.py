"""One run of CMA-ES, as in Hansen's tutorial (arXiv:1604.00772).

The Cholesky factor stands in for the covariance's square root. Search points are unbounded.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mtrl_solvers.state import Stateful

_SMALLEST_STEP = 1e-15
_LARGEST_STEP = 1.0  # beyond the cube's width, samples are uniform anyway
_FLAT = 1e-14
"""Costs that differ by less than this share are equal up to rounding."""


class Rates(NamedTuple):
    weights: np.ndarray
    parents: int
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    decay: float


@lru_cache(maxsize=64)
def learning_rates(
    dimension: int, population: int, diagonal: bool, boost: float = 1.0, negative: bool = True
) -> Rates:
    """The tutorial's Table 1. A diagonal model learns faster (Ros and Hansen, 2008)."""
    n, parents = dimension, population // 2
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = raw[:parents], raw[parents:]
    mu_eff = float(good.sum() ** 2 / (good @ good))
    speed = (n + 2) / 3 if diagonal else boost
    c_1 = min(0.9, speed * 2 / ((n + 1.3) ** 2 + mu_eff))
    c_mu = min(1 - c_1, speed * 2 * (0.25 + mu_eff - 2 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
    d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    repulsion = negative * min(
        1 + c_1 / c_mu,
        1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2),
        (1 - c_1 - c_mu) / (n * c_mu),
    )
    weights = np.r_[good / good.sum(), repulsion * bad / -bad.sum()]
    decay = float(1 - c_1 - c_mu * weights.sum())
    return Rates(weights, parents, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu, decay)


class GaussianSearch(Stateful):
    """A normal distribution N(mean, sigma² covariance) that moves towards lower costs."""

    given = ("diagonal", "negative")

    def __init__(
        self, mean: np.ndarray, sigma: float, population: int, diagonal: bool, negative: bool = True
    ) -> None:
        """With `negative`, the covariance also shrinks along the worse half of the steps."""
        self.diagonal, self.negative, self.population = diagonal, negative, population
        self.begin(mean, sigma)

    def begin(self, mean: np.ndarray, sigma: float, covariance: np.ndarray | None = None) -> None:
        n = len(mean)
        if covariance is None:
            covariance = np.ones(n) if self.diagonal else np.eye(n)
        self.mean, self.sigma, self.covariance = mean.copy(), sigma, covariance.copy()
        self.sigma_path, self.covariance_path = np.zeros(n), np.zeros(n)
        self.age, self.degenerate = 0, False
        self.boost = 1.0
        """Multiplies the rates at which a full covariance is learnt."""
        self.forget_costs()
        self._factorise()

    def forget_costs(self) -> None:
        self.last_progress, self.flat_generations = self.age, 0
        self.best = self.best_median = self.latest_best = self.median = math.inf

    @property
    def step(self) -> float:
        """The largest standard deviation of a gene."""
        return self.sigma * self.widest

    @property
    def variances(self) -> np.ndarray:
        return self.covariance if self.diagonal else self.covariance.diagonal()

    @property
    def converged(self) -> bool:
        return self.degenerate or self.step < _SMALLEST_STEP or self.flat_generations >= 10

    def shape(self, noise: np.ndarray) -> np.ndarray:
        """Turn standard normal rows into steps from N(0, covariance)."""
        return noise * self.factor if self.diagonal else noise @ self.factor

    def whiten(self, step: np.ndarray) -> np.ndarray:
        """The inverse of `shape`, for one step."""
        return step / self.factor if self.diagonal else np.linalg.solve(self.factor.T, step)

    def update(self, noise: np.ndarray, steps: np.ndarray, costs: np.ndarray) -> None:
        """Learn from the costs of the points `mean + sigma * steps`."""
        n = len(self.mean)
        rates = learning_rates(n, len(costs), self.diagonal, self.boost, self.negative)
        order = costs.argsort(kind="stable")
        noise, steps = noise[order], steps[order]
        self.age += 1
        self._watch(*costs[order[[0, len(costs) // 2, -1]]].tolist())

        parents, good = rates.parents, rates.weights[: rates.parents]
        move = good @ steps[:parents]
        self.mean = self.mean + self.sigma * move

        c_sigma, c_c = rates.c_sigma, rates.c_c
        self.sigma_path *= 1 - c_sigma
        self.sigma_path += math.sqrt(c_sigma * (2 - c_sigma) * rates.mu_eff) * (
            good @ noise[:parents]
        )
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        length = math.sqrt(self.sigma_path @ self.sigma_path) / expected
        steady = length / math.sqrt(1 - (1 - c_sigma) ** (2 * self.age)) < 1.4 + 2 / (n + 1)
        self.covariance_path *= 1 - c_c
        if steady:
            self.covariance_path += math.sqrt(c_c * (2 - c_c) * rates.mu_eff) * move

        weights = rates.c_mu * rates.weights
        if self.negative:
            weights[parents:] *= n / np.einsum("kd,kd->k", noise[parents:], noise[parents:])
        weights = np.concatenate([weights, [rates.c_1]])
        steps = np.concatenate([steps, self.covariance_path[None]])
        self.covariance *= rates.decay + (0 if steady else rates.c_1 * c_c * (2 - c_c))
        self.covariance += weights @ steps**2 if self.diagonal else (steps.T * weights) @ steps

        self.sigma *= math.exp(min(1.0, c_sigma / rates.d_sigma * (length - 1)))
        self.sigma = min(self.sigma, _LARGEST_STEP / self.widest)
        # The covariance changes slowly enough to be factorised only now and then.
        if self.diagonal or self.age % max(1, int(0.5 / n / (rates.c_1 + rates.c_mu))) == 0:
            self._factorise()

    def _watch(self, best: float, median: float, worst: float) -> None:
        if best < self.best or median < self.best_median:
            self.last_progress = self.age
        self.best, self.best_median = min(self.best, best), min(self.best_median, median)
        self.latest_best, self.median = best, median
        flat = best == worst or worst - best <= _FLAT * abs(best)
        self.flat_generations = self.flat_generations + 1 if flat else 0

    def _factorise(self) -> None:
        variances = self.variances
        try:
            if not variances.min() > 1e-200:
                raise np.linalg.LinAlgError
            factor = np.sqrt(variances) if self.diagonal else np.linalg.cholesky(self.covariance).T
        except np.linalg.LinAlgError:
            self.degenerate = True
            factor = np.ones_like(variances) if self.diagonal else np.eye(len(variances))
        self.factor = np.ascontiguousarray(factor)
        self.widest = 1.0 if self.degenerate else math.sqrt(variances.max())
