"""Tables as Markdown, LaTeX and HTML. Names that users chose stay plain text in each."""

import base64
import re
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

from mtrl.basics.text import printable
from mtrl.reports.tables import Table

_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
}


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_|<>&!$~]|\](?=[(\[]))", r"\\\1", printable(text))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(each, each) for each in printable(text))


def markdown(about: str, tables: Sequence[Table], figures: Mapping[str, str]) -> str:
    """`figures` maps titles to file names."""
    lines = ["# Report", "", _markdown(about)]
    for table in tables:
        rule = ["---"] * table.names + ["---:"] * (len(table.header) - table.names)
        lines += ["", f"## {_markdown(table.title)}", ""]
        lines += [_markdown(table.note), ""] * bool(table.note)
        rows = [map(_markdown, table.header), rule, *(map(_markdown, row) for row in table.rows)]
        lines += [f"| {' | '.join(row)} |" for row in rows]
    for title, file in figures.items():
        lines += ["", f"## {title}", "", f"![{title}]({file})"]
    return "\n".join(lines) + "\n"


def latex(about: str, tables: Sequence[Table]) -> str:
    lines = [r"% Needs \usepackage{booktabs,longtable}.", f"% {printable(about)}"]
    for table in tables:
        columns = "l" * table.names + "r" * (len(table.header) - table.names)
        header, *rows = (
            " & ".join(map(_latex, row)) + r" \\" for row in (table.header, *table.rows)
        )
        title = table.title if table.title.endswith("?") else f"{table.title}."
        caption = _latex(f"{title} {table.note}".strip())
        lines += [
            "",
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{caption}}} \\",
            r"\toprule",
        ]
        lines += [header, r"\midrule", *rows, r"\bottomrule", r"\end{longtable}"]
    return "\n".join(lines) + "\n"


def html(about: str, tables: Sequence[Table], pictures: Mapping[str, bytes]) -> str:
    """One page with everything inside. `pictures` maps titles to PNG images."""
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    encoded = {title: base64.b64encode(image).decode() for title, image in pictures.items()}
    return template.render(about=about, tables=tables, pictures=encoded)
