"""Which nodes of a routine are written, in which order and block, and which are fused."""

import itertools
from collections import Counter
from collections.abc import Iterator

from mtrl_envs.compiler.flow import Flow

_IN_PLACE = {"output", "alarm", "load", "store", "merge", "if", "end_if", "loop", "end_loop"}
WHERE_USED = ("constant", "negative", "input")
"""These are written anew for each use. LLVM would spill a copy of an input."""


class Schedule:
    def __init__(self, tape: Flow) -> None:
        self.tape, self.nodes, self.blocks = tape, tape.nodes, list(tape.blocks)
        self.first_output, needed = 1 + len(tape.inputs), tape.needed()
        self.written = [(index, self.nodes[index], self.blocks[index]) for index in needed]
        """All that decides the code."""
        self.order = self._delayed([n for n in needed if self.nodes[n].operation not in WHERE_USED])
        self.merges: dict[int, list[int]] = {}
        uses, tables = Counter[int](), dict[tuple[int, int], dict[int, None]]()
        for index in self.order:
            operation, arguments, _ = self.nodes[index]
            uses.update(self._used(index))
            if operation in ("load", "store"):
                tables.setdefault(tape.cells[arguments[0]], {})[arguments[0]] = None
            if operation == "merge":
                self.merges.setdefault(arguments[0], []).append(index)
        self.memory = 0
        self.cells: dict[int, tuple[int, int]] = {}
        """The first row of each in the memory, and how far apart its rows are."""
        for (_, length), places in tables.items():
            self.cells |= {place: (self.memory + n, len(places)) for n, place in enumerate(places)}
            self.memory += length * len(places)
        self.absorbed = {
            used
            for index in self.order
            if self.nodes[index].operation == "add"
            for used in self._used(index)
            if uses[used] == 1 and self.blocks[used] == self.blocks[index]
            if self.nodes[used].operation in ("add", "multiply")
        }
        """The sums and products that only one sum needs. It becomes a chain of fused products."""

    def _unsigned(self, index: int) -> tuple[int, bool]:
        node = self.nodes[index]
        return (node.arguments[0], True) if node.operation == "negative" else (index, False)

    def _used(self, index: int) -> list[int]:
        return [self._unsigned(each)[0] for each in self.nodes[index].inputs]

    def terms(self, index: int, negated: bool = False) -> Iterator[tuple[bool, tuple[int, ...]]]:
        """Of a sum, each with whether it is negated, and its one or two factors."""
        for used, sign in map(self._unsigned, self.nodes[index].inputs):
            if used not in self.absorbed:
                yield sign != negated, (used,)
            elif self.nodes[used].operation == "add":
                yield from self.terms(used, sign != negated)
            else:
                yield sign != negated, self.nodes[used].inputs

    def _delayed(self, order: list[int]) -> list[int]:
        """Arithmetic that only a block needs moves into it, to be skipped with it."""
        paths: dict[int, tuple[int, ...]] = {-1: ()}
        for index in (each for each in order if self.nodes[each].operation in ("if", "loop")):
            paths[index] = *paths[self.blocks[index]], index
        needed_in: dict[int, tuple[int, ...]] = {}
        moved: dict[int, list[int]] = {}
        for index in reversed(order):
            (operation, arguments, fixed), own = self.nodes[index], paths[self.blocks[index]]
            wanted = needed_in.get(index, own)
            if any(each not in wanted and not self._is_loop(each) for each in own):
                raise ValueError(f"a {operation} is used outside the block that may skip it")
            if not (fixed or operation in _IN_PLACE) and wanted[: len(own)] == own:
                for inner in itertools.takewhile(
                    lambda b: not self._is_loop(b), wanted[len(own) :]
                ):
                    self.blocks[index] = inner
            if self.blocks[index] != self.tape.blocks[index]:
                moved.setdefault(self.blocks[index], []).append(index)
            for position, used in enumerate(self._used(index)):
                inside = operation == "merge" and position == 0
                here = paths[arguments[0] if inside else self.blocks[index]]
                before = needed_in.get(used, here)
                shared = (a for a, b in zip(here, before, strict=False) if a == b)
                needed_in[used] = here if before is here else tuple(shared)
        staying = (each for each in order if self.blocks[each] == self.tape.blocks[each])
        return [each for index in staying for each in (index, *reversed(moved.get(index, ())))]

    def _is_loop(self, block: int) -> bool:
        return self.nodes[block].operation == "loop"
