"""Lists and values as people type them."""

import re
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_RUNS
from mtrl.basics.literals import literal, stored

_SEPARATORS = r"[,;\s]+"


def words(text: str) -> list[str]:
    text = re.sub(r"(?<=\d)\s*\.\.\s*(?=[-+.]?\d)", "..", text)  # a range may have spaces
    return [word for word in re.split(_SEPARATORS, text.strip().strip("[]")) if word]


def scalar(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    if word.strip()[:1] in tuple("([{'\""):
        return stored(literal(word, "a value"))
    if word.strip() == "None":
        return stored(None)
    return {"true": True, "false": False}.get(word.strip().lower(), word.strip())


def values(text: str, place: str) -> list[Any]:
    """Numbers, true and false, words or Python's literals, apart by commas or spaces.

    They are in the form that a file holds them in.
    """
    if re.search(r"(^|[,\s])[({'\"]|^\s*\[.*[\[({'\"]", text):
        listed = literal(f"[{text}]", place)
        return list(stored(listed[0] if len(listed) == 1 and type(listed[0]) is list else listed))
    check_decimal_commas(text, place)
    if not words(text):
        raise InputError(f"{place} is empty; give values such as 0.6,0.7")
    return [scalar(word) for word in words(text)]


def check_decimal_commas(text: str, place: str) -> None:
    """Refuse "0,6" and "0,25,0,5,1", but not "0,5,10"."""
    suspects = re.findall(r"(?<![\w.])(-?0),(\d+)(?![\w.])", text)
    if len(suspects) > 1 or (suspects and len(words(text)) % 2 == 0):
        whole, fraction = suspects[0]
        raise InputError(
            f"{place}: '{whole},{fraction}' looks like a decimal comma; write {whole}.{fraction}, "
            f"or '{whole}, {fraction}' with a space for two values"
        )


def ranges(text: str, place: str) -> list[int]:
    """From "1,3-5", the numbers 1, 3, 4 and 5."""
    numbers: list[int] = []
    for word in words(re.sub(r"\s*[-\u2013]\s*", "-", text)) or [""]:
        if not (match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)):
            raise InputError(f"{place} takes numbers and ranges such as 1,3-5, not {text!r}")
        first, last = int(match[1]), int(match[2] or match[1])
        if not 0 <= last - first < MAX_RUNS:
            raise InputError(f"{place}: {word} is not a rising range of at most {MAX_RUNS:,}")
        numbers += range(first, last + 1)
    return list(dict.fromkeys(numbers))


def assignment(text: str, place: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{place} takes NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()
