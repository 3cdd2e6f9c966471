"""Late actions, and noisy, late and stacked observations, for any Gymnasium environment."""

import collections
import copy
import itertools
import secrets
from collections.abc import Iterator
from numbers import Real
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from mtrl_envs.compiler.randomness import standard_normal

MAX_DELAY, MAX_HISTORY = 1_000, 100
_KEY_BITS = 24  # a compiled state is a float32
_NUMBERS_AT_ONCE = 512


class DelayAndNoise(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Actions arrive `action_delay` steps late, and observations have Gaussian noise.

    Until the first action arrives, the middle of the action space acts. `observation_noise` is the
    deviation, in the observation's units: one number, or one for each number in its boxes. The
    noise repeats from the seed of `reset`, and leaves the environment's own draws as they are.

    The noisy observations arrive `observation_delay` steps late. With an `observation_history`
    above 1, so many of the latest to arrive are stacked along a new first axis, the oldest first.
    Until there are enough, the episode's first observation stands in.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        action_delay: int = 0,
        observation_noise: Any = 0.0,
        observation_delay: int = 0,
        observation_history: int = 1,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self,
            action_delay=action_delay,
            observation_noise=observation_noise,
            observation_delay=observation_delay,
            observation_history=observation_history,
        )
        gymnasium.Wrapper.__init__(self, env)
        self._delay = checked_delay(action_delay)
        self._idle = idle_action(env.action_space) if self._delay else None
        self._waiting: collections.deque[Any] = collections.deque()
        size = sum(box.low.size for box in _boxes(env.observation_space))
        self._deviations = checked_deviations(observation_noise, size)
        self._noisy = bool(self._deviations.any())
        if self._noisy:
            self.observation_space = _unbounded(env.observation_space)
        self._sensed_space, self.history = (
            self.observation_space,
            checked_history(observation_history),
        )
        kept = checked_delay(observation_delay, "observation_delay") + self.history
        self._latest: collections.deque[Any] = collections.deque(maxlen=kept)
        if self.history > 1:
            self.observation_space = _stacked(self._sensed_space, self.history)
        self._seed, self._episodes = secrets.randbits(63), 0
        self._noise = self._noise_of_episode()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._waiting = collections.deque(copy.deepcopy(self._idle) for _ in range(self._delay))
        self._seed, self._episodes = (self._seed, self._episodes + 1) if seed is None else (seed, 0)
        self._noise = self._noise_of_episode()
        self._latest.clear()
        return self._shown(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._delay:  # the caller may write its next action into the same array
            self._waiting.append(_copied(action))
            action = self._waiting.popleft()
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._shown(observation), reward, terminated, truncated, info

    def _noise_of_episode(self) -> Iterator[np.ndarray]:
        size = len(self._deviations)
        key = noise_keys(episode_seeds(self._seed, np.array([self._episodes])))
        places = np.arange(size)
        steps = np.arange(1 + _NUMBERS_AT_ONCE // size)[:, None]
        while True:
            yield from self._deviations * standard_normal(key, steps, places)
            steps = steps + len(steps)

    def _shown(self, observation: Any) -> Any:
        if self._noisy:
            observation = _with_noise(self._sensed_space, observation, next(self._noise))[0]
        if (kept := self._latest.maxlen or 1) == 1:
            return observation
        # The environment may write its next observation into the same array, and so may the caller.
        self._latest.extend([_copied(observation)] * (1 if self._latest else kept))
        if self.history == 1:
            return _copied(self._latest[0])
        arrived = list(itertools.islice(self._latest, self.history))
        return np.array(arrived, self.observation_space.dtype)


def episode_seeds(seed: int, episodes: np.ndarray) -> np.ndarray:
    """What stands for a seed in the episodes that follow a seeded one, which has the number 0."""
    return np.uint64(int(seed) % 2**64) + episodes.astype(np.uint64) * np.uint64(2**40 + 1)


def noise_keys(seeds: np.ndarray) -> np.ndarray:
    """The noise on an observation's number is `standard_normal(key, the step, its place)`."""
    bits = seeds.astype(np.uint64) + np.uint64(1)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):  # neighbouring seeds end far apart
        bits = (bits ^ bits >> np.uint64(31)) * np.uint64(factor)
    return (bits >> np.uint64(64 - _KEY_BITS)).astype(np.int64)


def checked_delay(delay: Any, name: str = "action_delay") -> int:
    return _steps(name, delay, 0, MAX_DELAY)


def checked_history(history: Any) -> int:
    return _steps("observation_history", history, 1, MAX_HISTORY)


def _steps(name: str, given: Any, least: int, most: int) -> int:
    number = isinstance(given, Real) and not isinstance(given, bool)
    if not (number and least <= given <= most and given % 1 == 0):
        raise ValueError(
            f"{name} must be a whole number of steps from {least} to {most:,}, not {given!r}"
        )
    return int(given)


def checked_deviations(noise: Any, size: int) -> np.ndarray:
    """(size,)"""
    try:
        given = np.asarray(noise).ravel()
    except ValueError:
        given = np.array([None])
    if given.dtype.kind not in "iuf" or not ((given >= 0) & (given < np.inf)).all():
        raise ValueError(f"observation_noise must be finite numbers of 0 or more, not {noise!r}")
    if given.any() and not size:
        raise ValueError("observation_noise is for the numbers of a Box, and there is none to see")
    if len(given) not in (1, size):
        raise ValueError(
            f"observation_noise takes one number, or one for each of the {size} that are "
            f"observed, not {len(given)}"
        )
    return np.broadcast_to(given.astype(float), size)


def idle_action(space: Any) -> Any:
    """The middle of a space, rounded down. Where a Box has an open end, what is nearest to 0."""
    if isinstance(space, spaces.Box):
        bounded = space.bounded_below & space.bounded_above
        low, high = (np.where(bounded, end, 0) / 2 for end in (space.low, space.high))
        middle = np.clip(low + high, space.low, space.high)
        return np.asarray(middle if space.dtype.kind == "f" else np.floor(middle), space.dtype)
    if isinstance(space, spaces.Discrete):
        return int(space.start + (space.n - 1) // 2)
    if isinstance(space, spaces.MultiDiscrete):
        return space.start + (space.nvec - 1) // 2
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, space.dtype)
    if isinstance(space, spaces.Dict):
        return {key: idle_action(part) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(map(idle_action, space))
    if isinstance(space, spaces.OneOf):
        return 0, idle_action(space[0])
    raise ValueError(f"action_delay needs an action to begin with, and {space} has no middle")


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else copy.deepcopy(value)


def _stacked(space: Any, count: int) -> spaces.Box:
    if not isinstance(space, spaces.Box):
        raise ValueError(f"observation_history is for a Box, and not for a {type(space).__name__}")
    low, high = (np.array([end] * count) for end in (space.low, space.high))
    return spaces.Box(low, high, dtype=space.dtype.type)


def _boxes(space: Any) -> list[spaces.Box]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.values() if isinstance(space, spaces.Dict) else space
        return [box for part in parts for box in _boxes(part)]
    return [space] if isinstance(space, spaces.Box) else []


def _unbounded(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return spaces.Dict([(key, _unbounded(part)) for key, part in space.items()])
    if isinstance(space, spaces.Tuple):
        return spaces.Tuple(map(_unbounded, space))
    if not isinstance(space, spaces.Box):
        return space
    kind: Any = np.float64 if space.dtype == np.float64 else np.float32
    return spaces.Box(-np.inf, np.inf, space.shape, kind)


def _with_noise(space: Any, seen: Any, noise: np.ndarray) -> tuple[Any, np.ndarray]:
    """Also returns the noise that is left for the boxes after these."""
    if isinstance(space, spaces.Box):
        size = space.low.size
        noisy = (np.ravel(seen) + noise[:size]).astype(space.dtype)
        return noisy.reshape(space.shape), noise[size:]
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return seen, noise
    parts: Any = dict(seen) if isinstance(space, spaces.Dict) else list(seen)
    for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
        if _boxes(part):
            parts[key], noise = _with_noise(part, parts[key], noise)
    return (parts if isinstance(space, spaces.Dict) else tuple(parts)), noise
