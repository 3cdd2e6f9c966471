"""A car in a valley, too weak to drive straight up (Moore, 1990)."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from mtrl_envs import maths
from mtrl_envs.model import Model


class _Valley(Model):
    min_position, max_position, max_speed = -1.2, 0.6, 0.07
    goal_position, goal_velocity = 0.5, 0.0
    _reach = (-1.25, -0.07), (0.6, 0.07)

    def start(self, rng: np.random.Generator) -> Any:
        return rng.uniform(-0.6, -0.4), 0.0

    def ended(self, state: Any) -> Any:
        return (state[0] >= self.goal_position) & (state[1] >= self.goal_velocity)

    def _rolled(self, state: Any, push: Any, gravity: Any) -> Any:
        place, speed = state
        speed = speed - gravity * maths.cos(3 * place) + push
        speed = maths.clip(speed, -self.max_speed, self.max_speed)
        place = maths.clip(place + speed, self.min_position, self.max_position)
        return place, maths.where((place == self.min_position) & (speed < 0), 0, speed)


class MountainCar(_Valley):
    force, gravity = 0.001, 0.0025
    action_space = Discrete(3)
    observation_names, action_names = ("position", "speed"), ("push + 1",)
    _quick = True

    def step(self, state: Any, action: Any) -> Any:
        return self._rolled(state, (action - 1) * self.force, self.gravity)

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return -1


class MountainCarContinuous(_Valley):
    goal_position, power, min_action, max_action = 0.45, 0.0015, -1.0, 1.0
    action_space = Box(-1, 1, (1,), np.float32)
    observation_names, action_names = ("position", "speed"), ("push",)
    _quick = True

    def step(self, state: Any, action: Any) -> Any:
        push = maths.clip(action[0], self.min_action, self.max_action) * self.power
        return self._rolled(state, push, 0.0025)

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return maths.where(self.ended(after), 100, 0) - 0.1 * action[0] ** 2
