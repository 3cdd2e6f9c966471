"""The robots that are fixed to the world: two on a rail, and an arm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs import maths
from mtrl_envs.bodies.variants import Variants
from mtrl_envs.robots.robot import Robot, joined, squares


class InvertedPendulum(Robot):
    reset_noise_scale = 0.01

    def ended(self, state: Any) -> Any:
        return abs(state[1]) > 0.2

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return maths.where(self.ended(after), 0.0, 1.0)


class InvertedPendulumV4(InvertedPendulum):
    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return 1.0


class InvertedDoublePendulum(Robot):
    healthy_reward = 10.0
    _normal_speeds, _forces_seen, _paid_for_the_fall = True, 1, False

    @property
    def readings(self) -> dict[str, Any]:
        return {"site_xpos": 0, "qfrc_constraint": slice(self._forces_seen)}

    def observe(self, state: Any) -> Any:
        angles, rest = (
            self.qpos(state)[1:],
            joined(self.qvel(state), self.read(state, "qfrc_constraint")),
        )
        return joined(state[:1], np.sin(angles), np.cos(angles), maths.clip(rest, -10, 10))

    def ended(self, state: Any) -> Any:
        return self.read(state, "site_xpos")[2] <= 1

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        (x, _, height), (lower, upper) = self.read(after, "site_xpos"), self.qvel(after)[1:3]
        cost = 0.01 * x**2 + (height - 2) ** 2 + 1e-3 * lower**2 + 5e-3 * upper**2
        return maths.where(self._paid_for_the_fall or height > 1, self.healthy_reward, 0.0) - cost


class InvertedDoublePendulumV4(InvertedDoublePendulum):
    _forces_seen, _paid_for_the_fall = 3, True


class Reacher(Robot):
    reward_dist_weight = reward_control_weight = 1.0
    _axes_seen = 2

    def __init__(self, env: Any, variants: Variants, scales: Mapping[str, float]) -> None:
        super().__init__(env, variants, scales)
        self._ends = [env.model.body(name).id for name in ("fingertip", "target")]

    @property
    def readings(self) -> dict[str, Any]:
        return {"xpos": self._ends}

    def _first_state(self, rng: np.random.Generator) -> np.ndarray:
        qpos = self.qpos(self._home) + rng.uniform(-0.1, 0.1, self._positions)
        while np.linalg.norm(goal := rng.uniform(-0.2, 0.2, 2)) >= 0.2:
            pass
        qvel = self.qvel(self._home) + rng.uniform(-0.005, 0.005, self._speeds)
        return np.r_[qpos[:-2], goal, qvel[:-2], 0, 0]

    def _miss(self, state: Any) -> Any:
        return self.read(state, "xpos")[:3] - self.read(state, "xpos")[3:]

    def observe(self, state: Any) -> Any:
        angles, goal, miss = state[:2], self.qpos(state)[2:], self._miss(state)[: self._axes_seen]
        return joined(np.cos(angles), np.sin(angles), goal, self.qvel(state)[:2], miss)

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        distance = np.sqrt(squares(self._miss(after)))
        return -self.reward_dist_weight * distance - self.reward_control_weight * squares(action)


class ReacherV4(Reacher):
    _axes_seen = 3

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return super().reward(state, action, state)
