"""Time steps. MuJoCo's mj_step. The dynamics are written once, inside the loops."""

import math

from mtrl_envs.bodies.dynamics import Dynamics
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.spatial import Array, array, cross, joined, turned, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import equal, where

_BLOWN_UP = 1e10
"""The acceleration at which MuJoCo gives up. Here the state then becomes NaN."""


def advance(
    tape: Flow, mechanism: Mechanism, state: Array, controls: Array, steps: int
) -> tuple[Array, Dynamics]:
    """The state after so many time steps, and the last evaluation of the dynamics."""
    now = tape.table(state)
    with tape.loop(steps):
        step = _runge_kutta if mechanism.integrator.endswith("rk4") else _euler
        after, dynamics = step(tape, mechanism, now.get(), controls)
        now.set(after)
    after, accelerations = now.get(), dynamics.accelerations
    after[0] = where(accelerations @ accelerations < _BLOWN_UP**2, after[0], math.nan)
    return after, dynamics


def _euler(
    tape: Flow, mechanism: Mechanism, state: Array, controls: Array
) -> tuple[Array, Dynamics]:
    qpos, qvel = state[: mechanism.positions], state[mechanism.positions :]
    dynamics = Dynamics(tape, mechanism, qpos, qvel, controls)
    damping = array([dof.damping - dof.explicit_damping for dof in mechanism.dofs])
    damping = damping * (mechanism.integrator != "euler")
    if mechanism.integrator == "implicitfast":
        damping = damping + dynamics.servo_damping
    qvel = qvel + dynamics.damped(damping) * mechanism.timestep
    return joined(moved(mechanism, qpos, qvel * mechanism.timestep), qvel), dynamics


def _runge_kutta(
    tape: Flow, mechanism: Mechanism, state: Array, controls: Array
) -> tuple[Array, Dynamics]:
    size, seconds, dofs = mechanism.positions, mechanism.timestep, len(mechanism.dofs)
    stage, total, way = (tape.table(each) for each in (state, zeros(2 * dofs), zeros(dofs)))
    with tape.loop(4) as loop:
        now = stage.get()
        dynamics = Dynamics(tape, mechanism, now[:size], now[size:], controls)
        rates = _rates_of_travel(mechanism, way.get(), now[size:])
        slope, last = joined(rates, dynamics.accelerations), equal(loop.index, 3)
        share = where(abs(loop.index - 1.5) < 1.0, seconds / 3, seconds / 6)
        total.set(summed := total.get() + slope * share)
        ahead = slope * where(loop.index < 1.5, seconds / 2, seconds)
        change = array([where(last, *each) for each in zip(summed, ahead, strict=True)])
        after = joined(moved(mechanism, state[:size], change[:dofs]), state[size:] + change[dofs:])
        stage.set(after)
        way.set(change[:dofs])
    return after, dynamics


def _rates_of_travel(mechanism: Mechanism, travel: Array, qvel: Array) -> Array:
    """Turns do not simply add. Munthe-Kaas's correction makes up for the turn so far."""
    rates = qvel.copy()
    for joint in mechanism.joints if mechanism.integrator == "corrected rk4" else ():
        if joint.kind == "free":
            turn, own = travel[joint.dof + 3 : joint.dof + 6], slice(joint.dof + 3, joint.dof + 6)
            first = cross(turn, qvel[own])
            rates[own] = qvel[own] + first * 0.5 + cross(turn, first) / 12
    return rates


def moved(mechanism: Mechanism, qpos: Array, travel: Array) -> Array:
    parts = []
    for joint in mechanism.joints:
        own, way = qpos[joint.qpos :], travel[joint.dof :]
        free = joint.kind == "free"
        parts += [own[:3] + way[:3], turned(own[3:7], way[3:6])] if free else [own[:1] + way[:1]]
    return joined(*parts)
