"""A report as Markdown and as HTML. Names that users chose stay plain text in each."""

import base64
import re
from collections.abc import Sequence
from importlib import resources

import jinja2

from mtrl.basics.text import printable
from mtrl.reports.layout import Table
from mtrl.reports.panels import Picture


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>&!$~]|\](?=[(\[]))", r"\\\1", printable(text))


def markdown(about: str, tables: Sequence[Table], pictures: Sequence[Picture]) -> str:
    lines = ["# Report", "", _markdown(about)]
    for table in tables:
        rule = ["---"] * table.names + ["---:"] * (len(table.header) - table.names)
        header, *rows = ([_markdown(cell) for cell in row] for row in (table.header, *table.rows))
        for row, column in table.bold:
            rows[row][column] = f"**{rows[row][column]}**"
        lines += _section(table.title, table.note)
        lines += [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    for title, stem, _, note in pictures:
        lines += [*_section(title, note), f"![{_markdown(title)}]({stem}.png)"]
    return "\n".join(lines) + "\n"


def _section(title: str, note: str) -> list[str]:
    return ["", f"## {_markdown(title)}", "", *[_markdown(note), ""] * bool(note)]


def html(about: str, tables: Sequence[Table], pictures: Sequence[Picture]) -> str:
    """One page with everything inside."""
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    encoded = [(each, base64.b64encode(each.images["png"]).decode()) for each in pictures]
    return template.render(about=about, tables=tables, pictures=encoded)
