"""Spheres, capsules and boxes against a box. All is worked out in the frame of a box."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtrl_envs.bodies.collisions.rounded import nearest_places
from mtrl_envs.bodies.collisions.shapes import ROUNDING, Contact, Contacts, Shape
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    TINY,
    Array,
    array,
    cross,
    either,
    joined,
    unit,
    zeros,
)
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import (
    Number,
    at_least,
    at_most,
    clip,
    equal,
    logical_not,
    signed,
    sqrt,
    where,
)
from mtrl_envs.compiler.memory import lookup

_PARALLEL = 1e-6
"""The square of the sine below which two edges have no direction across them."""
_SLACK = 1 + 1e-5
"""A face counts as this much wider, so that rounding loses no corner of an equal face."""


def _largest(values: Sequence[Number]) -> tuple[Array, Number]:
    """1 at the first of the largest and 0 elsewhere, and its value."""
    rows = array(np.eye(len(values)).tolist())
    chosen, best = rows[0], values[0]
    for row, value in zip(rows[1:], values[1:], strict=True):
        chosen, best = either(value > best, row, chosen), at_least(best, value)
    return chosen, best


def _signs(values: Array) -> Array:
    return array([signed(1.0, each) for each in values])


def _beyond(point: Array, size: Array) -> Array:
    """From the box's nearest point to this one."""
    return array([x - clip(x, -half, half) for x, half in zip(point, size, strict=True)])


def _ball(centre: Array, radius: Number, box: Shape, margin: Number) -> Contact:
    face, outside = _largest(abs(centre) - box.size)
    away, gap = unit(beyond := _beyond(centre, box.size), face * _signs(centre), TINY)
    distance = gap + at_most(outside, 0.0) - radius
    touching = beyond @ beyond < (radius + margin) * (radius + margin)
    position = centre - away * (radius + distance * 0.5)
    return Contact(touching, position, -away, distance).seen_from_outside(box)


def sphere_and_box(_: Flow, sphere: Shape, box: Shape, margin: Number) -> Contacts:
    yield _ball(box.local(sphere.centre), sphere.size[0], box, margin)


def capsule_and_box(tape: Flow, capsule: Shape, box: Shape, margin: Number) -> Contacts:
    """A ball at the nearest place on its axis, and one as far along the box as it reaches."""
    own = capsule.relative_to(box)
    centre, half, radius = own.centre, own.axis * own.size[1], own.size[0]
    with tape.skipped_unless(_largest(abs(centre) - abs(half) - box.size)[1] < radius + margin):
        place = _nearest_place(centre, half, box.size)
        first = _ball(centre + half * place, radius, box, margin)
        with tape.skipped_unless(first.touching):
            yield first
            run, counts = _run_along(centre + half * place, place, half, box.size)
            second = _ball(centre + half * (place + run), radius, box, margin)
            yield second._replace(touching=first.touching & second.touching & counts)


def _nearest_place(centre: Array, half: Array, size: Array) -> Number:
    """From -1 to 1. The slope of the squared distance is linear between the planes of faces."""

    def slope(place: Number) -> Number:
        return half @ _beyond(centre + half * place, size)

    low, high = array([-1.0, slope(-1.0)]), array([1.0, slope(1.0)])
    for axis, side in itertools.product(range(3), (1, -1)):
        rate = signed(at_least(abs(half[axis]), 1e-12), half[axis])
        place = (size[axis] * side - centre[axis]) / rate
        here = array([place, slope(place)])
        between, falling = (place > low[0]) & (place < high[0]), here[1] < 0.0
        low = either(between & falling, here, low)
        high = either(between & logical_not(falling), here, high)
    root = low[0] - low[1] * (high[0] - low[0]) / at_least(high[1] - low[1], TINY)
    return where(slope(-1.0) < 0.0, where(slope(1.0) > 0.0, root, 1.0), -1.0)


def _outside(point: Array, size: Array) -> Array:
    return array([where(each > 1e-7, 1.0, 0.0) for each in abs(point) - size])


