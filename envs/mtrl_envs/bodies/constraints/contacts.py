"""Contacts as rows. Each lane keeps lists of its own: one for each body that the ground may touch,
and one for all contacts between moving bodies.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.collisions.nearby import contacts_of
from mtrl_envs.bodies.collisions.shapes import ROUNDING, Contact
from mtrl_envs.bodies.collisions.table import COLLIDERS
from mtrl_envs.bodies.constraints.laws import Cone, Law, Pyramid, Unilateral
from mtrl_envs.bodies.constraints.rows import Constraint, Rows
from mtrl_envs.bodies.constraints.softness import weight_and_spring
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Mechanism, Pair, Softness
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    Array,
    array,
    cross,
    either,
    joined,
    unit,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, at_most, equal, is_zero, same, sqrt, where
from mtrl_envs.compiler.memory import Lists

MAX_CONTACTS = 64
"""In one list. Any further ones are left out."""

_HARDEST = 1e5
"""Times the body's own mass, which float32 would lose in MuJoCo's pyramids without friction."""
_LEAST_FRICTION, _LEAST_LIGHTNESS = 1e-5, 1e-15
_MIXES = {"max": at_least, "min": at_most, "geometric": lambda a, b: sqrt(a * b)}


class _Listed(NamedTuple):
    position: Array
    normal: Array
    tangent: Array
    depth: Number
    softness: Softness
    friction_damping: Number
    lightness: Number
    dim: Number
    friction: Array
    bodies: tuple[Number, Number]


class ContactList:
    def __init__(
        self, tape: Flow, kinematics: Kinematics, pairs: Sequence[Pair], link: int | None
    ) -> None:
        """`link` is the dof that moves one geom of each pair, if the other one is fixed."""
        self._kinematics, self._link, mechanism = kinematics, link, kinematics.mechanism
        self._recentred = kinematics if link is None else kinematics.about_roots
        self._dim = max(pair.dim for pair in pairs)
        most = sum(COLLIDERS[pair.kinds].most for pair in pairs)
        self._listed = Lists(tape, min(most, MAX_CONTACTS))
        for pair, contact in contacts_of(tape, kinematics, pairs):
            if not is_zero(contact.touching):  # a cart on a rail may never come nearer
                with tape.skipped_unless(contact.touching):
                    self._listed.append(self._record(pair, contact), contact.touching)
        self.count = self._listed.count()
        self.overflows = most > MAX_CONTACTS and self.count > MAX_CONTACTS
        couples = np.zeros((len(mechanism.dofs),) * 2, bool)
        for first, second in {(pair.first.carrier, pair.second.carrier) for pair in pairs}:
            moved = [(first in dof.bodies) != (second in dof.bodies) for dof in mechanism.dofs]
            couples |= np.outer(moved, moved)
        self._dofs = np.flatnonzero(couples.diagonal()).tolist()
        # A lone contact is cheaper on the dofs than as an inertia of its body.
        self._on_body = link is not None and most > 1
        if not is_zero(self.count):
            self.rows = Rows(
                tape,
                self._constraint,
                self._dofs,
                link if self._on_body else None,
                self.count,
                self._listed.room,
                couples if link is None else None,
            )

    def _record(self, pair: Pair, contact: Contact) -> _Listed:
        mix = _MIXES[self._kinematics.mechanism.friction_mix]
        friction = [
            where(pair.dim > row, at_least(a if same(a, b) else mix(a, b), _LEAST_FRICTION), 0.0)
            for row, a, b in zip(range(1, self._dim), *pair.frictions, strict=False)
        ]
        return _Listed(
            contact.position,
            contact.normal,
            _first_tangent(contact, pair.listed),
            pair.margin - contact.distance,
            pair.softness,
            pair.friction_damping,
            at_least(pair.first.lightness + pair.second.lightness, _LEAST_LIGHTNESS),
            pair.dim,
            array(friction),
            (pair.first.body, pair.second.body),
        )

    def _wrenches(self, place: Number, about: Array = 0.0) -> Array:
        """On the second body for each row: along the frame, and then about it."""
        own = self._listed.get(place)
        frame = [own.normal, own.tangent, cross(own.normal, own.tangent)]
        whole = [
            *(wrench_at(own.position - about, a) for a in frame),
            *(joined(a, zeros(3)) for a in frame),
        ]
        scales = joined([1.0], own.friction)
        return _or_zero(place < self.count, array(whole[: self._dim]) * scales[:, None])

    def _constraint(self, place: Number) -> Constraint:
        kinematics, own, present = self._recentred, self._listed.get(place), place < self.count
        signs = [_sign(kinematics.mechanism.dofs[dof].bodies, *own.bodies) for dof in self._dofs]
        about = zeros(3) if self._link is None else kinematics.root_of(self._link)
        if self._on_body:
            motion = kinematics.motions[self._dofs[-1]]
            felt = array([0.0 if is_zero(each) else signs[-1] for each in motion])
            speeds = (jacobian := self._wrenches(place, about) * felt) @ motion
        else:
            axes = array([kinematics.axes[dof] for dof in self._dofs])
            jacobian = self._wrenches(place, about) @ axes.T * array(signs)
            speeds = jacobian @ kinematics.qvel[self._dofs]
        weight, spring = weight_and_spring(own.softness, 1 / own.lightness, own.depth)
        reference = joined(
            [spring - own.softness.damping * speeds[0]], speeds[1:] * -own.friction_damping
        )
        law = _law(kinematics.mechanism, own, weight, present)
        return Constraint(jacobian, _or_zero(present, reference), law)

    def added_wrenches(self, totals: Array) -> Array:
        """(bodies, 6), once the solver is done."""

        def on_bodies(place: Number) -> Array:
            wrench = self.rows.force(place) @ self._wrenches(place)
            first, second = self._listed.get(place).bodies
            shares = [
                where(equal(second, body), 1.0, where(equal(first, body), -1.0, 0.0))
                if self._link is None or link.dof in (self._link, -1)
                else 0.0
                for body, link in enumerate(self._kinematics.mechanism.links)
            ]
            return np.outer(array(shares), wrench).ravel()

        return self.rows.added_to(totals.ravel(), on_bodies).reshape(-1, 6)

    def pressure(self, body: int, counts: Callable[[Array, Array], Number]) -> Number:
        """The normal forces of the body's contacts that count, by their points and directions."""

        def of_one(place: Number) -> Array:
            own = self._listed.get(place)
            outwards = -_sign(range(body, body + 1), *own.bodies)
            counted = (abs(outwards) > 0.5) & counts(own.position, own.normal * outwards)
            return array([where((place < self.count) & counted, self.rows.force(place)[0], 0.0)])

        is_moved = (
            self._link in (None, dof := self._kinematics.mechanism.links[body].dof) or dof < 0
        )
        return self.rows.added_to(zeros(1), of_one)[0] if is_moved else 0.0


