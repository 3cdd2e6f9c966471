"""Spheres and capsules against each other, and spheres against cylinders."""

from mtrl_envs.bodies.collisions.shapes import ROUNDING, Contact, Contacts, Shape
from mtrl_envs.bodies.spatial import IDENTITY, TINY, Array, cross, either, joined, unit
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, at_most, clip, logical_not, signed, where

_PARALLEL = 1e-8
"""The square of the sine below which MuJoCo gives two capsules two contacts."""


def _balls(one: Shape, other: Shape, first: Array, second: Array, margin: Number) -> Contact:
    """With the radii of the two shapes, around these points."""
    apart, radii = second - first, one.size[0] + other.size[0]
    across, _ = unit(cross(one.axis, other.axis), IDENTITY[0], ROUNDING)
    normal, length = unit(apart, across, ROUNDING)
    touching = apart @ apart < (radii + margin) * (radii + margin)
    position = first + normal * (one.size[0] + (length - radii) * 0.5)
    return Contact(touching, position, normal, length - radii)


def spheres(_: Flow, one: Shape, other: Shape, margin: Number) -> Contacts:
    yield _balls(one, other, one.centre, other.centre, margin)


def sphere_and_capsule(_: Flow, one: Shape, other: Shape, margin: Number) -> Contacts:
    along = clip(other.axis @ (one.centre - other.centre), -other.size[1], other.size[1])
    yield _balls(one, other, one.centre, other.centre + other.axis * along, margin)


def nearest_places(
    between: Array, u: Array, v: Array, first: Number, second: Number
) -> tuple[Number, Number]:
    """Along two segments with these directions and half lengths, from their centres."""
    sine_squared = at_least(cross(u, v) @ cross(u, v), TINY)
    s = clip((u @ between - (u @ v) * (v @ between)) / sine_squared, -first, first)
    t = clip((u @ v) * s - v @ between, -second, second)
    return clip((u @ v) * t + u @ between, -first, first), t


def capsules(tape: Flow, one: Shape, other: Shape, margin: Number) -> Contacts:
    """Parallel ones touch at both ends of their overlap."""
    u, v, between = one.axis, other.axis, other.centre - one.centre
    first, second = one.size[1], other.size[1]
    parallel = cross(u, v) @ cross(u, v) < _PARALLEL
    s, t = nearest_places(between, u, v, first, second)
    contact = _balls(one, other, one.centre + u * s, other.centre + v * t, margin)
    yield contact._replace(touching=contact.touching & logical_not(parallel))
    with tape.skipped_unless(parallel & contact.touching, rare=True), tape.loop(2) as ends:
        s = clip(u @ between + where(ends.index > 0.0, -second, second), -first, first)
        t = clip((u @ v) * s - v @ between, -second, second)
        end = _balls(one, other, one.centre + u * s, other.centre + v * t, margin)
        yield end._replace(touching=end.touching & parallel & contact.touching)


def sphere_and_cylinder(_: Flow, one: Shape, other: Shape, margin: Number) -> Contacts:
    centre = other.local(one.centre)
    outward, off_axis = unit(joined(centre[:2], [0.0]), IDENTITY[0], ROUNDING)
    upward = IDENTITY[2] * signed(1.0, centre[2])
    side, cap = off_axis - other.size[0], abs(centre[2]) - other.size[1]
    beyond = outward * at_least(side, 0.0) + upward * at_least(cap, 0.0)
    away, gap = unit(beyond, either(cap > side, upward, outward), ROUNDING)
    distance = gap + at_most(at_least(side, cap), 0.0) - one.size[0]
    position = centre - away * (one.size[0] + distance * 0.5)
    yield Contact(distance < margin, position, -away, distance).seen_from_outside(other)
