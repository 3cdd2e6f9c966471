"""The forces of actuators. MuJoCo's mj_transmission and mj_fwdActuation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies.kinematics import Coordinate, Kinematics
from mtrl_envs.bodies.mechanism import Activation, Actuator, Mechanism
from mtrl_envs.bodies.spatial import Array, array, rotation_vector, wrench_at, zeros
from mtrl_envs.compiler.folding import Number, clip, where


class Actuation(NamedTuple):
    forces: Array
    damping: Array
    """(dofs, dofs) how the forces fall with the speeds."""
    rates: Array
    """Of the activations."""
    lengths: list[Coordinate]
    each: list[Number]
    """The force of each actuator."""


def actuation(
    kinematics: Kinematics,
    tendons: Sequence[Coordinate],
    activations: Array,
    controls: Array,
    lift: Array,
) -> Actuation:
    """`lift` is the part of the compensation of gravity that counts as the actuators', if any."""
    mechanism = kinematics.mechanism
    forces = lift * float(len(controls) > 0)
    rates = zeros(len(activations))
    slopes = []
    lengths, each = [_transmission(kinematics, tendons, own) for own in mechanism.actuators], []
    for actuator, control, length in zip(mechanism.actuators, controls, lengths, strict=True):
        control = clip(control, *actuator.control_range) if actuator.control_range else control
        if own := actuator.activation:
            level = activations[own.place]
            rates[own.place] = control if own.integrates else (control - level) * own.quickness
            control = _advanced(own, level, rates[own.place]) if own.is_early else level
        terms = array(actuator.gain) * control + array(actuator.bias)
        force, slope = terms @ array([1.0, length.value, length.speed]), terms[2]
        if actuator.force_range:
            force, slope = _limited(force, slope, *actuator.force_range)
        forces = forces + length.jacobian * force
        each.append(force)
        slopes.append(slope)
    unsaturated = {}
    for index, joint in enumerate(mechanism.joints):
        if joint.force_range:
            limited = _limited(forces[joint.dof], 1.0, *joint.force_range)
            forces[joint.dof], unsaturated["joint", index] = limited
    damping = np.outer(zeros(len(forces)), zeros(len(forces)))
    for actuator, length, slope in zip(mechanism.actuators, lengths, slopes, strict=True):
        share = unsaturated.get((actuator.through, actuator.target), 1.0)
        damping = damping - length.squared(slope * share)
    return Actuation(forces, damping, rates, lengths, each)


def next_activations(mechanism: Mechanism, activations: Array, rates: Array) -> Array:
    owns = [actuator.activation for actuator in mechanism.actuators if actuator.activation]
    return array([_advanced(*each) for each in zip(owns, activations, rates, strict=True)])


def _advanced(own: Activation, level: Number, rate: Number) -> Number:
    level = level + rate * own.seconds
    return clip(level, *own.range) if own.range else level


def _transmission(
    kinematics: Kinematics, tendons: Sequence[Coordinate], actuator: Actuator
) -> Coordinate:
    mechanism, gear = kinematics.mechanism, array(actuator.gear)
    if actuator.through == "site":
        site = mechanism.sites[actuator.target]
        point, rotation = kinematics.poses[site.body].of(site)
        wrench = wrench_at(point, rotation @ gear[:3], rotation @ gear[3:])
        return kinematics.coordinate(
            0.0, kinematics.jacobian(mechanism.links[site.body].dof, wrench)
        )
    if actuator.through == "tendon":
        own = tendons[actuator.target]
    elif (joint := mechanism.joints[actuator.target]).kind == "free":
        return kinematics.along(joint.dof, gear)
    elif joint.kind == "ball":
        turn = rotation_vector(kinematics.qpos[joint.qpos :][:4])
        return kinematics.along(joint.dof, gear[:3], turn @ gear[:3])
    else:
        own = kinematics.of(joint)
    return kinematics.coordinate(own.value * gear[0], own.jacobian * gear[0])


def _limited(force: Number, slope: Number, low: Number, high: Number) -> tuple[Number, Number]:
    return clip(force, low, high), where((force > low) & (force < high), slope, 0.0)
