"""The tables that compare solvers."""

import math
from collections import Counter, defaultdict

import numpy as np

from mtrl.basics.text import describe_worst_part, name_of_best, number
from mtrl.reports import layout, statistics
from mtrl.reports.cells import Cell
from mtrl.reports.layout import Entry, Table
from mtrl.reports.notation import Notation, percent_interval
from mtrl.reports.summary import Summary

MANY_TASKS = 4
"""A problem with so many is also summed up as a whole."""


def _rank_sum_side(cell: Cell) -> int | None:
    return None if math.isnan(cell.rank_sum_p) or cell.runs == 1 else cell.rank_sum_side


def overall(summary: Summary) -> Table:
    rows, runs = [], Counter(result.solver for result in summary.results)
    for solver, rank, score in zip(summary.solvers, summary.ranks, summary.scores, strict=True):
        cells = [cells[solver] for cells in summary.tasks.values() if solver in cells]
        tallies = [cell.tally for cell in cells if cell.solvable]
        verdicts = [effect.verdict for effect in summary.effects.get(solver, {}).values()]
        rows.append(
            [
                summary.name(solver),
                number(runs.get(solver)),
                "{:,}/{:,}".format(*map(sum, zip(*tallies, strict=True))) if tallies else "",
                layout.totals([_rank_sum_side(cell) for cell in cells]),
                "" if math.isnan(rank) else f"{rank:.2f}",
                "" if math.isnan(score) else f"{score:+z.2f}",
                *(str(verdicts.count(each)) if verdicts else "" for each in ("helped", "hurt")),
            ]
        )
    note = "Friedman ranks and standard scores compare each task's mean best; lower is better."
    if summary.ranked_tasks < len(summary.tasks):
        note += f" They cover the {summary.ranked_tasks:,} task(s) that every solver has."
    note += " Runs that stopped at their target tie." * any(
        row.solved and row.stops_when_solved for result in summary.results for row in result.tasks
    )
    note *= len(rows) > 1
    if not math.isnan(summary.friedman_p):
        note += f" Friedman's test: p = {summary.friedman_p:.2g}."
    if any(row[3] for row in rows):
        note += (
            f" {layout.TOTALS} counts the tasks on which a solver is better than "
            f"{summary.solvers[0]}, not detectably different, or worse."
        ) + _too_few(summary)
    if any(row[-1] for row in rows):
        note += " Helped and hurt count tasks, against the solver's control."
    note += layout.sources_note(summary, summary.solvers)
    header = ["solver", "runs", "solved", layout.TOTALS, "rank", "score", "helped", "hurt"]
    bold = frozenset(
        (int(row), column)
        for column, figures in ((4, summary.ranks), (5, summary.scores))
        for row in np.flatnonzero(figures == np.fmin.reduce(figures, initial=np.inf))
    )
    return Table("Overall", note, header, rows, 1, "overall", bold).without_empty_columns()


def success(cell: Cell) -> Entry:
    if not cell.solvable:
        return Entry("")
    solved, runs = cell.tally
    side = None if math.isnan(cell.fisher_p) or runs == 1 else cell.fisher_side
    text = f"{solved}/{runs}" + percent_interval(*statistics.wilson_interval(solved, runs))
    return Entry(text, -solved / runs if solved else math.inf, side)


def expected(cell: Cell) -> Entry:
    solved = cell.solvable and cell.tally[0]
    return Entry(f"{(n := cell.expected_evaluations):,.0f}", n) if solved else Entry("")


def worst_part(cell: Cell) -> Entry:
    rows = [row for row in cell.rows if row.worst_part]
    worst = min(rows, key=lambda r: (r.worst_part_success or 0, r.worst_part_return), default=None)
    return Entry(describe_worst_part(worst) if worst else "")


def _held_out(cell: Cell) -> Entry:
    share = cell.held_out_success
    return Entry("") if share is None else Entry(f"{share:.1%}", -share or math.inf)


def notation_of(summary: Summary) -> Notation:
    """For all tables of `best`. Papers give a suite's in scientific notation."""
    if any(result.tasks[0].instances for result in summary.results):
        return Notation(None)
    return Notation.suiting(value for cell in summary.cells for value in (cell.mean, cell.median))


def name_of_figures(summary: Summary) -> str:
    cells = summary.cells
    name = name_of_best(cell.rows[0] for cell in cells if cell.rows)
    return name or " or ".join(dict.fromkeys(cell.about.measure or "result" for cell in cells))


def _marks(summary: Summary, test: str) -> str:
    """What they mean, if there are any."""
    if all(_rank_sum_side(cell) is None for cell in summary.cells):
        return ""
    return (
        f"(+), (=) and (-): better than {summary.solvers[0]}, not detectably different, or worse, "
        f"by {test} at 5%, with Holm's correction over the solvers."
    ) + _too_few(summary)


def _too_few(summary: Summary) -> str:
    needed = statistics.runs_needed(len(summary.solvers) - 1)
    tested = (cell for cell in summary.cells if _rank_sum_side(cell) is not None)
    few = all((c.runs or 0) < needed and not (c.rank_sum_side or c.fisher_side) for c in tested)
    return f" There are too few seeds to tell: that takes {needed}." * few


