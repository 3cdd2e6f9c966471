"""Which Gymnasium spaces a controller can serve, and the adapter for them."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_DIMENSION
from mtrl.controllers.adapter import Adapter
from mtrl_solvers.validation import whole_number

_SAMPLED_STEPS = 2_000


def check_spaces(env: gymnasium.Env[Any, Any], name: str) -> None:
    observations, actions = env.observation_space, env.action_space
    if not (
        isinstance(actions, Discrete) or (isinstance(actions, Box) and actions.dtype.kind == "f")
    ):
        raise InputError(f"{name} has {actions} actions; only a Box of floats or Discrete will do")
    if not observations.is_np_flattenable:
        raise InputError(f"{name} has {observations} observations, which cannot be flattened")
    size = gymnasium.spaces.flatdim(observations)
    whole_number(f"the size of {name}'s observations", size, 1, MAX_DIMENSION)


def flatten(space: gymnasium.Space[Any], observations: Any) -> np.ndarray:
    """(n, inputs) float32, from a sequence of observations."""
    if not isinstance(space, Box):
        observations = [gymnasium.spaces.flatten(space, each) for each in observations]
    return np.asarray(observations, dtype=np.float32).reshape(len(observations), -1)


def random_observations(env: gymnasium.Env[Any, Any], steps: int, horizon: int) -> np.ndarray:
    """What random actions see. Every call gives the same."""
    actions = copy.deepcopy(env.action_space)
    seen: list[Any] = []
    actions.seed(0)
    while len(seen) < steps:
        seen.append(copy.deepcopy(env.reset(seed=len(seen))[0]))
        for _ in range(min(horizon, steps - len(seen))):
            observation, _, terminated, truncated, _ = env.step(actions.sample())
            seen.append(copy.deepcopy(observation))
            if terminated or truncated:
                break
    return flatten(env.observation_space, seen)


def observation_statistics(
    env: gymnasium.Env[Any, Any], horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation of each flat observation under random actions."""
    steps = max(2, min(_SAMPLED_STEPS, 10**8 // gymnasium.spaces.flatdim(env.observation_space)))
    seen = random_observations(env, steps, horizon).astype(float)
    deviation = seen.std(axis=0)
    return seen.mean(axis=0), np.where(deviation > 1e-6, deviation, 1)


def make_adapter(env: Any, statistics: tuple[np.ndarray, np.ndarray] | None) -> Adapter:
    observations, actions = env.observation_space, env.action_space
    size = gymnasium.spaces.flatdim(observations)
    shape = observations.shape if isinstance(observations, Box) else (size,)
    mean, scale = (
        each.astype(np.float32).reshape(shape)
        for each in statistics or (np.zeros(size), np.ones(size))
    )
    if isinstance(actions, Discrete):
        first = int(actions.start)
        return Adapter(mean, scale, np.array(first), np.array(first + int(actions.n) - 1))
    return Adapter(mean, scale, actions.low.astype(np.float32), actions.high.astype(np.float32))
