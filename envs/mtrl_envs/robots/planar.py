"""The robots that move in a plane."""

from typing import Any

from mtrl_envs import maths
from mtrl_envs.robots.robot import Faller, Runner, inside, joined


class Swimmer(Runner):
    _coordinates = 2


class HalfCheetah(Runner):
    _normal_speeds = True


class Walker2d(Faller):
    healthy_angle_range: tuple[float, float]
    _ranges: tuple[str, ...] = ("healthy_z_range", "healthy_angle_range")

    def observe(self, state: Any) -> Any:
        return joined(self.pose(state), maths.clip(self.qvel(state), -10, 10))

    def healthy(self, state: Any) -> Any:
        return inside(state[1], self.healthy_z_range) & inside(state[2], self.healthy_angle_range)


class Hopper(Walker2d):
    healthy_state_range: tuple[float, float]
    _ranges = (*Walker2d._ranges, "healthy_state_range")

    def healthy(self, state: Any) -> Any:
        healthy = super().healthy(state)
        for value in state[2:]:
            healthy = healthy & inside(value, self.healthy_state_range)
        return healthy


class Walker2dV4(Walker2d):
    _paid_for_the_fall = True


class HopperV4(Hopper):
    _paid_for_the_fall = True
