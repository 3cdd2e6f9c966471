"""A legged robot's file, with what a task needs to know of it."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies import digests, loading
from mtrl_envs.bodies.body import MAX_STEPS, Body
from mtrl_envs.bodies.outline import reset
from mtrl_envs.bodies.parts import names_of, number_of
from mtrl_envs.bodies.support import check_time_step
from mtrl_envs.compiler.program import UsageError
from mtrl_envs.compiler.symbols import as_array
from mtrl_envs.legged import anatomy

_SECONDS_OF_A_STEP = 0.02
_STIFFNESS, _DAMPING_SECONDS = 0.7, 0.025
"""Of a PD loop: its torque for each radian, over the robot's weight times its height; and kd/kp."""


class Legs:
    """Arrays have an entry for each actuator of the legs. Other actuators hold the home pose."""

    def __init__(
        self,
        file: Path,
        keyframe: str | None,
        trunk: str | None,
        feet: Sequence[str] | None,
        contacts: Any,
    ) -> None:
        exported = file.suffix.lower() == ".urdf"
        model = loading.load(file, loading.Additions(exported or None, exported)).model
        check_time_step(model)
        keyframe = anatomy.home_keyframe(model) if keyframe is None else keyframe
        data = mujoco.MjData(model)
        reset(model, data, None if keyframe is None else number_of(model, keyframe, "keyframe")[1])
        mujoco.mj_kinematics(model, data)
        self.trunk = anatomy.find_trunk(model, trunk)
        self.feet = anatomy.find_feet(model, data, self.trunk, feet)
        self.actuators, joints = (
            anatomy.leg_actuators(model, self.feet),
            anatomy.driven_joints(model),
        )
        self._middles = [foot.sole.mean(axis=0) for foot in self.feet]
        self.mass = float(model.body_subtreemass[self.trunk])
        soles = [data.xpos[f.body, 2] + f.sole @ data.xmat[f.body, 6:] - f.rests for f in self.feet]
        self.height = float(data.xpos[self.trunk, 2] - min(map(min, soles)))
        """Of the trunk above the soles, in the home pose."""
        if self.height <= 0 or data.xmat[self.trunk, 8] < 0.9:
            raise UsageError(
                "in the home pose the trunk is not above the feet with its z axis up; give the "
                "keyword keyframe for a pose in which the robot stands"
            )

        self._controls, names, self.drives = data.ctrl.copy(), names_of(model, "joint"), []
        """For each, how its target reaches the robot."""
        for actuator, joint in joints.items():
            drive = self._make_servo(model, actuator, joint)
            self.drives += [drive] * (actuator in self.actuators)
            angle = data.qpos[model.jnt_qposadr[joint]]
            self._controls[actuator] = angle * model.actuator_gear[actuator, 0]
        own = [joints[actuator] for actuator in self.actuators]
        self.names = [names[joint] or f"joint {joint}" for joint in own]
        self.positions, self.dofs = model.jnt_qposadr[own], model.jnt_dofadr[own]
        """Their joints' places in MuJoCo's qpos and qvel."""
        self.swinging = abs(data.xaxis[own] @ data.xmat[self.trunk].reshape(3, 3)[:, 1])
        """1 for a joint that swings its leg forwards, and 0 for one that spreads or twists it."""
        self.home, self._gears = data.qpos[self.positions], model.actuator_gear[self.actuators, 0]
        self._first_speed, self._root = model.nq, model.jnt_qposadr[model.body_jntadr[self.trunk]]
        steps = min(max(1, round(_SECONDS_OF_A_STEP / model.opt.timestep)), MAX_STEPS)
        self.body = Body(model, keyframe, steps=steps, contacts=contacts)
        self.body.digest = digests.of_text(file)

    def _make_servo(self, model: Any, actuator: int, joint: int) -> str:
        """A motor gets a PD loop, which runs at each of MuJoCo's time steps."""
        gain, bias = model.actuator_gainprm[actuator], model.actuator_biasprm[actuator]
        gear = model.actuator_gear[actuator]
        if model.actuator_biastype[actuator] != mujoco.mjtBias.mjBIAS_NONE:
            if actuator in self.actuators and not (gain[0] > 0 and np.isclose(bias[1], -gain[0])):
                name = names_of(model, "actuator")[actuator] or actuator
                raise UsageError(f"the actuator {name} is neither a <position> nor a <motor>")
            return f"ctrl[{actuator}]" + f" / {gear[0]:g}" * bool(gear[0] != 1)
        inertia, dt = 1 / model.dof_invweight0[model.jnt_dofadr[joint]], model.opt.timestep
        stiffness = _STIFFNESS * self.mass * 9.81 * self.height
        # A light link would shake under more, since the loop acts a time step late.
        damping = min(stiffness * _DAMPING_SECONDS, inertia / dt / 2)
        kp, kd = (float(f"{each:.2g}") for each in (damping / _DAMPING_SECONDS, damping))
        limits = [np.array([-np.inf, np.inf])]
        if model.actuator_ctrllimited[actuator]:
            limits.append(np.sort(model.actuator_ctrlrange[actuator] * gain[0] * gear[0]))
        if model.actuator_forcelimited[actuator]:
            limits.append(np.sort(model.actuator_forcerange[actuator] * gear[0]))
        if limits[1:]:
            model.actuator_forcerange[actuator] = np.max(limits, 0)[0], np.min(limits, 0)[1]
        model.actuator_forcelimited[actuator], model.actuator_ctrllimited[actuator] = (
            limits[1:] != [],
            0,
        )
        model.actuator_biastype[actuator] = mujoco.mjtBias.mjBIAS_AFFINE
        gain[0], bias[:3], gear[0] = kp, (0, -kp, -kd), 1
        return f"PD with kp {kp:g}, kd {kd:g}"

    def controls(self, targets: Any) -> Any:
        """For all actuators, from the angles that the legs' joints are to have."""
        own = dict(zip(self.actuators, targets * self._gears, strict=True))
        return [own.get(actuator, held) for actuator, held in enumerate(self._controls)]

    def angles(self, state: Any) -> Any:
        return state[self.positions]

    def speeds(self, state: Any) -> Any:
        return state[self._first_speed + self.dofs]

    def moved(self, state: np.ndarray, way: np.ndarray, turn: float) -> np.ndarray:
        """The same pose, further along the ground and turned about the vertical."""
        root = (state := state.copy())[self._root : self._root + 7]
        root[:2] += way
        mujoco.mju_mulQuat(root[3:], [np.cos(turn / 2), 0, 0, np.sin(turn / 2)], root[3:].copy())
        return state

    def trunk_motion(self, body: Body, state: Any) -> tuple[Any, Any, Any]:
        """Along its own axes: its velocity, its angular velocity and the direction up."""
        _, axes, spin, velocity = body._frame(state, self.trunk)
        return velocity @ axes, spin @ axes, axes[2]

    def stance(self, body: Body, state: Any) -> tuple[Any, Any]:
        """The heights of the trunk and of each sole, above the lowest sole.

        So they need no map of the ground.
        """
        frames = [(body._frame(state, foot.body), foot) for foot in self.feet]
        soles = as_array(
            [f.position[2] + (k.sole @ f.rotation[2] - k.rests).min() for f, k in frames]
        )
        return body.position(state, self.trunk)[2] - (lowest := soles.min()), soles - lowest

    def slips(self, body: Body, state: Any) -> Any:
        """The square of each sole's speed along the ground."""
        squares = []
        for foot, middle in zip(self.feet, self._middles, strict=True):
            _, axes, spin, velocity = body._frame(state, foot.body)
            x, y, z = axes @ middle
            along = velocity[0] + spin[1] * z - spin[2] * y, velocity[1] + spin[2] * x - spin[0] * z
            squares.append(along[0] ** 2 + along[1] ** 2)
        return as_array(squares)

    @functools.cached_property
    def beats(self) -> np.ndarray:
        """1 or -1 for each foot, so that neighbours differ: a walk, a trot or a tripod gait."""
        ahead, left = np.transpose([foot.place for foot in self.feet])
        side = left > left.mean()
        ranks = ((side == side[:, None]) & (ahead > ahead[:, None])).sum(axis=1)
        return np.asarray(1.0 - 2 * ((ranks + side) % 2))
