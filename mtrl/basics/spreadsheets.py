"""Tables and numbers as spreadsheets save them, in any country."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from mtrl.basics.errors import InputError
from mtrl.basics.files import read_text
from mtrl.basics.limits import MAX_EXPERIMENT_BYTES

_DELIMITERS = "\t;,|"
_QUOTED = "\0"
"""Marks the cells that were quoted, which the csv module does not tell."""
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_MINUSES = dict.fromkeys(map(ord, "\u2212\u2013"), "-")


class Row(NamedTuple):
    number: int
    """As a spreadsheet counts, from 1."""
    cells: list[str]
    texts: list[str]
    """The same, but quoted ones keep the spaces at their ends."""
    comment: bool


class Sheet(NamedTuple):
    header: Row
    rows: list[Row]
    delimiter: str
    comments: list[Row]


def read_sheet(
    path: Path, is_heading: Callable[[str], bool], most_bytes: int = MAX_EXPERIMENT_BYTES
) -> Sheet:
    """The delimiter and the header's row are those that give the most known headings."""
    text = read_text(path, most_bytes, code_page="cp1252").translate(_INVISIBLE)
    if "\0" in text:
        raise InputError(f"{path} is not text; save it as CSV")
    sheets, faults = [], []
    for delimiter in _DELIMITERS:
        try:
            lines = _rows(unicodedata.normalize("NFC", text), delimiter)
        except csv.Error as error:
            faults.append(error)
            continue
        if not (rows := [row for row in lines if not row.comment]):
            raise InputError(f"{path} is empty")
        scores = [(sum(map(is_heading, row.cells)), _filled(row)) for row in rows]
        known = max(scores)[0]
        place = scores.index(max(scores)) if not known else [s[0] for s in scores].index(known)
        while known and scores[place + 1 : place + 2] == [(known, known)] == [scores[place]]:
            place += 1  # a title that is just the column's name
        sheet = Sheet(rows[place], rows[place + 1 :], delimiter, [r for r in lines if r.comment])
        sheets.append((scores[place], rows[:place], sheet))
    if faults and not any(score[0] for score, _, _ in sheets):
        raise InputError(f"{path}, {faults[0]}")
    _, above, sheet = max(sheets, key=lambda each: each[0])
    for row in (*above, sheet.header):
        if _filled(row) == _filled(sheet.header) and all(map(_is_figure, filter(None, row.cells))):
            raise InputError(f"{path}, row {row.number}: values need a row of column names above")
    return sheet


def _rows(text: str, delimiter: str) -> list[Row]:
    """Without empty ones."""
    padding = " " if delimiter == "\t" else " \t"
    quoted = rf'(?<![^{delimiter}\n])[{padding}]*+"((?:[^"]|"")*+)"[{padding}]*(?![^{delimiter}\n])'
    text = re.sub(quoted, rf'"{_QUOTED}\1"', text)
    rows, number = [], 0
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for number, cells in enumerate(reader, start=1):
            texts = [cell[1:] if cell[:1] == _QUOTED else cell.strip() for cell in cells]
            row = Row(number, [each.strip() for each in texts], texts, False)
            if _filled(row):
                # A spreadsheet also puts quotes round a comment that holds the delimiter.
                bare = cells[0][:1] != _QUOTED or (_filled(row) == 1 and delimiter in cells[0])
                rows.append(row._replace(comment=bare and looks_like_comment(row)))
    except csv.Error as error:
        raise csv.Error(f"row {number + 1}: a quotation mark is out of place ({error})") from None
    return rows


def looks_like_comment(row: Row) -> bool:
    return bool(re.match(r"#(\s|#|$)", row.cells[0]))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_figure(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?", _plain(text), re.A | re.I))


def _plain(text: str) -> str:
    """Without the spaces or apostrophes that group thousands."""
    text = text.strip().translate(_MINUSES)
    if re.fullmatch(r"[-+]?\d{1,3}([\s'\u2019]\d{3})+([.,]\d+)?", text):
        return re.sub(r"[\s'\u2019]", "", text)
    return text


class Numbers:
    """Reads a sheet's numbers. Those that can mean only one thing tell how to read the others."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        readings = [_readings(part) for cell in cells for part in re.split(r"\.\.|:", cell)]
        self._marks = {mark for each in readings if len(each) == 1 for mark in each}
        if not self._marks and delimiter != ";":
            self._marks = {""}  # a point is a decimal point, and a comma is in doubt

    def read(self, text: str) -> int | float | None:
        """None if it is no number. ValueError if it could be two."""
        readings = _readings(text)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        written = "," if "," in text else "."
        if self._marks == {written} or (written == "." and self._marks == {""}):
            return readings[written]
        if self._marks == {"."}:
            return readings["."]
        fraction, whole = sorted(readings.values(), key=abs)
        raise ValueError(f"{text!r} could be {fraction} or {whole}; write {text}0 or {whole}")


def _readings(text: str) -> dict[str, int | float]:
    """The number, by the decimal mark with which it can be read."""
    text, found = _plain(text), dict[str, int | float]()
    for mark, group in (".,", ",."):
        whole = rf"(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)"
        if _is_figure(text) and re.fullmatch(rf"[-+]?{whole}(\{mark}\d*)?([eE].*)?", text):
            digits = text.replace(group, "").replace(mark, ".")
            found[mark] = int(digits) if re.fullmatch(r"[-+]?\d{1,18}", digits) else float(digits)
    return found
