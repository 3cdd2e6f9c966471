"""A tape with memory, blocks that are skipped, and loops that end when every lane is done.

A lane's result must not depend on its neighbours. So a block has to change nothing in the lanes
that did not ask for it, and another round of a loop nothing in the lanes that were done.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mtrl_envs.compiler.folding import Number, Operand, Tape, Value, operand_of, same


@dataclass
class Loop:
    index: Number
    """The rounds before this one."""
    again: Number = True
    """Set it to the lanes that need another round."""


class Flow(Tape):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.inputs = [self.write("input", place=place) for place in range(inputs)]
        self.fixed.update(range(inputs))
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

    def output(self, values: Sequence[Number]) -> None:
        for value in values:
            self.write("output", value, place=self.outputs)
            self.outputs += 1

    def alarm(self, truth: Number, text: str) -> None:
        """Count the live lanes in which it holds. `text` tells the user what went wrong there."""
        if isinstance(truth, Value):
            with self.skipped_unless(truth, rare=True):
                self.write("alarm", truth, place=len(self.alarms))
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
            pairs, block = list(zip(work(), otherwise, strict=True)), self.blocks[-1]
        return [
            pair[1] if same(*pair) else self.write("merge", *pair, place=block) for pair in pairs
        ]

    @contextlib.contextmanager
    def skipped_unless(self, truth: Number, rare: bool = False) -> Iterator[None]:
        """What is worked out inside can leave it only through memory."""
        if not isinstance(truth, Value) and truth:
            yield
            return
        block = self.write("if", truth).index
        self.rare.update([block] * rare)
        self.blocks.append(block)
        self.skippable.append(block)
        yield
        self.write("end_if")
        self.skippable.pop()
        self.blocks.pop()

    @contextlib.contextmanager
    def loop(self, most: int, rare: bool = False) -> Iterator[Loop]:
        """At least one round. What the last one worked out may be used afterwards."""
        if most == 1:
            yield Loop(0.0)
            return
        loop = Loop(self.write("loop"))
        self.rare.update([loop.index.index] * rare)
        self.blocks.append(loop.index.index)
        yield loop
        self.write("end_loop", loop.again, place=most)
        self.blocks.pop()

    @contextlib.contextmanager
    def each(self, count: Number, most: int) -> Iterator[Number]:
        """A loop over places from 0, up to the largest `count` of any lane. At least one round."""
        with self.loop(most) as loop:
            yield loop.index
            loop.again = loop.index + 1 < count

    def replay(
        self, apply: Callable[..., Any], inputs: Sequence[Any], outputs: Sequence[Number]
    ) -> list[Any]:
        """The outputs of a tape without blocks, with `apply(operation, *values)` for arithmetic."""
        found: dict[int, Any] = dict(enumerate(inputs))

        def value(operand: Operand) -> Any:
            if not isinstance(operand, tuple):
                return operand
            return apply("negative", found[operand[0]]) if operand[1] else found[operand[0]]

        wanted = list(map(operand_of, outputs))
        needed = {each[0] for each in wanted if isinstance(each, tuple)}
        for index in range(max(needed, default=-1), -1, -1):
            operands = self.instructions[index].operands if index in needed else ()
            needed.update(each[0] for each in operands if isinstance(each, tuple))
        for index in sorted(needed - found.keys()):
            operation, operands, _, _ = self.instructions[index]
            found[index] = apply(operation, *map(value, operands))
        return list(map(value, wanted))

    def needed(self) -> list[int]:
        """The instructions on which the outputs depend, in the order in which they run."""
        instructions, ends, stores = self.instructions, {}, dict[int, list[int]]()
        for index, (operation, _, block, place) in enumerate(instructions):
            if operation in ("end_if", "end_loop"):
                ends[block] = index
            elif operation == "store":
                stores.setdefault(place, []).append(index)
        waiting = [
            n for n, each in enumerate(instructions) if each.operation in ("output", "alarm")
        ]
        found = {-1}
        while waiting:
            if (index := waiting.pop()) in found:
                continue
            found.add(index)
            operation, operands, block, place = instructions[index]
            waiting += [block, ends.get(index, -1), place if operation == "merge" else -1]
            waiting += [each[0] for each in operands if isinstance(each, tuple)]
            waiting += stores.pop(place, []) if operation == "load" else []
        return sorted(found - {-1}, key=lambda index: (index not in self.fixed, index))
