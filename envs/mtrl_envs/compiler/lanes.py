"""Float32 vectors whose arithmetic writes LLVM instructions instead of computing.

Nothing is left to an auto-vectoriser and no operation is reordered, so every lane rounds alike,
and an episode's result cannot depend on where it ran.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

WIDTH = 16
"""Two AVX2 registers: the second hides the latency of the first. A function may have more."""

ALIGNMENT = 64

INDEX = ir.IntType(64)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float32 that begins on a cache line."""
    storage = np.zeros((size := math.prod(shape)) + ALIGNMENT // 4, np.float32)
    return storage[-storage.ctypes.data % ALIGNMENT // 4 :][:size].reshape(shape)


def begin_function(width: int) -> "Rows":
    """One that takes a buffer of rows, and returns an integer. Returns the buffer."""
    kind = ir.FunctionType(INDEX, [ir.VectorType(ir.FloatType(), width).as_pointer()])
    function = ir.Function(ir.Module(), kind, "step")
    function.attributes.add("nounwind")  # llvmlite writes no alignment without an attribute
    function.attributes.alignstack = ALIGNMENT  # or what LLVM spills would straddle cache lines
    return Rows(ir.IRBuilder(function.append_basic_block()), function.args[0])


class Lanes:
    """Numbers or truths. A product remembers its factors, so that a sum can fuse it."""

    def __init__(self, builder: ir.IRBuilder, value: Any, factors: Sequence[Any] = ()) -> None:
        self._floats = builder.function.args[0].type.pointee
        if isinstance(value, float | int):
            with np.errstate(over="ignore"):
                value = ir.Constant(self._floats, [float(np.float32(value))] * self._floats.count)
        self.builder, self.value, self.factors = builder, value, factors

    @property
    def _integers(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(32), self._floats.count)

    @property
    def is_truth(self) -> bool:
        return bool(self.value.type != self._floats)

    def number(self) -> "Lanes":
        return self.choose(1.0, 0.0) if self.is_truth else self

    def truth(self) -> "Lanes":
        return self if self.is_truth else ~self.equals(0.0)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        factors = self.value, self.like(other).value
        return Lanes(self.builder, self.builder.fmul(*factors), factors)

    def __add__(self, other: "Lanes | float") -> "Lanes":
        other = self.like(other)
        for product, addend in ((other, self), (self, other)):
            if product.factors:
                return self.like(self._call("fmuladd", *product.factors, addend.value))
        return self.like(self.builder.fadd(self.value, other.value))

    def __neg__(self) -> "Lanes":
        factors = self.factors and (self.builder.fneg(self.factors[0]), self.factors[1])
        return Lanes(self.builder, self.builder.fneg(self.value), factors)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self + -other

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self.like(self.builder.fdiv(self.value, self.like(other).value))

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    def __lt__(self, other: "Lanes | float") -> "Lanes":
        return self._compare("<", other)

    def __le__(self, other: "Lanes | float") -> "Lanes":
        return self._compare("<=", other)

    def __gt__(self, other: "Lanes | float") -> "Lanes":
        return self._compare(">", other)

    def __ge__(self, other: "Lanes | float") -> "Lanes":
        return self._compare(">=", other)

    def equals(self, other: "Lanes | float") -> "Lanes":
        return self._compare("==", other)

    def __and__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.and_(self.value, other.value))

    def __or__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Lanes":
        return self.like(self.builder.not_(self.value))

    def choose(self, if_true: "Lanes | float", if_false: "Lanes | float") -> "Lanes":
        choices = self.like(if_true).value, self.like(if_false).value
        return self.like(self.builder.select(self.value, *choices))

    def clip(self, low: "Lanes | float", high: "Lanes | float") -> "Lanes":
        """NaN stays NaN."""
        raised = (self < low).choose(low, self)
        return (raised > high).choose(high, raised)

    def rounded(self) -> "Lanes":
        """The same value, which a sum will not fuse."""
        return self.like(self.value)

    def fused(self, factor: "Lanes | float", addend: "Lanes | float") -> "Lanes":
        """self * factor + addend, rounded once even on a processor that has no such instruction."""
        return self.intrinsic("fma", factor, addend)

    def to_integers(self) -> "Lanes":
        """Lanes whose bits are those of 32-bit integers, for `on_bits`. What does not fit is 0."""
        fitting = (abs(self) < 2.0**31).choose(self, 0.0).value
        integers = self.builder.fptosi(fitting, self._integers)
        return self.like(self.builder.bitcast(integers, self._floats))

    def from_integers(self) -> "Lanes":
        integers = self.builder.bitcast(self.value, self._integers)
        return self.like(self.builder.sitofp(integers, self._floats))

    def intrinsic(self, name: str, *others: "Lanes | float") -> "Lanes":
        return self.like(self._call(name, self.value, *(self.like(each).value for each in others)))

    def on_bits(self, *operations: tuple[str, "int | Lanes"]) -> "Lanes":
        """Integer instructions of LLVM's builder, one after another, on the bits of the floats."""
        bits = self.builder.bitcast(self.value, self._integers)
        for name, other in operations:
            if isinstance(other, Lanes):
                operand = self.builder.bitcast(other.value, self._integers)
            else:
                operand = ir.Constant(self._integers, [other] * self._floats.count)
            bits = getattr(self.builder, name)(bits, operand)
        return self.like(self.builder.bitcast(bits, self._floats))

    def has_bits(self, mask: int) -> "Lanes":
        bits = self.builder.bitcast(self.on_bits(("and_", mask)).value, self._integers)
        return self.like(self.builder.icmp_signed("!=", bits, ir.Constant(self._integers, None)))

    def like(self, value: Any) -> "Lanes":
        return value if isinstance(value, Lanes) else Lanes(self.builder, value)

    def _compare(self, operator: str, other: "Lanes | float") -> "Lanes":
        return self.like(self.builder.fcmp_ordered(operator, self.value, self.like(other).value))

    def _call(self, intrinsic: str, *arguments: Any) -> Any:
        module, name = self.builder.module, f"llvm.{intrinsic}.v{self._floats.count}f32"
        if name not in module.globals:
            ir.Function(
                module, ir.FunctionType(self._floats, [self._floats] * len(arguments)), name
            )
        return self.builder.call(module.globals[name], arguments)


class Rows:
    """A pointer into a float32 buffer (rows, lanes), indexed by Python or LLVM integers."""

    def __init__(self, builder: ir.IRBuilder, pointer: Any) -> None:
        self.builder, self.pointer = builder, pointer
        self._alignment = min(ALIGNMENT, 4 * pointer.type.pointee.count)

    def at(self, row: Any, stride: int = 1) -> "Rows":
        if isinstance(row, int):
            return Rows(self.builder, self.builder.gep(self.pointer, [INDEX(row * stride)]))
        return Rows(
            self.builder, self.builder.gep(self.pointer, [self.builder.mul(row, INDEX(stride))])
        )

    def __getitem__(self, row: Any) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.at(row).pointer, align=self._alignment))

    def __setitem__(self, row: Any, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self.at(row).pointer, align=self._alignment)


@contextlib.contextmanager
def if_any(truths: Lanes) -> Iterator[None]:
    """What is written inside runs, in all lanes, only if one of them is true."""
    builder, bits = truths.builder, ir.IntType(truths.value.type.count)
    some = builder.icmp_unsigned("!=", builder.bitcast(truths.value, bits), bits(0))
    with builder.if_then(some):
        yield


@contextlib.contextmanager
def loop(builder: ir.IRBuilder, count: Any, carried: list[Lanes]) -> Iterator[Any]:
    """What is written inside runs `count` times, at least once. Yields the index.

    What the body puts in the places of `carried` is there in the next round, and afterwards.
    """
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    firsts = [INDEX(0), *(each.value for each in carried)]
    index, *others = nodes = [builder.phi(each.type) for each in firsts]
    carried[:] = [Lanes(builder, each) for each in others]
    yield index
    following, last = (
        builder.add(index, INDEX(1)),
        count if isinstance(count, ir.Value) else INDEX(count),
    )
    for node, first, later in zip(
        nodes, firsts, [following, *(c.value for c in carried)], strict=True
    ):
        node.add_incoming(first, before)
        node.add_incoming(later, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, last), body, after)
    builder.position_at_end(after)
