"""The parameters that every environment has: delays, noise and a history of observations."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.errors import InputError
from mtrl_envs.signals.delay_and_noise import DelayAndNoise

DELAY, NOISE = "action_delay", "observation_noise"
OBSERVATION_DELAY, HISTORY = "observation_delay", "observation_history"
DEFAULTS = {DELAY: 0, NOISE: 0.0, OBSERVATION_DELAY: 0, HISTORY: 1}
_STEPS_OF_A_GLANCE = 6


def wrapped(env: gymnasium.Env[Any, Any], values: Mapping[str, Any]) -> gymnasium.Env[Any, Any]:
    try:
        return DelayAndNoise(env, **values) if values else env
    except ValueError as error:
        raise InputError(str(error)) from None


def move_alike(one: gymnasium.Env[Any, Any], other: gymnasium.Env[Any, Any]) -> bool:
    """As far as can be seen: where a seed does not decide an episode, any difference is chance."""
    first, again = _glance(one), _glance(one)
    return first != again or first == _glance(other)


def _glance(env: gymnasium.Env[Any, Any]) -> tuple[Any, ...]:
    env.action_space.seed(0)
    seen = [repr(env.reset(seed=0)[0])]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS_OF_A_GLANCE):
            observation, reward, terminated, truncated, _info = env.step(env.action_space.sample())
            seen.append(repr((observation, reward)))
            if terminated or truncated:
                break
    return tuple(seen)
