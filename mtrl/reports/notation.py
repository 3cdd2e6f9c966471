"""One way of writing all the numbers of a table."""

import math
from collections.abc import Iterable
from typing import NamedTuple

_DIGITS, _MOST_DECIMALS, _MOST_DIGITS = 3, 4, 7


class Notation(NamedTuple):
    decimals: int | None
    """None for scientific notation."""

    @classmethod
    def suiting(cls, values: Iterable[float | None]) -> "Notation":
        """Fixed decimals, if they give the smallest three digits and keep the largest short."""
        sizes = [abs(value) for value in values if value and math.isfinite(value)]
        if not sizes:
            return cls(0)
        smallest, largest = (math.floor(math.log10(f(sizes))) + 1 for f in (min, max))
        decimals = 0 if all(size % 1 == 0 for size in sizes) else max(0, _DIGITS - smallest)
        fits = decimals <= _MOST_DECIMALS and largest + decimals <= _MOST_DIGITS
        return cls(decimals if fits else None)

    def __call__(self, value: float | None, sign: str = "") -> str:
        if value is None or math.isnan(value):
            return ""
        if self.decimals is None:
            return f"{value:{sign}z.{_DIGITS - 1}e}"
        return f"{value:{sign}z,.{self.decimals}f}"

    def with_deviation(self, mean: float, deviation: float) -> str:
        return self(mean) + ("" if math.isnan(deviation) else f" ± {self(deviation)}")

    def with_interval(self, value: float, low: float, high: float, sign: str = "") -> str:
        ends = "" if math.isnan(low) else f" [{self(low, sign)}, {self(high, sign)}]"
        return self(value, sign) + ends


def percent_interval(low: float, high: float) -> str:
    return f" [{100 * low:.0f}-{high:.0%}]"


def percent(value: float, low: float = math.nan, high: float = math.nan) -> str:
    """With its interval, if it has one."""
    ends = "" if math.isnan(low) else percent_interval(low, high)
    return "" if math.isnan(value) else f"{value:.0%}{ends}"
