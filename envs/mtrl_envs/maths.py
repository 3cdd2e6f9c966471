"""The functions for a model's equations. Each takes numbers or arrays, and can be compiled."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mtrl_envs.compiler import array_functions
from mtrl_envs.compiler.symbols import as_array, elementwise

pi = math.pi
sin, cos, tan, tanh, exp, log, sqrt = np.sin, np.cos, np.tan, np.tanh, np.exp, np.log, np.sqrt
asin, acos, abs, power = np.arcsin, np.arccos, np.absolute, np.power
atan2, sign, floor = (functools.partial(elementwise, n) for n in ("arctan2", "sign", "floor"))


def min(first: Any, second: Any) -> Any:
    return elementwise("minimum", first, second)


def max(first: Any, second: Any) -> Any:
    return elementwise("maximum", first, second)


def clip(value: Any, low: Any, high: Any) -> Any:
    return elementwise("clip", value, low, high)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Both sides are worked out. The one that is not chosen may be infinite or NaN."""
    return elementwise("where", condition, if_true, if_false)


def interp(x: Any, xp: Any, fp: Any) -> Any:
    """A look-up table: straight lines between the points (xp, fp), and level beyond them.

    `xp` must rise. A table may hold parameters, and has up to 1,000 points if it is compiled.
    """
    traced = any(np.asarray(each).dtype == object for each in (x, xp, fp))
    return array_functions.interp(x, xp, fp) if traced else np.interp(x, xp, fp)


def wrap(angle: Any) -> Any:
    """The same direction, within plus or minus pi."""
    return angle - 2 * pi * np.rint(angle / (2 * pi))


def small_sin(angle: Any) -> Any:
    """`sin` in half the time, for an angle that stays within 0.8 radians."""
    return np.sin(angle) if isinstance(angle, float) else elementwise("small_sin", angle)


def small_cos(angle: Any) -> Any:
    """`cos` in half the time, for an angle that stays within 0.8 radians."""
    return np.cos(angle) if isinstance(angle, float) else elementwise("small_cos", angle)


def solve(matrix: Any, vector: Any) -> Any:
    """x in `matrix @ x == vector`. No rows are exchanged, which suits a mass matrix."""
    rows = [[*row, value] for row, value in zip(matrix, vector, strict=True)]
    for place in range(len(rows)):
        unit = [each / rows[place][place] for each in rows[place]]
        rows = [[a - row[place] * b for a, b in zip(row, unit, strict=True)] for row in rows]
        rows[place] = unit
    return as_array([row[-1] for row in rows])


def rk4(
    slope: Callable[[Any], Sequence[Any]], state: Any, seconds: Any, substeps: int = 1
) -> np.ndarray:
    """The state after `seconds`, by classical Runge-Kutta. `slope(state)` is its derivative."""
    dt, state = seconds / substeps, as_array(state)
    for _ in range(substeps):
        rates = total = as_array(slope(state))
        for reach, weight in ((dt / 2, 2.0), (dt / 2, 2.0), (dt, 1.0)):
            rates = as_array(slope(state + rates * reach))
            total = total + rates * weight
        state = state + total * (dt / 6)
    return np.asanyarray(state)
