"""From a tape to LLVM instructions.

The buffer has a row that is above 0 in the live lanes, and then the inputs, the outputs and the
routine's memory.
"""

from typing import Any

from llvmlite import ir

from mtrl_envs.compiler import functions
from mtrl_envs.compiler.folding import Operand
from mtrl_envs.compiler.lanes import INDEX, Lanes, Rows, if_any, loop
from mtrl_envs.compiler.machine import COUNTERS
from mtrl_envs.compiler.schedule import Schedule

_LANE = ir.IntType(32)


class _WholeStore(ir.StoreInstr):
    """LLVM would make a masked store of it, which takes some processors ten times as long."""

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


def write_routine(schedule: Schedule, parts: int, rows: Rows) -> Lanes:
    """The caller's rows are `parts` times as wide as these, and are done a part at a time."""
    memory = rows.at((schedule.first_output + schedule.tape.outputs) * parts)
    with loop(rows.builder, parts, []) as part, if_any(live := rows[part] > 0.0):
        Emitter(schedule, rows.at(part), parts, memory, live).write()
    return live


class Emitter:
    def __init__(
        self, schedule: Schedule, rows: Rows, stride: int, memory: Rows, live: Lanes
    ) -> None:
        self._schedule, self._builder, self._live = schedule, rows.builder, live
        self._rows, self._stride, self._memory = rows, stride, memory
        self._values: dict[int, Lanes] = {}
        self._blocks: dict[int, Any] = {}
        """Of an `if`, where to go otherwise; of a loop, its first block and its counters."""
        self._constants = list(schedule.tape.constants)
        counters = ir.ArrayType(INDEX, len(schedule.tape.alarms))
        self._counters = ir.GlobalVariable(self._builder.module, counters, COUNTERS)
        self._counters.initializer = ir.Constant(counters, None)

    def write(self) -> None:
        schedule = self._schedule
        for place in (each for each in schedule.tape.lasting if each in schedule.cells):
            self._cell(place, 0.0)[0] = Lanes(self._builder, 0.0)
        for index in schedule.order:
            if index not in schedule.absorbed and (value := self._write(index)) is not None:
                self._values[index] = value

    def _write(self, index: int) -> Lanes | None:
        schedule = self._schedule
        operation, operands, block, place = schedule.instructions[index]
        match operation:
            case "input" | "merge":
                return self._values.get(index)
            case "input_at":
                return self._row(1).at(self._index(operands[0]), self._stride)[0]
            case "output":
                self._row(schedule.first_output + place)[0] = self._of(operands[0]).number()
            case "load":
                return self._cell(place, operands[0])[0]
            case "store":
                self._store(self._cell(place, operands[0]), operands[1])
            case "constant_at":
                return self._constant_at(place, operands[0])
            case "gather":
                return self._gather(place, self._of(operands[0]))
            case "alarm":
                self._count(place, operands[0])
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
            terms = sorted(self._schedule.terms(index), key=len)
            first, *others = ([self._of(each).number() for each in term] for term in terms)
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
        operation, _, _, place = self._schedule.instructions[operand[0]]
        value = self._row(1 + place)[0] if operation == "input" else self._values[operand[0]]
        return -value if operand[1] else value

    def _row(self, row: int) -> Rows:
        return self._rows.at(row, self._stride)

    def _index(self, operand: Operand) -> Any:
        """Of a number that is the same in all lanes."""
        if not isinstance(operand, tuple):
            return int(operand)
        if operand[0] in self._blocks:
            return self._blocks[operand[0]][1][0]
        first_lane = self._builder.extract_element(self._of(operand).value, _LANE(0))
        return self._builder.fptosi(first_lane, INDEX)

    def _cell(self, place: int, index: Operand) -> Rows:
        first, stride = self._schedule.cells[place]
        return self._memory.at(self._index(index), stride).at(first)

    def _store(self, cell: Rows, operand: Operand) -> None:
        cell[0] = self._of(operand).number()
        if (
            isinstance(operand, tuple)
            and self._schedule.instructions[operand[0]].operation == "where"
        ):
            self._builder.block.instructions[-1].__class__ = _WholeStore

    def _column(self, place: int) -> Any:
        """A pointer to these constants."""
        module, name = self._builder.module, f"constants_{place}"
        if name not in module.globals:
            content = bytearray(self._constants[place])
            column = ir.GlobalVariable(module, ir.ArrayType(ir.IntType(8), len(content)), name)
            column.initializer, column.align = ir.Constant(column.value_type, content), 4
            column.linkage, column.global_constant = "internal", True
        return module.globals[name].bitcast(ir.FloatType().as_pointer())

    def _constant_at(self, place: int, index: Operand) -> Lanes:
        builder, nothing = self._builder, Lanes(self._builder, 0.0).value
        number = builder.load(builder.gep(self._column(place), [self._index(index)]))
        first = ir.Constant(ir.VectorType(_LANE, nothing.type.count), None)
        alone = builder.insert_element(nothing, number, _LANE(0))
        return Lanes(builder, builder.shuffle_vector(alone, nothing, first))

    def _gather(self, place: int, index: Lanes) -> Lanes:
        """NaN finds the first, so that no lane can read beyond the constants."""
        builder, last = self._builder, len(self._constants[place]) / 4 - 1
        inside, found = (index > 0.0).choose(index, 0.0).clip(0.0, last), index.like(0.0).value
        whole = builder.fptosi(inside.value, ir.VectorType(_LANE, found.type.count))
        for lane in map(_LANE, range(found.type.count)):
            own = builder.zext(builder.extract_element(whole, lane), INDEX)
            number = builder.load(builder.gep(self._column(place), [own]))
            found = builder.insert_element(found, number, lane)
        return index.like(found)

    def _bits(self, truth: Operand) -> Any:
        lanes = (self._of(truth).truth() & self._live).value
        return self._builder.bitcast(lanes, ir.IntType(lanes.type.count))

    def _any(self, truth: Operand) -> Any:
        return self._builder.icmp_unsigned("!=", bits := self._bits(truth), bits.type(0))

    def _count(self, place: int, truth: Operand) -> None:
        builder = self._builder
        lanes = builder.ctpop(builder.zext(self._bits(truth), INDEX))
        builder.atomic_rmw("add", self._counters.gep([_LANE(0), _LANE(place)]), lanes, "monotonic")

    def _end_if(self, block: int) -> None:
        builder, merges = self._builder, self._schedule.merges.get(block, [])
        after, sides = builder.append_basic_block(), []
        for side in (0, 1):
            if side:
                builder.position_at_end(self._blocks.pop(block))
            operands = (self._schedule.instructions[index].operands[side] for index in merges)
            sides.append(([self._of(each).number() for each in operands], builder.block))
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
