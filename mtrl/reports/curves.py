"""Several runs' histories on common counts of evaluations or steps. NaN marks what is not known."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtrl.results import Result


def grid(result: Result, points: int) -> np.ndarray:
    """Along the result's axis. The last generation may go a little beyond a budget of steps."""
    budget = result.step_budget or result.budget
    return np.unique(np.linspace(0, budget, points + 1).round().astype(np.int64))[1:]


def _along_axis(result: Result) -> np.ndarray:
    return np.minimum(result.history[result.axis], result.step_budget or result.budget)


def _when_solved(result: Result, evaluations: int | None) -> float:
    if not (evaluations and result.step_budget):
        return evaluations or np.inf
    return float(np.interp(evaluations, result.history["evaluations"], _along_axis(result)))


def sampled(
    results: Sequence[Result], name: str, at: np.ndarray, entry: tuple[int, ...] = ()
) -> np.ndarray:
    """(runs, points, tasks or 1) the last value that each run had logged by each count.

    An `entry` picks a task, or a row of a matrix.
    """
    place: Any = (slice(None), *entry)
    rows = []
    for result in results:
        column = result.history[name][place]
        column = column.reshape(len(column), -1)
        latest = _along_axis(result).searchsorted(at, side="right") - 1
        rows.append(np.where(latest[:, None] >= 0, column[latest], np.nan))
    return np.array(rows)


def mean_of_runs(
    results: Sequence[Result], name: str, at: np.ndarray, entry: tuple[int, ...] = ()
) -> np.ndarray:
    """The `mean` of what is `sampled`, without keeping it all."""
    total = count = np.zeros(())
    for start in range(0, len(results), 100):
        values = sampled(results[start : start + 100], name, at, entry)
        total, count = total + np.nansum(values, axis=0), count + (~np.isnan(values)).sum(axis=0)
    return total / np.where(count, count, np.nan)


def solved_by(results: Sequence[Result], at: np.ndarray, tasks: slice = slice(None)) -> np.ndarray:
    """(runs, points, tasks) 1 where a task was solved by that count, and otherwise 0."""
    when = np.array(
        [[_when_solved(r, row.evaluations_to_solve) for row in r.tasks[tasks]] for r in results]
    )
    solvable = np.any([[row.solved is not None for row in r.tasks[tasks]] for r in results], axis=0)
    return np.where(solvable, when[:, None] <= at[:, None], np.nan)


def mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis."""
    known = ~np.isnan(values)
    counts = known.sum(axis=0)
    return np.where(known, values, 0).sum(axis=0) / np.where(counts, counts, np.nan)


def quartiles(values: np.ndarray) -> np.ndarray:
    """(3, ...) over the first axis. `np.nanquantile` gives the same, a hundred times slower."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    place = np.multiply.outer([0.25, 0.5, 0.75], last)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)
