"""Accelerations from a state. MuJoCo's mj_forward."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mtrl_envs.bodies import smooth
from mtrl_envs.bodies.actuation import actuation
from mtrl_envs.bodies.constraints.contacts import contact_lists
from mtrl_envs.bodies.constraints.equalities import equalities
from mtrl_envs.bodies.constraints.joints import limits_and_friction
from mtrl_envs.bodies.constraints.solver import Solver
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.matrices import mass_matrix
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.spatial import Array, array, wrench_at, zeros
from mtrl_envs.bodies.tendons import length_of
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number, equal, where


class Drive(NamedTuple):
    """What acts on a mechanism from outside, throughout a step."""

    controls: Array
    pushes: Mapping[int, Array]
    """For some bodies, a force at the centre of mass and a torque. MuJoCo's xfrc_applied."""


class Dynamics:
    def __init__(self, tape: Flow, mechanism: Mechanism, state: Array, drive: Drive) -> None:
        self.tape, controls = tape, drive.controls
        qpos, qvel, activations = mechanism.parts_of(state)
        kinematics = self.kinematics = Kinematics(mechanism, qpos, qvel)
        masses, forces = smooth.masses_and_forces(kinematics)
        tendons = self.tendons = [length_of(kinematics, tendon) for tendon in mechanism.tendons]
        springs, self.tendon_damping = smooth.springs_and_dampers(kinematics, tendons)
        passive_lift, lift = smooth.compensation_of_gravity(kinematics)
        self.actuation = actuation(kinematics, tendons, activations, controls, lift)
        forces = forces + springs + passive_lift + self.actuation.forces
        self._pushes = {
            body: wrench_at(smooth.mass_of(kinematics, body).centre, push[:3], push[3:])
            for body, push in drive.pushes.items()
        }
        for body, wrench in self._pushes.items():
            forces = forces + kinematics.jacobian(mechanism.links[body].dof, wrench)
        self._smooth = forces

        self._contacts = contact_lists(tape, kinematics)
        self._rows = [
            *equalities(tape, kinematics, tendons),
            *limits_and_friction(tape, kinematics, tendons),
            *(each.rows for each in self._contacts),
        ]
        self.overflows = functools.reduce(
            operator.or_, (c.overflows for c in self._contacts), False
        )
        self.mass = mass_matrix(kinematics, masses)
        solver = Solver(tape, kinematics.about_roots, self.mass, self._rows)
        self.accelerations, self.unconverged = solver.accelerations(forces)

    @functools.cached_property
    def outer_wrenches(self) -> Array:
        """(bodies, 6) of contacts and pushes."""
        totals = np.outer(zeros(len(self.kinematics.poses)), zeros(6))
        for contacts in self._contacts:
            totals = contacts.added_wrenches(totals)
        for body, wrench in self._pushes.items():
            totals[body] = totals[body] + wrench
        return totals

    def pressure(self, body: int, counts: Callable[[Array, Array], Number]) -> Number:
        return sum((contacts.pressure(body, counts) for contacts in self._contacts), 0.0)

    def constraint_forces(self) -> Array:
        """Stiff rows round their own forces badly, so those only say which dofs feel none."""
        forces, wrenches = zeros(len(self.accelerations)), [zeros(6)] * len(self.kinematics.motions)
        for rows in self._rows:
            if rows.link is None:
                forces[rows.dofs] = rows.added_to(forces[rows.dofs], rows.force_on_coordinates)
            else:
                wrenches[rows.link] = rows.added_to(zeros(6), rows.force_on_coordinates)
        forces = forces + self.kinematics.about_roots.forces(wrenches)
        pairs = zip(forces, self.mass @ self.accelerations - self._smooth, strict=True)
        return array([where(equal(rough, 0.0), 0.0, exact) for rough, exact in pairs])
