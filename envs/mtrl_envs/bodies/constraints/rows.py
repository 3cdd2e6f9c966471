"""The one form of all constraints, and what the solver asks of them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.constraints.laws import Law
from mtrl_envs.bodies.spatial import Array, array, either, joined, mirrored
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, Value, is_zero, where
from mtrl_envs.compiler.memory import Cell, Records, Table


class Constraint(NamedTuple):
    """In the lanes that do not have it, its Jacobian and its weight are 0."""

    jacobian: Array
    """(rows, coordinates)."""
    reference: Array
    law: Law


class Rows:
    """Constraints of one law on the same coordinates. Each lane has the first `count`.

    The coordinates are the accelerations of some dofs, or with `link`, the six of the body beyond
    that dof, about the root of its tree. Each constraint remembers a guess at its residual from
    the evaluation before.
    """

    def __init__(
        self,
        tape: Flow,
        make: Callable[[Number], Constraint],
        dofs: Sequence[int] = (),
        link: int | None = None,
        count: Number = 1.0,
        room: int = 1,
        couples: np.ndarray | None = None,
    ) -> None:
        """For contacts, `couples` says of each two dofs whether a contact may join them."""
        self.couples = couples
        self._tape, self.dofs, self.link = tape, list(dofs), link
        self.count, self.room = count, room
        records, known = Records(tape, room), Cell(tape)
        with self._each() as place:
            records.set(made := make(place), place)
            self._moving = array([float(not all(map(is_zero, row))) for row in made.jacobian])
            self._guesses, self._residuals, self._changes, references = (
                Table(tape, self.size, room) for _ in range(4)
            )
            change = references.get(place) - made.reference
            carried = made.law.carried(self._guesses.get(place), change)
            self._guesses.set(either(known.get() > place, carried, -made.reference), place)
            self._residuals.set(-made.reference, place)
            references.set(made.reference, place)
        known.set(count)
        self._get = records.get if isinstance(count, Value) else lambda _: made

    @contextlib.contextmanager
    def _each(self) -> Iterator[Number]:
        with (
            self._tape.skipped_unless(self.count > 0.0),
            self._tape.each(self.count, self.room) as n,
        ):
            yield n

    def added_to(self, totals: Array, term: Callable[[Number], Array]) -> Array:
        """With the term of each constraint."""

        def each_in_turn() -> Array:
            if self.room == 1:
                return totals + term(0.0)
            sums = Table.of(self._tape, totals)
            with self._tape.each(self.count, self.room) as place:
                sums.set(sums.get() + (own := term(place)))
            return array(
                [a if is_zero(b) else c for a, b, c in zip(totals, own, sums.get(), strict=True)]
            )

        return array(self._tape.if_any(self.count > 0.0, each_in_turn, totals))

    def _at(self, table: Table, place: Number) -> Array:
        """A row that cannot move, as one out of a planar robot's plane, folds away."""
        return table.get(place) * self._moving

    @property
    def size(self) -> int:
        """The rows of each constraint."""
        return len(self._moving)

    def near_guess(self, place: Number) -> tuple[Array, Array, Array]:
        """The Jacobian, and the stiffness and the force by the law near the guess."""
        jacobian, _, law = self._get(place)
        stiffness, offset = law.near(self._at(self._guesses, place))
        return jacobian, stiffness, offset - stiffness @ self._at(self._residuals, place)

    def linearised(self, place: Number) -> tuple[Array, Array]:
        """The Hessian and the force that those make on the coordinates."""
        jacobian, stiffness, force = self.near_guess(place)
        return mirrored(jacobian.T @ (stiffness @ jacobian)), force @ jacobian

    def try_step(self, step: Array, lanes: Number, place: Number) -> Array:
        """Revise the guess in these lanes. Gives 1 where the law near the old one was wrong."""
        jacobian, _, law = self._get(place)
        found = self._at(self._residuals, place) + jacobian @ step
        wrong, guess = law.review(self._at(self._guesses, place), found)
        self._guesses.set(guess, place, only=lanes)
        return array([where(wrong, 1.0, 0.0)])

    def aim(self, step: Array) -> None:
        """For `slopes` and `advance`."""
        with self._each() as place:
            self._changes.set(self._get(place).jacobian @ step, place)

    def slopes(self, size: Number, place: Number) -> Array:
        """The cost's first and second derivative along the step, at this multiple of it."""
        change = self._at(self._changes, place)
        residual = self._at(self._residuals, place) + change * size
        stiffness, offset = self._get(place).law.near(residual)
        resisted = stiffness @ change
        return joined([resisted @ residual - offset @ change], [resisted @ change])

    def advance(self, size: Number, lanes: Number) -> None:
        with self._each() as place:
            residual = self._residuals.get(place) + self._changes.get(place) * size
            self._residuals.set(residual, place, only=lanes)
            self._guesses.set(residual, place, only=lanes)

    def force(self, place: Number) -> Array:
        """Along each row, once the solver is done."""
        residual = self._at(self._guesses, place)
        stiffness, offset = self._get(place).law.near(residual)
        return offset - stiffness @ residual

    def force_on_coordinates(self, place: Number) -> Array:
        return self.force(place) @ self._get(place).jacobian


def on_dofs(tape: Flow, jacobian: Array, reference: Number, law: Law, count: Number = 1.0) -> Rows:
    """One row, from its Jacobian over all dofs."""
    dofs = np.flatnonzero([not is_zero(each) for each in jacobian]).tolist()
    constraint = Constraint(array([jacobian[dofs]]), array([reference]), law)
    return Rows(tape, lambda _: constraint, dofs, count=count)