def by_task(summary: Summary) -> list[Table]:
    cells, best, written = summary.cells, name_of_figures(summary), notation_of(summary)
    best, several = best[0].upper() + best[1:], any(cell.runs != 1 for cell in cells)

    def mean(cell: Cell) -> Entry:
        if math.isnan(cell.mean):
            return Entry("failed", math.inf, _rank_sum_side(cell))
        text = written.with_deviation(cell.mean, cell.deviation)
        return Entry(text, cell.sign * cell.mean, _rank_sum_side(cell))

    def plain(cell: Cell, value: float | None) -> Entry:
        return Entry("") if value is None else Entry(written(value), cell.sign * value)

    welch = " Where only a mean and a deviation are known, the test is Welch's."
    parts = [
        (
            "success",
            "Success rate",
            "Solved runs, with the 95% Wilson interval. " + _marks(summary, "Fisher's exact test"),
            success,
        ),
        (
            "held-out",
            "Held-out episodes that succeed",
            "The share of unseen episodes in which the policy succeeds, averaged over the runs.",
            _held_out,
        ),
        (
            "worst-part",
            "The worst part of a range",
            "Where the held-out episodes went worst, in the run in which that part was worst.",
            worst_part,
        ),
        (
            "expected",
            "Expected evaluations to success",
            "All runs' evaluations up to success or their end, divided by the successes.",
            expected,
        ),
        (
            "mean",
            best + ": mean ± standard deviation over the runs" * several,
            _marks(summary, "the Wilcoxon rank-sum test") + welch * any(c.by_welch for c in cells),
            mean,
        ),
        (
            "median",
            f"{best}: median over the runs",
            "",
            lambda cell: plain(cell, cell.median if several else None),
        ),
        (
            "tail",
            "The worst 5% of held-out episodes",
            "The value that they do not get past, as the median over the runs.",
            lambda cell: plain(cell, cell.median_tail),
        ),
    ]
    return [table for part in parts if (table := layout.by_task(summary, *part)).rows]


def wins(summary: Summary) -> Table:
    """For each problem of many tasks."""
    problems = defaultdict(list)
    for (problem, _), cells in summary.tasks.items():
        problems[problem].append(cells)
    lines: dict[tuple[str, ...], dict[str, Entry]] = {}
    for problem, tasks in problems.items():
        if len(tasks) < MANY_TASKS or max(map(len, tasks)) < 2:
            continue
        won = Counter[str]()
        for cells in tasks:
            losses = {solver: cell.mean_loss for solver, cell in cells.items()}
            least = min(losses.values())
            won.update({solver: int(loss == least < math.inf) for solver, loss in losses.items()})
        lines[problem, str(len(tasks))] = line = {}
        for solver, count in won.items():
            sums = layout.totals([_rank_sum_side(c[solver]) for c in tasks if solver in c])
            line[solver] = Entry(f"{count} ({sums})" if sums else str(count), -count)
    note = "The number of tasks on which a solver has the best mean, alone or with others."
    note += " Runs that reached their target tie." * any(
        row.solved and (row.stops_when_solved or row.instances)
        for cell in summary.cells
        for row in cell.rows
    )
    if any("(" in entry.text for line in lines.values() for entry in line.values()):
        note += f" In brackets, its {layout.TOTALS} against {summary.solvers[0]}."
    lines = {(f"{problem} ({tasks} tasks)",): line for (problem, tasks), line in lines.items()}
    table = Table("Wins on each problem", note, ["problem"], [], 1, "wins")
    return layout.by_solver(summary, table, lines)


def run_times(summary: Summary) -> Table:
    seconds = {
        (problem, solver): np.array([result.tasks[0].seconds for result in own])
        for problem, runs in summary.runs.items()
        for solver, own in runs.items()
    }
    decimals = Notation.suiting(each.mean() for each in seconds.values()).decimals
    written = Notation(3 if decimals is None else min(decimals, 3))  # runs keep milliseconds
    lines: dict[tuple[str, ...], dict[str, Entry]] = defaultdict(dict)
    for (problem, solver), own in seconds.items():
        text = written.with_deviation(own.mean(), own.std(ddof=1) if len(own) > 1 else math.nan)
        lines[problem,][solver] = Entry(text, own.mean())
    note = "A run's computing time in seconds, evaluations included"
    note += (
        ": mean ± standard deviation." if max(map(len, seconds.values()), default=0) > 1 else "."
    )
    return layout.by_solver(summary, Table("Run times", note, ["problem"], [], 1, "times"), lines)


def shares_spent(summary: Summary) -> Table:
    """Of the steps where tasks take steps, and otherwise of the evaluations."""
    units = set()

    def share(cell: Cell) -> Entry:
        if not cell.rows or (cell.rows[0].problem, 1) not in summary.tasks:
            return Entry("")
        unit = "evaluations" if cell.rows[0].steps is None else "steps"
        units.add(unit)
        spent = summary.share_spent(cell, unit)
        return Entry("" if spent is None else f"{spent:.1%}")

    table = layout.by_task(summary, "shares", "", "Over all the runs of a problem.", share)
    unit = ", or for functions of the ".join(sorted(units, reverse=True))
    return table._replace(title=f"Each task's share of the {unit}")
