"""The functions for a model's equations. Each takes numbers or arrays, and can be compiled."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mtrl_envs.compiler.symbols import elementwise

pi = math.pi
sin, cos, tan, tanh, atan2 = np.sin, np.cos, np.tan, np.tanh, np.arctan2
exp, log, sqrt, power = np.exp, np.log, np.sqrt, np.power


def min(first: Any, second: Any) -> Any:
    return elementwise("minimum", first, second)


def max(first: Any, second: Any) -> Any:
    return elementwise("maximum", first, second)


def clip(value: Any, low: Any, high: Any) -> Any:
    return elementwise("clip", value, low, high)


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Both sides are worked out. The one that is not chosen may be infinite or NaN."""
    return elementwise("where", condition, if_true, if_false)


def sign(value: Any) -> Any:
    return elementwise("sign", value)


def floor(value: Any) -> Any:
    return elementwise("floor", value)


def wrap(angle: Any) -> Any:
    """The same direction, within plus or minus pi."""
    return angle - 2 * pi * np.rint(angle / (2 * pi))


def small_sin(angle: Any) -> Any:
    """`sin` in half the time, for an angle that stays within 0.8 radians."""
    return np.sin(angle) if isinstance(angle, float) else elementwise("small_sin", angle)


def small_cos(angle: Any) -> Any:
    """`cos` in half the time, for an angle that stays within 0.8 radians."""
    return np.cos(angle) if isinstance(angle, float) else elementwise("small_cos", angle)


def rk4(
    slope: Callable[[Any], Sequence[Any]], state: Any, seconds: Any, substeps: int = 1
) -> np.ndarray:
    """The state after `seconds`, by classical Runge-Kutta. `slope(state)` is its derivative."""
    dt, state = seconds / substeps, np.array(state)
    for _ in range(substeps):
        rates = total = np.array(slope(state))
        for reach, weight in ((dt / 2, 2.0), (dt / 2, 2.0), (dt, 1.0)):
            rates = np.array(slope(state + rates * reach))
            total = total + rates * weight
        state = state + total * (dt / 6)
    return state
