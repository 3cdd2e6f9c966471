"""A study's summary on the terminal."""

from mtrl.basics.text import name_of_best, number, printable
from mtrl.reports import tables
from mtrl.reports.report import Report
from mtrl.reports.summary import Summary
from mtrl.terminal import display

_MOST_LINES = 160
_BRIEF = {"": "", "helped": "helped", "hurt": "hurt", "no detectable difference": "unclear"}


def show_report(report: Report) -> None:
    about, summary, missing = report
    display.show(about, "")
    if 0 < len(missing.rows) <= _MOST_LINES:
        display.show(display.table(missing.header, missing.rows, missing.names), "")
    if not summary.results:
        return
    details, overall = _by_task(summary), tables.overall(summary)
    if sum(len(table.rows) + 3 for table in details) <= _MOST_LINES:
        for table in details:
            display.show(printable(table.title), display.table(table.header, table.rows), "")
        if any(row[2] for table in details for row in table.rows):
            display.show(details[0].note, "")
    display.show(display.table(overall.header, overall.rows), overall.note)


def _by_task(summary: Summary) -> list[tables.Table]:
    """A narrow table for each task."""
    note = "expected: evaluations for each success."
    note += f" (+), (-): solves more or less often than {summary.solvers[0]}." * (
        len(summary.solvers) > 1
    )
    listed = []
    for key, cells in summary.tasks.items():
        median = "median " + name_of_best(row for cell in cells.values() for row in cell.rows)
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
                solver,
                tables.success(cell),
                tables.expected(cell),
                number(cell.median),
                number(cell.median_tail),
                _BRIEF[cell.transfer_effect],
                tables.worst_part(cell),
            ]
            for solver, cell in cells.items()
        ]
        listed.append(
            tables.Table(f"{key[0]}, task {tables.task_name(summary, key)}", note, header, rows, 1)
        )
    return listed
