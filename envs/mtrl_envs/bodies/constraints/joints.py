"""Limits and dry friction, of joints and of tendons."""

from collections.abc import Iterator, Sequence

from mtrl_envs.bodies.constraints.laws import DryFriction, Unilateral
from mtrl_envs.bodies.constraints.rows import Rows, on_dofs
from mtrl_envs.bodies.constraints.softness import weight_and_spring
from mtrl_envs.bodies.kinematics import Coordinate, Kinematics
from mtrl_envs.bodies.mechanism import Dof, Limit, Tendon
from mtrl_envs.bodies.spatial import rotation_vector, unit, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, at_least, is_zero, signed, where

_WIDE = 20
"""From the middle of a wider range, such as -1e9 to 0.3, float32 cannot measure to its ends."""


def limits_and_friction(
    tape: Flow, kinematics: Kinematics, tendons: Sequence[Coordinate]
) -> Iterator[Rows]:
    mechanism = kinematics.mechanism
    for joint in mechanism.joints:
        if joint.limit and joint.kind == "ball":
            axis, angle = unit(rotation_vector(kinematics.qpos[joint.qpos :][:4]), zeros(3))
            own, limit = kinematics.along(joint.dof, axis, angle), joint.limit._replace(low=-1e9)
            yield _limit(tape, own, limit, mechanism.dofs[joint.dof].weight)
        elif joint.limit:
            yield _limit(tape, kinematics.of(joint), joint.limit, mechanism.dofs[joint.dof].weight)
    for index, dof in enumerate(mechanism.dofs):
        if not is_zero(dof.dry_friction):
            yield _dry_friction(tape, kinematics.along(index, [1.0]), dof)
    for tendon, own in zip(mechanism.tendons, tendons, strict=True):
        if tendon.limit:
            yield _limit(tape, own, tendon.limit, tendon.weight)
        if not is_zero(tendon.dry_friction):
            yield _dry_friction(tape, own, tendon)


def _limit(tape: Flow, own: Coordinate, limit: Limit, mass: Number) -> Rows:
    off_centre = own.value - (limit.low + limit.high) / 2
    depth = abs(off_centre) - ((limit.high - limit.low) / 2 - limit.margin)
    if limit.high - limit.low > _WIDE:
        depth = at_least(own.value - limit.high, limit.low - own.value) + limit.margin

    count, inward = where(depth > 0.0, 1.0, 0.0), where(depth > 0.0, signed(-1.0, off_centre), 0.0)
    weight, spring = weight_and_spring(limit.softness, mass, depth)
    reference = where(depth > 0.0, spring - limit.softness.damping * own.speed * inward, 0.0)
    return on_dofs(tape, own.jacobian * inward, reference, Unilateral(weight * count), count)


def _dry_friction(tape: Flow, own: Coordinate, part: Dof | Tendon) -> Rows:
    weight, _ = weight_and_spring(part.friction_softness, part.weight, 0.0)
    reference = -part.friction_softness.damping * own.speed
    return on_dofs(
        tape, own.jacobian, reference, DryFriction(weight, part.dry_friction, part.weight)
    )
