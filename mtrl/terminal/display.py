"""Text and tables on the terminal."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from mtrl.basics.text import encodable, filled_columns, printable


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], names: int = 1) -> Table:
    """The first `names` columns are text, and the others figures. Empty columns are left out."""
    shown = filled_columns(header, rows)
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
        if isinstance(part, str):
            console.print(encodable(part), soft_wrap=True)
        else:
            console.print(part)
