"""Which instructions of a tape are written, in which order and block, and which are fused."""

from collections import Counter
from collections.abc import Iterator

from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Operand

_IN_PLACE = {"input", "output", "alarm", "load", "store", "merge"}
_IN_PLACE |= {"if", "end_if", "loop", "end_loop"}


def _negative(operand: Operand) -> Operand:
    return (operand[0], not operand[1]) if isinstance(operand, tuple) else -operand


class Schedule:
    def __init__(self, tape: Flow) -> None:
        self.tape, self.instructions = tape, list(tape.instructions)
        self.order = self._delayed(tape.needed())
        self.first_output = 1 + len(tape.inputs)
        self.merges: dict[int, list[int]] = {}
        uses, tables = Counter[int](), dict[tuple[int, int], dict[int, None]]()
        for index in self.order:
            operation, operands, _, place = self.instructions[index]
            uses.update(each[0] for each in operands if isinstance(each, tuple))
            if operation in ("load", "store"):
                tables.setdefault(tape.cells[place], {})[place] = None
            if operation == "merge":
                self.merges.setdefault(place, []).append(index)
        self.memory = 0
        self.cells: dict[int, tuple[int, int]] = {}
        """The first row of each in the memory, and how far apart its rows are."""
        for (_, length), places in tables.items():
            self.cells |= {place: (self.memory + n, len(places)) for n, place in enumerate(places)}
            self.memory += length * len(places)
        self.absorbed: set[int] = set()
        """The sums and products that only one sum needs. It becomes a chain of fused products."""
        for index in self.order:
            operation, operands, block, _ = self.instructions[index]
            for used in (each[0] for each in operands if isinstance(each, tuple)):
                inner = self.instructions[used]
                alone = operation == "add" and uses[used] == 1 and inner.block == block
                if alone and inner.operation in ("add", "multiply"):
                    self.absorbed.add(used)

    def terms(self, index: int, negated: bool = False) -> Iterator[tuple[Operand, ...]]:
        """Of a sum, each as its one or two factors."""
        for operand in self.instructions[index].operands:
            signed = _negative(operand) if negated else operand
            if not (isinstance(signed, tuple) and signed[0] in self.absorbed):
                yield (signed,)
            elif (inner := self.instructions[signed[0]]).operation == "add":
                yield from self.terms(*signed)
            else:
                first, second = inner.operands
                yield _negative(first) if signed[1] else first, second

    def _delayed(self, order: list[int]) -> list[int]:
        """Arithmetic that only a block needs moves into it, to be skipped with it."""
        paths: dict[int, tuple[int, ...]] = {-1: ()}
        for index in order:
            if self.instructions[index].operation in ("if", "loop"):
                paths[index] = *paths[self.instructions[index].block], index
        needed_in: dict[int, tuple[int, ...]] = {}
        moved: dict[int, list[int]] = {}
        for index in reversed(order):
            operation, operands, block, place = instruction = self.instructions[index]
            wanted = needed_in.get(index, paths[block])
            if any(each not in wanted and not self._is_loop(each) for each in paths[block]):
                raise ValueError(f"a {operation} is used outside the block that may skip it")
            if operation not in _IN_PLACE and wanted[: len(paths[block])] == paths[block]:
                for inner in wanted[len(paths[block]) :]:
                    if self._is_loop(inner) or index in self.tape.fixed:
                        break
                    block = inner
            if block != instruction.block:
                self.instructions[index] = instruction._replace(block=block)
                moved.setdefault(block, []).append(index)
            for position, operand in enumerate(operands):
                if isinstance(operand, tuple):
                    here = paths[place if operation == "merge" and position == 0 else block]
                    before = needed_in.get(operand[0], here)
                    shared = (a for a, b in zip(here, before, strict=False) if a == b)
                    needed_in[operand[0]] = here if before is here else tuple(shared)
        staying = (
            n for n in order if self.instructions[n].block == self.tape.instructions[n].block
        )
        return [each for index in staying for each in (index, *reversed(moved.get(index, ())))]

    def _is_loop(self, block: int) -> bool:
        return self.instructions[block].operation == "loop"
