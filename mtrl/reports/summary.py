"""What the runs of each solver on each task add up to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mtrl.reports import curves, statistics
from mtrl.results import Result, TaskResult
from mtrl_solvers.registry import CONTROL_SUFFIX


@dataclass
class Cell:
    """One solver on one task, over the seeds."""

    rows: list[TaskResult] = field(default_factory=list)
    run_evaluations: list[int] = field(default_factory=list)
    # Against the first solver, after Holm's correction over the others. 1 is better.
    rank_sum_p: float = math.nan
    rank_sum_side: int = 0
    fisher_p: float = math.nan
    fisher_side: int = 0
    # Against the solver's own control, after Holm's correction over the tasks.
    transfer_p: float = math.nan
    transfer_side: int = 0

    @cached_property
    def best(self) -> np.ndarray:
        return np.array([row.best for row in self.rows])

    @cached_property
    def losses(self) -> np.ndarray:
        return np.where(
            np.isnan(self.best), np.inf, -self.best if self.rows[0].maximize else self.best
        )

    @property
    def solvable(self) -> bool:
        return any(row.solved is not None for row in self.rows)

    @property
    def held_out_success(self) -> float | None:
        """A run in which the environment never reported a success has none."""
        shares = [row.held_out_success for row in self.rows]
        known = any(share is not None for share in shares)
        return sum(share or 0 for share in shares) / len(shares) if known else None

    @property
    def tally(self) -> tuple[int, int]:
        return sum(bool(row.solved) for row in self.rows), len(self.rows)

    @property
    def expected_evaluations(self) -> float:
        """All evaluations up to success or the run's end, for each success."""
        spent = zip(self.rows, self.run_evaluations, strict=True)
        total = sum(row.evaluations_to_solve or whole for row, whole in spent)
        return total / self.tally[0] if self.tally[0] else math.inf

    @property
    def mean(self) -> float:
        return float(self.best.mean())

    @property
    def deviation(self) -> float:
        return float(self.best.std(ddof=1)) if len(self.best) > 1 else math.nan

    @property
    def median(self) -> float:
        return self._median(self.best)

    @property
    def median_tail(self) -> float | None:
        """Runs of earlier releases have none."""
        tails = [row.best_tail for row in self.rows]
        return None if None in tails else self._median(np.array(tails))

    def _median(self, values: np.ndarray) -> float:
        failed = -np.inf if self.rows[0].maximize else np.inf
        return float(np.median(np.where(np.isnan(values), failed, values)))

    @property
    def transfer_effect(self) -> str:
        if math.isnan(self.transfer_p):
            return ""
        return ("no detectable difference", "helped", "hurt")[self.transfer_side]


class Summary:
    """`tasks` maps (problem, task index) to each solver's cell."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = results
        self.solvers = list(dict.fromkeys(result.solver for result in results))
        self.tasks: dict[tuple[str, int], dict[str, Cell]] = defaultdict(dict)
        for result in results:
            for row in result.tasks:
                cell = self.tasks[row.problem, row.task_index].setdefault(row.solver, Cell())
                cell.rows.append(row)
                cell.run_evaluations.append(result.evaluations)
        for cells in self.tasks.values():
            _tie_solved_runs(list(cells.values()))
            self._compare_with_first(cells)
        for solver in self.solvers:
            self._compare_with_control(solver)

        complete = [cells for cells in self.tasks.values() if len(cells) == len(self.solvers)]
        losses = [[cells[solver].losses for solver in self.solvers] for cells in complete]
        self.ranks = self.scores = np.full(len(self.solvers), np.nan)
        self.friedman_p = math.nan
        if complete and len(self.solvers) > 1:
            means = np.array([list(map(_mean_loss, task)) for task in losses])
            self.ranks, self.friedman_p = statistics.friedman(means)
            self.scores = curves.mean(
                np.array([statistics.standard_scores(task) for task in losses])
            )

    def _compare_with_first(self, cells: dict[str, Cell]) -> None:
        first = cells.get(self.solvers[0])
        others = [cell for cell in cells.values() if cell is not first]
        if first is None or not others:
            return
        tests = [statistics.rank_sum(cell.losses, first.losses) for cell in others]
        for cell, outcome in zip(others, _corrected(tests), strict=True):
            cell.rank_sum_p, cell.rank_sum_side = outcome
        if first.solvable:
            lead = [np.sign(np.divide(*cell.tally) - np.divide(*first.tally)) for cell in others]
            tests = [
                (statistics.fisher_p(c.tally, first.tally), int(s))
                for c, s in zip(others, lead, strict=True)
            ]
            for cell, outcome in zip(others, _corrected(tests), strict=True):
                cell.fisher_p, cell.fisher_side = outcome

    def _compare_with_control(self, solver: str) -> None:
        pairs = [
            (cells[solver], cells[solver + CONTROL_SUFFIX])
            for cells in self.tasks.values()
            if solver in cells and solver + CONTROL_SUFFIX in cells
        ]
        tests = [statistics.rank_sum(*_standings(*pair)) for pair in pairs]
        for (cell, _), outcome in zip(pairs, _corrected(tests), strict=True):
            cell.transfer_p, cell.transfer_side = outcome


def _tie_solved_runs(cells: Sequence[Cell]) -> None:
    """How far a run got past a target at which it stops, or a suite's tolerance, is chance.

    Such runs get the loss of the worst of them, or of the best other run if that is lower.
    """
    tied = [
        np.array([bool(r.solved and (r.stops_when_solved or r.instances)) for r in cell.rows])
        for cell in cells
    ]
    losses, solved = np.concatenate([cell.losses for cell in cells]), np.concatenate(tied)
    if len(finite := losses[solved & np.isfinite(losses)]):
        level = losses[~solved].min(initial=finite.max())
        for cell, own in zip(cells, tied, strict=True):
            cell.losses[own] = level


def _mean_loss(losses: np.ndarray) -> float:
    """The means of more and of fewer equal numbers would round differently, and break a tie."""
    return float(losses[0] if (losses == losses[0]).all() else losses.mean())


def _corrected(tests: Sequence[tuple[float, int]]) -> list[tuple[float, int]]:
    adjusted = statistics.holm([p for p, _ in tests])
    return [
        (p, side * (p < statistics.ALPHA)) for p, (_, side) in zip(adjusted, tests, strict=True)
    ]


def _standings(first: Cell, second: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Where a task stops once it is solved, `best` ties, so the quicker run is the better."""
    if not first.rows[0].stops_when_solved:
        return first.losses, second.losses
    keys = [
        (0, row.evaluations_to_solve) if row.solved else (1, loss)
        for cell in (first, second)
        for row, loss in zip(cell.rows, cell.losses, strict=True)
    ]
    places = np.unique(np.array(keys, dtype=float), axis=0, return_inverse=True)[1].ravel()
    return places[: len(first.rows)], places[len(first.rows) :]
