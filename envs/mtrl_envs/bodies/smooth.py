"""Inertias, and the forces of MuJoCo's mj_rne, mj_passive and mj_fwdActuation."""

from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.kinematics import Kinematics, Pose
from mtrl_envs.bodies.mechanism import Drag, Link, Mechanism
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    Array,
    array,
    cross,
    joined,
    matrix,
    mirrored,
    packed,
    skew,
    velocity_at,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.folding import Number, clip, is_zero, where


class Mass(NamedTuple):
    mass: Number
    centre: Array
    inertia: Array
    """About the centre."""

    @classmethod
    def of(cls, link: Link) -> "Mass":
        return cls(link.mass, array(link.centre), matrix(link.inertia))

    @classmethod
    def together(cls, parts: "list[Mass]") -> "Mass":
        if len(parts) == 1 or is_zero(mass := sum(each.mass for each in parts)):
            return parts[0]
        centre = sum(each.centre * each.mass for each in parts) * (1 / mass)
        return cls(mass, centre, sum(each.about(centre)[1] for each in parts))

    def at(self, pose: Pose) -> "Mass":
        inertia = mirrored(pose.rotation @ self.inertia @ pose.rotation.T)
        return Mass(self.mass, pose.place(self.centre), inertia)

    def about(self, point: Array) -> tuple[Array, Array]:
        """The first moment and the inertia."""
        arm = self.centre - point
        moment = arm * self.mass
        return moment, mirrored(self.inertia - skew(moment) @ skew(arm))

    def spatial(self) -> Array:
        moment, inertia = self.about(zeros(3))
        return packed(np.block([[inertia, skew(moment)], [-skew(moment), IDENTITY * self.mass]]))


def mass_of(kinematics: Kinematics, body: int) -> Mass:
    return Mass.of(kinematics.mechanism.links[body]).at(kinematics.poses[body])


def _welded(mechanism: Mechanism) -> dict[int, Mass]:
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
    return {body: Mass.together(own) for body, own in parts.items()}


def inertias_and_forces(kinematics: Kinematics) -> tuple[list[Array], Array]:
    """The inertia fixed to each dof, and on each the force of gravity, motion and the fluid."""
    mechanism, drifts = kinematics.mechanism, kinematics.drifts()
    inertias, wrenches = [zeros(21)] * len(drifts), [zeros(6)] * len(drifts)
    for body, in_its_frame in _welded(mechanism).items():
        own, dof = in_its_frame.at(kinematics.poses[body]), mechanism.links[body].dof
        spin, velocity = (
            kinematics.motions[dof][:3],
            velocity_at(own.centre, kinematics.motions[dof]),
        )
        acceleration = velocity_at(own.centre, drifts[dof]) + cross(spin, velocity)
        force = (array(mechanism.gravity) - acceleration) * own.mass
        torque = -(own.inertia @ drifts[dof][:3] + cross(spin, own.inertia @ spin))
        inertias[dof], wrenches[dof] = own.spatial(), wrench_at(own.centre, force, torque)
    for link, pose in zip(mechanism.links, kinematics.poses, strict=True):
        if link.drag and link.dof >= 0:
            drag = _drag(
                link.drag,
                pose.place(link.centre),
                pose.rotation,
                kinematics.motions[link.dof] - joined(zeros(3), mechanism.wind),
            )
            wrenches[link.dof] = wrenches[link.dof] + drag
    return inertias, kinematics.forces(wrenches)


def _drag(drag: Drag, centre: Array, rotation: Array, motion: Array) -> Array:
    axes = rotation @ matrix(drag.axes)
    local = joined(motion[:3] @ axes, velocity_at(centre, motion) @ axes)
    against = -local * (array(drag.viscous) + array(drag.quadratic) * abs(local))
    return wrench_at(centre, axes @ against[3:], axes @ against[:3])


def springs_and_dampers(kinematics: Kinematics) -> Array:
    forces = -array([dof.damping for dof in kinematics.mechanism.dofs]) * kinematics.qvel
    for joint in kinematics.mechanism.joints:
        forces[joint.dof] -= joint.stiffness * (kinematics.qpos[joint.qpos] - joint.rest)
    return forces


def actuation(kinematics: Kinematics, controls: Array) -> tuple[Array, Array]:
    """The force on each dof, and how it falls with that dof's speed."""
    mechanism = kinematics.mechanism
    forces, damping = zeros(len(mechanism.dofs)), zeros(len(mechanism.dofs))
    for actuator, control in zip(mechanism.actuators, controls, strict=True):
        gear, dof = actuator.gear, actuator.dof
        control = clip(control, *actuator.control_range) if actuator.control_range else control
        terms = array(actuator.gain) * control + array(actuator.bias)
        force = terms @ array(
            [1.0, gear * kinematics.qpos[actuator.qpos], gear * kinematics.qvel[dof]]
        )
        slope = terms[2]
        if actuator.force_range:
            force, slope = _limited(force, slope, *actuator.force_range)
        forces[dof] += gear * force
        damping[dof] -= gear * gear * slope
    for joint in mechanism.joints:
        if joint.force_range:
            forces[joint.dof], damping[joint.dof] = _limited(
                forces[joint.dof], damping[joint.dof], *joint.force_range
            )
    return forces, damping


def _limited(force: Number, slope: Number, low: Number, high: Number) -> tuple[Number, Number]:
    return clip(force, low, high), where((force > low) & (force < high), slope, 0.0)
