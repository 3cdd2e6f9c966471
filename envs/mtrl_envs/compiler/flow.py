"""A tape with memory, blocks that are skipped, and loops that end when every lane is done.

A lane's result must not depend on its neighbours. So a block has to change nothing in the lanes
that did not ask for it, and another round of a loop nothing in the lanes that were done.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from mtrl_envs.compiler.folding import Number, Value, node_of, same
from mtrl_envs.compiler.tape import Node, Tape


@dataclass
class Loop:
    index: Number
    """The rounds before this one."""
    again: Number = True
    """Set it to the lanes that need another round."""


class Flow(Tape):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.blocks: list[int] = []
        """For each node, the one that opens the innermost block around it, or -1.

        What is fixed has none, since it runs once, before all loops.
        """
        self._open = [-1]
        self.inputs = [Value(self, self.record("input", place)) for place in range(inputs)]
        self.cells: list[tuple[int, int]] = []
        """Of each column in memory: the first column of its table, and its length."""
        self.lasting: list[int] = []
        """The cells that are 0 when the routine begins."""
        self.constants: dict[bytes, int] = {}
        """Columns of float32 that are part of the code, each with its number."""
        self.alarms: list[str] = []
        self.rare: set[int] = set()
        """Blocks that hardly ever run, and loops that hardly ever have a second round."""
        self.outputs = 0

    def write(self, node: Node) -> int:
        self.blocks.append(-1 if node.fixed else self._open[-1])
        return super().write(node)

    def act(self, operation: str, label: int | None, *values: Number) -> Value:
        """A node that is written each time, and keeps its place: it is no plain arithmetic."""
        arguments = *([] if label is None else [label]), *(node_of(self, each) for each in values)
        return Value(self, self.write(Node(operation, arguments, False)))

    def output(self, values: Sequence[Number]) -> None:
        for value in values:
            self.act("output", self.outputs, value)
            self.outputs += 1

    def alarm(self, truth: Number, text: str) -> None:
        """Count the live lanes in which it holds. `text` tells the user what went wrong there."""
        if isinstance(truth, Value):
            with self.skipped_unless(truth, rare=True):
                self.act("alarm", len(self.alarms), truth)
            self.alarms.append(text)

    def if_any(
        self,
        truth: Number,
        work: Callable[[], Sequence[Number]],
        otherwise: Sequence[Number] = (),
        rare: bool = False,
    ) -> list[Number]:
        """What `work` gives if the truth holds in any live lane, and else `otherwise`."""
        if not isinstance(truth, Value):
            return list(work() if truth else otherwise)
        with self.skipped_unless(truth, rare):
            pairs, block = list(zip(work(), otherwise, strict=True)), self._open[-1]
        return [pair[1] if same(*pair) else self.act("merge", block, *pair) for pair in pairs]

    @contextlib.contextmanager
    def skipped_unless(self, truth: Number, rare: bool = False) -> Iterator[None]:
        """What is worked out inside can leave it only through memory."""
        if not isinstance(truth, Value) and truth:
            yield
            return
        block = self.act("if", None, truth).index
        self.rare.update([block] * rare)
        self._open.append(block)
        yield
        self.act("end_if", None)
        self._open.pop()
        for node in self.nodes[block:]:  # it may have been skipped, so it cannot be shared
            if not node.fixed:
                self._numbers.pop(node, None)

    @contextlib.contextmanager
    def loop(self, most: int, rare: bool = False) -> Iterator[Loop]:
        """At least one round. What the last one worked out may be used afterwards."""
        if most == 1:
            yield Loop(0.0)
            return
        loop = Loop(self.act("loop", None))
        self.rare.update([loop.index.index] * rare)
        self._open.append(loop.index.index)
        yield loop
        self.act("end_loop", most, loop.again)
        self._open.pop()

    @contextlib.contextmanager
    def each(self, count: Number, most: int) -> Iterator[Number]:
        """A loop over places from 0, up to the largest `count` of any lane. At least one round."""
        with self.loop(most) as loop:
            yield loop.index
            loop.again = loop.index + 1 < count

    def needed(self) -> list[int]:
        """The nodes on which the outputs and alarms depend, in the order in which they run."""
        ends, stores, waiting, found = {}, dict[int, list[int]](), [], {-1}
        for index, (operation, arguments, _) in enumerate(self.nodes):
            if operation in ("end_if", "end_loop"):
                ends[self.blocks[index]] = index
            elif operation == "store":
                stores.setdefault(arguments[0], []).append(index)
            elif operation in ("output", "alarm"):
                waiting.append(index)
        while waiting:
            if (index := waiting.pop()) not in found:
                found.add(index)
                operation, arguments, _ = node = self.nodes[index]
                waiting += [self.blocks[index], ends.get(index, -1), *node.inputs]
                waiting += arguments[:1] if operation == "merge" else ()
                waiting += stores.pop(arguments[0], []) if operation == "load" else []
        return sorted(found - {-1}, key=lambda index: (not self.nodes[index].fixed, index))
