"""Geoms against a plane."""

import math

from mtrl_envs.bodies.collisions.hulls import lowest_face
from mtrl_envs.bodies.collisions.shapes import ROUNDING, Contact, Contacts, Shape
from mtrl_envs.bodies.spatial import IDENTITY, Array, array, cross, joined, unit
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, signed, sqrt


def _point(
    plane: Shape, shape: Shape, offset: Array, margin: Number, radius: Number = 0.0
) -> Contact:
    """Of a ball at this offset from the shape's centre, along the world's axes."""
    normal = plane.axis
    distance = normal @ (shape.centre - plane.centre) - radius + normal @ offset
    position = shape.centre + offset - normal * (radius + distance * 0.5)
    return Contact(distance < margin, position, normal, distance)


def sphere(_: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    yield _point(plane, shape, shape.axis * 0.0, margin, shape.size[0])


def capsule(_: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    for end in (shape.size[1], -shape.size[1]):
        contact = _point(plane, shape, shape.axis * end, margin, shape.size[0])
        yield contact._replace(heading=shape.axis)


def ellipsoid(_: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    stretched = plane.axis @ shape.rotation * shape.size
    lowest = stretched * shape.size * (-1 / sqrt(stretched @ stretched))
    yield _point(plane, shape, shape.rotation @ lowest, margin)


def cylinder(_: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    """The lowest point of each rim, and two that make a triangle with it on the lower one."""
    upward, (radius, half) = plane.axis @ shape.rotation, shape.size[:2]
    down = unit(joined(-upward[:2], [0.0]), IDENTITY[0], ROUNDING)[0] * radius
    end = IDENTITY[2] * signed(-half, upward[2])
    aside = cross(down, IDENTITY[2]) * (math.sqrt(3) / 2)
    for point in (down + end, down - end, end - down * 0.5 + aside, end - down * 0.5 - aside):
        yield _point(plane, shape, shape.rotation @ point, margin)


def box(_: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    """The lower end of each of its diagonals."""
    for x, y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        offset = shape.rotation @ (shape.size * array([x, y, 1]))
        yield _point(plane, shape, offset * signed(-1.0, plane.axis @ offset), margin)


def mesh(tape: Flow, plane: Shape, shape: Shape, margin: Number) -> Contacts:
    """Its lowest vertex, and up to three more of the lowest face there."""
    hull, upward = shape.asset, plane.axis @ shape.rotation
    height = plane.axis @ (shape.centre - plane.centre)
    near = height + upward @ array(hull.middle) - abs(upward) @ array(hull.half) < margin
    with tape.skipped_unless(near):
        for vertex, counts in lowest_face(tape, hull, upward, margin - height, near):
            contact = _point(plane, shape, shape.rotation @ vertex, margin)
            yield contact._replace(touching=contact.touching & counts)
