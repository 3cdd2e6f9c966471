"""Arithmetic that is written on a tape, with constants folded away.

A constant is a plain float or bool. So x * 0 is 0.0, and one algorithm for three dimensions
collapses by itself for a planar body. That would hide a NaN, so users' equations are not folded.
"""

import math
from typing import Any, NamedTuple

import numpy as np

Number = Any
"""A `Value` or a float. A truth is a `Value` or a bool."""
Operand = tuple[int, bool] | float
"""An earlier instruction's number and whether its result is negated, or a constant."""


class Instruction(NamedTuple):
    operation: str
    operands: tuple[Operand, ...]
    block: int
    """The number of the instruction that opens the innermost block around it, or -1."""
    place: int = 0
    """The input, output, cell or constants that it reads or writes."""


class Tape:
    """The same arithmetic twice is one instruction, unless the first may have been skipped."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.skippable = [-1]
        """The open blocks that may be skipped."""
        self.blocks = [-1]
        self.fixed: set[int] = set()
        """The instructions that the inputs alone decide. They run once, before all loops."""
        self._known: dict[tuple[Any, ...], tuple[Value, int]] = {}

    def write(self, operation: str, *values: Number, place: int = 0) -> "Value":
        operands = tuple(map(operand_of, values))
        self.instructions.append(Instruction(operation, operands, self.blocks[-1], place))
        return Value(self, len(self.instructions) - 1)

    def apply(self, operation: str, *values: Number, place: int = 0) -> "Value":
        key = operation, place, *map(operand_of, values)
        if key in self._known and self._known[key][1] in self.skippable:
            return self._known[key][0]
        value, scope = self.write(operation, *values, place=place), self.skippable[-1]
        if all(each.index in self.fixed for each in values if isinstance(each, Value)):
            self.fixed.add(value.index)
            self.instructions[-1] = self.instructions[-1]._replace(block=(scope := -1))
        self._known[key] = value, scope
        return value


def operand_of(value: Number) -> Operand:
    return (value.index, value.negated) if isinstance(value, Value) else float(value)


class Value:
    """A sign is carried along, not computed, so that -x * y and x * -y are one instruction."""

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
            return self.tape.apply("multiply", *pair)._signed(self.negated != other.negated)
        if other == 0:
            return 0.0
        product = plain if abs(other) == 1 else self.tape.apply("multiply", plain, abs(other))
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
            return -self.tape.apply("add", -first, -second)
        return self.tape.apply("add", first, second)

    __rmul__, __radd__ = __mul__, __add__

    def __sub__(self, other: Number) -> Number:
        return self + -other

    def __rsub__(self, other: Number) -> Number:
        return -self + other

    def __truediv__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return self.tape.apply("divide", self, other)
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Number:
        return self.tape.apply("divide", other, self) if other else 0.0

    def __abs__(self) -> "Value":
        return self.tape.apply("absolute", self._signed(self.negated))

    def __lt__(self, other: Number) -> "Value":
        return self.tape.apply("less", self, other)

    def __gt__(self, other: Number) -> "Value":
        return self.tape.apply("less", other, self)

    def __and__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return self.tape.apply("logical_and", self, other)
        return self if other else False

    def __or__(self, other: Number) -> Number:
        if isinstance(other, Value):
            return self.tape.apply("logical_or", self, other)
        return True if other else self

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> bool:
        raise TypeError("a value on a tape is not known yet")


def is_zero(value: Number) -> bool:
    return not isinstance(value, Value) and value == 0


def same(first: Number, second: Number) -> bool:
    """Whether the two are known to be equal."""
    return operand_of(first) == operand_of(second)


def where(truth: Number, if_true: Number, if_false: Number) -> Number:
    if not isinstance(truth, Value) or same(if_true, if_false):
        return if_true if isinstance(truth, Value) or truth else if_false
    return truth.tape.apply("where", truth, if_true, if_false)


def _function(operation: str, on_floats: Any) -> Any:
    def function(*values: Number) -> Number:
        for value in values:
            if isinstance(value, Value):
                return value.tape.apply(operation, *values)
        return on_floats(*values)

    return function


sin, cos, sqrt = (_function(name, getattr(math, name)) for name in ("sin", "cos", "sqrt"))
power, arctan2 = _function("power", pow), _function("arctan2", math.atan2)
floor = _function("floor", lambda value: float(math.floor(value)))
equal = _function("equal", lambda first, second: first == second)
differs = _function("not_equal", lambda first, second: first != second)
logical_not = _function("logical_not", lambda truth: not truth)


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
