"""A summary as tables of text."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mtrl.basics.text import describe_worst_part, filled_columns, name_of_best, number
from mtrl.reports import statistics
from mtrl.reports.summary import Cell, Summary

_MARKS = ("", " (+)", " (-)")


class Table(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    names: int
    """How many columns, from the left, are names and not figures."""


def overall(summary: Summary) -> Table:
    rows = []
    for solver, rank, score in zip(summary.solvers, summary.ranks, summary.scores, strict=True):
        cells = [cells[solver] for cells in summary.tasks.values() if solver in cells]
        tallies = [cell.tally for cell in cells if cell.solvable]
        effects = [cell.transfer_effect for cell in cells if cell.transfer_effect]
        rows.append(
            [
                solver,
                number(sum(result.solver == solver for result in summary.results)),
                "{:,}/{:,}".format(*map(sum, zip(*tallies, strict=True))) if tallies else "",
                "" if math.isnan(rank) else f"{rank:.2f}",
                "" if math.isnan(score) else f"{score:+.2f}",
                *(str(effects.count(each)) if effects else "" for each in ("helped", "hurt")),
            ]
        )
    note = "Friedman ranks and standard scores compare each task's mean best; lower is better."
    note += " Runs that stopped at their target tie." * any(
        row.solved and row.stops_when_solved for result in summary.results for row in result.tasks
    )
    note *= len(rows) > 1
    if not math.isnan(summary.friedman_p):
        note += f" Friedman's test: p = {summary.friedman_p:.2g}."
    if any(row[-1] for row in rows):
        note += " Helped and hurt count tasks, against the solver's control."
    header = ["solver", "runs", "solved", "rank", "score", "helped", "hurt"]
    used = filled_columns(header, rows)
    return Table(
        "Overall", note, [header[i] for i in used], [[row[i] for i in used] for row in rows], 1
    )


def success(cell: Cell) -> str:
    if not cell.solvable:
        return ""
    low, high = statistics.wilson_interval(*cell.tally)
    return "{}/{}".format(*cell.tally) + f" [{100 * low:.0f}-{high:.0%}]" + _MARKS[cell.fisher_side]


def expected(cell: Cell) -> str:
    return f"{cell.expected_evaluations:,.0f}" if cell.solvable and cell.tally[0] else ""


def mean_and_deviation(cell: Cell) -> str:
    deviation = "" if math.isnan(cell.deviation) else f" ± {number(cell.deviation)}"
    return (number(cell.mean) or "failed") + deviation + _MARKS[cell.rank_sum_side]


def worst_part(cell: Cell) -> str:
    rows = [row for row in cell.rows if row.worst_part]
    worst = min(rows, key=lambda r: (r.worst_part_success or 0, r.worst_part_return), default=None)
    return describe_worst_part(worst) if worst else ""


def by_task(summary: Summary) -> list[Table]:
    against = (
        f"(+) and (-) mark better and worse than {summary.solvers[0]}"
        + " by {}, with Holm's correction over the solvers, at 5%."
    )
    against *= len(summary.solvers) > 1
    best = name_of_best(row for result in summary.results for row in result.tasks)
    best = best[0].upper() + best[1:]
    several = any(len(cell.rows) > 1 for cells in summary.tasks.values() for cell in cells.values())
    parts: list[tuple[str, str, Callable[[Cell], str]]] = [
        (
            "Success rate",
            "Solved runs, with the 95% Wilson interval. " + against.format("Fisher's exact test"),
            success,
        ),
        (
            "Held-out episodes that succeed",
            "The share of unseen episodes in which the policy succeeds, averaged over the runs.",
            lambda cell: "" if cell.held_out_success is None else f"{cell.held_out_success:.1%}",
        ),
        (
            "The worst part of a range",
            "Where the held-out episodes went worst, in the run in which that part was worst.",
            worst_part,
        ),
        (
            "Expected evaluations to success",
            "All runs' evaluations up to success or their end, divided by the successes.",
            expected,
        ),
        (
            best + ": mean ± standard deviation over the runs" * several,
            against.format("the Wilcoxon rank-sum test"),
            mean_and_deviation,
        ),
        (f"{best}: median over the runs", "", lambda cell: number(cell.median) * several),
        (
            "The worst 5% of held-out episodes",
            "The value that they do not get past, as the median over the runs.",
            lambda cell: number(cell.median_tail),
        ),
        (
            "Did multitasking help?",
            "Each solver against its no-transfer control at the same budget, by the rank-sum "
            "test with Holm's correction over the tasks, at 5%. On tasks that stop when solved, "
            "solved runs rank first and the quicker ranks higher.",
            lambda cell: cell.transfer_effect,
        ),
    ]
    tables = [_pivot(summary, *part) for part in parts]
    return [table for table in tables if table.rows]


def _pivot(summary: Summary, title: str, note: str, text: Callable[[Cell], str]) -> Table:
    texts = {
        key: {s: text(cell) for s, cell in cells.items()} for key, cells in summary.tasks.items()
    }
    solvers = [s for s in summary.solvers if any(row.get(s) for row in texts.values())]
    keys = [key for key in texts if any(texts[key].values())]
    names = [(key[0], task_name(summary, key)) for key in keys]
    if len(solvers) > max(len(keys), 4):  # the longer side goes down the page
        header = ["solver", *(f"{problem}: {task}" for problem, task in names)]
        return Table(
            title,
            note.strip(),
            header,
            [[s, *(texts[k].get(s, "") for k in keys)] for s in solvers],
            1,
        )
    rows = [
        [*name, *(texts[key].get(s, "") for s in solvers)]
        for name, key in zip(names, keys, strict=True)
    ]
    return Table(title, note.strip(), ["problem", "task", *solvers], rows, 2)


def task_name(summary: Summary, key: tuple[str, int]) -> str:
    return next(iter(summary.tasks[key].values())).rows[0].label
