"""Arithmetic that is written on a tape, with constants folded away.

A constant is a plain float or bool. So x * 0 is 0.0, and one algorithm for three dimensions
collapses by itself for a planar body. That would hide a NaN, so users' equations are not folded.
"""

import math
from typing import Any

import numpy as np

from mtrl_envs.compiler.tape import Tape

Number = Any
"""A `Value` or a float. A truth is a `Value` or a bool."""


def node_of(tape: Tape, value: Number) -> int:
    if not isinstance(value, Value):
        return tape.constant(value)
    return tape.record("negative", value.index) if value.negated else value.index


def apply(operation: str, *values: Number) -> "Value":
    """Unfolded, on the tape of one of the values."""
    tape = next(each.tape for each in values if isinstance(each, Value))
    return Value(tape, tape.record(operation, *(node_of(tape, each) for each in values)))


class Value:
    """A sign is carried along, not computed, so that -x * y and x * -y are one node."""

    __slots__ = ("index", "negated", "tape")

    def __init__(self, tape: Tape, index: int, negated: bool = False) -> None:
        self.tape, self.index, self.negated = tape, index, negated

    def _signed(self, negate: bool) -> "Value":
        return -self if negate else self

    def __neg__(self) -> "Value":
        return Value(self.tape, self.index, not self.negated)

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        plain = self._signed(self.negated)
        if isinstance(other, Value):
            pair = sorted((plain, other._signed(other.negated)), key=lambda each: each.index)
            return apply("multiply", *pair)._signed(self.negated != other.negated)
        if other == 0:
            return 0.0
        product = plain if abs(other) == 1 else apply("multiply", plain, abs(other))
        return product._signed(self.negated != (other < 0))

    def __add__(self, other: Number) -> Number:
        if isinstance(other, np.ndarray):
            return NotImplemented
        first, second = self, other
        if not isinstance(other, Value):
            if other == 0:
                return self
        elif other.index == self.index:
            return self * 2.0 if other.negated == self.negated else 0.0
        elif other.index < self.index:
            first, second = other, self
        if first.negated:
            return -apply("add", -first, -second)
        return apply("add", first, second)

    __rmul__, __radd__ = __mul__, __add__

    def __sub__(self, other: Number) -> Number:
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return apply("divide", self, other)
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Number:
        return apply("divide", other, self) if other else 0.0

    def __abs__(self) -> "Value":
        return apply("absolute", self._signed(self.negated))

    def __lt__(self, other: Number) -> "Value":
        return apply("less", self, other)

    def __gt__(self, other: Number) -> "Value":
        return apply("less", other, self)

    def __and__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return apply("logical_and", self, other)
        return self if other else False

    def __or__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return apply("logical_or", self, other)
        return True if other else self

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> bool:
        raise TypeError("a value on a tape is not known yet")


def is_zero(value: Number) -> bool:
    return not isinstance(value, Value) and value == 0


def same(first: Number, second: Number) -> bool:
    """Whether the two are known to be equal."""
    if isinstance(first, Value) and isinstance(second, Value):
        return (first.index, first.negated) == (second.index, second.negated)
    return not (isinstance(first, Value) or isinstance(second, Value)) and bool(first == second)


def where(truth: Number, if_true: Number, if_false: Number) -> Number:
    if not isinstance(truth, Value) or same(if_true, if_false):
        return if_true if isinstance(truth, Value) or truth else if_false
    return apply("where", truth, if_true, if_false)


def _function(operation: str, on_floats: Any) -> Any:
    def function(*values: Number) -> Number:
        if any(isinstance(each, Value) for each in values):
            return apply(operation, *values)
        return on_floats(*values)

    return function


sin, cos, sqrt = (_function(name, getattr(math, name)) for name in ("sin", "cos", "sqrt"))
power, arctan2 = _function("power", pow), _function("arctan2", math.atan2)
floor = _function("floor", lambda value: float(math.floor(value)))
equal = _function("equal", lambda first, second: first == second)
differs = _function("not_equal", lambda first, second: first != second)
logical_not = _function("logical_not", lambda truth: not truth)


def fused(first: Number, second: Number, total: Number) -> Number:
    """The total plus a product, here and now. Other sums are put off until all terms are known."""
    if all(isinstance(each, Value) for each in (first, second)) and not is_zero(total):
        return apply("fmuladd", first, second, total)
    return total + first * second


def at_least(value: Number, low: Number) -> Number:
    """NaN stays NaN, here and below."""
    return where(value < low, low, value)


def at_most(value: Number, high: Number) -> Number:
    return where(value > high, high, value)


def clip(value: Number, low: Number, high: Number) -> Number:
    return at_most(at_least(value, low), high)


def signed(value: Number, like: Number) -> Number:
    """The value, negated where `like` is below 0."""
    return where(like < 0.0, -value, value)
