"""Contacts between round geoms, such as a hand and a thigh.

They join two branches of the tree, so they cannot add to one body's inertia. Each lane lists its
own, and each of their rows corrects the accelerations in turn (Sherman and Morrison's formula).
"""

import contextlib
from collections.abc import Iterator

from mtrl_envs.bodies.articulated import Articulated
from mtrl_envs.bodies.collision import Closest, pyramid, usual_frame
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.nearby import nearby_pairs
from mtrl_envs.bodies.pivoting import Choice
from mtrl_envs.bodies.softness import weight_and_spring
from mtrl_envs.bodies.spatial import Array, array, joined, zeros
from mtrl_envs.compiler.flow import Cell, Flow, Table
from mtrl_envs.compiler.folding import Number, at_most, differs, equal, is_zero, where

MAX_CONTACTS = 24
"""At once, in one lane. Any further ones are left out."""


class MutualContacts:
    def __init__(self, tape: Flow, kinematics: Kinematics) -> None:
        self._tape, self._kinematics, dofs = tape, kinematics, kinematics.mechanism.dofs
        pairs = [pair for pair in kinematics.mechanism.pairs if pair.first.kind != "plane"]
        self._count: Number = 0.0
        if not pairs:
            return
        self._dofs = [
            index
            for index, dof in enumerate(dofs)
            if any((p.first.body in dof.bodies) != (p.second.body in dof.bodies) for p in pairs)
        ]
        """Those that move one geom of some pair, and not the other."""
        self._frictions = max(len(pair.friction) for pair in pairs)
        self._edges, self._most = max(1, 2 * self._frictions), min(2 * len(pairs), MAX_CONTACTS)
        rows = self._most * self._edges
        self._contacts = Table(tape, 12 + self._frictions, self._most)
        self._jacobians, self._wrenches = Table(tape, len(self._dofs), rows), Table(tape, 8, rows)
        self._weights, self._references, self._pushes = (Cell(tape, rows) for _ in range(3))
        count = tape.cell(0.0)
        for closest, near in nearby_pairs(tape, kinematics, pairs):
            self._list(closest, closest.touching & near, count)
        self._count = at_most(count.get(), self._most)
        with tape.skipped_unless(self._count > 0.0), self._each(1) as index:
            self._make_rows(index)

    def _list(self, closest: Closest, touching: Number, count: Cell) -> None:
        """A pair's contact, or the two of parallel capsules."""
        tape, usual = self._tape, joined(closest.first, closest.apart)
        with tape.skipped_unless(touching), tape.loop(2, rare=True) as ends:
            ends.again, second = touching & closest.parallel, ends.index > 0.0
            special = ends.again | (touching & closest.axes_meet)
            points = tape.if_any(special, lambda: closest.special_points(second), usual, rare=True)
            own = closest._replace(first=array(points[:3]), apart=array(points[3:]))
            self._append(own, own.touching & (ends.again | (touching & (ends.index < 1.0))), count)

    def _append(self, closest: Closest, touching: Number, count: Cell) -> None:
        pair, (position, normal, distance) = closest.pair, closest.contact()
        weight, spring = weight_and_spring(pair.softness, pair.weight, pair.margin - distance)
        bodies, edges = (pair.first.body, pair.second.body), max(1, 2 * len(pair.friction))
        friction = joined(pair.friction, zeros(self._frictions - len(pair.friction)))
        own = [*bodies, edges, weight, spring, pair.softness.damping]
        record, place = joined(position, normal, own, friction), count.get()
        with self._tape.loop(self._most) as loop:
            here = touching & equal(loop.index, place)
            pairs = zip(record, self._contacts.get(loop.index), strict=True)
            self._contacts.set([where(here, *each) for each in pairs], loop.index)
            loop.again = touching & (loop.index < place)
        count.set(where(touching, place + 1, place))

    @contextlib.contextmanager
    def _each(self, per_contact: int) -> Iterator[Number]:
        with self._tape.loop(self._most * per_contact) as loop:
            yield loop.index
            loop.again = loop.index + 1 < self._count * per_contact

    def _make_rows(self, index: Number) -> None:
        """A lane with fewer contacts gets rows of zeros."""
        kinematics, present = self._kinematics, index < self._count
        record = array([where(present, each, 0.0) for each in self._contacts.get(index)])
        first, second, edges, weight, spring, damping = record[6:12]
        signs = []
        for bodies in (kinematics.mechanism.dofs[dof].bodies for dof in self._dofs):
            middle, reach = (bodies[0] + bodies[-1]) / 2, len(bodies) / 2
            moves = [where(abs(body - middle) < reach, 1.0, 0.0) for body in (first, second)]
            signs.append(moves[1] - moves[0])
        axes = array([kinematics.axes[dof] for dof in self._dofs]).reshape(-1, 6)
        for edge, wrench in enumerate(pyramid(record[:3], usual_frame(record[3:6]), record[12:])):
            row, jacobian = index * self._edges + edge, axes @ wrench * array(signs)
            self._jacobians.set(jacobian, row)
            self._wrenches.set(joined(wrench, [first, second]), row)
            self._weights.set(where(edges > edge, weight, 0.0), row)
            self._references.set(spring - damping * (jacobian @ kinematics.qvel[self._dofs]), row)
            self._pushes.set(1.0, row)

    def accelerations(self, bodies: Articulated) -> Array:
        return array(
            self._tape.if_any(
                self._count > 0.0, lambda: self._correct(bodies), bodies.accelerations
            )
        )

    def _correct(self, bodies: Articulated) -> Array:
        tape, size, rows = self._tape, len(bodies.accelerations), self._most * self._edges
        found, response = tape.table(bodies.accelerations), Table(tape, size)
        responses, gains = Table(tape, size, rows), Cell(tape, rows)
        with self._each(self._edges) as row:
            forces = zeros(size)
            forces[self._dofs] = self._jacobians.get(row)
            response.set(bodies.response(forces))
            with tape.skipped_unless(row > 0.0), tape.loop(rows) as loop:
                earlier = responses.get(loop.index)
                response.set(
                    response.get() - earlier * (gains.get(loop.index) * (earlier @ forces))
                )
                loop.again = loop.index + 1 < row
            own, weight = response.get(), self._weights.get(row) * self._pushes.get(row)
            responses.set(own, row)
            gains.set(gain := weight / (1 + weight * (own @ forces)), row)
            before = found.get()
            found.set(before + own * (gain * (self._references.get(row) - before @ forces)))
        return found.get()

    def _shortfall(self, row: Number, accelerations: Array) -> Number:
        return self._references.get(row) - self._jacobians.get(row) @ accelerations[self._dofs]

    def choices(self) -> Iterator[Choice]:
        if not is_zero(self._count):
            with self._tape.skipped_unless(self._count > 0.0), self._each(self._edges) as row:
                yield Choice(self._pushes, self._weights.get(row) > 0.0, row)

    def revise(self, accelerations: Array) -> Number:
        """Choose the rows that push. Returns whether they have changed."""

        def each_row() -> list[Number]:
            changed = self._tape.cell(0.0)
            with self._each(self._edges) as row:
                pushes = where(self._shortfall(row, accelerations) > 0.0, 1.0, 0.0)
                news = differs(pushes, self._pushes.get(row)) & (self._weights.get(row) > 0.0)
                changed.set(where(news, 1.0, changed.get()))
                self._pushes.set(pushes, row)
            return [changed.get()]

        return self._tape.if_any(self._count > 0.0, each_row, [0.0])[0] > 0.0

    def wrenches(self, accelerations: Array) -> Array:
        """(bodies, 6)."""
        count = len(self._kinematics.poses)

        def each_row() -> Array:
            totals = self._tape.table(zeros(6 * count))
            with self._each(self._edges) as row:
                *wrench, first, second = self._wrenches.get(row)
                weight = self._weights.get(row) * self._pushes.get(row)
                force = weight * self._shortfall(row, accelerations)
                shares = [
                    where(equal(second, body), force, where(equal(first, body), -force, 0.0))
                    for body in range(count)
                ]
                totals.set(totals.get() + joined(*(array(wrench) * each for each in shares)))
            return totals.get()

        found = self._tape.if_any(self._count > 0.0, each_row, zeros(6 * count))
        return array(found).reshape(count, 6)
