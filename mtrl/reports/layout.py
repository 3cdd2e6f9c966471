"""Tables of text, and how a figure for each solver and task is laid out as one."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mtrl.basics.text import filled_columns
from mtrl.reports.cells import Cell
from mtrl.reports.summary import Summary

TOTALS = "+ / = / -"
MARKS = (" (=)", " (+)", " (-)")
"""By the side of a test."""


class Table(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    names: int
    """How many columns, from the left, are names and not figures."""
    stem: str = ""
    """Of its own LaTeX file."""
    bold: frozenset[tuple[int, int]] = frozenset()
    """Rows and columns."""
    totals: int = 0
    """How many rows, at the end, sum up the others."""

    def without_empty_columns(self) -> "Table":
        used = filled_columns(self.header, self.rows)
        return self._replace(
            header=[self.header[i] for i in used],
            rows=[[row[i] for i in used] for row in self.rows],
            names=sum(i < self.names for i in used),
            bold=frozenset((row, used.index(i)) for row, i in self.bold if i in used),
        )


class Entry(NamedTuple):
    """One solver's, in one line of a table."""

    text: str
    loss: float = math.nan
    """The lowest of a line is in bold."""
    side: int | None = None
    """Of a test against the first solver."""

    @property
    def marked(self) -> str:
        return self.text + ("" if self.side is None else MARKS[self.side])


def totals(sides: Sequence[int | None]) -> str:
    counts = [sides.count(side) for side in (1, 0, -1)]
    return " / ".join(map(str, counts)) if any(counts) else ""


def lowest(entries: Mapping[str, Entry]) -> list[str]:
    """Those that read the same as the best are as good, for all that a reader can tell."""
    ranked = {name: each for name, each in entries.items() if not math.isnan(each.loss)}
    if len(ranked) < 2 or (best := min(ranked.values(), key=lambda e: e.loss)).loss == math.inf:
        return []
    figure = best.text.split()[0]
    return [n for n, e in ranked.items() if e.loss == best.loss or e.text.split()[0] == figure]


def by_solver(
    summary: Summary, table: Table, lines: Mapping[tuple[str, ...], Mapping[str, Entry]]
) -> Table:
    """Fills a table whose header has only its names. The longer side goes down the page."""
    lines = {names: own for names, own in lines.items() if any(e.text for e in own.values())}
    filled = {solver for own in lines.values() for solver, entry in own.items() if entry.text}
    solvers = [solver for solver in summary.solvers if solver in filled]
    body = [[own[s].marked if s in own else "" for s in solvers] for own in lines.values()]
    bold = [(n, solvers.index(s)) for n, own in enumerate(lines.values()) for s in lowest(own)]
    sums = [totals([own[s].side for own in lines.values() if s in own]) for s in solvers]
    titles = list(lines) + [(TOTALS, *[""] * (table.names - 1))] * any(sums)
    body += [sums] * any(sums)
    note = table.note + " The best is in bold." * bool(bold) + sources_note(summary, solvers)
    table, shown = table._replace(note=note.strip()), [summary.name(s) for s in solvers]
    if len(solvers) > max(len(lines), 4):
        if table.names > 1 and len(problems := {names[0] for names in lines}) == 1:
            table = table._replace(note=f"Problem: {problems.pop()}. {table.note}".strip())
            titles[: len(lines)] = [names[1:] for names in lines]
        return table._replace(
            header=["solver", *(", ".join(filter(None, names)) for names in titles)],
            rows=[[name, *column] for name, *column in zip(shown, *body, strict=True)],
            names=1,
            bold=frozenset((solver, 1 + line) for line, solver in bold),
        )
    return table._replace(
        header=table.header + shown,
        rows=[[*names, *row] for names, row in zip(titles, body, strict=True)],
        bold=frozenset((line, table.names + solver) for line, solver in bold),
        totals=int(any(sums)),
    )


def by_task(
    summary: Summary, stem: str, title: str, note: str, entry: Callable[[Cell], Entry]
) -> Table:
    lines: dict[tuple[str, ...], dict[str, Entry]] = {
        (key[0], summary.task_name(key)): {solver: entry(cell) for solver, cell in cells.items()}
        for key, cells in summary.tasks.items()
    }
    return by_solver(summary, Table(title, note, ["problem", "task"], [], 2, stem), lines)


def sources_note(summary: Summary, solvers: Sequence[str]) -> str:
    files = dict.fromkeys(str(summary.sources[s]) for s in solvers if s in summary.sources)
    return f" † Not run here: figures from elsewhere ({', '.join(files)})." * bool(files)
