"""Ranges, which stand where a value can."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from mtrl.basics.errors import InputError

_KINDS = ("whole", "log")
_LARGEST_WHOLE = 2**52


@dataclass(frozen=True, repr=False)
class Range:
    """A value that is drawn anew for each episode, evenly between `low` and `high`.

    With `whole`, it is one of the whole numbers from `low` to `high`, both included. With `log`,
    each decade is as likely as any other. As text they are "1..4:whole" and "0.01..10:log".
    """

    low: float
    high: float
    _: KW_ONLY
    whole: bool = False
    log: bool = False

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            if not is_number(end := getattr(self, name)):
                raise InputError(f"a range's ends are numbers, and {end!r} is none")
            object.__setattr__(self, name, float(end) if abs(end) < 1e308 else math.inf)
        for kind in _KINDS:
            if not isinstance(getattr(self, kind), bool):
                raise InputError(f"a range's {kind} is True or False, not {getattr(self, kind)!r}")
        if not math.isfinite(self.high - self.low):
            raise InputError(f"the range {self} needs two finite ends, as in 8..12")
        if self.low == self.high:
            raise InputError(f"the range {self} is empty; give the one value, {_text(self.low)}")
        if self.low > self.high:
            rising = replace(self, low=self.high, high=self.low)
            raise InputError(f"the range {self} is reversed; write {rising}")
        if self.log and self.low <= 0:
            raise InputError(f"the range {self} goes over decades, so it must begin above 0")
        if self.whole:
            if not self.has_whole_ends:
                raise InputError(f"the range {self} needs whole numbers as its ends, as in 1..4")
            vars(self).update(low=int(self.low), high=int(self.high))

    def __str__(self) -> str:
        return f"{_text(self.low)}..{_text(self.high)}{self.suffix}"

    def __repr__(self) -> str:
        """A checkpoint knows its tasks by this, so that of a plain range must not change."""
        kinds = "".join(f", {kind}=True" for kind in _KINDS if getattr(self, kind))
        return f"Range(low={self.low!r}, high={self.high!r}{kinds})"

    @property
    def suffix(self) -> str:
        return "".join(f":{kind}" for kind in _KINDS if getattr(self, kind))

    @property
    def has_whole_ends(self) -> bool:
        return all(end % 1 == 0 and abs(end) <= _LARGEST_WHOLE for end in (self.low, self.high))

    def at(self, share: Any) -> Any:
        """The value so far from `low` to `high`."""
        low, high = self.low, self.high + self.whole  # whole numbers are rounded down from here
        if self.log:
            value = np.where(share <= 0, low, low ** (1.0 - share) * high ** (1.0 * share))
        else:
            value = low + share * (high - low)
        value = np.clip(value, self.low, self.high)
        return np.floor(value).astype(np.int64) if self.whole else value

    def points(self, count: int) -> list[float]:
        """Evenly from end to end. There are fewer if its whole numbers run out."""
        if self.whole and self.high - self.low < count:
            return list(range(int(self.low), int(self.high) + 1))
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, count).tolist()
        if self.whole:
            return sorted(set(map(round, spaced)))
        return [float(f"{each:.12g}") for each in spaced]

    def parts(self, count: int, shares: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Up to `count` about equally likely parts as text, and the part that each share is in."""
        edges = np.arange(count + 1) / count
        if self.whole:
            firsts = np.unique(self.at(edges[:-1] + 1e-12))
            ends = zip(firsts, [*firsts[1:] - 1, self.high], strict=True)
            names = ["..".join(map(str, dict.fromkeys(each))) for each in ends]
            return names, firsts.searchsorted(self.at(shares), side="right") - 1
        digits = 3 + max(0, int(np.log10(abs(self.low) / (self.high - self.low) + 1)))
        texts = [_text(float(f"{each:.{digits}g}")) for each in self.at(edges)]
        return [f"{texts[n]}..{texts[n + 1]}" for n in range(count)], (shares * count).astype(int)


class _OfWholeNumbers(Range):
    """Its parameter takes no others, so its text need not say so."""

    @property
    def suffix(self) -> str:
        return ":log" * self.log


def of_whole_numbers(given: Range) -> Range:
    """What a range means for a parameter that takes only whole numbers."""
    if given.whole:
        return given
    return _OfWholeNumbers(given.low, given.high, whole=True, log=given.log)


def _text(number: float) -> str:
    return repr(number).removesuffix(".0")


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def range_in_text(text: str, read_number: Callable[[str], Any] = float) -> Range | None:
    """None unless it is two numbers with two dots between them, and perhaps kinds after colons."""
    ends, *kinds = (part.strip() for part in text.split(":"))
    try:
        low, high = map(read_number, ends.split(".."))
    except ValueError:
        return None
    if low is None or high is None or "..." in ends:
        return None
    for kind in kinds:
        if kind.lower() not in _KINDS:
            raise InputError(f"a range may end in :whole or :log, not in {':' + kind!r}")
    return Range(low, high, **{kind.lower(): True for kind in kinds})


def read_range(value: Any, name: str) -> Any:
    """Text such as "8..12" as a `Range`. Anything else, a path too, is left as it is."""
    if not isinstance(value, str) or ".." not in value or re.search(r"[/\\]", value):
        return value
    try:
        found = range_in_text(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if found is None:
        raise InputError(
            f"{name}: {value!r} is not a range; give two numbers and two dots, such as 8..12"
        )
    return found


def ranges_in(values: Mapping[str, Any]) -> dict[str, Range]:
    return {name: value for name, value in values.items() if isinstance(value, Range)}


def values_at(values: Mapping[str, Any], share: float) -> dict[str, Any]:
    """With each range's value at that share of its way."""
    return dict(values) | {k: each.at(share).item() for k, each in ranges_in(values).items()}


def span(value: Any) -> tuple[float, float] | None:
    """The ends of a range, or a number twice."""
    if isinstance(value, Range):
        return float(value.low), float(value.high)
    return (float(value), float(value)) if is_number(value) else None
