"""Figures over many tasks, with stratified bootstrap intervals (Agarwal and others, 2021).

The tasks of one run depend on each other, so whole runs are drawn again, within each problem.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtrl.reports.statistics import ALPHA

Scores = Sequence[np.ndarray]
"""One solver's: (runs, tasks) for each problem. More is better."""
DRAWS = 2000
_AT_ONCE = 2_000_000  # numbers


class Estimate(NamedTuple):
    """With its 95% interval, which is NaN if no problem has two runs."""

    value: Any
    low: Any
    high: Any


def _estimate(value: Any, drawn: Sequence[np.ndarray], scores: Scores) -> Estimate:
    if max(map(len, scores)) < 2:
        return Estimate(value, value * np.nan, value * np.nan)
    ends = np.quantile(np.concatenate(drawn), [ALPHA / 2, 1 - ALPHA / 2], 0, method="inverted_cdf")
    return Estimate(value, *ends)


def _batches(size: int) -> Iterator[int]:
    most = max(1, _AT_ONCE // size)
    return (min(most, DRAWS - done) for done in range(0, DRAWS, most))


def _shares(rng: np.random.Generator, draws: int, runs: int) -> np.ndarray:
    """(draws, runs) how much of each new sample each run makes up."""
    picked = rng.integers(runs, size=(draws, runs)) + runs * np.arange(draws)[:, None]
    return np.bincount(picked.ravel(), minlength=picked.size).reshape(picked.shape) / runs


def _middle_half(values: np.ndarray) -> Any:
    cut = values.shape[-1] // 4
    return np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)


def interquartile_mean(scores: Scores) -> Estimate:
    rng, pooled = np.random.default_rng(0), np.concatenate(scores, axis=None)
    drawn = []
    for draws in _batches(len(pooled)):
        picked = [own[rng.integers(len(own), size=(draws, len(own)))] for own in scores]
        drawn.append(_middle_half(np.hstack([each.reshape(draws, -1) for each in picked])))
    return _estimate(float(_middle_half(pooled)), drawn, scores)


def profile(scores: Scores, levels: np.ndarray) -> Estimate:
    """At each level, the share of a task's runs that score more, averaged over the tasks."""
    rng, tasks = np.random.default_rng(0), sum(own.shape[1] for own in scores)
    above = [np.stack([(own > level).sum(axis=1) for level in levels], 1) / tasks for own in scores]
    drawn = [
        np.sum([_shares(rng, draws, len(own)) @ own for own in above], axis=0)
        for draws in _batches(max(map(len, scores)))
    ]
    return _estimate(sum(own.mean(axis=0) for own in above), drawn, scores)


def probability_of_improvement(first: Scores, second: Scores) -> Estimate:
    """That a run of `first` beats one of `second`, averaged over the tasks. A tie counts half."""
    rng, tasks = np.random.default_rng(0), sum(own.shape[1] for own in first)
    value, drawn = 0.0, np.zeros(DRAWS)
    for ours, theirs in zip(first, second, strict=True):
        wins = _wins(ours, theirs)
        value += wins(*(np.full((1, len(each)), 1 / len(each)) for each in (ours, theirs)))[0]
        drawn += np.concatenate(
            [
                wins(_shares(rng, draws, len(ours)), _shares(rng, draws, len(theirs)))
                for draws in _batches(len(ours) + len(theirs))
            ]
        )
    return _estimate(float(value / tasks), [drawn / tasks], [*first, *second])


def _wins(ours: np.ndarray, theirs: np.ndarray) -> Any:
    """From both sides' `_shares` to that probability (draws,), summed over one problem's tasks."""
    if len(ours) * theirs.size <= _AT_ONCE:
        table = ((ours[:, None] > theirs) + (ours[:, None] == theirs) / 2).sum(axis=2)
        return lambda left, right: ((left @ table) * right).sum(axis=1)

    def by_ranks(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        total = np.zeros(len(left))
        for own, other in zip(ours.T, theirs.T, strict=True):
            order = other.argsort()
            below = np.pad(right[:, order].cumsum(axis=1), [(0, 0), (1, 0)])
            for places in (other[order].searchsorted(own), other[order].searchsorted(own, "right")):
                total += (left * below[:, places]).sum(axis=1) / 2
        return total

    return by_ranks
