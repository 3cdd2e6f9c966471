"""Environments from equations. Importing this package registers the double cart-pole."""

import gymnasium

from mtrl_envs import maths
from mtrl_envs.double_pole.environment import DoubleCartPoleEnv, DoubleCartPoleVectorEnv
from mtrl_envs.double_pole.physics import HORIZON
from mtrl_envs.model import Model
from mtrl_envs.signals.delay_and_noise import DelayAndNoise

__all__ = ["DelayAndNoise", "DoubleCartPoleEnv", "DoubleCartPoleVectorEnv", "Model", "maths"]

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
