"""Checks of users' values, with messages that name the cause and the mend."""

import difflib
import math
import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

_LARGEST: Any = sys.float_info.max


class InputError(ValueError):
    """A wrong call or input. It is raised before anything is run or written."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown {kind} {name!r}; {hint}known: {', '.join(choices) or 'none'}")


def whole_number(name: str, value: object, least: int = 0, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    _check_range(name, number, least, most)
    return number


def finite_number(
    name: str, value: object, least: float = -math.inf, most: float = math.inf
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) <= _LARGEST:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    _check_range(name, float(value), least, most)
    return float(value)


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if value < least:
        raise InputError(f"{name} must be at least {least:,}, not {value:,}")
    if value > most:
        raise InputError(f"{name} must be at most {most:,}, not {value:,}")


def rank_invalid_last(costs: np.ndarray) -> int:
    """Make infinite, in place, each row of costs that is not all finite. Returns how many."""
    finite = np.isfinite(costs)
    if np.count_nonzero(finite) == costs.size:  # twice as quick as all() on a short array
        return 0
    invalid = ~finite.reshape(len(costs), -1).all(axis=1)
    costs[invalid] = np.inf
    return int(invalid.sum())
