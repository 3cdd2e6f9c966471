"""Figures and tables on the terminal."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from mtrl.results import Result


def number(value: float | None) -> str:
    if value is None or value != value:
        return ""
    if 1000 <= abs(value) < 1e9 or value in range(-999, 1000):
        return f"{value + 0.0:,.0f}"
    return f"{value:.4g}"


def printable(text: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(text))


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], names: int = 1) -> Table:
    """The first `names` columns are text, and the others figures. Empty columns are left out."""
    shown = [i for i in range(len(header)) if not rows or any(row[i] != "" for row in rows)]
    built = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index in shown:
        side: Any = "left" if index < names else "right"
        built.add_column(Text(printable(header[index])), justify=side, overflow="fold")
    for row in rows:
        built.add_row(*(Text(printable(row[index])) for index in shown))
    return built


def show(*parts: RenderableType) -> None:
    """Print to standard output, with text as it is, and with no line folded in a pipe."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 250
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str))


def task_table(result: "Result", most: int | None = None) -> Table:
    rows = [
        [
            row.label,
            number(row.best) + (f" ± {number(row.best_spread)}" if row.best_spread else ""),
            {True: "yes", False: "no", None: ""}[row.solved],
            number(row.evaluations_to_solve),
            "" if row.held_out_success is None else f"{row.held_out_success:.1%}",
            number(row.evaluations),
            number(row.steps),
        ]
        for row in result.tasks[:most]
    ]
    best = f"best {result.tasks[0].measure}"
    return table(["task", best, "solved", "solved at", "held out", "evaluations", "steps"], rows)


def show_result(result: "Result") -> None:
    first = result.tasks[0]
    problem = printable(result.problem) + f" ({first.instances} instances)" * bool(first.instances)
    spent = f"{result.evaluations:,} of {result.budget:,} evaluations in {first.seconds:.1f} s"
    show(f"{result.solver} on {problem}, seed {result.seed}: {spent}", "", task_table(result))
