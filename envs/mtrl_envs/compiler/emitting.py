"""From the nodes of a tape to LLVM instructions. A plant and a routine each add their own nodes."""

from collections.abc import Sequence

from llvmlite import ir

from mtrl_envs.compiler import functions
from mtrl_envs.compiler.lanes import Lanes
from mtrl_envs.compiler.tape import Node


class Emitter:
    def __init__(self, nodes: Sequence[Node], builder: ir.IRBuilder) -> None:
        self._nodes, self._builder = nodes, builder
        self._written: dict[int, Lanes] = {}

    def _known(self, index: int) -> Lanes:
        """Of a constant, or a node that has been written."""
        constant = self._nodes[index].constant
        return self._written[index] if constant is None else Lanes(self._builder, constant)

    def _arithmetic(self, index: int) -> Lanes:
        operation, arguments, _ = self._nodes[index]
        if operation == "power" and (exponent := self._nodes[arguments[1]].constant) is not None:
            return functions.constant_power(self._known(arguments[0]).number(), exponent)
        return functions.apply(operation, *map(self._known, arguments))
