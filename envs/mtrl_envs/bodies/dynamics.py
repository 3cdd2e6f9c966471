"""Accelerations from a state. MuJoCo's mj_forward."""

import functools
import operator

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
from mtrl_envs.bodies.spatial import Array, zeros
from mtrl_envs.bodies.tendons import length_of
from mtrl_envs.compiler.flow import Flow


class Dynamics:
    def __init__(self, tape: Flow, mechanism: Mechanism, state: Array, controls: Array) -> None:
        qpos, qvel, activations = mechanism.parts_of(state)
        kinematics = self.kinematics = Kinematics(mechanism, qpos, qvel)
        tendons = [length_of(kinematics, tendon) for tendon in mechanism.tendons]
        masses, forces = smooth.masses_and_forces(kinematics)
        springs, self.tendon_damping = smooth.springs_and_dampers(kinematics, tendons)
        passive_lift, lift = smooth.compensation_of_gravity(kinematics)
        self.actuation = actuation(kinematics, tendons, activations, controls, lift)
        forces = forces + springs + passive_lift + self.actuation.forces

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

    def contact_wrenches(self) -> Array:
        """(bodies, 6)."""
        totals = np.outer(zeros(len(self.kinematics.poses)), zeros(6))
        for contacts in self._contacts:
            totals = contacts.added_wrenches(totals)
        return totals

    def constraint_forces(self) -> Array:
        forces, wrenches = zeros(len(self.accelerations)), [zeros(6)] * len(self.kinematics.motions)
        for rows in self._rows:
            if rows.link is None:
                forces[rows.dofs] = rows.added_to(forces[rows.dofs], rows.force_on_coordinates)
            else:
                wrenches[rows.link] = rows.added_to(zeros(6), rows.force_on_coordinates)
        return forces + self.kinematics.about_roots.forces(wrenches)
