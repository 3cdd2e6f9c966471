"""The robots that move in three dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs import maths
from mtrl_envs.bodies.variants import Variants
from mtrl_envs.robots.robot import ALL, Faller, inside, joined, squares

_WRENCH = 6


class Ant(Faller):
    contact_cost_weight = 5e-4
    include_cfrc_ext_in_observation = True
    contact_force_range: tuple[float, float]
    _ranges = ("healthy_z_range", "contact_force_range")
    _coordinates, _normal_speeds, _first_seen = 2, True, _WRENCH

    def __init__(self, env: Any, variants: Variants, scales: Mapping[str, float]) -> None:
        super().__init__(env, variants, scales)
        self._main_body = env.model.body(getattr(env, "_main_body", "torso")).id

    @property
    def readings(self) -> dict[str, Any]:
        return {"xpos": (self._main_body, 0), "cfrc_ext": ALL}

    def x(self, state: Any) -> Any:
        return self.read(state, "xpos")[0]

    def forces(self, state: Any) -> Any:
        return maths.clip(self.read(state, "cfrc_ext"), *self.contact_force_range)

    def observe(self, state: Any) -> Any:
        felt = (
            self.forces(state)[self._first_seen :] if self.include_cfrc_ext_in_observation else ()
        )
        return joined(super().observe(state), felt)

    def healthy(self, state: Any) -> Any:
        return (state[2] >= self.healthy_z_range[0]) & (state[2] <= self.healthy_z_range[1])

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        impacts = self.contact_cost_weight * squares(self.forces(after))
        return super().reward(state, action, after) - impacts


class AntV4(Ant):
    _paid_for_the_fall, _first_seen = True, 0

    def __init__(self, env: Any, variants: Variants, scales: Mapping[str, float]) -> None:
        super().__init__(env, variants, scales)
        self.include_cfrc_ext_in_observation = bool(env._use_contact_forces)

    def forces(self, state: Any) -> Any:
        return super().forces(state) if self.include_cfrc_ext_in_observation else ()


class Humanoid(Faller):
    contact_cost_weight = 0.0
    include_cinert_in_observation = include_cvel_in_observation = True
    include_qfrc_actuator_in_observation = include_cfrc_ext_in_observation = True
    contact_cost_range = (-np.inf, 10.0)
    _ranges: tuple[str, ...] = ("healthy_z_range", "contact_cost_range")
    _coordinates = 2
    _first_seen: Mapping[str, int] = {"cinert": 10, "cvel": 6, "qfrc_actuator": 6, "cfrc_ext": 6}
    """What comes before belongs to the world, or to the free joint."""

    @property
    def readings(self) -> dict[str, Any]:
        return {"subtree_com": (0, 0)} | dict.fromkeys(self._first_seen, ALL)

    def x(self, state: Any) -> Any:
        return self.read(state, "subtree_com")[0]

    def observe(self, state: Any) -> Any:
        more = [
            self.read(state, name)[first:]
            for name, first in self._first_seen.items()
            if getattr(self, f"include_{name}_in_observation") is True
        ]
        return joined(super().observe(state), *more)

    def healthy(self, state: Any) -> Any:
        return inside(state[2], self.healthy_z_range)

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        impacts = self.contact_cost_weight * squares(self.read(after, "cfrc_ext"))
        return super().reward(state, action, after) - maths.clip(impacts, *self.contact_cost_range)


class HumanoidV4(Humanoid):
    _ranges = ("healthy_z_range",)
    _paid_for_the_fall, _first_seen = True, dict.fromkeys(Humanoid._first_seen, 0)


class HumanoidStandup(Humanoid):
    impact_cost_weight, ctrl_cost_weight, reset_noise_scale = 5e-7, 0.1, 0.01
    terminate_when_unhealthy = False
    impact_cost_range = (-np.inf, 10.0)
    _ranges: tuple[str, ...] = ("impact_cost_range",)

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        impacts = self.impact_cost_weight * squares(self.read(after, "cfrc_ext"))
        cost = self.ctrl_cost_weight * squares(action) + maths.clip(
            impacts, *self.impact_cost_range
        )
        return after[2] / self._timestep - cost + 1


class HumanoidStandupV4(HumanoidStandup):
    _ranges, _first_seen = (), HumanoidV4._first_seen
