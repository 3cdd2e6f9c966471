"""Control problems as reinforcement learning reports them: interquartile means and profiles."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mtrl.reports import bootstrap, layout, tables
from mtrl.reports.bootstrap import Estimate
from mtrl.reports.cells import Cell
from mtrl.reports.layout import Entry, Table
from mtrl.reports.notation import Notation, percent
from mtrl.reports.summary import Summary

SCORE = (
    "A score is a return scaled from 0 for its task's worst run in this report to 1 for the best."
)
_ENOUGH_RUNS = 10


class Returns:
    """`scores` has each solver's on the control problems that all were run on."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        problems: dict[str, list[dict[str, Cell]]] = defaultdict(list)
        for (problem, _), cells in summary.tasks.items():
            if next(iter(cells.values())).about.measure == "return":
                problems[problem].append({s: cell for s, cell in cells.items() if cell.has_runs})
        self.by_task = {
            cell: bootstrap.interquartile_mean([-cell.as_losses(cell.best)[:, None]])
            for tasks in problems.values()
            for cells in tasks
            for cell in cells.values()
            if len(cell.best) > 1
        }
        ours = {s for tasks in problems.values() for s in tasks[0] if s not in summary.sources}
        common = [tasks for tasks in problems.values() if ours <= tasks[0].keys() and tasks[0]]
        scaled = [[_scaled(cells) for cells in tasks] for tasks in common]
        self.tasks = sum(map(len, common))
        self.scores = {
            solver: [np.stack([task[solver] for task in tasks], axis=1) for tasks in scaled]
            for solver in summary.solvers
            if self.by_task and scaled and all(_has_whole_runs(solver, each) for each in scaled)
        }

    @cached_property
    def interquartile_means(self) -> dict[str, Estimate]:
        return {solver: bootstrap.interquartile_mean(own) for solver, own in self.scores.items()}

    @cached_property
    def beats_first(self) -> dict[str, Estimate]:
        """The probability of that."""
        first = self.scores.get(self.summary.solvers[0])
        return {
            solver: bootstrap.probability_of_improvement(own, first)
            for solver, own in self.scores.items()
            if first is not None and own is not first
        }

    def tables(self) -> list[Table]:
        summary, written = self.summary, tables.notation_of(self.summary)
        few = any(len(cell.best) < _ENOUGH_RUNS for cell in self.by_task)
        caution = f" With fewer than {_ENOUGH_RUNS} seeds such intervals are too narrow." * few

        def of_task(cell: Cell) -> Entry:
            own = self.by_task.get(cell)
            return Entry(written.with_interval(*own), -own.value) if own else Entry("")

        entries = {
            solver: Entry(Notation(3).with_interval(*own), -own.value)
            for solver, own in self.interquartile_means.items()
        }
        rows = [
            [summary.name(s), entry.text, percent(*self.beats_first.get(s, (np.nan,)))]
            for s, entry in entries.items()
        ]
        overall = Table(
            "Control tasks together",
            f"The interquartile mean (IQM) of the scores on {self.tasks:,} task(s), and the "
            "probability of improvement, with 95% stratified bootstrap intervals. "
            f"{SCORE}{caution}{layout.sources_note(summary, list(entries))}",
            ["solver", "IQM", f"beats {summary.solvers[0]}"],
            rows,
            1,
            "scores",
            frozenset((list(entries).index(solver), 1) for solver in layout.lowest(entries)),
        )
        note = "The mean of the middle half of the runs, with a 95% bootstrap interval." + caution
        each = layout.by_task(summary, "iqm", "Return: interquartile mean", note, of_task)
        return [overall.without_empty_columns(), each]


def _scaled(cells: dict[str, Cell]) -> dict[str, np.ndarray]:
    """A failed run scores 0. Where all the others are equal, they score 1."""
    losses = np.concatenate([[np.inf], *(cell.losses for cell in cells.values())])
    finite = losses[losses < np.inf]
    best, worst = (finite.min(), finite.max()) if len(finite) else (0, 0)
    return {
        solver: ((worst - cell.losses) / (worst - best)).clip(0)
        if worst > best
        else (cell.losses < np.inf).astype(float)
        for solver, cell in cells.items()
    }


def _has_whole_runs(solver: str, tasks: Sequence[dict[str, np.ndarray]]) -> bool:
    counts = {len(task.get(solver, ())) for task in tasks}
    return len(counts) == 1 and 0 not in counts
