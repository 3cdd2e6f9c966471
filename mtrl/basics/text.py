"""Figures and names as text, for the terminal and for reports."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any


def number(value: float | None) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, int) or 1000 <= abs(value) < 1e9 or value in range(-999, 1000):
        return f"{value + 0.0:,.0f}"
    return f"{value:.4g}"


def share(value: float | None) -> str:
    """A small one is not rounded to 0."""
    if value is None or value != value:
        return ""
    return f"{100 * value:.2g}%" if 0 < value < 0.01 else f"{value:.1%}"


def describe_worst_part(row: Any) -> str:
    """Of a task's result or evaluation."""
    success = "" if row.worst_part_success is None else f", {row.worst_part_success:.1%} succeed"
    return f"{row.worst_part} (mean return {number(row.worst_part_return) or 'NaN'}{success})"


def name_of_best(rows: Iterable[Any]) -> str:
    """What `best` is in these tasks' results. Those with a spread are means of held-out values."""
    names = (f"{'best' if row.best_spread is None else 'held-out'} {row.measure}" for row in rows)
    return " or ".join(dict.fromkeys(names))


def printable(text: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(text))


def encodable(text: str) -> str:
    """A path that is not UTF-8 comes with stand-ins for its bytes, which no text file can hold."""
    return text if text.isascii() else re.sub("[\ud800-\udfff]", "\ufffd", text)


def shortened(text: object, most: int) -> str:
    """Printable, and with a mark where it is cut."""
    whole = printable(text)
    return whole if len(whole) <= most else whole[: most - 1] + "…"


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """For `warnings.showwarning`. Gymnasium colours its own, even where they go to a file."""
    plain = re.sub(r"\x1b\[[0-9;]*m", "", str(message)).removeprefix("WARN: ")
    print(f"warning: {plain}", file=sys.stderr)


def filled_columns(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[int]:
    """Those that say something in some row; all, if there is no row."""
    return [i for i in range(len(header)) if not rows or any(row[i] != "" for row in rows)]
