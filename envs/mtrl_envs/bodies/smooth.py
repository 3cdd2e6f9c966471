"""Inertias, and the forces of MuJoCo's mj_rne and mj_passive."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.kinematics import Coordinate, Kinematics, Pose
from mtrl_envs.bodies.mechanism import Drag, Link, Mechanism
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    Array,
    array,
    cross,
    joined,
    matrix,
    mirrored,
    product,
    rotation_vector,
    skew,
    velocity_at,
    wrench_at,
    zeros,
)
from mtrl_envs.bodies.tendons import pull_of
from mtrl_envs.compiler.folding import Number, is_zero


class Mass(NamedTuple):
    mass: Number
    centre: Array
    inertia: Array
    """About the centre."""

    @classmethod
    def of(cls, link: Link) -> "Mass":
        return cls(link.mass, array(link.centre), matrix(link.inertia))

    def joined(self, other: "Mass") -> "Mass":
        if is_zero(self.mass) or is_zero(other.mass):
            return other if is_zero(self.mass) else self
        apart, share = other.centre - self.centre, other.mass / (self.mass + other.mass)
        between = mirrored(skew(apart * (self.mass * share)) @ skew(apart))
        return Mass(
            self.mass + other.mass,
            self.centre + apart * share,
            self.inertia + other.inertia - between,
        )

    def at(self, pose: Pose) -> "Mass":
        inertia = mirrored(pose.rotation @ self.inertia @ pose.rotation.T)
        return Mass(self.mass, pose.place(self.centre), inertia)

    def about(self, point: Array) -> tuple[Array, Array]:
        """The first moment and the inertia."""
        arm = self.centre - point
        moment = arm * self.mass
        return moment, mirrored(self.inertia - skew(moment) @ skew(arm))


def mass_of(kinematics: Kinematics, body: int) -> Mass:
    return Mass.of(kinematics.mechanism.links[body]).at(kinematics.poses[body])


def mass_with_fixed_parts(mechanism: Mechanism) -> dict[int, Mass]:
    """For each body that has a joint, in its frame: its mass with all that is fixed to it."""
    parts: dict[int, list[Mass]] = {}
    places: dict[int, tuple[int, Pose]] = {}
    for body, link in enumerate(mechanism.links):
        if link.joints:
            places[body] = body, Pose(zeros(3), IDENTITY)
        elif link.dof >= 0:
            places[body] = places[link.parent][0], places[link.parent][1].of(link)
        if body in places:
            parts.setdefault(places[body][0], []).append(Mass.of(link).at(places[body][1]))
    return {body: functools.reduce(Mass.joined, own) for body, own in parts.items()}


def masses_and_forces(kinematics: Kinematics) -> tuple[dict[int, Mass], Array]:
    """The mass fixed to each dof, and on each the force of gravity, motion and the fluid."""
    mechanism, drifts = kinematics.mechanism, kinematics.drifts
    masses, wrenches = {}, [zeros(6)] * len(drifts)
    for body, in_its_frame in mass_with_fixed_parts(mechanism).items():
        own, dof = in_its_frame.at(kinematics.poses[body]), mechanism.links[body].dof
        spin, velocity = (
            kinematics.motions[dof][:3],
            velocity_at(own.centre, kinematics.motions[dof]),
        )
        acceleration = velocity_at(own.centre, drifts[dof]) + cross(spin, velocity)
        force = (array(mechanism.gravity) - acceleration) * own.mass
        torque = -(own.inertia @ drifts[dof][:3] + cross(spin, own.inertia @ spin))
        masses[dof], wrenches[dof] = own, wrench_at(own.centre, force, torque)
    for link, pose in zip(mechanism.links, kinematics.poses, strict=True):
        if link.drag and link.dof >= 0:
            drag = _drag(
                link.drag,
                pose.place(link.centre),
                pose.rotation,
                kinematics.motions[link.dof] - joined(zeros(3), mechanism.wind),
            )
            wrenches[link.dof] = wrenches[link.dof] + drag
    return masses, kinematics.forces(wrenches)


def _drag(drag: Drag, centre: Array, rotation: Array, motion: Array) -> Array:
    axes = rotation @ matrix(drag.axes)
    local = joined(motion[:3] @ axes, velocity_at(centre, motion) @ axes)
    against = -local * (array(drag.viscous) + array(drag.quadratic) * abs(local))
    return wrench_at(centre, axes @ against[3:], axes @ against[:3])


def springs_and_dampers(
    kinematics: Kinematics, tendons: Sequence[Coordinate]
) -> tuple[Array, Array]:
    """The force on each dof, and (dofs, dofs) the damping of the tendons."""
    mechanism = kinematics.mechanism
    forces = -array([dof.damping for dof in mechanism.dofs]) * kinematics.qvel
    for joint in mechanism.joints:
        own, rest = kinematics.qpos[joint.qpos :][: len(joint.rest)], array(joint.rest)
        stretch = own - rest
        if joint.kind in ("ball", "free"):
            turn = product(rest[-4:] * array([1, -1, -1, -1]), own[-4:])
            stretch = joined(stretch[:-4], rotation_vector(turn))
        forces[joint.dof : joint.dof + len(stretch)] -= stretch * joint.stiffness
    damping = np.full((len(forces),) * 2, 0.0, object)
    for tendon, length in zip(mechanism.tendons, tendons, strict=True):
        tension, slope = pull_of(tendon, length)
        forces, damping = forces - length.jacobian * tension, damping + length.squared(slope)
    return forces, damping


def compensation_of_gravity(kinematics: Kinematics) -> tuple[Array, Array]:
    """On each dof: what counts as a passive force, and what counts as its actuators'."""
    mechanism, wrenches = kinematics.mechanism, [zeros(6)] * len(kinematics.motions)
    for link, pose in zip(mechanism.links, kinematics.poses, strict=True):
        lift = array(mechanism.gravity) * -link.lifted_mass
        wrenches[link.dof] = wrenches[link.dof] + wrench_at(pose.place(link.centre), lift)
    forces = kinematics.forces(wrenches)
    active = forces * array([float(dof.is_lifted_actively) for dof in mechanism.dofs])
    return forces - active, active
