"""What one solver's runs on one task add up to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mtrl.results import TaskResult
from mtrl.storage.series import Quoted


@dataclass(eq=False)
class Cell:
    """It has `rows`, or else figures from elsewhere."""

    rows: list[TaskResult] = field(default_factory=list)
    run_evaluations: list[int] = field(default_factory=list)
    quoted: Quoted | None = None
    # Against the first solver, after Holm's correction over the others. 1 is better.
    rank_sum_p: float = math.nan
    rank_sum_side: int = 0
    by_welch: bool = False
    """Whether that is Welch's test instead, since either side has only a mean and a deviation."""
    fisher_p: float = math.nan
    fisher_side: int = 0

    @property
    def about(self) -> TaskResult | Quoted:
        """Either knows the `task`, its `measure` and whether to `maximize`."""
        return self.quoted or self.rows[0]

    @property
    def has_runs(self) -> bool:
        return bool(self.quoted.values if self.quoted else self.rows)

    @property
    def runs(self) -> int | None:
        return self.quoted.runs if self.quoted and not self.has_runs else len(self.best)

    @cached_property
    def best(self) -> np.ndarray:
        """Each run's. Where those are not known, their mean alone."""
        if self.quoted:
            return np.array(self.quoted.values or [self.quoted.mean], dtype=float)
        return np.array([row.best for row in self.rows], dtype=float)

    @property
    def sign(self) -> int:
        """Turns a value into a loss, and back."""
        return -1 if self.about.maximize else 1

    def as_losses(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values), np.inf, self.sign * values)

    @cached_property
    def losses(self) -> np.ndarray:
        """What tests and ranks go by, after `tie_solved_runs`."""
        return self.as_losses(self.best)

    @property
    def mean_loss(self) -> float:
        """The means of more and of fewer equal numbers would round differently, and break a tie."""
        losses = self.losses
        return float(losses[0] if (losses == losses[0]).all() else _mean(losses))

    @cached_property
    def solvable(self) -> bool:
        return any(row.solved is not None for row in self.rows)

    @property
    def held_out_success(self) -> float | None:
        """A run in which the environment never reported a success has none."""
        shares = [row.held_out_success for row in self.rows]
        known = any(share is not None for share in shares)
        return sum(share or 0 for share in shares) / len(shares) if known else None

    @cached_property
    def tally(self) -> tuple[int, int]:
        return sum(bool(row.solved) for row in self.rows), len(self.rows)

    @property
    def expected_evaluations(self) -> float:
        """All evaluations up to success or the run's end, for each success."""
        return float(self.evaluations_to_end.sum() / self.tally[0]) if self.tally[0] else math.inf

    @property
    def evaluations_to_end(self) -> np.ndarray:
        """Each run's, up to success or its end."""
        spent = zip(self.rows, self.run_evaluations, strict=True)
        return np.array([row.evaluations_to_solve or whole for row, whole in spent], dtype=float)

    @cached_property
    def mean(self) -> float:
        return _mean(self.best)

    @cached_property
    def deviation(self) -> float:
        if self.quoted and not self.has_runs:
            return self.quoted.deviation
        unit = float(np.abs(self.best).max()) or 1.0  # so that no square overflows or vanishes
        return unit * float((self.best / unit).std(ddof=1)) if len(self.best) > 1 else math.nan

    @cached_property
    def median(self) -> float:
        return self._median(self.best) if self.has_runs else math.nan

    @property
    def median_tail(self) -> float | None:
        """Runs of earlier releases have none."""
        tails = [row.best_tail for row in self.rows]
        return None if None in tails or not tails else self._median(np.array(tails))

    def _median(self, values: np.ndarray) -> float:
        return self.sign * 2 * float(np.median(self.as_losses(values) / 2)) + 0.0

    @cached_property
    def transfer_share(self) -> float | None:
        shares = [row.transfer_share for row in self.rows if row.transfer_share is not None]
        return sum(shares) / len(shares) if shares else None


def _mean(values: np.ndarray) -> float:
    """Some objectives give the largest float as a penalty, and a sum of those overflows."""
    return float(values.mean() if np.abs(values).max() < 1e300 else (values / len(values)).sum())


def tie_solved_runs(cells: Sequence[Cell]) -> None:
    """How far a run got past a target at which it stops, or a suite's tolerance, is chance.

    Such runs get the loss of the worst of them, or of the best other run if that is lower. A figure
    from elsewhere that is as good as one of them ties with them too.
    """
    tied = {
        cell: np.array([bool(r.solved and (r.stops_when_solved or r.instances)) for r in cell.rows])
        for cell in cells
        if cell.rows
    }
    solved = [loss for cell, own in tied.items() for loss in cell.losses[own] if loss < np.inf]
    if not solved:
        return
    worst = max(solved)
    tied |= {cell: cell.losses <= worst for cell in cells if cell.quoted}
    level = min(cell.losses[~own].min(initial=worst) for cell, own in tied.items())
    for cell, own in tied.items():
        cell.losses[own] = level
