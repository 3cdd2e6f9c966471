"""A routine's nodes as LLVM instructions, with its memory, blocks and loops.

The buffer has a row that is above 0 in the live lanes, and then the inputs, the outputs and the
routine's memory.
"""

from typing import Any, cast

from llvmlite import ir

from mtrl_envs.compiler.emitting import Emitter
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
        RoutineEmitter(schedule, rows.at(part), parts, memory, live).write()
    return live


class RoutineEmitter(Emitter):
    def __init__(
        self, schedule: Schedule, rows: Rows, stride: int, memory: Rows, live: Lanes
    ) -> None:
        super().__init__(schedule.nodes, rows.builder)
        self._schedule, self._live = schedule, live
        self._rows, self._stride, self._memory = rows, stride, memory
        self._blocks: dict[int, Any] = {}
        """Of an `if`, where to go otherwise; of a loop, its first block and its counters."""
        self._constants = list(schedule.tape.constants)
        counters = ir.ArrayType(INDEX, len(schedule.tape.alarms))
        self._counters = ir.GlobalVariable(self._builder.module, counters, COUNTERS)
        self._counters.initializer = ir.Constant(counters, None)

    def write(self) -> None:
        schedule = self._schedule
        for place in (each for each in schedule.tape.lasting if each in schedule.cells):
            self._memory.at(schedule.cells[place][0])[0] = Lanes(self._builder, 0.0)
        for index in schedule.order:
            if index not in schedule.absorbed and (value := self._write(index)) is not None:
                self._written[index] = value

    def _write(self, index: int) -> Lanes | None:
        operation, arguments, _ = self._nodes[index]
        match operation:
            case "add":
                return self._sum(index)
            case "merge":
                return self._written[index]
            case "input_at":
                return self._row(1).at(self._index(*arguments), self._stride)[0]
            case "output":
                row = self._row(self._schedule.first_output + arguments[0])
                row[0] = self._known(arguments[1]).number()
            case "load":
                return self._cell(*arguments)[0]
            case "store":
                self._store(self._cell(*arguments[:2]), arguments[2])
            case "constant_at":
                return self._constant_at(*arguments)
            case "gather":
                return self._gather(arguments[0], self._known(arguments[1]))
            case "alarm":
                self._count(*arguments)
            case "if":
                inside, self._blocks[index] = (self._builder.append_basic_block() for _ in "ab")
                self._builder.cbranch(self._any(*arguments), inside, self._blocks[index])
                self._builder.position_at_end(inside)
            case "end_if":
                self._end_if(self._schedule.blocks[index])
            case "loop":
                return self._begin_loop(index)
            case "end_loop":
                self._end_loop(self._schedule.blocks[index], *arguments)
            case _:
                return self._arithmetic(index).rounded()
        return None

    def _known(self, index: int) -> Lanes:
        operation, arguments, _ = self._nodes[index]
        if operation == "input":
            return self._row(1 + arguments[0])[0]
        return self._arithmetic(index) if operation == "negative" else super()._known(index)

    def _sum(self, index: int) -> Lanes:
        total = None
        for negated, factors in sorted(self._schedule.terms(index), key=lambda term: len(term[1])):
            first, *second = (self._known(each).number() for each in factors)
            first = -first if negated else first
            term = first * second[0] if second else first
            total = term.rounded() if total is None else total + term
        return cast(Lanes, total)

    def _row(self, row: int) -> Rows:
        return self._rows.at(row, self._stride)

    def _index(self, operand: int) -> Any:
        """Of a number that is the same in all lanes."""
        if (constant := self._nodes[operand].constant) is not None:
            return int(constant)
        if operand in self._blocks:
            return self._blocks[operand][1][0]
        first_lane = self._builder.extract_element(self._known(operand).value, _LANE(0))
        return self._builder.fptosi(first_lane, INDEX)

    def _cell(self, place: int, index: int) -> Rows:
        first, stride = self._schedule.cells[place]
        return self._memory.at(self._index(index), stride).at(first)

    def _store(self, cell: Rows, operand: int) -> None:
        cell[0] = self._known(operand).number()
        if self._nodes[operand].operation == "where":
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

    def _constant_at(self, place: int, index: int) -> Lanes:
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

    def _bits(self, truth: int) -> Any:
        lanes = (self._known(truth).truth() & self._live).value
        return self._builder.bitcast(lanes, ir.IntType(lanes.type.count))

    def _any(self, truth: int) -> Any:
        return self._builder.icmp_unsigned("!=", bits := self._bits(truth), bits.type(0))

    def _count(self, place: int, truth: int) -> None:
        builder = self._builder
        lanes = builder.ctpop(builder.zext(self._bits(truth), INDEX))
        builder.atomic_rmw("add", self._counters.gep([_LANE(0), _LANE(place)]), lanes, "monotonic")

    def _end_if(self, block: int) -> None:
        builder, merges = self._builder, self._schedule.merges.get(block, [])
        after, sides = builder.append_basic_block(), []
        for side in (0, 1):
            if side:
                builder.position_at_end(self._blocks.pop(block))
            operands = (self._nodes[index].inputs[side] for index in merges)
            sides.append(([self._known(each).number() for each in operands], builder.block))
            builder.branch(after)
        builder.position_at_end(after)
        for place, index in enumerate(merges):
            self._written[index] = Lanes(builder, phi := builder.phi(sides[0][0][place].value.type))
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

    def _end_loop(self, block: int, most: int, again: int) -> None:
        builder, (first, (count, in_lanes)) = self._builder, self._blocks.pop(block)
        count.add_incoming(following := builder.add(count, INDEX(1)), builder.block)
        in_lanes.add_incoming((Lanes(builder, in_lanes) + 1.0).value, builder.block)
        go_on = builder.icmp_signed("<", following, INDEX(most))
        if self._nodes[again].constant != 1:
            go_on = builder.and_(go_on, self._any(again))
        builder.cbranch(go_on, first, after := builder.append_basic_block())
        builder.position_at_end(after)
