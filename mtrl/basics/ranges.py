"""Ranges, which stand where a value can."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from mtrl.basics.errors import InputError


@dataclass(frozen=True)
class Range:
    """A value that is drawn anew for each episode, evenly between `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        for name, end in vars(self).items():
            if not is_number(end):
                raise InputError(f"a range's ends are numbers, and {end!r} is none")
            object.__setattr__(self, name, float(end) if abs(end) < 1e308 else math.inf)
        if not math.isfinite(self.high - self.low):
            raise InputError(f"the range {self} needs two finite ends, as in 8..12")
        if self.low == self.high:
            raise InputError(f"the range {self} is empty; give the one value, {_text(self.low)}")
        if self.low > self.high:
            raise InputError(f"the range {self} is reversed; write {Range(self.high, self.low)}")

    def __str__(self) -> str:
        return f"{_text(self.low)}..{_text(self.high)}"

    def at(self, share: Any) -> Any:
        """The value so far from `low` to `high`."""
        return np.minimum(self.low + share * (self.high - self.low), self.high)


def _text(number: float) -> str:
    return repr(number).removesuffix(".0")


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def read_range(value: Any, name: str) -> Any:
    """Text such as "8..12" as a `Range`. Anything else, a path too, is left as it is."""
    if not isinstance(value, str) or ".." not in value or re.search(r"[/\\]", value):
        return value
    try:
        if "..." in value:
            raise ValueError
        low, high = map(float, value.split(".."))
    except ValueError:
        raise InputError(
            f"{name}: {value!r} is not a range; give two numbers and two dots, such as 8..12"
        ) from None
    try:
        return Range(low, high)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def ranges_in(values: Mapping[str, Any]) -> dict[str, Range]:
    return {name: value for name, value in values.items() if isinstance(value, Range)}


def values_at(values: Mapping[str, Any], share: float) -> dict[str, Any]:
    """With each range's value at that share of its way."""
    return dict(values) | {k: float(each.at(share)) for k, each in ranges_in(values).items()}


def span(value: Any) -> tuple[float, float] | None:
    """The ends of a range, or a number twice."""
    if isinstance(value, Range):
        return value.low, value.high
    return (float(value), float(value)) if is_number(value) else None
