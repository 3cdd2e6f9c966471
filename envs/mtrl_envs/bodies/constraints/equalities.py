"""Equalities: joints or tendons that follow each other, and bodies that are connected or welded."""

from collections.abc import Iterator, Sequence

from mtrl_envs.bodies.constraints.laws import Bilateral
from mtrl_envs.bodies.constraints.rows import Rows, on_dofs
from mtrl_envs.bodies.constraints.softness import weight_and_spring
from mtrl_envs.bodies.kinematics import Coordinate, Kinematics
from mtrl_envs.bodies.mechanism import Coupling, Link, Site, Tie
from mtrl_envs.bodies.spatial import (
    IDENTITY,
    Array,
    array,
    cross,
    joined,
    velocity_at,
    wrench_at,
    zeros,
)
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, sqrt

Error = tuple[Coordinate, Number]
"""What should be 0, and its acceleration while no joint accelerates."""


def equalities(tape: Flow, kinematics: Kinematics, tendons: Sequence[Coordinate]) -> Iterator[Rows]:
    for equality in kinematics.mechanism.equalities:
        if isinstance(equality, Coupling):
            errors = [_coupled(kinematics, tendons, equality)]
        else:
            errors = list(_apart(kinematics, *equality.ends))
            errors += _turned(kinematics, equality) if equality.torque_scale else ()
        size = sqrt(sum(own.value * own.value for own, _ in errors))
        for row, (own, drift) in enumerate(errors):
            softness = equality.softness
            weight, stiffness = weight_and_spring(softness, equality.weights[row // 3], size, 1.0)
            reference = -stiffness * own.value - softness.damping * own.speed - drift
            yield on_dofs(tape, own.jacobian, reference, Bilateral(weight))


def _coupled(kinematics: Kinematics, tendons: Sequence[Coordinate], coupling: Coupling) -> Error:
    joints = kinematics.mechanism.joints
    first, *others = (
        tendons[each] if coupling.of_tendons else kinematics.of(joints[each])
        for each in coupling.parts
    )
    value, jacobian = first.value - (coupling.zeros[0] + coupling.polynomial[0]), first.jacobian
    for second in others:
        travel, sum_, slope = second.value - coupling.zeros[1], 0.0, 0.0
        for power in (4, 3, 2, 1):
            sum_ = (sum_ + coupling.polynomial[power]) * travel
            slope = slope * travel + coupling.polynomial[power] * power
        value, jacobian = value - sum_, jacobian - second.jacobian * slope
    return kinematics.coordinate(value, jacobian), 0.0


def _link(kinematics: Kinematics, end: Site) -> Link:
    return kinematics.mechanism.links[end.body]


def _apart(kinematics: Kinematics, *ends: Site) -> Iterator[Error]:
    sides = []
    for end in ends:
        point, dof = kinematics.poses[end.body].place(end.position), _link(kinematics, end).dof
        motion = kinematics.motions[dof]
        drift = velocity_at(point, kinematics.drifts[dof])
        drift = drift + cross(motion[:3], velocity_at(point, motion))
        rows = array([kinematics.jacobian(dof, wrench_at(point, axis)) for axis in IDENTITY])
        sides.append((point, rows, drift))
    differences = (first - second for first, second in zip(*sides, strict=True))
    for value, jacobian, drift in zip(*differences, strict=True):
        yield kinematics.coordinate(value, jacobian), drift


def _turned(kinematics: Kinematics, weld: Tie) -> Iterator[Error]:
    """The vector of the quaternion that leads from the second end to the first."""
    first, second = (kinematics.poses[end.body].of(end).rotation for end in weld.ends)
    one, other = (_link(kinematics, end).dof for end in weld.ends)
    turn = second.T @ first
    w = sqrt(at_least(1 + turn.trace(), 1e-6)) * 0.5
    vector = (turn - turn.T)[[2, 0, 1], [1, 2, 0]] * (0.25 / w)

    def rate(spin: Array) -> Array:
        return (spin @ second * w + cross(spin @ second, vector)) * (0.5 * weld.torque_scale)

    spin = kinematics.motions[one][:3] - kinematics.motions[other][:3]
    drift = kinematics.drifts[one][:3] - kinematics.drifts[other][:3]
    drift = rate(drift - cross(kinematics.motions[other][:3], spin))
    drift = drift - vector * (spin @ spin * (0.25 * weld.torque_scale))
    for value, torque, own in zip(vector, array([rate(a) for a in IDENTITY]).T, drift, strict=True):
        jacobian = kinematics.jacobian(one, joined(torque, zeros(3)), other)
        yield kinematics.coordinate(value * weld.torque_scale, jacobian), own
