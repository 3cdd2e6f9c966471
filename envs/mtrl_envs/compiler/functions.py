"""Each operation of a program, on vector lanes."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from mtrl_envs.compiler import operations, randomness
from mtrl_envs.compiler.lanes import Lanes

# Minimax fits in x², highest power first. Sine and cosine are within 4e-8 up to 0.8 rad, and tanh
# is within a relative 2e-7.
_SINE = (-1.950524e-4, 8.3320903e-3, -0.1666665358, 1.0)
_COSINE = (-1.3587008e-3, 4.16555069e-2, -0.4999988255, 1.0)
_TANH_ABOVE = (1.1475057187e-5, 2.9558026274e-3, 0.12930350093, 1.0)
_TANH_BELOW = (2.4732142549e-7, 2.3931419945e-4, 2.3835764783e-2, 0.46263604286, 1.0)
_TANH_SATURATES, _SMALL_ANGLE = 8.0, 0.9
# Taylor's series
_EXP = tuple(1 / math.factorial(n) for n in range(7, -1, -1))
_TWICE_ARTANH = tuple(2 / n for n in range(9, 0, -2))
_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in range(7, -1, -1))

_ROUNDER = 1.5 * 2**23
"""Adding it rounds a smaller float to a whole number, which is then in the sum's lowest bits."""
_SIGN, _MANTISSA, _BITS_OF_ONE = -(2**31), 2**23 - 1, 127 << 23


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    total = x.like(coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def _reduced(x: Lanes, period: float) -> tuple[Lanes, Lanes]:
    """The nearest number of periods plus `_ROUNDER`, and the rest of x."""
    shifted = x * (1 / period) + _ROUNDER
    count, rest, left = shifted - _ROUNDER, x.rounded(), period
    for _ in range(2):  # one float does not hold the period closely enough
        part = float(np.float32(left))
        rest, left = (-count).fused(part, rest), left - part
    return shifted, rest


def small_sin(x: Lanes) -> Lanes:
    return x * _polynomial(x * x, _SINE)


def small_cos(x: Lanes) -> Lanes:
    return _polynomial(x * x, _COSINE)


def _sine_after(quarter_turns: int, x: Lanes) -> Lanes:
    """LLVM merges what the sine and the cosine of one angle have in common."""
    turns, rest = _reduced(x, math.pi / 2)
    rest = rest.clip(-_SMALL_ANGLE, _SMALL_ANGLE)  # it matters only where floats lie a turn apart
    odd, pair = turns.has_bits(1), (small_cos(rest), small_sin(rest))
    value = odd.choose(*(pair[::-1] if quarter_turns else pair))
    return value.on_bits(
        ("xor", turns.on_bits(("add", quarter_turns), ("shl", 30), ("and_", _SIGN)))
    )


def tanh(x: Lanes) -> Lanes:
    x = x.clip(-_TANH_SATURATES, _TANH_SATURATES)
    square = x * x
    return x * _polynomial(square, _TANH_ABOVE) / _polynomial(square, _TANH_BELOW)


def exp(x: Lanes) -> Lanes:
    shifted, rest = _reduced(x.clip(-104.0, 89.0), math.log(2))
    half = (shifted - _ROUNDER) * 0.5 + _ROUNDER  # the power of two alone may not fit a float
    result = _polynomial(rest, _EXP)
    for part in (half, shifted - (half - _ROUNDER)):
        result = result * part.on_bits(("shl", 23), ("add", _BITS_OF_ONE))
    return result


def log(x: Lanes) -> Lanes:
    tiny = x < 2.0**-126
    normal = tiny.choose(x * 2.0**24, x)
    mantissa = normal.on_bits(("and_", _MANTISSA), ("or_", _BITS_OF_ONE))
    exponent = normal.on_bits(("lshr", 23), ("or_", x.like(2.0**23))) - (2.0**23 + 127)
    large = mantissa > math.sqrt(2)
    mantissa = large.choose(mantissa * 0.5, mantissa)
    exponent = exponent + large.number() - tiny.choose(24.0, 0.0)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    result = ratio * _polynomial(ratio * ratio, _TWICE_ARTANH) + exponent * math.log(2)
    special = x.equals(0.0).choose(-math.inf, (x < 0.0).choose(math.nan, x))
    return ((x > 0.0) & (x < math.inf)).choose(result, special)


def power(x: Lanes, y: Lanes) -> Lanes:
    size, whole = exp(y * log(abs(x))), y.intrinsic("floor").equals(y)
    odd = ~(y * 0.5).intrinsic("floor").equals(y * 0.5)
    signed = (x.has_bits(_SIGN) & whole & odd).choose(-size, size)
    signed = ((x < 0.0) & (x > -math.inf) & ~whole).choose(math.nan, signed)
    one = y.equals(0.0) | x.equals(1.0) | (x.equals(-1.0) & abs(y).equals(math.inf))
    return one.choose(1.0, signed)


def constant_power(x: Lanes, y: float) -> Lanes:
    if y == 0.5:
        return x.intrinsic("sqrt")
    if operations.is_product(y):
        return cast(Lanes, operations.multiplied_out(x, y, x.like(1.0)))
    return power(x, x.like(y))


def arctan2(y: Lanes, x: Lanes) -> Lanes:
    steep = abs(y) > abs(x)
    less, more = steep.choose(abs(x), abs(y)), steep.choose(abs(y), abs(x))
    slope = less.equals(more).choose((more > 0.0).number(), less / more)
    far = slope > math.tan(math.pi / 8)
    slope = far.choose((slope - 1.0) / (slope + 1.0), slope)
    angle = slope * _polynomial(slope * slope, _ARCTAN) + far.choose(math.pi / 4, 0.0)
    angle = steep.choose(-angle + math.pi / 2, angle)
    return x.has_bits(_SIGN).choose(-angle + math.pi, angle).intrinsic("copysign", y)


def sign(x: Lanes) -> Lanes:
    return (abs(x) > 0.0).choose(x.like(1.0).intrinsic("copysign", x), abs(x))


def hypot(x: Lanes, y: Lanes) -> Lanes:
    infinite = abs(x).equals(math.inf) | abs(y).equals(math.inf)
    return infinite.choose(math.inf, ((x * x).rounded() + (y * y).rounded()).intrinsic("sqrt"))


def _divmod(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """Exact while float32 holds the quotient."""
    quotient = (x / y).intrinsic("floor")
    rest = quotient.equals(0.0).choose(x, (-quotient).fused(y, x))
    over = rest * sign(y) < 0.0  # the quotient was rounded up to a whole number
    quotient = abs(x).equals(math.inf).choose(math.nan, over.choose(quotient - 1.0, quotient))
    rest = over.choose(rest + y, rest).intrinsic("copysign", y)
    return y.equals(0.0).choose(x / y, quotient), rest


def _bitwise(instruction: str) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda x, y: x.to_integers().on_bits((instruction, y.to_integers())).from_integers()


def standard_normal(key: Lanes, counter: Lanes, place: Lanes) -> Lanes:
    """As in `randomness`."""

    def mixed(bits: Lanes) -> Lanes:
        for shift, factor in randomness.ROUNDS:
            bits = bits.on_bits(("xor", bits.on_bits(("lshr", shift))), ("mul", factor))
        return bits

    bits = mixed(key.to_integers().on_bits(("add", randomness.SALT)))
    bits = mixed(bits.on_bits(("xor", counter.to_integers())))
    bits = mixed(bits.on_bits(("add", place.to_integers().on_bits(("mul", randomness.SALT)))))
    signed = bits.from_integers()
    size = abs(signed) + 0.5
    mantissa = size.on_bits(("and_", _MANTISSA), ("or_", _BITS_OF_ONE))
    whole = -size.on_bits(("lshr", 23)).from_integers() + (randomness.OFFSET + 31 + 127)
    root = (whole - _polynomial(mantissa, randomness.LOG2)).intrinsic("sqrt")
    return _polynomial(root, randomness.QUANTILE).intrinsic("copysign", signed)


_ON_NUMBERS: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": Lanes.equals,
    "not_equal": lambda x, y: ~x.equals(y),
    "minimum": lambda x, y: ((x < y) | ~x.equals(x)).choose(x, y),
    "maximum": lambda x, y: ((x > y) | ~x.equals(x)).choose(x, y),
    "clip": Lanes.clip,
    "sin": lambda x: _sine_after(0, x),
    "cos": lambda x: _sine_after(1, x),
    "small_sin": small_sin,
    "small_cos": small_cos,
    "tanh": lambda x: (abs(x) > _TANH_SATURATES).choose(sign(x), tanh(x).clip(-1.0, 1.0)),
    "exp": exp,
    "log": log,
    "power": power,
    "arctan2": arctan2,
    "sign": sign,
    "hypot": hypot,
    "floor_divide": lambda x, y: _divmod(x, y)[0],
    "remainder": lambda x, y: _divmod(x, y)[1],
    "bitwise_and": _bitwise("and_"),
    "bitwise_or": _bitwise("or_"),
    "bitwise_xor": _bitwise("xor"),
    "standard_normal": standard_normal,
}
_ON_TRUTHS = {"logical_and": operator.and_, "logical_or": operator.or_, "logical_not": operator.inv}


def apply(operation: str, *values: Lanes) -> Lanes:
    if operation in _ON_TRUTHS:
        return _ON_TRUTHS[operation](*(each.truth() for each in values))  # type: ignore[operator]
    if operation == "where":
        choices = values[1:]
        if not all(each.is_truth for each in choices):
            choices = tuple(each.number() for each in choices)
        return values[0].truth().choose(*choices)
    numbers = [each.number() for each in values]
    if operation in _ON_NUMBERS:
        return _ON_NUMBERS[operation](*numbers)
    return numbers[0].intrinsic(operation, *numbers[1:])
