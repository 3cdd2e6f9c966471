"""Axes that stay readable where values cover several decades."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.ticker import EngFormatter, FixedLocator, FuncFormatter, MaxNLocator, NullLocator

_WIDE = 20
"""Where the worst cost is so many times the best, a linear axis makes good policies look alike."""
_MOST_DECADES, _MOST_TICKS = 12, 7
_SMALLEST, _LARGEST = 1e-16, 1e300  # Matplotlib overflows near the largest float


def cost_floor(returns: Any) -> float | None:
    """If these are costs over decades, the size below which a scale of them is linear."""
    known = np.asarray(returns, float)[np.isfinite(returns)]
    if not (known < 0).any():
        return None
    worst, best = -known.min(), abs(known[known != 0].max())
    return max(best, worst * 10.0**-_MOST_DECADES) if worst > _WIDE * best else None


def fit_to_costs(axes: Any, returns: Any) -> bool:
    """Give the y axis a logarithmic scale around these returns, if they need one."""
    if (floor := cost_floor(returns)) is None:
        return False
    known = np.asarray(returns, float)[np.isfinite(returns)]
    axes.set_yscale("symlog", linthresh=floor / 2, linscale=0.3)
    scale = axes.yaxis.get_transform()
    ends = scale.transform([known.min(), known.max()])
    low, high = scale.inverted().transform(ends + np.diff(ends) * [-0.04, 0.04])
    axes.set_ylim(low, high)
    tick_decades(axes.yaxis, low, high, floor / 2)
    return True


def fitted(axes: Any, values: np.ndarray, measure: str = "") -> np.ndarray:
    """Set up the y axis for these values, and return them as they are to be plotted.

    What is no result, such as a count, has a linear axis if it is ever 0.
    """
    values = np.where(np.abs(values) < _LARGEST, values, np.nan)
    known = values[np.isfinite(values)]
    floor = -1e-9 if measure else 0
    if len(known) and known.min() > floor and known.max() > 100 * max(known.min(), _SMALLEST):
        axes.yaxis.set(  # a log axis's minor ticks are slow to draw
            major_locator=MaxNLocator(4, integer=True),
            major_formatter=FuncFormatter(lambda power, _: _minus(f"1e{power:z.0f}")),
        )
        return np.log10(np.maximum(values, _SMALLEST))
    if not (measure == "return" and fit_to_costs(axes, values)):
        axes.yaxis.set_major_locator(MaxNLocator(4))
        if len(known) and not 1e-2 < np.abs(known).max() < 1e4:  # a factor would hide the title
            axes.yaxis.set_major_formatter(FuncFormatter(compact))
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
    return values


def compact(value: float, _: object) -> str:
    """A tick's label."""
    if 1e3 <= abs(value) < 1e15:
        return str(EngFormatter(sep="")(value))
    return _minus(re.sub(r"e\+?(-?)0?", r"e\1", f"{value:z.4g}"))


def _minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def cost_colours(returns: Any) -> Normalize:
    floor = cost_floor(returns)
    return Normalize() if floor is None else SymLogNorm(floor, linscale=0.3)


def tick_decades(axis: Axis, low: float, high: float, floor: float) -> None:
    """At powers of ten from `floor` up, on either side of 0, and between them if they are few."""
    powers = range(math.floor(math.log10(floor)), math.ceil(math.log10(max(-low, high))) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        sizes = [size for p in powers for step in steps if (size := step * 10.0**p) >= floor]
        ticks = sorted(t for t in (0, *sizes, *(-size for size in sizes)) if low <= t <= high)
        if len(ticks) <= _MOST_TICKS:
            break
    axis.set_major_locator(FixedLocator(ticks, nbins=_MOST_TICKS))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))


def _short(value: float) -> str:
    text = (
        f"{value:,g}" if abs(value) < 1e5 else f"{value:.0e}".replace("e+0", "e").replace("+", "")
    )
    return _minus(text)


def spaced_by_factors(values: Sequence[float]) -> bool:
    """Whether rising values lie more evenly on a logarithmic axis. The first may be 0."""
    positive = np.array(values[1:] if values[0] == 0 else values, float)
    if len(positive) < 2 or len(values) < 3 or not 0 < 9 * positive[0] < positive[-1] < np.inf:
        return False

    def unevenness(places: Any) -> float:
        return float(np.diff(places).max() / np.diff(places).mean())

    return unevenness(np.log(positive)) < unevenness(values) - 0.1
