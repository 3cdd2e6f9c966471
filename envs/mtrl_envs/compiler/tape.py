"""The one record of traced arithmetic. Symbols and folded values both write on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

_CHANGING = ("state", "action")
LEAVES = ("constant", "parameter", "input", *_CHANGING)
_LABELLED = frozenset(
    {
        "call",
        "result",
        "output",
        "alarm",
        "load",
        "store",
        "constant_at",
        "gather",
        "merge",
        "end_loop",
    }
)


class Node(NamedTuple):
    operation: str
    arguments: tuple[Any, ...]
    """Earlier nodes' numbers. A leaf has its name, its place, or its value in hexadecimal.

    Some begin with a label: a "call" with its callee, a "result" with its place among those of a
    call, and a "load" with its cell.
    """
    fixed: bool
    """Whether it stays the same throughout an episode, or throughout a call of a routine."""

    @property
    def inputs(self) -> tuple[int, ...]:
        if self.operation in LEAVES:
            return ()
        return self.arguments[1:] if self.operation in _LABELLED else self.arguments

    @property
    def constant(self) -> float | None:
        return float.fromhex(self.arguments[0]) if self.operation == "constant" else None


class Tape:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._numbers: dict[Node, int] = {}

    def write(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def record(self, operation: str, *arguments: Any) -> int:
        """The same arithmetic twice is one node."""
        inputs = Node(operation, arguments, False).inputs
        fixed = operation not in _CHANGING and all(self.nodes[each].fixed for each in inputs)
        if (node := Node(operation, arguments, fixed)) not in self._numbers:
            self._numbers[node] = self.write(node)
        return self._numbers[node]

    def constant(self, value: float) -> int:
        return self.record("constant", float(value).hex())


def needed_for(nodes: Sequence[Node], outputs: Sequence[int]) -> list[int]:
    needed = set(outputs)
    for index in range(max(needed, default=-1), -1, -1):
        if index in needed:
            needed.update(nodes[index].inputs)
    return sorted(needed)
