"""Where each body is, and how it moves. MuJoCo's mj_kinematics, mj_comPos and mj_comVel."""

import copy
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.mechanism import Geom, Joint, Link, Mechanism, Site
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    Array,
    about_axis,
    array,
    cross,
    cross_motion,
    joined,
    matrix,
    rotation_of,
    velocity_at,
    zeros,
)
from mtrl_envs.compiler.folding import Number, is_zero


class Pose(NamedTuple):
    position: Array
    rotation: Array

    def place(self, point: Array) -> Array:
        return self.position + self.rotation @ array(point)

    def of(self, part: Link | Geom | Site) -> "Pose":
        return Pose(self.place(part.position), self.rotation @ matrix(part.rotation))


class Coordinate(NamedTuple):
    """A function of the positions, such as a joint's angle or a tendon's length."""

    value: Number
    jacobian: Array
    speed: Number

    def squared(self, factor: Number) -> Array:
        """(dofs, dofs) a damper on it, as the dofs feel it."""
        found = np.full((len(self.jacobian),) * 2, 0.0, object)
        own = np.flatnonzero([not is_zero(each) for each in self.jacobian])
        found[np.ix_(own, own)] = np.outer(self.jacobian[own] * factor, self.jacobian[own])
        return found


class Kinematics:
    """Positions are measured from the first moving body, so float32 stays precise far from home.

    Lists by dof end with the world's entry, which -1 finds.
    """

    def __init__(self, mechanism: Mechanism, qpos: Array, qvel: Array) -> None:
        self.mechanism, self.qpos, self.qvel = mechanism, qpos, qvel
        self.origin = zeros(3)
        self.poses = [Pose(zeros(3), IDENTITY)]
        self.axes: list[Array] = []
        """Each dof's motion at a speed of 1."""
        self._anchored = False
        for link in mechanism.links[1:]:
            self.poses.append(self._pose(link))
        self.motions = self.sums(qvel)

    def _pose(self, link: Link) -> Pose:
        position, rotation = self.poses[link.parent].of(link)
        for joint in link.joints:
            if joint.kind == "free":
                own = self.qpos[joint.qpos : joint.qpos + 7]
                position, rotation = self._anchor(own[:3] - self.origin), rotation_of(own[3:])
                self.axes += [joined(zeros(3), axis) for axis in IDENTITY]
                self.axes += [joined(axis, cross(position, axis)) for axis in rotation.T]
                continue
            axis, travel = rotation @ array(joint.axis), self.qpos[joint.qpos] - joint.zero
            if joint.kind == "slide":
                position = position + axis * travel
                self.axes.append(joined(zeros(3), axis))
                continue
            anchor = self._anchor(Pose(position, rotation).place(joint.anchor))
            if joint.kind == "ball":
                rotation = rotation @ rotation_of(self.qpos[joint.qpos : joint.qpos + 4])
            else:
                rotation = rotation @ about_axis(array(joint.axis), travel)
            position = anchor - rotation @ array(joint.anchor)
            axes = rotation.T if joint.kind == "ball" else [axis]
            self.axes += [joined(each, cross(anchor, each)) for each in axes]
        return Pose(self._anchor(position) if link.joints else position, rotation)

    def _anchor(self, point: Array) -> Array:
        """The first point that this is asked about becomes the origin."""
        if self._anchored:
            return point
        self._anchored, self.origin = True, point
        self.poses[:] = [Pose(position - point, rotation) for position, rotation in self.poses]
        return zeros(3)

    def root_of(self, dof: int) -> Array:
        """The point about which `about_roots` has this dof's motion."""
        first = self.mechanism.dofs[self.mechanism.chain(dof)[-1]].bodies[0]
        return zeros(3) if first == self.mechanism.dofs[0].bodies[0] else self.poses[first].position

    @functools.cached_property
    def about_roots(self) -> "Kinematics":
        """With each tree's motions about its own root. Float32 would lose a far, small body's."""
        own = copy.copy(self)
        own.axes = [joined(a[:3], velocity_at(self.root_of(n), a)) for n, a in enumerate(self.axes)]
        own.motions = own.sums(self.qvel)
        return own

    def sums(self, rates: Array) -> list[Array]:
        """The motion beyond each dof, if the dofs have these rates: the Jacobian times them."""
        found = [zeros(6)] * (len(self.axes) + 1)
        for index, dof in enumerate(self.mechanism.dofs):
            found[index] = found[dof.parent] + self.axes[index] * rates[index]
        return found

    def forces(self, wrenches: list[Array]) -> Array:
        """What the dofs feel of a wrench beyond each: the transposed Jacobian times them."""
        totals, found = list(wrenches), zeros(len(self.axes))
        for index, dof in reversed(list(enumerate(self.mechanism.dofs))):
            found[index] = self.axes[index] @ totals[index]
            totals[dof.parent] = totals[dof.parent] + totals[index]
        return found

    def jacobian(self, dof: int, wrench: Array, against: int = -1) -> Array:
        """What each dof feels of a wrench beyond one of them, and its opposite beyond another."""
        found, (ours, theirs) = zeros(len(self.axes)), map(self.mechanism.chain, (dof, against))
        for index in sorted({*ours} ^ {*theirs}):
            found[index] = self.axes[index] @ wrench * (1.0 if index in ours else -1.0)
        return found

    def coordinate(self, value: Number, jacobian: Array) -> Coordinate:
        return Coordinate(value, jacobian, jacobian @ self.qvel)

    def along(self, dof: int, rates: Sequence[Number], value: Number = 0.0) -> Coordinate:
        """One that only the dofs from this one on change, at these rates."""
        jacobian = zeros(len(self.axes))
        jacobian[dof : dof + len(rates)] = rates
        return self.coordinate(value, jacobian)

    def of(self, joint: Joint) -> Coordinate:
        """A hinge or a slide."""
        return self.along(joint.dof, [1.0], self.qpos[joint.qpos])

    @functools.cached_property
    def drifts(self) -> list[Array]:
        """The acceleration beyond each dof while no joint accelerates."""
        found = [zeros(6)] * len(self.motions)
        for joint in self.mechanism.joints:
            first, last = joint.turning[0], joint.turning[-1]
            before = self.mechanism.dofs[first].parent
            added = np.dot(self.qvel[first : last + 1], array(self.axes[first : last + 1]))
            found[last] = found[before] + cross_motion(self.motions[before], added)
        return found
