"""Constraints on one dof: limits and dry friction."""

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Dof, Joint, Limit
from mtrl_envs.bodies.softness import weight_and_spring
from mtrl_envs.compiler.flow import Cell, Flow
from mtrl_envs.compiler.folding import Number, at_least, differs, is_zero, where

_WIDE = 20
"""From the middle of a wider range, such as -1e9 to 0.3, float32 cannot measure to its ends."""


class JointRow:
    """`state` says which piece of its force law is taken to hold. It outlives an evaluation."""

    dof: int
    state: Cell
    present: Number = True

    def force_law(self) -> tuple[Number, Number]:
        """The force is the second minus the first times the acceleration."""
        raise NotImplementedError

    def _next_state(self, state: Number, acceleration: Number) -> Number:
        raise NotImplementedError

    def revise(self, acceleration: Number) -> Number:
        """Returns whether the state has changed."""
        before = self.state.get()
        self.state.set(after := self._next_state(before, acceleration))
        return differs(before, after) & self.present


class LimitRow(JointRow):
    """Its state is 1 where the joint is beyond a limit and yet the limit does not push."""

    def __init__(
        self, tape: Flow, kinematics: Kinematics, joint: Joint, limit: Limit, state: Cell
    ) -> None:
        self.dof, self.state = joint.dof, state
        off_centre = kinematics.qpos[joint.qpos] - (limit.low + limit.high) / 2
        depth = abs(off_centre) - ((limit.high - limit.low) / 2 - limit.margin)
        if limit.high - limit.low > _WIDE:
            position = kinematics.qpos[joint.qpos]
            depth = at_least(position - limit.high, limit.low - position) + limit.margin
        self.present, self._side = depth > 0.0, off_centre

        def push() -> list[Number]:
            mass = kinematics.mechanism.dofs[joint.dof].weight
            weight, spring = weight_and_spring(limit.softness, mass, depth)
            spring = where(off_centre > 0.0, -spring, spring)
            reference = spring - limit.softness.damping * kinematics.qvel[joint.dof]
            return [where(self.present, weight, 0.0), reference]

        self._weight, self._reference = tape.if_any(self.present, push, [0.0, 0.0])

    def force_law(self) -> tuple[Number, Number]:
        weight = where(self.state.get() > 0.0, 0.0, self._weight)
        return weight, weight * self._reference

    def _next_state(self, state: Number, acceleration: Number) -> Number:
        pulls = (self._reference - acceleration) * self._side > 0.0
        return where(self.present & pulls, 1.0, 0.0)


class FrictionRow(JointRow):
    """Its state is 0 where the joint sticks, and else the sign of the force."""

    def __init__(self, index: int, dof: Dof, speed: Number, state: Cell) -> None:
        self.dof, self.state, self._most = index, state, dof.dry_friction
        self._weight, _ = weight_and_spring(dof.friction_softness, dof.weight, 0.0)
        self._reference = -dof.friction_softness.damping * speed

    def force_law(self) -> tuple[Number, Number]:
        state = self.state.get()
        weight = where(differs(state, 0.0), 0.0, self._weight)
        return weight, weight * self._reference + state * self._most

    def _next_state(self, state: Number, acceleration: Number) -> Number:
        """From one side to the other it passes through sticking, or it might jump to and fro."""
        force = self._weight * (self._reference - acceleration)
        wanted = where(abs(force) > self._most, where(force > 0.0, 1.0, -1.0), 0.0)
        return where(wanted * state < 0.0, 0.0, wanted)


def joint_rows(tape: Flow, kinematics: Kinematics) -> list[JointRow]:
    mechanism = kinematics.mechanism
    rows: list[JointRow] = [
        LimitRow(tape, kinematics, joint, joint.limit, tape.lasting_cell())
        for joint in mechanism.joints
        if joint.limit
    ]
    return rows + [
        FrictionRow(index, dof, kinematics.qvel[index], tape.lasting_cell())
        for index, dof in enumerate(mechanism.dofs)
        if not is_zero(dof.dry_friction)
    ]
