"""The double cart-pole as Gymnasium environments. Importing this package registers them."""

import gymnasium

from mtrl_envs.double_pole.environment import DoubleCartPoleEnv, DoubleCartPoleVectorEnv
from mtrl_envs.double_pole.physics import HORIZON

__all__ = ["DoubleCartPoleEnv", "DoubleCartPoleVectorEnv"]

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
