"""Numbers of a routine that change, or that are looked up by an index.

An index is the same in all lanes, as that of a loop is. Only `gathered` takes one for each lane.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, Value, apply, equal, is_zero, node_of, same, where


class Table:
    """Rows of numbers. A column that nothing reads costs nothing."""

    def __init__(self, tape: Flow, columns: int, length: int = 1, lasting: bool = False) -> None:
        """If `lasting`, its first row is 0 when the routine begins."""
        self._tape, first = tape, len(tape.cells)
        self._places = range(first, first + columns)
        tape.cells += [(first, length)] * columns
        tape.lasting += self._places if lasting else ()

    @classmethod
    def of(cls, tape: Flow, values: Sequence[Number]) -> "Table":
        (table := cls(tape, len(values))).set(values)
        return table

    def get(self, index: Number = 0) -> Any:
        loaded = [self._tape.act("load", place, index) for place in self._places]
        return np.array(loaded, dtype=object)

    def set(self, values: Sequence[Number], index: Number = 0, only: Number = True) -> None:
        """In the lanes where `only` holds."""
        if only is not True:
            values = [where(only, *each) for each in zip(values, self.get(index), strict=True)]
        for place, value in zip(self._places, values, strict=True):
            self._tape.act("store", place, index, value)


class Cell:
    """One number that changes."""

    def __init__(self, tape: Flow, first: Number = None) -> None:
        """Without `first`, it is 0 when the routine begins, and not again in each round."""
        self._table = Table(tape, 1, lasting=True) if first is None else Table.of(tape, [first])

    def get(self) -> Number:
        return self._table.get()[0]

    def set(self, value: Number, only: Number = True) -> None:
        self._table.set([value], only=only)


def numbers_in(record: Any) -> list[Number]:
    """A record is a number, or a tuple or an array of records. Anything else in it is a label."""
    if isinstance(record, tuple | np.ndarray):
        return [number for part in record for number in numbers_in(part)]
    return [record] if isinstance(record, Value | int | float) else []


def with_numbers(record: Any, numbers: Sequence[Number]) -> Any:
    """The same record, but for its numbers."""
    rest = iter(numbers)

    def rebuilt(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return np.array([rebuilt(each) for each in part.flat], object).reshape(part.shape)
        if isinstance(part, tuple):
            return getattr(type(part), "_make", tuple)(map(rebuilt, part))
        return next(rest) if isinstance(part, Value | int | float) else part

    return rebuilt(record)


class Records:
    """Records of one form, all written before any is read.

    What is the same constant in all of them stays one, and goes on folding.
    """

    def __init__(self, tape: Flow, room: int) -> None:
        self._tape, self.room = tape, room
        self._shared: list[Number | None] = []

    def set(self, record: Any, index: Number = 0, only: Number = True) -> None:
        numbers, nodes = numbers_in(record), self._tape.nodes
        if not self._shared:
            self._form, self._table = record, Table(self._tape, len(numbers), self.room)
            self._shared = [
                n if not isinstance(n, Value) or nodes[n.index].fixed else None for n in numbers
            ]
        pairs = zip(self._shared, numbers, strict=True)
        self._shared = [old if old is not None and same(old, new) else None for old, new in pairs]
        self._table.set(numbers, index, only)

    def get(self, index: Number = 0) -> Any:
        pairs = zip(self._shared, self._table.get(index), strict=True)
        return with_numbers(self._form, [own if each is None else each for each, own in pairs])


class Lists(Records):
    """Each lane has a list of its own. What there is no room for is counted, but not kept."""

    def __init__(self, tape: Flow, room: int) -> None:
        super().__init__(tape, room)
        self._count = Cell(tape, 0.0)

    def append(self, record: Any, only: Number) -> None:
        place = self._count.get()
        with self._tape.loop(self.room) as loop:
            self.set(record, loop.index, only & equal(loop.index, place))
            loop.again = only & (loop.index < place)
        self._count.set(place + where(only, 1.0, 0.0))

    def count(self) -> Number:
        return self._count.get() if self._shared else 0.0


def lookup(tape: Flow, records: Sequence[Any]) -> Callable[[Number], Any]:
    """From an index to one of these records, which have one form."""
    columns = [_column(tape, each) for each in zip(*map(numbers_in, records), strict=True)]
    return lambda index: with_numbers(records[0], [column(index) for column in columns])


def _column(tape: Flow, values: Sequence[Number]) -> Callable[[Number], Number]:
    """Constants and inputs are read where they are. All else is stored first."""
    if all(same(each, values[0]) for each in values):
        return lambda _: values[0]
    if not any(isinstance(each, Value) for each in values):
        return functools.partial(_read, tape, "constant_at", _constants(tape, values))
    if all(is_zero(each) or _is_input(tape, each) for each in values):
        numbers = [getattr(each, "index", 0) for each in values]
        places = functools.partial(_read, tape, "constant_at", _constants(tape, numbers))
        used = _column(tape, [isinstance(each, Value) for each in values])
        return lambda index: where(used(index), apply("input_at", places(index)), 0.0)
    table = Table(tape, 1, len(values))
    for place, value in enumerate(values):
        table.set([value], place)
    return lambda index: table.get(index)[0]


def _is_input(tape: Flow, value: Number) -> bool:
    return isinstance(value, Value) and value.index < len(tape.inputs) and not value.negated


def gathered(tape: Flow, column: np.ndarray, index: Number) -> Number:
    """Each lane's own entry of these constants. An index beyond them finds the nearest."""
    if not isinstance(index, Value):
        return float(column[int(np.clip(index, 0, len(column) - 1))])
    return _read(tape, "gather", _constants(tape, column), index)


def _read(tape: Flow, operation: str, constants: int, index: Number) -> Value:
    return Value(tape, tape.record(operation, constants, node_of(tape, index)))


def _constants(tape: Flow, values: Any) -> int:
    return tape.constants.setdefault(np.asarray(values, np.float32).tobytes(), len(tape.constants))
