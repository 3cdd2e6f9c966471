"""Contacts with planes. Each has code of its own, which is skipped while no lane has it."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.collision import GroundPoint, directions, ground_points, usual_frame
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.pivoting import Choice
from mtrl_envs.bodies.softness import weight_and_spring
from mtrl_envs.bodies.spatial import Array, array, joined, mirrored, packed, zeros
from mtrl_envs.compiler.flow import Cell, Flow
from mtrl_envs.compiler.folding import Number, differs, is_zero, where


class _Edges(NamedTuple):
    """Two opposite edges of a pyramid: the normal plus and minus `lean`."""

    lean: Array
    """In the contact's directions."""
    reference: Number
    pushing: tuple[Cell, Cell]


class _Contact:
    """Along its directions, its force is `push - stiffness @ acceleration`."""

    def __init__(self, tape: Flow, point: GroundPoint, motion: Array) -> None:
        self.body, self.touching, pair = point.pair.second.body, point.touching, point.pair
        touched = tape.lasting_cell()
        with tape.skipped_unless(self.touching):
            weight, spring = weight_and_spring(
                pair.softness, pair.weight, pair.margin - point.distance
            )
            self._weight, frame = where(self.touching, weight, 0.0), usual_frame(point.normal)
            self._whole = directions(point.position(), frame)[: 1 + len(pair.friction)]
            self._felt = self._whole * array([0.0 if is_zero(each) else 1.0 for each in motion])
            braking = self._felt @ motion * -pair.softness.damping
            self._reference = spring + braking[0]
            leans = _leans(pair.friction, *point.heading(frame))
            self._edges = [
                _Edges(lean, lean @ braking, (tape.lasting_cell(), tape.lasting_cell()))
                for lean in leans
                if not all(map(is_zero, lean @ self._felt))
            ]
            # A planar body takes the edges that lean out of its plane for the normal itself.
            self._upright = 2 * (len(leans) - len(self._edges)) if leans else 1
            self._pushing = tape.lasting_cell()
            is_new = touched.get() < 0.5
            self.choices: list[Choice] = []
            for cell, pushes in self._pushing_at(zeros(6)):
                cell.set(where(is_new, pushes, cell.get()))
                self.choices.append(Choice(cell, self.touching))
        touched.set(self.touching)

    def _pushing_at(self, acceleration: Array) -> list[tuple[Cell, Number]]:
        along = self._felt @ acceleration
        shortfall = self._reference - along[0]
        found = [(self._pushing, shortfall > 0.0)] if self._upright else []
        for lean, reference, (plus, minus) in self._edges:
            sideways = reference - lean @ along
            found += [(plus, shortfall > -sideways), (minus, shortfall > sideways)]
        return [(cell, where(pushes, 1.0, 0.0)) for cell, pushes in found]

    def _force_law(self) -> tuple[Array, Array]:
        normal = joined([1.0], zeros(len(self._felt) - 1))
        straight = self._weight * self._pushing.get() * self._upright
        stiffness, push = np.outer(normal, normal) * 0.0, normal * 0.0
        for lean, reference, (first, second) in self._edges:
            plus, minus = self._weight * first.get(), self._weight * second.get()
            both, more = plus + minus, plus - minus
            straight = straight + both
            stiffness = stiffness + np.outer(lean * both + normal * more, lean)
            stiffness = stiffness + np.outer(lean * more, normal)
            push = (
                push
                + lean * (both * reference + more * self._reference)
                + normal * (more * reference)
            )
        stiffness[0, 0], push[0] = straight, push[0] + straight * self._reference
        return mirrored(stiffness), push

    def load(self, beyond: Array) -> Array:
        """`beyond` is an inertia and a wrench."""
        stiffness, push = self._force_law()
        return beyond + joined(packed(self._felt.T @ (stiffness @ self._felt)), push @ self._felt)

    def revise(self, acceleration: Array) -> Number:
        changed = False
        for cell, pushes in self._pushing_at(acceleration):
            changed = changed | differs(pushes, cell.get())
            cell.set(pushes)
        return changed & self.touching

    def wrench(self, acceleration: Array) -> Array:
        stiffness, push = self._force_law()
        return (push - stiffness @ (self._felt @ acceleration)) @ self._whole


def _leans(friction: Sequence[Number], x: Number, y: Number) -> list[Array]:
    """For each factor of friction, with the first tangent at (x, y)."""
    turn = array(np.eye(6).tolist())
    turn[1:3, 1:3] = turn[4:6, 4:6] = array([[x, y], [-y, x]])
    return [
        row[: 1 + len(friction)] * factor for row, factor in zip(turn[1:], friction, strict=False)
    ]


class GroundContacts:
    def __init__(self, tape: Flow, kinematics: Kinematics) -> None:
        self._tape, mechanism = tape, kinematics.mechanism
        self._by_dof: dict[int, list[_Contact]] = {}
        for pair in (pair for pair in mechanism.pairs if pair.first.kind == "plane"):
            dof = mechanism.links[pair.second.body].dof
            for point in ground_points(kinematics, pair):
                if not is_zero(point.touching):  # a cart on a rail may never come nearer
                    contact = _Contact(tape, point, kinematics.motions[dof])
                    self._by_dof.setdefault(dof, []).append(contact)

    def _through(
        self,
        contacts: Sequence[_Contact],
        change: Callable[[_Contact, Array], Array],
        values: Array,
    ) -> Array:
        """The values after each of the contacts that some lane has."""
        if not contacts:
            return values

        def each_in_turn() -> Array:
            if len(contacts) == 1:
                return change(contacts[0], values)
            return functools.reduce(lambda v, c: self._through([c], change, v), contacts, values)

        touching = functools.reduce(operator.or_, (each.touching for each in contacts))
        return array(self._tape.if_any(touching, each_in_turn, values))

    def load(self, dof: int, inertia: Array, wrench: Array) -> tuple[Array, Array]:
        loaded = self._through(self._by_dof.get(dof, []), _Contact.load, joined(inertia, wrench))
        return loaded[:-6], loaded[-6:]

    def choices(self) -> Iterator[Choice]:
        for contacts in self._by_dof.values():
            for contact in contacts:
                yield from contact.choices

    def revise(self, accelerations: list[Array]) -> Number:
        """Choose the edges that push. Returns whether they have changed."""
        changed = array([0.0])
        for dof, contacts in self._by_dof.items():

            def note(contact: _Contact, before: Array, dof: int = dof) -> Array:
                return array([where(contact.revise(accelerations[dof]), 1.0, before[0])])

            changed = self._through(contacts, note, changed)
        return changed[0] > 0.0

    def wrench_on(self, body: int, dof: int, acceleration: Array) -> Array:
        own = [contact for contact in self._by_dof.get(dof, []) if contact.body == body]
        return self._through(own, lambda each, sum_: sum_ + each.wrench(acceleration), zeros(6))