def _run_along(point: Array, place: Number, half: Array, size: Array) -> tuple[Number, Number]:
    """MuJoCo's way from a capsule's first contact to its second, and whether it has one."""
    outside = _outside(point, size)
    # An edge counts as its corner if the capsule's whole line passes it beyond that.
    across = half * outside
    passing = point - half * (across @ _beyond(point, size) / at_least(across @ across, TINY))
    ends = _outside(passing, size) * (1 - outside) * where(equal(sum(outside), 2.0), 1.0, 0.0)
    point, outside = point + (passing - point) * ends, outside + ends
    inward = array([where(each < 0.0, 1.0, 0.0) for each in half * _signs(point)]) * outside
    rates = array([at_least(each, 1e-12) for each in abs(half)])
    nearest, crossing = point - _beyond(point, size), size * 2 / rates

    def run(direction: Number, limits: Array, counted: Array) -> Number:
        limits = [where(c > 0.0, each, 2.0) for each, c in zip(limits, counted, strict=True)]
        return direction * functools.reduce(at_most, limits, 1 - direction * place)

    def to_the_rim(direction: Number) -> Array:
        return (size - nearest * _signs(half) * direction) / rates

    ahead, back = (run(way, to_the_rim(way), 1 - outside) for way in (1.0, -1.0))
    over_a_face = where(ahead > -back, ahead, back)

    flatter = _largest(rates * outside)[0]
    way = flatter @ inward * 2 - 1
    across_an_edge = run(way, to_the_rim(way), flatter + 1 - outside)

    way = where(sum(inward) < 1.5, 1.0, -1.0)
    odd = either(way > 0.0, inward, 1 - inward)
    steep = odd @ (half * half) > half @ half * 0.5
    from_a_corner = where(steep, run(way, crossing, odd), run(-way, crossing, 1 - odd))

    count = sum(outside)
    found = where(count < 1.5, over_a_face, where(count < 2.5, across_an_edge, from_a_corner))
    # It has none if it points straight at an edge or a corner, or away from it.
    return found, equal(count, 1.0) | ((sum(inward) > 0.0) & (sum(inward) < count))


def two_boxes(tape: Flow, one: Shape, second: Shape, margin: Number) -> Contacts:
    """They part along the normal of a face, or across two edges, whichever is the shortest way."""
    other = second.relative_to(one)
    centre, spans = other.centre, abs(other.rotation)
    gaps = joined(
        abs(centre) - one.size - spans @ other.size,
        abs(centre @ other.rotation) - other.size - one.size @ spans,
    )
    face, face_gap = _largest(gaps)
    with tape.skipped_unless(face_gap < margin):
        across, edges, gap = _best_edges(one.size, other)
        normal = face[:3] + other.rotation @ face[3:]
        # MuJoCo keeps to a face, which has more contacts, unless edges are clearly better.
        alike = (abs(across @ normal) > 0.99) & (gap < face_gap + abs(face_gap) * 0.05 + 1e-7)
        by_edges = (gap > face_gap + 1e-7) & logical_not(alike)
        touching = (face_gap < margin) & (gap < margin)
        with tape.skipped_unless(touching & by_edges):
            contact = _between_edges(one.size, other, across, edges, margin)
            contact = contact._replace(touching=contact.touching & touching & by_edges)
            yield contact.seen_from_outside(one)
        with tape.skipped_unless(by_faces := touching & logical_not(by_edges)):
            for contact in _between_faces(tape, one.size, other, face, margin):
                yield contact._replace(touching=contact.touching & by_faces).seen_from_outside(one)


