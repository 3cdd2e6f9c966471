"""Which of NumPy's functions can be traced, other than its ufuncs.

On an array of objects, many give something else than on numbers, and do not say so. Each that is
named here is held against NumPy in the tests. Any other is refused.
"""

import functools
import itertools
from typing import Any

import numpy as np

from mtrl_envs.compiler.symbols import (
    FUNCTIONS,
    Symbol,
    Uncompilable,
    Untrusted,
    as_array,
    by_own_code,
    common_kind,
    converted,
    elementwise,
    summed_from_zero,
)

MAX_TABLE = 1000

BY_THEIR_OWN_CODE = """
    append array_split atleast_1d atleast_2d atleast_3d block broadcast_to column_stack concatenate
    copy delete diag diagonal dstack expand_dims flip fliplr flipud hstack insert moveaxis ndim
    ravel repeat reshape roll shape size split squeeze stack swapaxes take tile transpose tril triu
    vstack all amax amin any cumprod cumsum max mean min prod ptp std sum var
    cross kron outer polyval tensordot trapezoid
"""
_SUMS_OF_PRODUCTS = (np.dot, np.einsum, np.inner, np.vdot)


def register() -> None:
    own = [getattr(np, name) for name in BY_THEIR_OWN_CODE.split()]
    FUNCTIONS.update(dict.fromkeys([*own, np.linalg.multi_dot, np.linalg.matrix_power]))
    FUNCTIONS.update({each: functools.partial(_product, each) for each in _SUMS_OF_PRODUCTS})
    FUNCTIONS.update(
        {
            np.where: _where,
            np.clip: _clip,
            np.interp: interp,
            np.nan_to_num: _nan_to_num,
            np.round: _round,
            np.around: _round,
            np.diff: _diff,
            np.trace: _trace,
            np.average: _average,
            np.count_nonzero: lambda a, axis=None, **more: np.sum(a != 0, axis, **more),
            np.linalg.norm: _norm,
            np.full_like: _full_like,
            np.ones_like: functools.partial(_like, 1),
            np.zeros_like: functools.partial(_like, 0),
            np.empty_like: functools.partial(_like, 0),
        }
    )


def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """Each lane goes through the whole table, and keeps the last segment that begins below x."""
    x, xp, fp = (converted(each, np.float64) for each in (x, xp, fp))
    if xp.ndim != 1 or xp.shape != fp.shape or not 2 <= len(xp) <= MAX_TABLE:
        raise Uncompilable(
            f"a table is two lists of one length, from 2 to {MAX_TABLE:,}, not of the shapes "
            f"{xp.shape} and {fp.shape}"
        )
    places = [each for each in xp if not isinstance(each, Symbol)]
    if any(later < earlier for earlier, later in itertools.pairwise(places)):
        raise Uncompilable("the points of a table must be in rising order; sort them")
    if period is not None:
        raise Uncompilable("period= cannot be compiled; look up x % period")
    with np.errstate(all="ignore"):
        slopes = [*(np.diff(fp) / np.diff(xp)), 0.0]
    x, segment = x[()], (xp[0], fp[0] if left is None else left, 0.0)
    for following in zip(xp, fp, slopes, strict=True):
        reached = x >= following[0]
        segment = tuple(map(_where, [reached] * 3, following, segment))
    start, level, slope = segment
    value = level + slope * (_clip(x, xp[0], xp[-1]) - start)
    return value if right is None else _where(x > xp[-1], right, value)


def _product(function: Any, *values: Any, **keywords: Any) -> Any:
    arrays = [as_array(each) if isinstance(each, Symbol) else each for each in values]
    return summed_from_zero(by_own_code(function, *arrays, **keywords))


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise Uncompilable("where needs a value for true and one for false, or the size would vary")
    return elementwise("where", condition, *choices)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named:
        raise Untrusted(f"clip with {min(named)}= cannot be compiled")
    if low is None or high is None:
        a = a if low is None else elementwise("maximum", a, low)
        result = a if high is None else elementwise("minimum", a, high)
    else:
        result = elementwise("clip", a, low, high)
    if out is not None:
        out[...] = result
    return result


def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    if not issubclass(common_kind(as_array(x)), np.floating):
        return x
    most = np.finfo(float).max
    result = _where(x == np.inf, most if posinf is None else posinf, _where(x != x, nan, x))
    result = _where(x == -np.inf, -most if neginf is None else neginf, result)
    if not copy and isinstance(x, np.ndarray):
        x[...] = result
    return result


def _round(a: Any, decimals: int = 0) -> Any:
    kind, scale = common_kind(as_array(a)), 10.0 ** abs(int(decimals))
    if kind is np.bool_:
        return np.rint(a)  # which is refused, as NumPy gives float16
    rounded = np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale
    return converted(rounded, kind)[()]


def _diff(a: Any, n: int = 1, axis: int = -1, **ends: Any) -> Any:
    if common_kind(as_array(a)) is np.bool_:
        raise Untrusted("diff of truths cannot be compiled; use !=")
    return as_array(by_own_code(np.diff, a, n, axis, **ends))


def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.sum(np.diagonal(a, offset, axis1, axis2), axis=-1)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if np.shape(weights) != np.shape(a):
        raise Untrusted("weights of another shape cannot be compiled; write it with sum")
    weights = converted(weights, np.float64)
    return np.sum(weights * a, axis) / np.sum(weights, axis)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = converted(x, np.float64)
    how = {"axis": axis, "keepdims": keepdims}
    of_vectors = (x.ndim if axis is None else np.size(axis)) == 1
    if ord in (None, "fro") or (of_vectors and ord == 2):
        return np.sqrt(np.sum(x * x, **how))
    if not of_vectors:
        raise Untrusted("this norm of a matrix cannot be compiled; write it with sum and max")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **how)
    if ord in (0, 1):
        return np.sum(abs(x) if ord else 1.0 * (x != 0), **how)
    return np.sum(abs(x) ** ord, **how) ** (1 / ord)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    kind = common_kind(as_array(a)) if dtype is None else np.dtype(dtype).type
    return converted(np.broadcast_to(np.asarray(fill_value), shape or np.shape(a)), kind)


def _like(fill_value: int, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full_like(a, fill_value, dtype, shape=shape)
