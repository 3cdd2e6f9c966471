"""Figures from elsewhere: a CSV file of single runs, or of means and deviations."""

import dataclasses
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_FIGURES_BYTES, MAX_VARIANTS
from mtrl.basics.spreadsheets import Numbers, Row, looks_like_comment, read_sheet
from mtrl.basics.text import printable, shortened
from mtrl.results import TaskResult
from mtrl_solvers.validation import finite_number, whole_number

_HEADINGS = {
    "solver": ("algorithm", "method"),
    "suite": (),
    "problem": (),
    "task": (),
    "task_index": (),
    "seed": ("run",),
    "best": ("value", "result", "return", "objective"),
    "mean": ("average", "avg"),
    "deviation": ("std", "sd", "stdev", "std_dev", "stddev", "standard_deviation"),
    "runs": ("n", "count", "seeds"),
    "budget": (),
    "step_budget": (),
    "instances": (),
    "measure": (),
}
_COLUMNS = {alias: name for name, aliases in _HEADINGS.items() for alias in (name, *aliases)}
_TEXTS = ("solver", "suite", "problem", "task", "instances", "measure")
_REMARKS = r"(note|remark|comment|source|reference)s?"
_NO_FIGURE = ("", "-", "\u2013", "\u2014", "n/a", "na", "#n/a")
_WITH_DEVIATION = re.compile(r"(.+?)\s*(?:(?:±|\+/?-)\s*(.+)|\(\s*±?(.+)\))")


class Entry(NamedTuple):
    """A row, with what it says by the names of `_HEADINGS`."""

    place: str
    cells: dict[str, Any]


def read_figures(path: Path) -> list[Entry]:
    """Each entry has a solver, and either `best` or `mean`. Rows without a figure are left out."""
    header, rows, delimiter, _ = read_sheet(
        path, lambda cell: _folded(cell) in _COLUMNS, MAX_FIGURES_BYTES
    )
    columns, solvers = _columns(path, header)
    rows = [row for row in rows if not looks_like_comment(row)]
    figures = {*solvers, *(n for n, name in columns.items() if name not in _TEXTS)}
    cells = (cell for row in rows for n, cell in enumerate(row.cells) if n in figures)
    numbers = Numbers((part for cell in cells for part in _parts(cell)), delimiter)
    entries, blank = [], []
    for row in rows:
        place = f"{path}, row {row.number}"
        if list(map(_folded, row.cells)) == list(map(_folded, header.cells)):
            continue  # two tables, one pasted under the other
        try:
            _check_width(row, header, {*solvers, *columns}, columns)
            found = _cells(row, header, columns, numbers)
            own = [
                found | _cells(row, header, {n: "mean"}, numbers) | {"solver": header.cells[n]}
                for n in solvers
            ]
            entries += [
                Entry(place, _checked(each)) for each in own or [found] if _has_figure(each)
            ]
            blank += [str(row.number)] * (not solvers and not _has_figure(found))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
    if not entries:
        raise InputError(f"{path} has no figures under its column names")
    if blank:
        listed = shortened(", ".join(blank), 60)
        warnings.warn(f"{path}: rows without a figure are left out: {listed}", stacklevel=2)
    count = len({entry.cells["solver"] for entry in entries})
    whole_number(f"the number of solvers in {path}", count, 1, MAX_VARIANTS)
    return entries


def _folded(heading: str) -> str:
    return re.sub(r"[\s_.-]+", "_", heading.casefold()).strip("_")


def _columns(path: Path, header: Row) -> tuple[dict[int, str], list[int]]:
    """What each column holds, and those that are named after a solver, as in a paper's table."""
    columns: dict[int, str] = {}
    others = []
    for index, heading in enumerate(header.cells):
        if (name := _COLUMNS.get(_folded(heading))) in columns.values():
            raise InputError(f"{path}, row {header.number}: there are two columns for {name}")
        if name:
            columns[index] = name
        elif heading and not re.fullmatch(_REMARKS, _folded(heading)):
            others.append(index)
    names = set(columns.values())
    if not names & {"solver", "best", "mean", "deviation", "seed"} and names and others:
        return columns, others
    if "solver" not in names or not names & {"best", "mean"}:
        raise InputError(
            f"{path} needs the columns problem, task_index and solver, and either best, for single "
            f"runs, or mean and deviation; it has {', '.join(filter(None, header.cells))}"
        )
    ours = names & {"task_index"} and names & {"measure"}  # results.csv and summary.csv have more
    known = {each.name for each in dataclasses.fields(TaskResult)}
    if not ours and (unused := [header.cells[n] for n in others if header.cells[n] not in known]):
        warnings.warn(f"{path}: these columns are not used: {', '.join(unused)}", stacklevel=2)
    return columns, []


def _check_width(row: Row, header: Row, used: set[int], columns: Mapping[int, str]) -> None:
    for index, cell in enumerate(row.cells):
        if cell and not (index < len(header.cells) and header.cells[index]) and index:
            raise InputError(
                f"{cell!r} is under no column name; put a name with commas in quotes, and with "
                "decimal commas put semicolons between cells"
            )
    needed = [n for n in used if columns.get(n) in (None, "solver", "best", "mean")]
    if len(row.cells) <= max(needed):
        raise InputError(f"the row ends before the column {header.cells[max(needed)]}")


def _parts(cell: str) -> list[str]:
    """A mean may come with its deviation, as in "1.5 ± 0.2" or "1.5 (0.2)"."""
    found = _WITH_DEVIATION.fullmatch(cell)
    return [part.strip() for part in found.groups() if part] if found else [cell]


def _cells(row: Row, header: Row, columns: Mapping[int, str], numbers: Numbers) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for index, name in columns.items():
        text = row.cells[index] if index < len(row.cells) else ""
        if name in _TEXTS and text:
            found[name] = printable(re.sub(r"^'(?=\s*[-=+@])", "", text))
        elif text.casefold() not in _NO_FIGURE:
            parts = _parts(text) if name == "mean" else [text]
            for key, part in zip((name, "deviation"), parts, strict=False):
                failed = key == "best" and part.casefold() == "nan"
                if (value := math.nan if failed else numbers.read(part)) is None:
                    raise InputError(f"{text!r} in the column {header.cells[index]} is no number")
                found[key] = value
    return found


def _has_figure(cells: Mapping[str, Any]) -> bool:
    return "best" in cells or "mean" in cells


def _checked(cells: dict[str, Any]) -> dict[str, Any]:
    if "mean" in cells:
        cells.pop("best", None)  # a paper's best of all runs
    if "solver" not in cells:
        raise InputError("it names no solver")
    for name, least in {
        "task_index": 0,
        "seed": 0,
        "runs": 1,
        "budget": 1,
        "step_budget": 1,
    }.items():
        if name in cells:
            whole = math.isfinite(cells[name]) and cells[name] == int(cells[name])
            cells[name] = whole_number(name, int(cells[name]) if whole else cells[name], least)
    for name, lowest in {"best": -math.inf, "mean": -math.inf, "deviation": 0}.items():
        if name in cells and not math.isnan(cells[name]):
            cells[name] = finite_number(name, cells[name], lowest)
    return cells
