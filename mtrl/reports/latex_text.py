"""Any text as LaTeX that pdfLaTeX sets with no further package, and never runs."""

import re
import unicodedata

from mtrl.basics.text import printable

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
    text = re.sub(r"(?<=\d)-(?=\d+%\])", "\u2013", text)  # in an interval
    letters = (
        _letter(a) + "{}" * (a == b == "-") for a, b in zip(text, text[1:] + " ", strict=False)
    )
    return "".join(letters)
