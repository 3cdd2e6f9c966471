"""A rod that a weak motor has to swing up. Its angle is 0 when it is upright."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from mtrl_envs import maths
from mtrl_envs.model import Model


class Pendulum(Model):
    g, m, l, dt = 10.0, 1.0, 1.0, 0.05  # noqa: E741
    max_speed, max_torque = 8.0, 2.0
    observation_names, action_names = ("cos", "sin", "angular speed"), ("torque",)
    _quick = True
    _reach = (-10, -8), (10, 8)

    @property
    def action_space(self) -> Box:
        return Box(-self.max_torque, self.max_torque, (1,), np.float32)

    def start(self, rng: np.random.Generator) -> Any:
        return rng.uniform(-maths.pi, maths.pi), rng.uniform(-1, 1)

    def step(self, state: Any, action: Any) -> Any:
        angle, spin = state
        falling, driven = 1.5 * self.g / self.l * self.dt, 3 / (self.m * self.l**2) * self.dt
        spin = spin + falling * maths.sin(angle) + driven * self._torque(action)
        spin = maths.clip(spin, -self.max_speed, self.max_speed)
        return maths.wrap(angle + self.dt * spin), spin  # a wound-up angle would lose digits

    def observe(self, state: Any) -> Any:
        return maths.cos(state[0]), maths.sin(state[0]), state[1]

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return -(
            maths.wrap(state[0]) ** 2 + 0.1 * state[1] ** 2 + 0.001 * self._torque(action) ** 2
        )

    def _torque(self, action: Any) -> Any:
        """A policy keeps its own bounds, which may be wider than this pendulum's."""
        return maths.clip(action[0], -self.max_torque, self.max_torque)
