"""Accelerations from a state. MuJoCo's mj_forward.

The constraints are a convex problem that is quadratic in pieces, so every solver finds the same
minimum. This one takes Newton's whole steps: solve with the rows that push, choose those again,
and stop when no lane's have changed. Those steps may cycle, so later ones change one row each.
"""

import functools
import operator
from collections.abc import Iterator

from mtrl_envs.bodies import smooth
from mtrl_envs.bodies.articulated import Articulated
from mtrl_envs.bodies.ground_contacts import GroundContacts
from mtrl_envs.bodies.joint_rows import joint_rows
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.mutual_contacts import MutualContacts
from mtrl_envs.bodies.pivoting import Choice, first_change_only
from mtrl_envs.bodies.spatial import Array, array, zeros
from mtrl_envs.compiler.flow import Flow

WHOLE_STEPS, MOST_SOLVES = 12, 60


class Dynamics:
    def __init__(
        self, tape: Flow, mechanism: Mechanism, qpos: Array, qvel: Array, controls: Array
    ) -> None:
        kinematics = self.kinematics = Kinematics(mechanism, qpos, qvel)
        self._inertias, forces = smooth.inertias_and_forces(kinematics)
        self.actuation, self.servo_damping = smooth.actuation(kinematics, controls)
        forces = forces + smooth.springs_and_dampers(kinematics) + self.actuation
        self._armature = array([dof.armature for dof in mechanism.dofs])

        self._rows, self._ground = joint_rows(tape, kinematics), GroundContacts(tape, kinematics)
        self._mutual = MutualContacts(tape, kinematics)
        with tape.loop(MOST_SOLVES) as loop:
            added, pushes = self._force_laws()
            bodies = Articulated(
                kinematics,
                self._inertias,
                self._armature + added,
                forces + pushes,
                self._ground.load,
            )
            found = self.accelerations = self._mutual.accelerations(bodies)
            with first_change_only(tape, loop.index > WHOLE_STEPS - 2, self._choices):
                changes = [row.revise(found[row.dof]) for row in self._rows]
                changes += [self._ground.revise(kinematics.sums(found)), self._mutual.revise(found)]
            loop.again = functools.reduce(operator.or_, changes)

    def _choices(self) -> Iterator[Choice]:
        yield from (Choice(row.state, row.present) for row in self._rows)
        yield from self._ground.choices()
        yield from self._mutual.choices()

    def _force_laws(self) -> tuple[Array, Array]:
        added, pushes = zeros(len(self._armature)), zeros(len(self._armature))
        for row in self._rows:
            weight, push = row.force_law()
            added[row.dof] += weight
            pushes[row.dof] += push
        return added, pushes

    def damped(self, damping: Array) -> Array:
        """The accelerations, if this damping acts on the speeds at the end of the time step."""
        added = damping * self.kinematics.mechanism.timestep
        braking = -added * self.accelerations
        bodies = Articulated(self.kinematics, self._inertias, self._armature + added, braking)
        return self.accelerations + bodies.accelerations

    def contact_wrenches(self) -> Array:
        """(bodies, 6)."""
        beyond, links = self.kinematics.sums(self.accelerations), self.kinematics.mechanism.links
        ground = [self._ground.wrench_on(n, b.dof, beyond[b.dof]) for n, b in enumerate(links)]
        return array(ground) + self._mutual.wrenches(self.accelerations)

    def constraint_forces(self) -> Array:
        wrenches = [zeros(6)] * len(self.kinematics.motions)
        for link, own in zip(self.kinematics.mechanism.links, self.contact_wrenches(), strict=True):
            wrenches[link.dof] = wrenches[link.dof] + own
        added, pushes = self._force_laws()
        return self.kinematics.forces(wrenches) + pushes - added * self.accelerations
