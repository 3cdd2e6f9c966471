"""Tables and figures as floats for a paper of two columns. Names stay text, whatever is in them."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from mtrl.basics.text import printable
from mtrl.reports.layout import Table

HEADING = r"% Written by mtrl. Needs \usepackage{booktabs,graphicx}."
_WITHOUT_GRAPHICX = r"\providecommand{\resizebox}[3]{#3}"
# In characters of small print. A table that is somewhat wider is scaled down.
_COLUMN, _PAGE, _GAP, _LONGEST_NAME, _SHORTEST_TITLE = 66, 142, 2, 30, 11
_LINES_OF_A_PAGE, _FLOATS_AT_ONCE = 52, 12
_GROUPS = ("solver", "problem", "target")  # such a name is not repeated from the row above

_SIGNS = {sign: "\\" + sign for sign in "&%#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*`"}
_SIGNS |= {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''", "…": r"\dots{}"}
_SIGNS |= {
    "\\": r"\textbackslash{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_SIGNS |= dict(zip("\u2013\u2014\u2018\u2019“”", ("--", "---", "`", "'", "``", "''"), strict=True))
_SIGNS |= {
    letter: rf"\{name}{{}}"
    for letter, name in zip("ßæÆœŒøØłŁ", "ss ae AE oe OE o O l L".split(), strict=True)  # noqa: SIM905
}
# These come from the mathematical fonts, since their text forms are bitmaps without cm-super.
_SIGNS |= {"$": r"$\$$", "±": r"$\pm$", "†": r"$^\dagger$", "°": r"$^\circ$", "·": r"$\cdot$"}
_SIGNS |= {"\u00d7": r"$\times$", "\u2212": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "→": r"$\to$"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = re.compile(
    "GREEK (?:SMALL LETTER (?!OMICRON)|CAPITAL LETTER (?=GA|DE|TH|LA|XI|PI|SI|UP|PH|PS|OME))"
    "([A-Z]+)"
)
_MINUS = re.compile(r"(?<![\w%.-])-(?=[\d)]|inf|$| counts| against)|(?<=\de)-(?=\d)")


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    parts = unicodedata.normalize("NFKD", letter)
    base, marks = parts[0], parts[1:]
    if base.isascii() and base.isalpha() and marks in _ACCENTS:
        return rf"\{_ACCENTS[marks]}{{{base}}}"
    if parts.isascii():
        return "".join(map(_letter, parts))
    if not marks and (greek := _GREEK.fullmatch(unicodedata.name(base, ""))):
        name = greek[1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if base.isupper() else name}$"
    return f"{{[}}U+{ord(letter):04X}{{]}}"  # pdfLaTeX would stop at it


def escaped(text: str) -> str:
    text = _MINUS.sub("\u2212", unicodedata.normalize("NFC", printable(text)))
    letters = (
        _letter(a) + "{}" * (a == b == "-") for a, b in zip(text, text[1:] + " ", strict=False)
    )
    return "".join(letters)


def _wrapped(text: str, width: int) -> list[str]:
    """It breaks after spaces and commas, and before a variant's settings and "-no-transfer"."""
    lines = [""]
    for word in re.split(r"(?<=[ ,])(?=\S)|(?<=\w)(?=\()|(?=-no-transfer)", printable(text)):
        if lines[-1] and len((lines[-1] + word).rstrip()) > width:
            lines.append("")
        lines[-1] += word
    most = max(width, _LONGEST_NAME)
    return [line[n : n + most].strip() for line in lines for n in range(0, len(line) or 1, most)]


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


def _parts(sizes: Sequence[int], room: int) -> list[range]:
    """The fewest runs of neighbours that fit, about equally large."""
    share = sum(sizes) / math.ceil(sum(sizes) / room) if sum(sizes) else room
    starts, used = [0], 0
    for index, size in enumerate(sizes):
        if used and (used + size > room or used >= share):
            starts.append(index)
            used = 0
        used += size
    return list(map(range, starts, [*starts[1:], len(sizes)]))


def table_floats(table: Table, label: str) -> Iterator[str]:
    """One, in a column if it fits. What is too wide or too long for a page is split."""
    table = _without_constant_names(table)
    names, first_total = table.names, len(table.rows) - table.totals
    cells = [
        [
            [c] if len(c) <= _LONGEST_NAME else _wrapped(c, _LONGEST_NAME + 8 * (n >= names))
            for n, c in enumerate(row)
        ]
        for row in table.rows
    ]
    widths = [
        max(len(line) for cell in column for line in cell) for column in zip(*cells, strict=True)
    ]
    titles = [
        _wrapped(t, max(w, _SHORTEST_TITLE)) for t, w in zip(table.header, widths, strict=True)
    ]
    widths = [max(w, *map(len, t)) + _GAP for t, w in zip(titles, widths, strict=True)]
    room = max(_PAGE - sum(widths[:names]), _COLUMN)
    heights = [max(map(len, row)) for row in cells]

    def line(number: int, columns: Sequence[int], top: bool) -> str:
        texts = []
        for n in columns:
            text = _stacked(cells[number][n], "l" if n < names else "r", "t")
            above = table.rows[number - 1]
            if (
                not top
                and n < names - 1
                and table.header[n] in _GROUPS
                and above[: n + 1] == table.rows[number][: n + 1]
            ):
                text = ""
            texts.append(rf"{{\bfseries\boldmath {text}}}" if (number, n) in table.bold else text)
        return r"\midrule " * (number == first_total) + " & ".join(texts) + r" \\"

    caption = _caption(table.title, table.note) + rf"\label{{tab:{label}}}"
    for figures in _parts(widths[names:], room):
        columns = [*range(names), *(names + n for n in figures)]
        sides = "".join("l" if n < names else "r" for n in columns)
        header = (_stacked(titles[n], side, "b") for n, side in zip(columns, sides, strict=True))
        top = " & ".join(header) + r" \\"
        kind = "table" + "*" * (sum(widths[n] for n in columns) > _COLUMN)
        for rows in _parts(heights, _LINES_OF_A_PAGE - min(max(map(len, titles)), 20)):
            yield "\n".join(
                [
                    rf"\begin{{{kind}}}[tp]",
                    caption,
                    r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                    rf"\begin{{tabular}}{{@{{}}{sides}@{{}}}}",
                    r"\toprule",
                    top,
                    r"\midrule",
                    *(line(number, columns, number == rows.start) for number in rows),
                    r"\bottomrule",
                    r"\end{tabular}}",
                    rf"\end{{{kind}}}",
                ]
            )
            caption = _caption(table.title, "Continued.")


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
