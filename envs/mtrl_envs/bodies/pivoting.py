"""Murty's rule, for a solver that goes round in a circle: change only the first wrong row.

That is slow, but ends, since the constraints' matrix is positive definite.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from mtrl_envs.compiler.flow import Cell, Flow
from mtrl_envs.compiler.folding import Number, differs, where


class Choice(NamedTuple):
    """Which piece of its force law a row is taken to be on."""

    cell: Cell
    present: Number
    """The lanes that have the row."""
    place: Number = 0


@contextlib.contextmanager
def first_change_only(
    tape: Flow, wanted: Number, choices: Callable[[], Iterable[Choice]]
) -> Iterator[None]:
    """If `wanted`, all but the first of the choices that change inside are taken back."""
    kept: dict[Cell, Cell] = {}
    with tape.skipped_unless(wanted, rare=True):
        for cell, _, place in choices():
            kept[cell] = Cell(tape, tape.cells[cell.place])
            kept[cell].set(cell.get(place), place)
    yield
    with tape.skipped_unless(wanted, rare=True):
        changed = tape.cell(0.0)
        for cell, present, place in choices():
            before, after, earlier = kept[cell].get(place), cell.get(place), changed.get()
            cell.set(where(earlier > 0.0, before, after), place)
            changed.set(where(differs(before, after) & present, 1.0, earlier))
