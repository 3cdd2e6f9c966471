"""Time steps. MuJoCo's mj_step. The dynamics are written once, inside the loops."""

import math

import numpy as np

from mtrl_envs.bodies.actuation import next_activations
from mtrl_envs.bodies.constraints.contacts import MAX_CONTACTS
from mtrl_envs.bodies.dynamics import Drive, Dynamics
from mtrl_envs.bodies.matrices import Factors, solve_unsymmetric
from mtrl_envs.bodies.mechanism import Link, Mechanism
from mtrl_envs.bodies.smooth import mass_with_fixed_parts
from mtrl_envs.bodies.spatial import Array, array, cross, either, joined, turned, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import equal, where
from mtrl_envs.compiler.memory import Cell, Table

_BLOWN_UP = 1e10
"""The acceleration at which MuJoCo gives up. Here the state then becomes NaN."""
_UNCONVERGED = (
    "the solver for contacts and limits did not converge, so those steps may differ from MuJoCo's; "
    "softer contacts, more friction or more armature help, and --no-compiled trains in MuJoCo"
)
_OVERFLOWED = (
    f"over {MAX_CONTACTS} contacts were on one body or between moving ones, and the rest were left "
    "out; use fewer geoms, or train in MuJoCo with --no-compiled"
)


class _Evaluations:
    """Of the dynamics in one call of the routine, which remembers if any has gone wrong."""

    def __init__(self, tape: Flow, mechanism: Mechanism, drive: Drive) -> None:
        self.tape, self.mechanism, self._drive = tape, mechanism, drive
        self._faults = {_UNCONVERGED: Cell(tape), _OVERFLOWED: Cell(tape)}

    def at(self, state: Array) -> Dynamics:
        self.last = Dynamics(self.tape, self.mechanism, state, self._drive)
        self._faults[_UNCONVERGED].set(1.0, only=self.last.unconverged)
        self._faults[_OVERFLOWED].set(1.0, only=self.last.overflows)
        return self.last

    def raise_alarms(self) -> None:
        for text, fault in self._faults.items():
            self.tape.alarm(fault.get() > 0.0, text)


def advance(
    tape: Flow, mechanism: Mechanism, state: Array, drive: Drive, steps: int, sensing: bool
) -> tuple[Array, Dynamics]:
    """The state after so many time steps, and the last evaluation of the dynamics.

    For `sensing`, that is at the start of the last time step, where MuJoCo reads its sensors.
    """
    now, evaluations = Table.of(tape, state), _Evaluations(tape, mechanism, drive)
    step = _runge_kutta if mechanism.integrator.endswith("rk4") else _euler
    with tape.loop(steps):
        now.set(step(evaluations, before := now.get()))
    if sensing and step is _runge_kutta:
        evaluations.at(before)
    evaluations.raise_alarms()
    after, accelerations = now.get(), evaluations.last.accelerations
    after[0] = where(accelerations @ accelerations < _BLOWN_UP**2, after[0], math.nan)
    return after, evaluations.last


def _euler(evaluations: _Evaluations, state: Array) -> Array:
    mechanism, dynamics = evaluations.mechanism, evaluations.at(state)
    qpos, qvel, activations = mechanism.parts_of(state)
    qvel = qvel + _damped(dynamics) * mechanism.timestep
    activations = next_activations(mechanism, activations, dynamics.actuation.rates)
    return joined(moved(mechanism, qpos, qvel * mechanism.timestep), qvel, activations)


def _damped(dynamics: Dynamics) -> Array:
    """The accelerations, if damping acts on the speeds at the end of the time step."""
    mechanism, mass = dynamics.kinematics.mechanism, dynamics.mass
    damping = np.diag(array([dof.damping - dof.explicit_damping for dof in mechanism.dofs]))
    damping, loose = damping * float(mechanism.integrator != "euler"), []
    if mechanism.integrator == "implicitfast":
        damping = damping + _as_sparse_as_mass(
            mechanism, dynamics.actuation.damping + dynamics.tendon_damping
        )
        loose = [body for body, link in enumerate(mechanism.links) if _is_loose(mechanism, link)]
    added, found = damping * mechanism.timestep, dynamics.accelerations
    braked = found - Factors(mass + added).solve(added @ found)
    for body in loose:
        own = slice(mechanism.links[body].dof - 5, mechanism.links[body].dof + 1)
        more = added[own, own] + _gyroscopic(dynamics, body) * mechanism.timestep
        braked[own] = found[own] - solve_unsymmetric(mass[own, own] + more, more @ found[own])
    return braked


