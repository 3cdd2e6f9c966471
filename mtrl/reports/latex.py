"""Tables and figures as floats for a paper of two columns."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from mtrl.basics.text import printable
from mtrl.reports.latex_text import escaped
from mtrl.reports.layout import Table

HEADING = r"% Written by mtrl. Needs \usepackage{booktabs,graphicx}."
_WITHOUT_GRAPHICX = r"\providecommand{\resizebox}[3]{#3}"
# In digits of small print. They are a seventh more than fits, for what may be scaled down.
_COLUMN, _PAGE, _GAP, _NARROW = 66, 136, 2, " .,:()[]ijltfr"
_LONGEST_NAME, _LONGEST_FIGURE, _SHORTEST_TITLE = 30, 44, 11  # letters in a line
_LINES_OF_A_PAGE, _FLOATS_AT_ONCE = 52, 12
_GROUPS = ("solver", "problem", "target")  # such a name is not repeated from the row above


def _wrapped(text: str, width: int) -> list[str]:
    """It breaks after spaces and commas, and before a variant's settings and "-no-transfer"."""
    if len(text) <= width:
        return [text]
    lines = [""]
    for word in re.split(r"(?<=[ ,])(?=\S)|(?<=\w)(?=\()|(?=-no-transfer)", printable(text)):
        if lines[-1] and len((lines[-1] + word).rstrip()) > width:
            lines.append("")
        lines[-1] += word
    most = max(width, _LONGEST_NAME)
    lines = [line.strip() for line in lines]
    return [line[n : n + most] for line in lines for n in range(0, len(line) or 1, most)]


def _stacked(lines: Sequence[str], side: str, place: str) -> str:
    text = r"\\{}".join(map(escaped, lines))
    if len(lines) == 1:
        return text
    return rf"\begin{{tabular}}[{place}]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _caption(title: str, note: str) -> str:
    stop = "" if title.endswith("?") else "."
    return rf"\caption{{{escaped(f'{title}{stop} {note}'.strip())}}}"


def _without_constant_names(table: Table) -> Table:
    """A name that every row has goes into the caption."""
    body = table.rows[: len(table.rows) - table.totals]
    same = [n for n in range(min(table.names - 1, 2)) if len({row[n] for row in body}) == 1]
    same = [n for n in same if table.header[n] in ("solver", "problem")]
    kept = [n for n in range(len(table.header)) if n not in same]
    rows = [[row[n] for n in kept] for row in table.rows]
    for number in range(len(body), len(rows)):
        rows[number][0] = table.rows[number][0]
    said = (f"{table.header[n].capitalize()}: {body[0][n]}." for n in same)
    return table._replace(
        note=" ".join([*said, table.note]),
        header=[table.header[n] for n in kept],
        rows=rows,
        names=table.names - len(same),
        bold=frozenset((row, kept.index(n)) for row, n in table.bold),
    )


def _parts(sizes: Sequence[float], room: float) -> list[range]:
    """The fewest runs of neighbours that fit, about equally large."""
    share = sum(sizes) / math.ceil(sum(sizes) / room) if sum(sizes) else room
    starts, used = [0], 0.0
    for index, size in enumerate(sizes):
        if used and (used + size > room or used >= share):
            starts.append(index)
            used = 0
        used += size
    return list(map(range, starts, [*starts[1:], len(sizes)]))


def _width(lines: Iterable[str]) -> float:
    return max(len(line) - 0.35 * sum(map(line.count, _NARROW)) for line in lines)


