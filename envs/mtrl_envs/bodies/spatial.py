"""Vectors of numbers or of values on a tape.

A motion is a spin and then a velocity, and a wrench a torque and then a force. All are along the
world's axes and about one origin, so those of different bodies simply add.
"""

from typing import Any

import numpy as np

from mtrl_envs.compiler.folding import Number, arctan2, cos, signed, sin, sqrt, where

Array = Any
"""Of NumPy, with objects in it."""

_ROW, _COLUMN = np.triu_indices(6)
_FULL = np.zeros((6, 6), dtype=int)
_FULL[_ROW, _COLUMN] = _FULL[_COLUMN, _ROW] = range(len(_ROW))
TINY = 1e-20
"""A sum of squares that is no larger has no direction."""


def array(values: Any) -> Array:
    return np.array(values, dtype=object)


def zeros(count: int) -> Array:
    return array([0.0] * count)


def matrix(values: Any) -> Array:
    return array(values).reshape(3, 3)


IDENTITY = array(np.eye(3).tolist())


def joined(*parts: Any) -> Array:
    return array([each for part in parts for each in part])


def either(truth: Number, if_true: Array, if_false: Array) -> Array:
    pairs = zip(array(if_true).flat, array(if_false).flat, strict=True)
    return array([where(truth, *each) for each in pairs]).reshape(np.shape(if_true))


def cross(a: Array, b: Array) -> Array:
    return array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def skew(a: Array) -> Array:
    return matrix([0.0, -a[2], a[1], a[2], 0.0, -a[0], -a[1], a[0], 0.0])


def unit(vector: Array, otherwise: Array, tiny: float = TINY) -> tuple[Array, Number]:
    """Its direction and its length."""
    square = vector @ vector
    length, known = sqrt(square), square > tiny
    scaled = vector * (1 / where(known, length, 1.0))
    return either(known, scaled, otherwise), length


def about_axis(axis: Array, angle: Number) -> Array:
    """A rotation, written so that the zeros and ones of a fixed axis stay constants."""
    along = np.outer(axis, axis)
    return along + (IDENTITY - along) * cos(angle) + skew(axis) * sin(angle)


def rotation_of(quaternion: Array) -> Array:
    """It need not have length 1."""
    w, x, y, z = quaternion
    sx, sy, sz = quaternion[1:] * (2 / (quaternion @ quaternion))
    rows = [
        [1 - sy * y - sz * z, sx * y - sz * w, sx * z + sy * w],
        [sx * y + sz * w, 1 - sx * x - sz * z, sy * z - sx * w],
        [sx * z - sy * w, sy * z + sx * w, 1 - sx * x - sy * y],
    ]
    return array(rows)


def turned(quaternion: Array, turn: Array) -> Array:
    """After a turn about its own axes, with length 1."""
    axis, angle = unit(turn, zeros(3))
    start = quaternion * (1 / sqrt(quaternion @ quaternion))
    w, vector = cos(angle * 0.5), axis * sin(angle * 0.5)
    return product(start, joined([w], vector))


def product(first: Array, second: Array) -> Array:
    """Of two quaternions."""
    rest = second[1:] * first[0] + first[1:] * second[0] + cross(first[1:], second[1:])
    return joined([first[0] * second[0] - first[1:] @ second[1:]], rest)


def rotation_vector(quaternion: Array) -> Array:
    """Its axis times its angle, the shorter way round."""
    axis, sine = unit(quaternion[1:], zeros(3))
    return axis * signed(arctan2(sine, abs(quaternion[0])) * 2, quaternion[0])


def velocity_at(point: Array, motion: Array) -> Array:
    return motion[3:] + cross(motion[:3], point)


def wrench_at(point: Array, force: Array, torque: Any = 0.0) -> Array:
    return joined(cross(point, force) + torque, force)


def cross_motion(motion: Array, other: Array) -> Array:
    spin = motion[:3]
    return joined(cross(spin, other[:3]), cross(spin, other[3:]) + cross(motion[3:], other[:3]))


def mirrored(symmetric: Array) -> Array:
    """With the numbers above its diagonal below it too, so that each is worked out once."""
    rows, columns = np.indices(symmetric.shape)
    return symmetric[np.minimum(rows, columns), np.maximum(rows, columns)]


def packed(symmetric: Array) -> Array:
    """The 21 numbers on and above the diagonal of a spatial inertia."""
    return symmetric[_ROW, _COLUMN]


def unpacked(inertia: Array) -> Array:
    return inertia[_FULL]
