"""A study's summary on the terminal."""

from rich.console import RenderableType

from mtrl.basics.text import name_of_best, number, printable
from mtrl.reports import effects, tables
from mtrl.reports.layout import Table
from mtrl.reports.report import Report
from mtrl.reports.summary import Summary
from mtrl.terminal import display

_MOST_LINES = 160
_BRIEF = {effects.UNCLEAR: "unclear", effects.TOO_FEW: "too few seeds"}
_LEFT_TO_THE_FILES = ("verdict", "beats control", "p", "transfer share")


def show_report(report: Report) -> None:
    about, summary, missing, listed = report
    display.show(about, "")
    if 0 < len(missing.rows) <= _MOST_LINES:
        display.show(display.table(missing.header, missing.rows, missing.names), "")
    if not summary.tasks:
        return
    details, overall = _by_task(summary), listed["overall"]
    if sum(len(table.rows) + 3 for table in details) <= _MOST_LINES:
        for table in details:
            display.show(printable(table.title), display.table(table.header, table.rows), "")
        if any(row[2] for table in details for row in table.rows):
            display.show(details[0].note, "")
        for table in (listed[stem] for stem in ("transfer", "best-sources") if stem in listed):
            display.show(table.title, _narrowed(table, len(summary.runs) > 1), "")
    display.show(display.table(overall.header, overall.rows), overall.note)


def _narrowed(table: Table, with_problems: bool) -> RenderableType:
    left_out = _LEFT_TO_THE_FILES + ("problem",) * (not with_problems)
    used = [n for n, title in enumerate(table.header) if title not in left_out]
    header, *rows = ([row[n] for n in used] for row in (table.header, *table.rows))
    return display.table(header, rows, sum(n < table.names for n in used))


def _by_task(summary: Summary) -> list[Table]:
    """A narrow table for each task."""
    note = "expected: evaluations for each success."
    note += f" (+), (=), (-): solves more, about as or less often than {summary.solvers[0]}." * (
        len(summary.solvers) > 1
    )
    listed = []
    for key, cells in summary.tasks.items():
        best = name_of_best(row for cell in cells.values() for row in cell.rows)
        median = f"median {best}".strip()
        header = [
            "solver",
            "solved [95%]",
            "expected",
            median,
            "worst 5%",
            "transfer",
            "worst part",
        ]
        rows = [
            [
                summary.name(solver),
                tables.success(cell).marked,
                tables.expected(cell).text,
                number(cell.median) if cell.has_runs else f"mean {number(cell.mean)}",
                number(cell.median_tail),
                _brief(summary.effect(solver, key)),
                tables.worst_part(cell).text,
            ]
            for solver, cell in cells.items()
        ]
        listed.append(Table(f"{key[0]}, task {summary.task_name(key)}", note, header, rows, 1))
    return listed


def _brief(effect: effects.Effect | None) -> str:
    return _BRIEF.get(effect.verdict, effect.verdict) if effect else ""