def table_floats(table: Table, label: str) -> Iterator[str]:
    """One, in a column if it fits. What is too wide or too long for a page is split."""
    table = _without_constant_names(table)
    names = table.names
    cells = [
        [
            _wrapped(text, _LONGEST_NAME if n < names else _LONGEST_FIGURE)
            for n, text in enumerate(row)
        ]
        for row in table.rows
    ]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    titles = [
        _wrapped(title, max(round(1.15 * width), _SHORTEST_TITLE))
        for title, width in zip(table.header, widths, strict=True)
    ]
    widths = [max(width, _width(title)) + _GAP for title, width in zip(titles, widths, strict=True)]
    heights = [max(map(len, row)) for row in cells]

    caption = _caption(table.title, table.note) + rf"\label{{tab:{label}}}"
    for figures in _parts(widths[names:], max(_PAGE - sum(widths[:names]), _COLUMN)):
        sides = dict.fromkeys(range(names), "l") | {names + n: "r" for n in figures}
        header = " & ".join(_stacked(titles[n], side, "b") for n, side in sides.items())
        kind = "table" + "*" * (sum(widths[n] for n in sides) - _GAP > _COLUMN)
        for rows in _parts(heights, _LINES_OF_A_PAGE - min(max(map(len, titles)), 20)):
            yield "\n".join(
                [
                    rf"\begin{{{kind}}}[tp]",
                    caption,
                    r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                    rf"\begin{{tabular}}{{@{{}}{''.join(sides.values())}@{{}}}}",
                    rf"\toprule {header} \\ \midrule",
                    *(_row(table, n, cells[n], sides, n == rows.start) for n in rows),
                    r"\bottomrule",
                    r"\end{tabular}}",
                    rf"\end{{{kind}}}",
                ]
            )
            caption = _caption(table.title, "Continued.")


def _row(
    table: Table, number: int, cells: Sequence[list[str]], sides: dict[int, str], is_first: bool
) -> str:
    texts, row, above = [], table.rows[number], table.rows[number - 1]
    for n, side in sides.items():
        is_group = n < table.names - 1 and table.header[n] in _GROUPS
        repeats = is_group and not is_first and above[: n + 1] == row[: n + 1]
        text = "" if repeats else _stacked(cells[n], side, "t")
        texts.append(rf"{{\bfseries\boldmath {text}}}" if (number, n) in table.bold else text)
    return r"\midrule " * (number == len(table.rows) - table.totals) + " & ".join(texts) + r" \\"


def figure_float(title: str, note: str, file: str, inches: float, label: str) -> str:
    kind = "figure" + "*" * (inches > 4)
    size = r"width=\linewidth,height=0.85\textheight,keepaspectratio"
    return "\n".join(
        [
            rf"\begin{{{kind}}}[tp]",
            rf"\centering\includegraphics[{size}]{{{file}}}",
            _caption(title, note) + rf"\label{{fig:{label}}}",
            rf"\end{{{kind}}}",
        ]
    )


def fragment(floats: Sequence[str], comment: str = "") -> str:
    """A file to `\\input`. LaTeX can keep only so many floats waiting."""
    parts = ["\n".join([HEADING, *[f"% {printable(comment)}"] * bool(comment), _WITHOUT_GRAPHICX])]
    for number, each in enumerate(floats):
        parts += [r"\clearpage"] * (number > 0 and number % _FLOATS_AT_ONCE == 0) + [each]
    return "\n\n".join(parts) + "\n"


def document(about: str, figures: Sequence[str]) -> str:
    """The whole report. It reads tables.tex."""
    return "\n".join(
        [
            r"\documentclass[twocolumn]{article}",
            r"\usepackage[margin=0.7in]{geometry}",
            r"\usepackage{booktabs,graphicx}",
            r"\setcounter{topnumber}{9}\setcounter{dbltopnumber}{9}\setcounter{totalnumber}{9}",
            r"\renewcommand{\topfraction}{0.9}\renewcommand{\dbltopfraction}{0.9}",
            r"\renewcommand{\textfraction}{0.05}",
            r"\begin{document}",
            r"\section*{Report}",
            rf"{{\raggedright {escaped(about)}\par}}",
            r"\input{tables}",
            r"\clearpage",
            fragment(figures),
            r"\end{document}",
            "",
        ]
    )
