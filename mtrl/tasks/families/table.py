"""Tasks that are listed one by one: in Python, or as the rows of a file."""

import contextlib
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_TASKS
from mtrl.basics.literals import literal, switch
from mtrl.basics.ranges import is_number, range_in_text, read_range, values_at
from mtrl.basics.spreadsheets import Numbers, Row, looks_like_comment, read_sheet
from mtrl.tasks.gym import attributes, signals
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.whole_numbers import with_whole_ranges
from mtrl_solvers.validation import finite_number, unknown_name

OF_A_TASK = {"name": "", "threshold": 0.0}
"""The columns that are no parameters, each with a value of its type."""
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_FOR_REMARKS = "; a column named note, remark or comment is left alone"
_SIGNALS = {**signals.DEFAULTS, signals.NOISE: None}  # noise may be a tuple


def listed_tasks(tasks: Any, environment: Environment) -> list[dict[str, Any]]:
    """A dict for each task, from such dicts or from a file's path."""
    if isinstance(tasks, str | os.PathLike):
        return _from_file(Path(tasks), environment)
    rows = [tasks] if isinstance(tasks, Mapping) else one_or_more("tasks", tasks, MAX_TASKS)
    names: dict[str, str] = {}
    for index, row in enumerate(rows):
        with _at(place := f"tasks[{index}]"):
            if not (isinstance(row, Mapping) and all(isinstance(key, str) for key in row)):
                raise InputError(f"a task maps names to values, and cannot be {row!r}")
            if row.get("threshold") is not None:
                finite_number("threshold", row["threshold"])
            _check_name(row.get("name"), place, names)
    return [{k: v for k, v in row.items() if not (k in OF_A_TASK and v is None)} for row in rows]


@contextlib.contextmanager
def _at(place: str, mend: str = "") -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}{mend}") from None


def _check_name(name: Any, place: str, taken: dict[str, str]) -> None:
    if name is not None and taken.setdefault(str(name), place) != place:
        raise InputError(f"{taken[str(name)]} is called {name!r} too; give each task its own name")


def _from_file(path: Path, environment: Environment) -> list[dict[str, Any]]:
    known, may_take_more = _parameters(environment)
    folded = set(map(_folded, known))
    header, rows, delimiter, comments = read_sheet(path, lambda cell: _folded(cell) in folded)
    remarks = {n for n, cell in enumerate(header.cells) if _folded(cell) in {*_REMARKS} - folded}
    texts = {_folded(name) for name, default in known.items() if isinstance(default, str)}
    rows = [
        row
        for row in rows
        if any(cell for column, cell in enumerate(row.cells) if column not in remarks)
        and not (looks_like_comment(row) and _folded(header.cells[0]) not in texts)
    ]
    if not 1 <= len(rows) <= MAX_TASKS:
        raise InputError(
            f"{path} has {len(rows):,} rows under its column names, and needs 1 to {MAX_TASKS:,}"
        )

    def place(row: Row, column: int) -> str:
        heading = header.cells[column] if column < len(header.cells) else ""
        return f"{path}, row {row.number}, column {column + 1}" + f" ({heading})" * bool(heading)

    columns: dict[int, str] = {}
    for column, heading in enumerate(header.cells):
        if heading and column not in remarks:
            with _at(place(header, column)):
                if (name := _column(heading, known, may_take_more)) in columns.values():
                    raise InputError(f"there are two columns for {name}")
                columns[column] = name
    figures = [column for column, name in columns.items() if not isinstance(known.get(name), str)]
    numbers = Numbers(
        (c for row in rows for n, c in enumerate(row.cells) if n in figures), delimiter
    )

    for row in comments if columns.get(0) == "name" else ():
        if re.fullmatch(r"#\s*\d+", row.cells[0]) and any(row.cells[1:]):
            doubt = f'it is taken for a comment; as a name, write "{row.cells[0]}" in quotes'
            warnings.warn(f"{path}, row {row.number}: {doubt}", stacklevel=2)

    tasks, names = [], dict[str, str]()
    for row in rows:
        task: dict[str, Any] = {}
        for column in sorted({*range(max(len(row.cells), len(header.cells)))} - remarks):
            with _at(place(row, column)):
                task |= _cell(row, column, columns.get(column), known, numbers)
                if columns.get(column) == "name":
                    _check_name(task.get("name"), f"row {row.number}", names)
        tasks.append(task)
    if len(tasks) > 2 and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", tasks[-1].get("name", "")):
        raise InputError(
            f"{path}, row {rows[-1].number}: this looks like a total; remove or rename it"
        )
    for column, name in columns.items():
        given = next(({name: task[name]} for task in tasks if name in task), None)
        if name not in known and given:  # only making it shows whether it takes the name
            with _at(place(header, column), _FOR_REMARKS):
                _opened(environment, {**environment.values, **given}).close()
    return tasks


def _opened(environment: Environment, values: Mapping[str, Any]) -> Any:
    (meant,) = with_whole_ranges(environment, [values])
    return environment.but(values=values_at(meant, 0.5)).first_opened()[1]


def _parameters(environment: Environment) -> tuple[dict[str, Any], bool]:
    """Their defaults, or values of their types, and whether there may be others."""
    defaults, takes_more = environment.signature()
    try:
        env = _opened(environment, environment.values)
    except InputError:  # it may need a value from the table
        return _SIGNALS | defaults | OF_A_TASK, True
    with contextlib.closing(env):
        numbers = dict.fromkeys(attributes.settable(env.unwrapped), 0.0)
    return _SIGNALS | numbers | defaults | OF_A_TASK, takes_more


def _folded(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.casefold())


def _column(heading: str, known: Mapping[str, Any], may_take_more: bool) -> str:
    alike = [heading] if heading in known else [k for k in known if _folded(k) == _folded(heading)]
    if len(alike) > 1:
        raise InputError(f"it could mean {' or '.join(alike)}; spell it exactly")
    if not (alike or may_take_more):
        raise InputError(f"{unknown_name('column', heading, known)}{_FOR_REMARKS}")
    return alike[0] if alike else heading


def _cell(
    row: Row, column: int, name: str | None, known: Mapping[str, Any], numbers: Numbers
) -> dict[str, Any]:
    """An empty one leaves the default."""
    if column >= len(row.cells):
        if name is not None and name not in OF_A_TASK:
            raise InputError("the row ends before this column")
        return {}
    if not (text := row.cells[column]):
        return {}
    if name is None:
        mend = "with decimal commas, put semicolons between cells"
        raise InputError(
            f"{text!r} is under no column name; {mend if column else 'name or remove the column'}"
        )
    if isinstance(known.get(name), str):
        return {name: row.texts[column]}
    value = _value(text, name, known.get(name), numbers)
    return {name: finite_number(name, value) if name == "threshold" else value}


def _value(text: str, name: str, default: Any, numbers: Numbers) -> Any:
    if isinstance(default, bool):
        return {"0": False, "1": True}[text] if text in ("0", "1") else switch(name, text)
    if (number := numbers.read(text)) is not None:
        whole = type(default) is int and math.isfinite(number) and number == int(number)
        return int(number) if whole else number
    if ".." in text and (found := range_in_text(text, numbers.read)):
        return found
    if text.lower() in ("inf", "-inf"):
        return float(text)
    if is_number(default):
        raise InputError(f"{text!r} is not a number, or a range such as 8..12")
    spelt = text[0] in "([{" or text.lower() in ("true", "false", "none")
    return literal(text, name) if spelt else read_range(text, name)
