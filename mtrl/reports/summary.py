"""Every solver on every task, and how they compare."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mtrl.reports import bootstrap, curves, statistics
from mtrl.reports.cells import Cell, tie_solved_runs
from mtrl.reports.effects import Effect, effects_of, standings
from mtrl.results import Result
from mtrl.storage.series import Series
from mtrl_solvers.registry import CONTROL_SUFFIX

Key = tuple[str, int]
"""A problem, and the index of one of its tasks."""


class Summary:
    """`tasks` maps each task to each solver's cell.

    The `series` add figures from elsewhere, and the controls that are not named after their solver.
    """

    def __init__(self, results: Sequence[Result], series: Sequence[Series] = ()) -> None:
        self.results = results
        self.runs: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
        """By problem and solver."""
        self.tasks: dict[Key, dict[str, Cell]] = defaultdict(dict)
        for result in results:
            self.runs[result.problem][result.solver].append(result)
            for row in result.tasks:
                cells = self.tasks[row.problem, row.task_index]
                cell = cells.get(row.solver) or cells.setdefault(row.solver, Cell())
                cell.rows.append(row)
                cell.run_evaluations.append(result.evaluations)
        self.series = series
        self.sources = {each.solver: each.source for each in series if each.quoted}
        """The file that a solver's figures are from, if they are not from our runs."""
        for each in series:
            for index, quoted in sorted(each.quoted.items()):
                self.tasks[each.problem, index][each.solver] = Cell(quoted=quoted)
        self.solvers = list(dict.fromkeys([*(result.solver for result in results), *self.sources]))
        self.cells = [cell for cells in self.tasks.values() for cell in cells.values()]
        self._controls = {(s.problem, s.solver): s.control for s in series if s.control}
        for cells in self.tasks.values():
            tie_solved_runs(list(cells.values()))
            self._compare_with_first(cells)
        self._rank()

    def _compare_with_first(self, cells: dict[str, Cell]) -> None:
        if (first := cells.get(self.solvers[0])) is None:
            return
        others = [cell for cell in cells.values() if cell is not first]
        tests = {cell: test for cell in others if not math.isnan((test := _test(cell, first))[0])}
        for cell, outcome in zip(tests, statistics.corrected(list(tests.values())), strict=True):
            cell.rank_sum_p, cell.rank_sum_side = outcome
            cell.by_welch = not (cell.has_runs and first.has_runs)
        tests = {
            cell: (
                statistics.fisher_p(cell.tally, first.tally),
                int(np.sign(np.divide(*cell.tally) - np.divide(*first.tally))),
            )
            for cell in others
            if first.solvable and cell.rows
        }
        for cell, outcome in zip(tests, statistics.corrected(list(tests.values())), strict=True):
            cell.fisher_p, cell.fisher_side = outcome

    def _rank(self) -> None:
        complete = [
            [cells[solver] for solver in self.solvers]
            for cells in self.tasks.values()
            if len(cells) == len(self.solvers)
        ]
        self.ranked_tasks = len(complete)
        self.ranks = self.scores = np.full(len(self.solvers), np.nan)
        self.friedman_p = math.nan
        if complete and len(self.solvers) > 1:
            means = np.array([[cell.mean_loss for cell in task] for task in complete])
            self.ranks, self.friedman_p = statistics.friedman(means)
            self.scores = curves.mean(np.array([_standard_scores(task) for task in complete]))

    def control_of(self, problem: str, solver: str) -> str:
        return self._controls.get((problem, solver), solver + CONTROL_SUFFIX)

    def _with_controls(self, solver: str) -> dict[Key, tuple[Cell, Cell]]:
        pairs = {}
        for key, cells in self.tasks.items():
            cell, control = cells.get(solver), cells.get(self.control_of(key[0], solver))
            if cell and control and cell.rows and control.rows:
                pairs[key] = cell, control
        return pairs

    @cached_property
    def effects(self) -> dict[str, dict[Key, Effect]]:
        """Of transfer, for each solver that has a control."""
        return {
            solver: dict(zip(pairs, effects_of(list(pairs.values())), strict=True))
            for solver in self.solvers
            if (pairs := self._with_controls(solver))
        }

    def effect(self, solver: str, key: Key) -> Effect | None:
        return self.effects.get(solver, {}).get(key)

    @cached_property
    def beats_control(self) -> dict[str, bootstrap.Estimate]:
        """The probability of that, over all tasks."""
        found = {}
        for solver in self.effects:
            problems = defaultdict(list)
            for (problem, _), pair in self._with_controls(solver).items():
                problems[problem].append(standings(*pair))
            found[solver] = bootstrap.probability_of_improvement(
                *(
                    [-np.array([t[side] for t in own]).T for own in problems.values()]
                    for side in (0, 1)
                )
            )
        return found

    @cached_property
    def _spent(self) -> Counter[tuple[str, str, str]]:
        totals = Counter[tuple[str, str, str]]()
        for result in self.results:
            for unit in ("steps", "evaluations"):
                spent = sum(getattr(row, unit) or 0 for row in result.tasks)
                totals[result.problem, result.solver, unit] += spent
        return totals

    def share_spent(self, cell: Cell, unit: str) -> float | None:
        """The task's share of the "steps" or "evaluations" of all the problem's tasks."""
        if not cell.rows or getattr(first := cell.rows[0], unit) is None:
            return None
        total = self._spent[first.problem, first.solver, unit]
        return sum(getattr(row, unit) for row in cell.rows) / total if total else None

    def name(self, solver: str) -> str:
        """As tables show it."""
        return solver + "†" * (solver in self.sources)

    def task_name(self, key: Key) -> str:
        return f"{key[1]}: {next(iter(self.tasks[key].values())).about.task}"


def _test(cell: Cell, first: Cell) -> tuple[float, int]:
    if cell.has_runs and first.has_runs:
        return statistics.rank_sum(cell.losses, first.losses)
    p, side = statistics.welch(
        *((each.sign * each.mean, each.deviation, each.runs or 0) for each in (cell, first))
    )
    return (1.0, 0) if cell.mean_loss == first.mean_loss and p == p else (p, side)


def _standard_scores(cells: Sequence[Cell]) -> np.ndarray:
    scores, known = np.full(len(cells), np.nan), np.array([cell.has_runs for cell in cells])
    if known.sum() > 1:
        scores[known] = statistics.standard_scores([c.losses for c in cells if c.has_runs])
    return scores
