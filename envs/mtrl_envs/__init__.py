"""Environments from equations. Importing this package registers the double pole and Joystick."""

import importlib.util
from typing import TYPE_CHECKING, Any

import gymnasium

from mtrl_envs import maths
from mtrl_envs.double_pole.environment import DoubleCartPoleEnv, DoubleCartPoleVectorEnv
from mtrl_envs.double_pole.physics import HORIZON
from mtrl_envs.model import Model
from mtrl_envs.signals.delay_and_noise import DelayAndNoise
from mtrl_envs.state_parts import Parts

if TYPE_CHECKING:
    from mtrl_envs.bodies.body import Body
    from mtrl_envs.legged.legged import Legged

__all__ = [
    "Body",
    "DelayAndNoise",
    "DoubleCartPoleEnv",
    "DoubleCartPoleVectorEnv",
    "Legged",
    "Model",
    "Parts",
    "maths",
]

_KEYWORDS: dict[str, dict[str, float]] = {
    "DoubleCartPole-v0": {},
    "DoubleCartPole60-v0": {"short_pole_length": 0.60},
    "DoubleCartPole65-v0": {"short_pole_length": 0.65},
    "DoubleCartPole70-v0": {"short_pole_length": 0.70},
}

for _id, _keywords in _KEYWORDS.items():
    gymnasium.register(
        _id,
        entry_point="mtrl_envs:DoubleCartPoleEnv",
        vector_entry_point="mtrl_envs:DoubleCartPoleVectorEnv",
        max_episode_steps=HORIZON,
        reward_threshold=HORIZON,
        kwargs=_keywords,
    )

gymnasium.register(
    "Joystick-v0",
    entry_point="mtrl_envs.legged.joystick:JoystickEnv",
    vector_entry_point="mtrl_envs.legged.joystick:JoystickVectorEnv",
    max_episode_steps=1_000,
)

_NEED_MUJOCO = {"Body": "bodies.body", "Legged": "legged.legged"}


def __getattr__(name: str) -> Any:
    """MuJoCo is an extra."""
    if name not in _NEED_MUJOCO:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _NEED_MUJOCO[name] if importlib.util.find_spec("mujoco") else "bodies.without_mujoco"
    return getattr(importlib.import_module(f"mtrl_envs.{module}"), name)
