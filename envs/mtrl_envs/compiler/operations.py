"""The operations of a program, and the kinds of number that NumPy and Python would give.

In a program every value is a float, and a truth is 0 or 1. Where NumPy treats truths or whole
numbers otherwise than floats, the tracer writes down other operations.
"""

import functools
import operator
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from mtrl_envs.compiler.randomness import standard_normal

_MOST_FACTORS = 64

BITWISE = frozenset({"bitwise_and", "bitwise_or", "bitwise_xor"})
COMPILED = BITWISE.union(
    {"add", "subtract", "multiply", "divide", "floor_divide", "remainder", "power", "negative"},
    {"absolute", "sign", "copysign", "floor", "ceil", "trunc", "rint", "sqrt", "hypot"},
    {"exp", "log", "sin", "cos", "tanh", "arctan2", "small_sin", "small_cos", "standard_normal"},
    {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"},
    {"logical_and", "logical_or", "logical_not", "minimum", "maximum", "where", "clip"},
)
"""The operations that vector lanes can do, mostly by NumPy's names."""

MADE_OF_OTHERS: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "float_power": np.power,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arctan2(x, 1.0),
    "arcsin": lambda x: np.arctan2(x, np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: np.arctan2(np.sqrt((1 - x) * (1 + x)), x),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "logical_xor": lambda x, y: np.logical_not(x) != np.logical_not(y),
    "invert": lambda x: -1 - x,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (np.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / np.pi)),
}
OF_TRUTHS = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "bitwise_and"), "logical_and"),
    "bitwise_xor": "not_equal",
    "invert": "logical_not",
}
"""What an operation means when its result is a truth."""

OPERATORS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "floor_divide": "floordiv",
    "remainder": "mod",
    "power": "pow",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "bitwise_xor": "xor",
    "left_shift": "lshift",
    "right_shift": "rshift",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "negative": "neg",
    "positive": "pos",
    "absolute": "abs",
    "invert": "invert",
}
"""Python's name for each operation that has an operator."""

_NOT_NUMPYS: dict[str, Callable[..., Any]] = {
    "small_sin": np.sin,
    "small_cos": np.cos,
    "standard_normal": standard_normal,
    "where": lambda *values: np.where(*values)[()],
}


class Complement(int):
    """The kind of `~` of Python's own bool. It is -1 or -2, so only its lowest bit is the truth."""


def in_numpy(operation: str) -> Callable[..., Any]:
    return _NOT_NUMPYS.get(operation) or getattr(np, operation)


def is_product(exponent: float) -> bool:
    """Whether vector lanes multiply this power out."""
    return exponent.is_integer() and 0 < abs(exponent) <= _MOST_FACTORS


def multiplied_out(base: Any, exponent: float, one: Any) -> Any:
    if exponent < 0:
        return one / multiplied_out(base, -exponent, one)
    if exponent == 1:
        return base
    half = multiplied_out(base, exponent // 2, one)
    return half * half * base if exponent % 2 else half * half


def on_floats(operation: str, *values: Any) -> Any:
    last = values[-1]
    if operation == "power" and isinstance(last, np.float32) and is_product(float(last)):
        # It must round as in lanes, or a parameter's power would differ from an equal state's.
        return multiplied_out(values[0], float(last), np.float32(1))
    if operation in BITWISE:
        values = tuple(np.asarray(value).astype(np.int64) for value in values)
    result = in_numpy(operation)(*values)
    return result if result.dtype.kind == "f" else result.astype(float)


def kind_of(value: Any) -> type:
    if isinstance(value, np.generic | bool):
        return type(value)
    return int if isinstance(value, Integral) else float


def is_truth(kind: type) -> bool:
    return kind in (bool, np.bool_)


def is_whole(kind: type) -> bool:
    return issubclass(kind, Integral)


@functools.cache
def result_kind(operation: str, kinds: tuple[type, ...], by_operator: bool) -> type:
    """Found by trying, so that what NumPy or Python refuses is refused here too."""
    if Complement in kinds:
        cleared = operation == "bitwise_and" and set(kinds) != {Complement}
        return np.int64 if cleared else Complement
    function = getattr(operator, f"__{OPERATORS[operation]}__") if by_operator else None
    if function is operator.invert and kinds == (bool,):
        return Complement
    with np.errstate(all="ignore"):
        return type((function or in_numpy(operation))(*(kind(1) for kind in kinds)))
