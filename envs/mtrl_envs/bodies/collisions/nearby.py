"""Going through pairs of geoms in loops over tables, and skipping those that are far apart."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mtrl_envs.bodies.collisions.shapes import Contact, Shape
from mtrl_envs.bodies.collisions.table import COLLIDERS
from mtrl_envs.bodies.kinematics import Kinematics, Pose
from mtrl_envs.bodies.mechanism import Geom, Pair
from mtrl_envs.bodies.spatial import Array, array
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number
from mtrl_envs.compiler.memory import lookup

_Group = dict[tuple[int, int], list[Pair]]
"""Pairs of the same kinds, by the two bodies that carry them."""


def contacts_of(
    tape: Flow, kinematics: Kinematics, pairs: Sequence[Pair]
) -> Iterator[tuple[Pair, Contact]]:
    """Pairs of the same kinds share their code. A pair's numbers are then values on the tape."""
    groups: dict[object, _Group] = {}
    for pair in pairs:
        kind = *((geom.kind, geom.asset) for geom in pair[:2]), pair.listed
        carriers = pair.first.carrier, pair.second.carrier
        groups.setdefault(kind, {}).setdefault(carriers, []).append(pair)
    placed = _Placed(tape, kinematics, pairs)
    for group in groups.values():
        ordered = [pair for own in group.values() for pair in own]
        pair_at, collider = lookup(tape, ordered), COLLIDERS[ordered[0].kinds]
        sides = [placed.shapes(each) for each in zip(*(pair[:2] for pair in ordered), strict=True)]
        with (
            placed.each_two_nearby(group) as (first, count, close),
            tape.each(count, max(map(len, group.values()))) as place,
        ):
            pair, (one, other) = pair_at(first + place), (side(first + place) for side in sides)
            is_cheap = len(ordered) == 1 and pair.kinds[0] == "plane" and collider.most < 3
            with tape.skipped_unless(near := close & (is_cheap or _may_touch(pair, one, other))):
                for contact in collider.contacts(tape, one, other, pair.margin):
                    yield pair, contact._replace(touching=contact.touching & near)


def _may_touch(pair: Pair, one: Shape, other: Shape) -> Number:
    apart, reach = other.centre - one.centre, pair.second.reach + pair.margin
    if pair.first.kind == "plane":
        return one.axis @ apart < reach
    return pair.first.kind == "hfield" or _within(apart, reach + pair.first.reach)


def _within(apart: Array, reach: Number) -> Number:
    return apart @ apart < reach * reach


def _sphere_around(geoms: Sequence[Geom]) -> tuple[list[float], float]:
    centres, reaches = np.array([g.position for g in geoms]), np.array([[g.reach] for g in geoms])
    middle = ((centres + reaches).max(axis=0) + (centres - reaches).min(axis=0)) / 2
    radius = (np.linalg.norm(centres - middle, axis=1) + reaches.T).max()
    return middle.round(9).tolist(), float(radius)


class _Placed:
    """Where the geoms of some pairs are now, and a sphere around those of each body."""

    def __init__(self, tape: Flow, kinematics: Kinematics, pairs: Sequence[Pair]) -> None:
        self._tape, self._poses = tape, kinematics.poses
        self._geoms = list({geom.number: geom for pair in pairs for geom in pair[:2]}.values())
        self._spheres = {
            carrier: _sphere_around([geom for geom in self._geoms if geom.carrier == carrier])
            for carrier in dict.fromkeys(geom.carrier for geom in self._geoms)
        }
        centres = [self._poses[k].place(middle) for k, (middle, _) in self._spheres.items()]
        self._centre_at = lookup(tape, centres)
        self._of_kinds: dict[str, tuple[list[int], Callable[[Number], Pose]]] = {}

    def shapes(self, geoms: Sequence[Geom]) -> Callable[[Number], Shape]:
        """From a place among these, which are of one kind."""
        geom_at, like = lookup(self._tape, geoms), geoms[0]

        def pose_at(place: Number) -> Pose:
            return self._poses[like.carrier].of(geom_at(place))

        find = pose_at if all(g.carrier == like.carrier for g in geoms) else self._stored(geoms)
        return lambda place: Shape(*find(place), array(geom_at(place).size), like.asset)

    def _stored(self, geoms: Sequence[Geom]) -> Callable[[Number], Pose]:
        if (kind := geoms[0].kind) not in self._of_kinds:
            alike = [geom for geom in self._geoms if geom.kind == kind]
            poses = lookup(self._tape, [self._poses[geom.carrier].of(geom) for geom in alike])
            self._of_kinds[kind] = [geom.number for geom in alike], poses
        numbers, poses = self._of_kinds[kind]
        row_at = lookup(self._tape, [numbers.index(geom.number) for geom in geoms])
        return lambda place: poses(row_at(place))

    @contextlib.contextmanager
    def each_two_nearby(self, group: _Group) -> Iterator[tuple[Number, Number, Number]]:
        """Bodies: the place of their first pair, their count, and the lanes where they are near."""
        rows, first = [], 0
        for carriers, pairs in group.items():
            reach = sum(self._spheres[each][1] for each in carriers) + max(p.margin for p in pairs)
            reach = 1e9 if pairs[0].first.kind in ("plane", "hfield") else reach
            rows.append((*map(list(self._spheres).index, carriers), reach, first, len(pairs)))
            first += len(pairs)
        row_at = lookup(self._tape, rows)
        with self._tape.loop(len(rows)) as loop:
            one, other, reach, first, count = row_at(loop.index)
            apart = self._centre_at(other) - self._centre_at(one)
            with self._tape.skipped_unless(close := len(rows) == 1 or _within(apart, reach)):
                yield first, count, close
