"""From a tape to LLVM instructions.

The buffer has a row that is above 0 in the live lanes, and then the inputs, the outputs and the
rows that the routine keeps for itself.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from llvmlite import ir

from mtrl_envs.compiler import functions
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Operand
from mtrl_envs.compiler.lanes import INDEX, Lanes, Rows

_TRUTHS = ("less", "equal", "not_equal", "logical_and", "logical_or", "logical_not")


def _negative(operand: Operand) -> Operand:
    return (operand[0], not operand[1]) if isinstance(operand, tuple) else -operand


class Schedule:
    """Which instructions are written, which of them are fused, and where values are kept."""

    def __init__(self, tape: Flow) -> None:
        self.instructions, self.order = tape.instructions, tape.needed()
        self.first_output = 1 + len(tape.inputs)
        self.rows = self.first_output + tape.outputs
        self.cells: dict[int, int] = {}
        self.kept: dict[int, int] = {}
        """The row of each value that is used outside the block that may skip it."""
        self.merges: dict[int, list[int]] = {}
        uses = Counter[int]()
        for index in self.order:
            operation, operands, block, place = self.instructions[index]
            if operation == "store" and place not in self.cells:
                self.cells[place] = self._take(tape.cells[place])
            if operation == "merge":
                self.merges.setdefault(place, []).append(index)
            for position, operand in enumerate(operands):
                if isinstance(operand, tuple):
                    uses[used := operand[0]] += 1
                    inside = place if operation == "merge" and position == 0 else block
                    if used not in self.kept and not self._reaches(used, inside):
                        self.kept[used] = self._take(1)
        self.lasting = [self.cells[place] for place in tape.lasting if place in self.cells]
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

    def _take(self, count: int) -> int:
        self.rows += count
        return self.rows - count

    def _reaches(self, index: int, block: int) -> bool:
        """Whether an instruction is sure to have run, for one in this block."""
        own = self.instructions[index].block
        while own >= 0 and self.instructions[own].operation == "loop":
            own = self.instructions[own].block
        while block > own:
            block = self.instructions[block].block
        return block == own


class Emitter:
    def __init__(self, schedule: Schedule, rows: Rows) -> None:
        self._schedule, self._rows, self._builder = schedule, rows, rows.builder
        self._values: dict[int, Lanes] = {}
        self._blocks: dict[int, Any] = {}
        """Of an open `if`, where to go otherwise; of a loop, its first block and its counter."""
        self.live = rows[0] > 0.0
        for row in schedule.lasting:
            rows[row] = Lanes(self._builder, 0.0)
        for index in schedule.order:
            if index not in schedule.absorbed and (value := self._write(index)) is not None:
                self._values[index] = value
                if index in schedule.kept:
                    rows[schedule.kept[index]] = value.number()

    def _write(self, index: int) -> Lanes | None:
        schedule = self._schedule
        operation, operands, block, place = schedule.instructions[index]
        match operation:
            case "input" | "merge":
                return self._values.get(index)
            case "output":
                self._rows[schedule.first_output + place] = self._of(operands[0]).number()
            case "load":
                return self._cell(place, operands[0])[0]
            case "store":
                self._cell(place, operands[0])[0] = self._of(operands[1]).number()
            case "if":
                inside, self._blocks[index] = (self._builder.append_basic_block() for _ in "ab")
                self._builder.cbranch(self._any(operands[0]), inside, self._blocks[index])
                self._builder.position_at_end(inside)
            case "end_if":
                self._end_if(block)
            case "loop":
                return self._begin_loop(index)
            case "end_loop":
                self._end_loop(block, operands[0], place)
            case _:
                return self._arithmetic(index)
        return None

    def _arithmetic(self, index: int) -> Lanes:
        operation, operands, _, _ = self._schedule.instructions[index]
        if operation == "add":
            first, *others = (
                list(map(self._of, term)) for term in sorted(self._schedule.terms(index), key=len)
            )
            total = (first[0] * first[1]).rounded() if first[1:] else first[0]
            for term in others:
                total = (
                    term[0].intrinsic("fmuladd", term[1], total) if term[1:] else total + term[0]
                )
            return total
        values = [self._of(each) for each in operands]
        if operation == "power" and isinstance(operands[1], float):
            return functions.constant_power(values[0], operands[1]).rounded()
        return functions.apply(operation, *values).rounded()

    def _of(self, operand: Operand) -> Lanes:
        """An input is loaded wherever it is used, or LLVM would spill a copy of it."""
        if not isinstance(operand, tuple):
            return Lanes(self._builder, operand)
        (index, negated), schedule = operand, self._schedule
        operation, _, block, place = schedule.instructions[index]
        if operation == "input":
            value = self._rows[1 + place]
        elif index in schedule.kept and block not in self._blocks:
            value = self._rows[schedule.kept[index]]
            value = value.truth() if operation in _TRUTHS else value
        else:
            value = self._values[index]
        return -value if negated else value

    def _cell(self, place: int, index: Operand) -> Rows:
        rows = self._rows.at(self._schedule.cells[place])
        if not isinstance(index, tuple):
            return rows.at(int(index))
        first_lane = self._builder.extract_element(self._of(index).value, INDEX(0))
        return rows.at(self._builder.fptosi(first_lane, INDEX))

    def _any(self, truth: Operand) -> Any:
        lanes = (self._of(truth).truth() & self.live).value
        bits = self._builder.bitcast(lanes, ir.IntType(lanes.type.count))
        return self._builder.icmp_unsigned("!=", bits, bits.type(0))

    def _end_if(self, block: int) -> None:
        builder, merges = self._builder, self._schedule.merges.get(block, [])
        after, sides = builder.append_basic_block(), []
        for side in (0, 1):
            if side:
                builder.position_at_end(self._blocks.pop(block))
            operands = (self._schedule.instructions[index].operands[side] for index in merges)
            sides.append(([self._of(each) for each in operands], builder.block))
            builder.branch(after)
        builder.position_at_end(after)
        for place, index in enumerate(merges):
            self._values[index] = Lanes(builder, phi := builder.phi(sides[0][0][place].value.type))
            for values, source in sides:
                phi.add_incoming(values[place].value, source)

    def _begin_loop(self, index: int) -> Lanes:
        builder, zero = self._builder, Lanes(self._builder, 0.0)
        before, first = builder.block, builder.append_basic_block()
        builder.branch(first)
        builder.position_at_end(first)
        counters = builder.phi(INDEX), builder.phi(zero.value.type)
        counters[0].add_incoming(INDEX(0), before)
        counters[1].add_incoming(zero.value, before)
        self._blocks[index] = first, counters
        return Lanes(builder, counters[1])

    def _end_loop(self, block: int, again: Operand, most: int) -> None:
        builder, (first, (count, in_lanes)) = self._builder, self._blocks.pop(block)
        count.add_incoming(following := builder.add(count, INDEX(1)), builder.block)
        in_lanes.add_incoming((Lanes(builder, in_lanes) + 1.0).value, builder.block)
        go_on = builder.icmp_signed("<", following, INDEX(most))
        if again != 1:
            go_on = builder.and_(go_on, self._any(again))
        builder.cbranch(go_on, first, after := builder.append_basic_block())
        builder.position_at_end(after)
