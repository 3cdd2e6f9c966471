"""What a model may ask of its body beforehand: the start, the time step and the controls."""

import functools
from typing import Any

import mujoco
import numpy as np
from gymnasium.spaces import Box

from mtrl_envs.bodies.parts import hinges_and_slides
from mtrl_envs.bodies.support import check_time_step, is_off

KEYFRAMES = ("key_time", "key_qpos", "key_qvel", "key_act", "key_ctrl", "key_plastic")
"""Arrays that decide only the start."""


def reset(model: Any, data: Any, keyframe: int | None) -> None:
    if keyframe is None:
        mujoco.mj_resetData(model, data)
    else:
        mujoco.mj_resetDataKeyframe(model, data, keyframe)


class Outline:
    """A state is `qpos`, `qvel` and `act`, and then the memory of springs, plugins and delays."""

    def __init__(self, model: Any, data: Any, keyframe: int | None) -> None:
        """`data` is overwritten."""
        check_time_step(model)
        reset(model, data, keyframe)
        self.timestep, self.controls = float(model.opt.timestep), data.ctrl.copy()
        self._bounds = np.where(model.actuator_ctrllimited, model.actuator_ctrlrange.T, [[-1], [1]])

        names = [k for k in ("act", "plastic", "plugin_state") if np.size(getattr(data, k, ()))]
        # The file alone decides the layout, though `adjust` may give or take away a delay.
        history = ["time", "history"] * bool(np.any(getattr(model, "actuator_history", 0)))
        parts = [np.ravel(getattr(data, name)) for name in ("qpos", "qvel", *names, *history)]
        self.home, self.without_memory = np.concatenate(parts), model.nq + model.nv + model.na
        delayed = bool(history and model.actuator_delay.any())
        self.changing = dict.fromkeys(names + history * delayed, slice(None))
        """The arrays after `qvel` that a step reads and writes."""

        joints = hinges_and_slides(model)
        limited = model.jnt_limited[joints] & (not is_off(model, "CONSTRAINT", "LIMIT"))
        self._places = model.jnt_qposadr[joints]
        self._limits = np.where(limited, model.jnt_range[joints].T, [[-np.inf], [np.inf]])

    @functools.cached_property
    def action_space(self) -> Box:
        return Box(*self._bounds.astype(np.float32))

    def start(self, rng: np.random.Generator | None = None, noise: float = 0.0) -> np.ndarray:
        state, (low, high) = self.home.copy(), self._limits
        positions = state[self._places]
        if noise and rng is not None:
            positions += rng.uniform(-noise, noise, len(positions))
        state[self._places] = np.minimum(np.maximum(positions, low), high)
        return state