def _as_sparse_as_mass(mechanism: Mechanism, matrix: Array) -> Array:
    """MuJoCo leaves out what would join two branches."""
    kept = np.diag(matrix.diagonal()) * 1.0
    for index, dof in enumerate(mechanism.dofs):
        for above in () if dof.is_simple else mechanism.chain(dof.parent):
            kept[index, above] = kept[above, index] = matrix[index, above]
    return kept


def _is_loose(mechanism: Mechanism, link: Link) -> bool:
    is_free = [joint.kind for joint in link.joints] == ["free"]
    return is_free and all(dof.parent != link.dof for dof in mechanism.dofs)


def _gyroscopic(dynamics: Dynamics, body: int) -> Array:
    """(6, 6) how a loose body's centrifugal force and torque grow with its speeds."""
    kinematics = dynamics.kinematics
    own = mass_with_fixed_parts(kinematics.mechanism)[body]
    last = kinematics.mechanism.links[body].dof
    (moment, inertia), spin = own.about(zeros(3)), kinematics.qvel[last - 2 : last + 1]
    columns = [zeros(6)] * 3
    for axis in array(np.eye(3).tolist()):
        force = cross(axis, cross(spin, moment)) + cross(spin, cross(axis, moment))
        torque = cross(axis, inertia @ spin) + cross(spin, inertia @ axis)
        columns.append(joined(kinematics.poses[body].rotation @ force, torque))
    return array(columns).T


def _runge_kutta(evaluations: _Evaluations, state: Array) -> Array:
    tape, mechanism = evaluations.tape, evaluations.mechanism
    size, seconds, dofs = mechanism.positions, mechanism.timestep, len(mechanism.dofs)
    firsts = state, zeros(len(state) - size + dofs), zeros(dofs)
    stage, total, way = (Table.of(tape, each) for each in firsts)
    with tape.loop(4) as loop:
        dynamics = evaluations.at(stage.get())
        travel = _rates_of_travel(mechanism, way.get(), dynamics.kinematics.qvel)
        slope = joined(travel, dynamics.accelerations, dynamics.actuation.rates)
        share = where(abs(loop.index - 1.5) < 1.0, seconds / 3, seconds / 6)
        total.set(summed := total.get() + slope * share)
        ahead = slope * where(loop.index < 1.5, seconds / 2, seconds)
        change = either(equal(loop.index, 3), summed, ahead)
        after = joined(moved(mechanism, state[:size], change[:dofs]), state[size:] + change[dofs:])
        stage.set(after)
        way.set(change[:dofs])
    activations = next_activations(mechanism, state[size + dofs :], summed[2 * dofs :] / seconds)
    return joined(after[: size + dofs], activations)


def _rates_of_travel(mechanism: Mechanism, travel: Array, qvel: Array) -> Array:
    """Turns do not simply add. Munthe-Kaas's correction makes up for the turn so far."""
    rates = qvel.copy()
    for joint in mechanism.joints if mechanism.integrator == "corrected rk4" else ():
        if joint.kind in ("free", "ball"):
            own = slice(joint.turning[0], joint.turning[-1] + 1)
            first = cross(travel[own], qvel[own])
            rates[own] = qvel[own] + first * 0.5 + cross(travel[own], first) / 12
    return rates


def moved(mechanism: Mechanism, qpos: Array, travel: Array) -> Array:
    parts = []
    for joint in mechanism.joints:
        own, way = qpos[joint.qpos :], travel[joint.dof :]
        straight = {"free": 3, "ball": 0}.get(joint.kind, 1)
        parts.append(own[:straight] + way[:straight])
        if straight != 1:
            parts.append(turned(own[straight:][:4], way[straight:][:3]))
    return joined(*parts)
