"""Checks of the kinds of argument that only Python callers can get wrong."""

import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl_solvers.validation import whole_number


def truth(name: str, value: object) -> bool:
    """Text is refused, since "no" and "false" would count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_or_more(name: str, given: object, most: int) -> list[Any]:
    """The items of an iterable, or the one thing given. An endless one is not read to its end."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    items = list(itertools.islice(given, most + 1))
    if len(items) > most:
        raise InputError(f"the number of {name} must be at most {most:,}")
    whole_number(f"the number of {name}", len(items), 1)
    return items


def path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return Path(value)


def floats(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
