"""The tests behind a report. Samples are losses: lower is better, and infinity is a failure."""

import functools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mtrl_solvers.lineage import wins_over
from mtrl_solvers.parts.selection import shared_ranks

ALPHA = 0.05
_MOST_COMPARED = 2000  # runs of a sample, each against each of another


def _scipy() -> Any:
    """It takes seconds to import, and many a report does without."""
    from scipy import stats

    return stats


def wilson_interval(successes: int, runs: int) -> tuple[float, float]:
    z = NormalDist().inv_cdf(1 - ALPHA / 2)
    reach = z * math.sqrt(z * z + 4 * successes * (runs - successes) / runs)
    low, high = ((2 * successes + z * z + sign * reach) / (2 * (runs + z * z)) for sign in (-1, 1))
    return low if successes else 0.0, high if successes < runs else 1.0


def student_reach(deviation: Any, count: Any) -> Any:
    """How far the interval of a mean of so many values reaches on either side."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 1 - ALPHA / 2) * deviation / np.sqrt(count)


def mean_interval(values: np.ndarray) -> tuple[float, float]:
    """Student's. One value gives none."""
    if len(values) < 2:
        return math.nan, math.nan
    reach = student_reach(values.std(ddof=1), len(values))
    return float(values.mean() - reach), float(values.mean() + reach)


@functools.lru_cache(maxsize=4096)
def fisher_p(first: tuple[int, int], second: tuple[int, int]) -> float:
    """Of two (successes, runs)."""
    return float(_scipy().fisher_exact([[won, runs - won] for won, runs in (first, second)]).pvalue)


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, int]:
    """The two-sided p, and 1, 0 or -1 as `first` ranks better than `second`, level or worse."""
    n, m = len(first), len(second)
    ties = np.unique(np.concatenate([first, second]), return_counts=True)[1].astype(float)
    if len(ties) == 1:
        return 1.0, 0
    lead = float(wins_over(first, second).sum() - n / 2) * m
    lead = round(2 * lead) / 2
    if min(n, m) <= 8 and len(ties) == n + m:  # as SciPy chooses, which takes a millisecond a test
        p = 2 * _rank_sum_cdf(n, m)[int(n * m / 2 - abs(lead))]
    else:
        variance = n * m / 12 * (n + m + 1 - (ties**3 - ties).sum() / ((n + m) * (n + m - 1)))
        p = math.erfc((abs(lead) - 0.5) / math.sqrt(2 * variance))
    return min(float(p), 1.0), int(np.sign(lead))


@functools.lru_cache(maxsize=256)
def _rank_sum_cdf(n: int, m: int) -> np.ndarray:
    """Of U up to its median, without ties. The counts are a Gaussian binomial's coefficients."""
    counts = np.zeros(n * m // 2 + 1, dtype=object)
    counts[0] = 1
    for step in range(1, min(n, m) + 1):
        counts[max(n, m) + step :] -= counts[: -max(n, m) - step].copy()
        for start in range(step):
            counts[start::step] = counts[start::step].cumsum()
    return (counts.cumsum() / math.comb(n + m, n)).astype(float)


@functools.cache
def least_p(n: int, m: int) -> float:
    """What the rank-sum test gives for so many runs that differ as clearly as they can."""
    return rank_sum(np.arange(n), n + np.arange(m))[0]


def runs_needed(tests: int) -> int:
    """On either side, for one of so many tests to be able to pass Holm's correction."""
    return next(n for n in range(1, 1000) if least_p(n, n) * tests < ALPHA)


def probability_of_improvement(first: np.ndarray, second: np.ndarray) -> float:
    """That a run of `first` beats a run of `second`. A tie counts half."""
    return float(wins_over(first, second).mean())


class Shift(NamedTuple):
    estimate: float
    low: float
    high: float
    confidence: float
    """Below 95% if there are too few runs for that."""


def shift(first: np.ndarray, second: np.ndarray) -> Shift:
    """Hodges and Lehmann's median of all differences, with the rank-sum test's own interval."""
    n, m = len(first), len(second)
    if n * m <= 2500:
        cdf = _rank_sum_cdf(n, m)
        outside = max(int(cdf.searchsorted(ALPHA / 2, "right")) - 1, 0)
        confidence = min(1 - 2 * float(cdf[outside]), 1 - ALPHA)
    else:
        reach = NormalDist().inv_cdf(1 - ALPHA / 2) * math.sqrt(n * m * (n + m + 1) / 12)
        outside, confidence = max(int(n * m / 2 - reach - 0.5), 0), 1 - ALPHA
    first, second = _thinned(first)[:, None], _thinned(second)
    with np.errstate(invalid="ignore", over="ignore"):  # two failures do not differ
        differences = np.sort(np.where(first == second, 0, first - second), axis=None)
        middle = (differences[(len(differences) - 1) // 2] + differences[len(differences) // 2]) / 2
    outside = outside * len(differences) // (n * m)
    ends = (differences[outside], differences[-1 - outside]) if n * m > 1 else (math.nan,) * 2
    return Shift(float(middle), float(ends[0]), float(ends[1]), confidence)


def _thinned(values: np.ndarray) -> np.ndarray:
    count = min(len(values), _MOST_COMPARED)
    return np.sort(values)[((np.arange(count) + 0.5) * len(values) / count).astype(int)]


def welch(first: Sequence[float], second: Sequence[float]) -> tuple[float, int]:
    """As `rank_sum`, of two (mean, deviation, runs). NaN if they do not allow a test."""
    if not np.isfinite([*first, *second]).all() or min(first[2], second[2]) < 2:
        return math.nan, 0
    side = int(np.sign(second[0] - first[0]))
    if not (unit := max(first[1], second[1])):
        return float(not side), side
    scaled = [(first[0] - second[0]) / unit, first[1] / unit, first[2], 0, second[1] / unit]
    return float(_scipy().ttest_ind_from_stats(*scaled, second[2], equal_var=False).pvalue), side


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def corrected(tests: Sequence[tuple[float, int]]) -> list[tuple[float, int]]:
    """Each (p, side) after Holm's correction. The side is 0 where p is then too large."""
    adjusted = holm([p for p, _ in tests])
    return [(p, side * (p < ALPHA)) for p, (_, side) in zip(adjusted, tests, strict=True)]


def friedman(losses: np.ndarray) -> tuple[np.ndarray, float]:
    """Each solver's mean rank over losses (tasks, solvers), and the p that they are all alike."""
    ranks = np.array([shared_ranks(row) + 1 for row in losses])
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