def _best_edges(size: Array, other: Shape) -> tuple[Array, Array, Number]:
    """The direction across them, which of each box's axes they follow, and the gap."""
    best = joined(zeros(9), [-1e9])
    for i, j in itertools.product(range(3), repeat=2):
        across = cross(IDENTITY[i], other.rotation[:, j])
        scale = 1 / sqrt(at_least(square := across @ across, _PARALLEL))
        reach = abs(across) @ size + abs(cross(IDENTITY[j], other.rotation[i])) @ other.size
        gap = (abs(across @ other.centre) - reach) * scale
        own = joined(across * scale, IDENTITY[i], IDENTITY[j], [gap])
        best = either((square > _PARALLEL) & (gap > best[-1]), own, best)
    return best[:3] * signed(1.0, best[:3] @ other.centre), best[3:9], best[-1]


def _between_edges(
    size: Array, other: Shape, across: Array, edges: Array, margin: Number
) -> Contact:
    u, v = edges[:3], other.rotation @ edges[3:]
    first = size * _signs(across) * (1 - u)
    second = other.place(-other.size * _signs(across @ other.rotation) * (1 - edges[3:]))
    s, t = nearest_places(second - first, u, v, size @ u, other.size @ edges[3:])
    first, second = first + u * s, second + v * t
    distance = (second - first) @ across
    return Contact(distance < margin, (first + second) * 0.5, across, distance)


def _between_faces(tape: Flow, size: Array, other: Shape, face: Array, margin: Number) -> Contacts:
    """The corners of what the chosen face covers of the face of the other box that meets it."""
    is_first = sum(face[:3]) > 0.0
    boxes = Shape(zeros(3), IDENTITY, size), other
    base, rest = (
        Shape(*(either(is_first, a, b) for a, b in zip(p[:3], q[:3], strict=True)))
        for p, q in (boxes, boxes[::-1])
    )
    base = _facing(base, face[:3] + face[3:], rest.centre - base.centre)
    rest = rest.relative_to(base)
    rest = _facing(rest, _largest(abs(rest.rotation[2]))[0], -IDENTITY[2])
    middle = rest.centre + rest.axis * rest.size[2] - IDENTITY[2] * base.size[2]
    u, v = (rest.rotation[:, n] * rest.size[n] for n in (0, 1))
    normal = base.axis * where(is_first, 1.0, -1.0)
    for point, counts in _covered_corners(tape, middle, u, v, base.size[:2]):
        position = base.place(joined(point[:2], [base.size[2] + point[2] * 0.5]))
        yield Contact(counts & (point[2] < margin), position, normal, point[2])


def _facing(box: Shape, axis: Array, towards: Array) -> Shape:
    """The same box, with the axis at which this has its 1 as its z, and pointing that way."""
    order = array([np.roll(axis, 1), np.roll(axis, 2), axis]).T
    rotation = box.rotation @ order
    rotation[:, 2] = rotation[:, 2] * signed(1.0, rotation[:, 2] @ towards)
    return Shape(box.centre, rotation, box.size @ order)


def _covered_corners(tape: Flow, middle: Array, u: Array, v: Array, size: Array) -> Any:
    """Of the part of a parallelogram that is above a rectangle, each with whether it is one."""
    corners = lookup(tape, [(1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0)])
    with tape.loop(4) as loop:
        x, y = corners(loop.index)
        start, side = middle + u * x + v * y, v * (x - y) - u * (x + y)
        enters, leaves = 0.0, 1.0
        for axis in (0, 1):
            rate = 1 / signed(at_least(abs(side[axis]), ROUNDING), side[axis])
            centre, reach = -start[axis] * rate, size[axis] * _SLACK * abs(rate)
            enters, leaves = at_least(enters, centre - reach), at_most(leaves, centre + reach)
        yield start + side * enters, (enters < leaves) & (enters < 2 - _SLACK**4)
        yield start + side * leaves, (leaves - enters > _SLACK**4 - 1) & (leaves < 1.0)
        corner, scale = size * array([x, y]), 1 / (u[0] * v[1] - u[1] * v[0])
        dx, dy = corner * _SLACK - middle[:2]
        s, t = (dx * v[1] - dy * v[0]) * scale, (dy * u[0] - dx * u[1]) * scale
        yield joined(corner, [middle[2] + u[2] * s + v[2] * t]), (abs(s) < 1.0) & (abs(t) < 1.0)
