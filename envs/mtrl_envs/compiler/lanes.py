"""Float32 vectors whose arithmetic writes LLVM instructions instead of computing.

Calling ordinary Python code on `Lanes` while Numba compiles turns that code into SIMD
instructions. Nothing is left to the auto-vectoriser and no operation is reordered, so every lane
rounds alike, and an episode's result cannot depend on where it ran.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 16
"""Two AVX2 registers: the second hides the latency of the first."""

VECTOR = ir.VectorType(ir.FloatType(), WIDTH)

# Minimax fits in x², highest power first. Sine and cosine are within 4e-8 up to 0.8 rad, which
# is past the angle limit; tanh is within a relative 2e-7.
_SINE = (-1.950524e-4, 8.3320903e-3, -0.1666665358, 1.0)
_COSINE = (-1.3587008e-3, 4.16555069e-2, -0.4999988255, 1.0)
_TANH_ABOVE = (1.1475057187e-5, 2.9558026274e-3, 0.12930350093, 1.0)
_TANH_BELOW = (2.4732142549e-7, 2.3931419945e-4, 2.3835764783e-2, 0.46263604286, 1.0)
_TANH_SATURATES = 8.0


class Lanes:
    """A vector of WIDTH numbers. A product remembers its factors, so that a sum can fuse it."""

    def __init__(self, builder: ir.IRBuilder, value: Any, factors: Sequence[Any] = ()) -> None:
        self.builder = builder
        self.value = ir.Constant(VECTOR, [value] * WIDTH) if isinstance(value, float) else value
        self.factors = factors

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        factors = self.value, self._lanes(other).value
        return Lanes(self.builder, self.builder.fmul(*factors), factors)

    def __add__(self, other: "Lanes | float") -> "Lanes":
        other = self._lanes(other)
        for product, addend in ((other, self), (self, other)):
            if product.factors:
                return self._call("fmuladd", *product.factors, addend.value)
        return self._lanes(self.builder.fadd(self.value, other.value))

    def __neg__(self) -> "Lanes":
        factors = self.factors and (self.builder.fneg(self.factors[0]), self.factors[1])
        return Lanes(self.builder, self.builder.fneg(self.value), factors)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return self + -other

    def __truediv__(self, other: "Lanes") -> "Lanes":
        return self._lanes(self.builder.fdiv(self.value, other.value))

    def __abs__(self) -> "Lanes":
        return self._call("fabs", self.value)

    def __le__(self, other: float) -> "Lanes":
        return self._compare("<=", other)

    def __and__(self, other: "Lanes") -> "Lanes":
        return self._lanes(self.builder.and_(self.value, other.value))

    def clip(self, limit: float) -> "Lanes":
        capped = self._compare("<", limit).choose(self, limit)
        return capped._compare(">", -limit).choose(capped, -limit)

    def choose(self, if_true: "Lanes | float", if_false: "Lanes | float") -> "Lanes":
        choices = self._lanes(if_true).value, self._lanes(if_false).value
        return self._lanes(self.builder.select(self.value, *choices))

    def sign(self) -> "Lanes":
        unit = self._call("copysign", self._lanes(1.0).value, self.value)
        return self._compare("==", 0.0).choose(0.0, unit)

    def sin(self) -> "Lanes":
        return self * self._even_polynomial(_SINE)

    def cos(self) -> "Lanes":
        return self._even_polynomial(_COSINE)

    def tanh(self) -> "Lanes":
        x = self.clip(_TANH_SATURATES)
        return x * x._even_polynomial(_TANH_ABOVE) / x._even_polynomial(_TANH_BELOW)

    def _even_polynomial(self, coefficients: Sequence[float]) -> "Lanes":
        square, total = self * self, self._lanes(coefficients[0])
        for coefficient in coefficients[1:]:
            total = total * square + coefficient
        return total

    def _lanes(self, value: Any) -> "Lanes":
        return value if isinstance(value, Lanes) else Lanes(self.builder, value)

    def _compare(self, operator: str, other: float) -> "Lanes":
        other_value = self._lanes(other).value
        return self._lanes(self.builder.fcmp_ordered(operator, self.value, other_value))

    def _call(self, intrinsic: str, *arguments: Any) -> "Lanes":
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(VECTOR, [VECTOR] * len(arguments)),
            f"llvm.{intrinsic}.v{WIDTH}f32",
        )
        return self._lanes(self.builder.call(function, arguments))


class Rows:
    """A pointer into a float32 buffer (rows, WIDTH), indexed by Python or LLVM integers."""

    def __init__(self, builder: ir.IRBuilder, pointer: Any) -> None:
        self.builder = builder
        self.pointer = builder.bitcast(pointer, VECTOR.as_pointer())

    def __add__(self, rows: Any) -> "Rows":
        offset = cgutils.intp_t(rows) if isinstance(rows, int) else rows
        return Rows(self.builder, self.builder.gep(self.pointer, [offset]))

    def __getitem__(self, row: Any) -> Lanes:
        return Lanes(self.builder, self.builder.load((self + row).pointer, align=4))

    def __setitem__(self, row: Any, lanes: Lanes) -> None:
        self.builder.store(lanes.value, (self + row).pointer, align=4)