def contact_lists(tape: Flow, kinematics: Kinematics) -> list[ContactList]:
    groups, links = dict[int | None, list[Pair]](), kinematics.mechanism.links
    for pair in kinematics.mechanism.pairs:
        fixed, other = sorted(links[geom.body].dof for geom in pair[:2])
        if fixed != other:  # a <pair> may name two geoms of one body
            groups.setdefault(other if fixed < 0 else None, []).append(pair)
    lists = [ContactList(tape, kinematics, pairs, link) for link, pairs in groups.items()]
    return [each for each in lists if not is_zero(each.count)]


def _or_zero(present: Number, values: Array) -> Array:
    """What a lane has not listed may be anything, even NaN."""
    return either(present, values, values * 0.0)


def _sign(moved: range, first: Number, second: Number) -> Number:
    """Of a dof that moves these bodies, in the motion of the second body against the first."""
    middle, reach = (moved[0] + moved[-1]) / 2, len(moved) / 2
    moves = [where(abs(body - middle) < reach, 1.0, 0.0) for body in (first, second)]
    return moves[1] - moves[0]


def _law(mechanism: Mechanism, own: _Listed, weight: Number, present: Number) -> Law:
    if not len(own.friction):
        return Unilateral(where(present, weight, 0.0))
    rubs, sliding = own.dim > 1.0, own.friction[0] * own.friction[0]
    if mechanism.elliptic:
        slope = where(present & rubs, sliding / mechanism.impratio, 1.0)
        return Cone(where(present, weight, 0.0), slope)
    softer = where(rubs, sliding * (1 + sliding) * (2 / mechanism.impratio), 2.0)
    weight = weight / at_least(softer, weight * own.lightness / _HARDEST)
    # Without friction, the first two edges are both the normal.
    shares = [1.0, *(where(own.dim > row, 1.0, 0.0) for row in range(2, len(own.friction) + 1))]
    return Pyramid(where(present, weight, 0.0), array(shares))


def _first_tangent(contact: Contact, listed: bool) -> Array:
    """MuJoCo's follows the heading; if that is upright, x; and without one, y or z."""
    normal, y = contact.normal, where(abs(contact.normal[1]) < 0.5, 1.0, 0.0)
    guess = array([0.0, y, 1 - y])
    usual, _ = unit(guess - normal * (normal @ guess), IDENTITY[0])
    if all(map(is_zero, contact.heading)):
        return usual
    frame = array([usual, cross(normal, usual)])
    upright, _ = unit(frame[:, 0], array([1.0, 0.0]), ROUNDING)
    # In a plane of motion, a square pyramid is the same whichever way it points.
    if any(map(is_zero, frame @ contact.heading)) and any(map(is_zero, upright)) and not listed:
        return usual
    return unit(frame @ contact.heading, upright, ROUNDING)[0] @ frame
