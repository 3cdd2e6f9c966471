"""A summary as tables of text."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from mtrl.display import number
from mtrl.reports import statistics
from mtrl.reports.summary import Cell, Summary

_MARKS = ("", " (+)", " (-)")
_interval = cache(statistics.wilson_interval)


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
    note = "Ranks and scores compare each task's mean best; lower is better." * (len(rows) > 1)
    if not math.isnan(summary.friedman_p):
        note += f" Friedman's test: p = {summary.friedman_p:.2g}."
    header = [
        "solver",
        "runs",
        "tasks solved",
        "Friedman rank",
        "standard score",
        "transfer helped",
        "hurt",
    ]
    used = [index for index in range(len(header)) if any(row[index] for row in rows)]
    return Table(
        "Overall", note, [header[i] for i in used], [[row[i] for i in used] for row in rows], 1
    )


def success(cell: Cell) -> str:
    if not cell.solvable:
        return ""
    low, high = _interval(*cell.tally)
    return "{}/{}".format(*cell.tally) + f" [{100 * low:.0f}-{high:.0%}]" + _MARKS[cell.fisher_side]


def expected(cell: Cell) -> str:
    return f"{cell.expected_evaluations:,.0f}" if cell.solvable and cell.tally[0] else ""


def mean_and_deviation(cell: Cell) -> str:
    deviation = "" if math.isnan(cell.deviation) else f" ± {number(cell.deviation)}"
    return (number(cell.mean) or "failed") + deviation + _MARKS[cell.rank_sum_side]


def by_task(summary: Summary) -> list[Table]:
    against = (
        f"(+) and (-) mark better and worse than {summary.solvers[0]}"
        + " by {}, with Holm's correction over the solvers, at 5%."
    )
    against *= len(summary.solvers) > 1
    measures = " or ".join(dict.fromkeys(result.tasks[0].measure for result in summary.results))
    parts: list[tuple[str, str, Callable[[Cell], str]]] = [
        (
            "Success rate",
            "Solved runs, with the 95% Wilson interval. " + against.format("Fisher's exact test"),
            success,
        ),
        (
            "Expected evaluations to success",
            "All runs' evaluations up to success or their end, divided by the successes.",
            expected,
        ),
        (
            f"Best {measures}: mean ± standard deviation",
            against.format("the Wilcoxon rank-sum test"),
            mean_and_deviation,
        ),
        (f"Best {measures}: median", "", lambda cell: number(cell.median)),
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
    return f"{key[1]} {next(iter(summary.tasks[key].values())).rows[0].task}"


def for_terminal(summary: Summary) -> Table:
    rows = [
        [
            key[0],
            task_name(summary, key),
            solver,
            success(cell),
            expected(cell),
            number(cell.median),
            cell.transfer_effect,
        ]
        for key, cells in summary.tasks.items()
        for solver, cell in cells.items()
    ]
    header = [
        "problem",
        "task",
        "solver",
        "solved [95%]",
        "expected evaluations",
        "median best",
        "transfer",
    ]
    return Table("", "", header, rows, 3)


def figures_of_cells(summary: Summary) -> list[dict[str, Any]]:
    """Every number behind the tables, in full precision."""
    rows = []
    for (problem, index), cells in summary.tasks.items():
        for solver, cell in cells.items():
            first, place = cell.rows[0], summary.solvers.index(solver)
            rate = (
                cell.tally[0],
                cell.tally[0] / cell.tally[1],
                *_interval(*cell.tally),
                cell.expected_evaluations,
            )
            names = ("solved", "success_rate", "wilson_low", "wilson_high", "expected_evaluations")
            shares = [row.transfer_share for row in cell.rows if row.transfer_share is not None]
            row: dict[str, Any] = {
                "problem": problem,
                "instances": first.instances,
                "task_index": index,
            }
            row |= {
                "task": first.task,
                "solver": solver,
                "runs": len(cell.rows),
                "measure": first.measure,
            }
            row |= dict(zip(names, rate if cell.solvable else [None] * 5, strict=True))
            for name in (
                "fisher_p",
                "mean",
                "deviation",
                "median",
                "rank_sum_p",
                "transfer_effect",
                "transfer_p",
            ):
                row[name] = getattr(cell, name)
            row["transfer_share"] = sum(shares) / len(shares) if shares else None
            row["friedman_rank"] = float(summary.ranks[place])
            row["standard_score"] = float(summary.scores[place])
            rows.append({key: None if value != value else value for key, value in row.items()})
    return rows
