"""Where geoms touch. MuJoCo's mj_collision, for the shapes that are compiled."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mtrl_envs.bodies.kinematics import Kinematics, Pose
from mtrl_envs.bodies.mechanism import Geom, Pair
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    TINY,
    Array,
    array,
    cross,
    joined,
    matrix,
    unit,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.folding import Number, at_least, clip, is_zero, where

_ROUNDING = 1e-12
"""A sum of squares that is no larger may be 0 in MuJoCo's float64."""
_PARALLEL = 1e-8
"""The square of the sine below which MuJoCo gives two capsules two contacts."""


class GroundPoint(NamedTuple):
    """A sphere, an end of a capsule or a corner of a box, above a plane."""

    pair: Pair
    pose: Pose
    normal: Array
    centre: Array
    """In the body's frame."""
    radius: float
    distance: Number
    touching: Number

    def position(self) -> Array:
        """Halfway between the surfaces."""
        return self.pose.place(self.centre) - self.normal * (self.radius + self.distance * 0.5)

    def heading(self, frame: list[Array]) -> tuple[Number, Number]:
        """The first tangent, in the usual two. It lies along a capsule; if that stands, along x."""
        if self.pair.second.kind != "capsule":
            return 1.0, 0.0
        axis = self.pose.rotation @ matrix(self.pair.second.rotation)[:, 2]
        along = array([axis @ frame[1], axis @ frame[2]])
        upright, _ = unit(array([frame[1][0], frame[2][0]]), array([1.0, 0.0]), _ROUNDING)
        # In a plane of motion, a square pyramid is the same whichever way it points.
        if any(map(is_zero, along)) and any(map(is_zero, upright)) and not self.pair.listed:
            return 1.0, 0.0
        (x, y), _ = unit(along, upright, _ROUNDING)
        return x, y


def ground_points(kinematics: Kinematics, pair: Pair) -> Iterator[GroundPoint]:
    plane, geom = kinematics.poses[pair.first.body].of(pair.first), pair.second
    pose, normal = kinematics.poses[geom.body], plane.rotation[:, 2]
    height, upward = normal @ (pose.position - plane.position), normal @ pose.rotation
    radius = 0.0 if geom.kind == "box" else geom.size[0]
    reach = {"sphere": (0, 0, 0), "capsule": (0, 0, geom.size[1]), "box": geom.size}[geom.kind]
    for corner in itertools.product(*(dict.fromkeys((each, -each)) for each in reach)):
        offset = matrix(geom.rotation) @ array(corner)
        centre = array([round(each, 7) for each in array(geom.position) + offset])
        distance = upward @ centre + (height - radius)
        touching = distance < pair.margin
        if geom.kind == "box":  # only its lower half counts
            touching = touching & (upward @ offset < 0.0)
        yield GroundPoint(pair, pose, normal, centre, radius, distance, touching)


class Axis(NamedTuple):
    """Of a capsule. A sphere's has no length."""

    centre: Array
    direction: Array

    @classmethod
    def of(cls, kinematics: Kinematics, geom: Geom) -> "Axis":
        pose = kinematics.poses[geom.body].of(geom)
        return cls(pose.position, pose.rotation[:, 2])


def within_reach(pair: Pair, first: Array, second: Array) -> Number:
    """Whether the spheres around two round geoms with these centres meet."""
    reach = sum(geom.size[0] + _half_length(geom) for geom in pair[:2]) + pair.margin
    return (second - first) @ (second - first) < reach * reach


def _half_length(geom: Geom) -> Number:
    return geom.size[1] if geom.kind == "capsule" else 0.0


class Closest(NamedTuple):
    """The nearest points on the axes of two round geoms."""

    pair: Pair
    one: Axis
    other: Axis
    first: Array
    apart: Array

    @classmethod
    def of(cls, kinematics: Kinematics, pair: Pair) -> "Closest":
        return cls.between(pair, Axis.of(kinematics, pair.first), Axis.of(kinematics, pair.second))

    @classmethod
    def between(cls, pair: Pair, one: Axis, other: Axis) -> "Closest":
        u, v, between = one.direction, other.direction, other.centre - one.centre
        first, second, s, t = _half_length(pair.first), _half_length(pair.second), 0.0, 0.0
        if not is_zero(first):
            s = clip((u @ between - (u @ v) * (v @ between)) / _sine_squared(u, v), -first, first)
        if not is_zero(second):
            t = clip((u @ v) * s - v @ between, -second, second)
        if not is_zero(first):
            s = clip((u @ v) * t + u @ between, -first, first)
        return cls(pair, one, other, one.centre + u * s, between + v * t - u * s)

    @property
    def touching(self) -> Number:
        reach = self.pair.first.size[0] + self.pair.second.size[0] + self.pair.margin
        return self.apart @ self.apart < reach * reach

    @property
    def parallel(self) -> Number:
        """Such capsules touch at both ends of their overlap."""
        if self.pair.first.kind != "capsule":
            return False
        return _sine_squared(self.one.direction, self.other.direction) < _PARALLEL

    @property
    def axes_meet(self) -> Number:
        return self.apart @ self.apart < _ROUNDING

    def special_points(self, second_end: Number) -> Array:
        """`first` and `apart`, also for axes that are parallel or that meet."""
        u, v, first, apart = self.one.direction, self.other.direction, self.first, self.apart
        if not is_zero(parallel := self.parallel):
            between, (own, others) = self.other.centre - self.one.centre, self.pair[:2]
            half, other_half = _half_length(own), _half_length(others)
            s = clip(u @ between + where(second_end, -other_half, other_half), -half, half)
            t = clip((u @ v) * s - v @ between, -other_half, other_half)
            first = _either(parallel, self.one.centre + u * s, first)
            apart = _either(parallel, between + v * t - u * s, apart)
        across, _ = unit(cross(u, v), IDENTITY[0], _ROUNDING)
        return joined(first, _either(apart @ apart < _ROUNDING, across * 1e-9, apart))

    def contact(self) -> tuple[Array, Array, Number]:
        """The position, the normal from the first to the second, and the distance."""
        (normal, length), radius = unit(self.apart, IDENTITY[0]), self.pair.first.size[0]
        distance = length - (radius + self.pair.second.size[0])
        return self.first + normal * (radius + distance * 0.5), normal, distance


def _either(truth: Number, if_true: Array, if_false: Array) -> Array:
    return array([where(truth, *each) for each in zip(if_true, if_false, strict=True)])


def _sine_squared(u: Array, v: Array) -> Number:
    return at_least(cross(u, v) @ cross(u, v), TINY)


def usual_frame(normal: Array) -> list[Array]:
    """A normal, and the two tangents that MuJoCo gives it."""
    y = where(abs(normal[1]) < 0.5, 1.0, 0.0)
    guess = array([0.0, y, 1 - y])
    tangent, _ = unit(guess - normal * (normal @ guess), IDENTITY[0])
    return [normal, tangent, cross(normal, tangent)]


def directions(position: Array, frame: list[Array]) -> Array:
    """(6, 6) the wrenches that a contact may exert: forces along its frame, and then torques."""
    forces = [wrench_at(position, axis) for axis in frame]
    return array([*forces, *(joined(axis, zeros(3)) for axis in frame)])


def pyramid(position: Array, frame: list[Array], friction: Sequence[Number]) -> list[Array]:
    """The wrench along each edge. A contact without friction has only its normal."""
    push, *sideways = directions(position, frame)
    pairs = zip(sideways, friction, strict=False)
    return [push + side * (sign * factor) for side, factor in pairs for sign in (1, -1)] or [push]
