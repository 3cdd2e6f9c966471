"""The tests behind a report. Samples are losses: lower is better, and infinity is a failure."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

ALPHA = 0.05


def _scipy() -> Any:
    """It takes seconds to import, and a report on one solver has nothing to test."""
    from scipy import stats

    return stats


def wilson_interval(successes: int, runs: int) -> tuple[float, float]:
    z = NormalDist().inv_cdf(1 - ALPHA / 2)
    reach = z * math.sqrt(z * z + 4 * successes * (runs - successes) / runs)
    low, high = ((2 * successes + z * z + sign * reach) / (2 * (runs + z * z)) for sign in (-1, 1))
    return low if successes else 0.0, high if successes < runs else 1.0


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's. One value gives none."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return math.nan, math.nan
    reach = stdtrit(len(values) - 1, 1 - ALPHA / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - reach), float(values.mean() + reach)


def fisher_p(first: tuple[int, int], second: tuple[int, int]) -> float:
    """Of two (successes, runs)."""
    return float(_scipy().fisher_exact([[won, runs - won] for won, runs in (first, second)]).pvalue)


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, int]:
    """The two-sided p, and 1, 0 or -1 as `first` ranks better than `second`, level or worse."""
    if len(np.unique(np.r_[first, second])) == 1:
        return 1.0, 0
    test = _scipy().mannwhitneyu(first, second, alternative="two-sided")
    return float(test.pvalue), int(np.sign(len(first) * len(second) / 2 - test.statistic))


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def friedman(losses: np.ndarray) -> tuple[np.ndarray, float]:
    """Each solver's mean rank over losses (tasks, solvers), and the p that they are all alike."""
    ranks = _scipy().rankdata(losses, axis=1)
    if losses.shape[0] < 2 or losses.shape[1] < 3:
        return ranks.mean(axis=0), math.nan
    if not np.ptp(ranks, axis=1).any():
        return ranks.mean(axis=0), 1.0
    return ranks.mean(axis=0), float(_scipy().friedmanchisquare(*ranks.T).pvalue)


def standard_scores(samples: Sequence[np.ndarray]) -> np.ndarray:
    """Each solver's mean loss on a task, in standard deviations from the mean of all runs."""
    pooled = np.concatenate(samples)
    if not np.isfinite(pooled).all():
        return np.full(len(samples), np.nan)
    if not np.ptp(pooled):
        return np.zeros(len(samples))
    unit = np.abs(pooled).max()  # so that no square overflows
    centre, deviation = (pooled / unit).mean(), (pooled / unit).std(ddof=1)
    return np.array([((each / unit).mean() - centre) / deviation for each in samples])
