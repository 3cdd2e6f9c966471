"""A few steps of random actions, which check an environment and show what it is."""

import copy
import math
import re
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.observations import flatten
from mtrl.tasks.gym import lasting
from mtrl.tasks.gym.failures import Watch
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.gym.outcomes import SUCCESS_KEYS, number

_FEWEST_STEPS = 3
_BONUS_ATTRIBUTES = ("_healthy_reward", "healthy_reward", "alive_bonus", "_alive_bonus")
_BONUS_KEYS = ("reward_survive", "reward_alive")
_SMALL, _SMALLEST = 1e-6, 1e-30
_ROUNDING_OF_ITSELF, _ROUNDING_OF_OTHERS = 1e-6, 1e-13
"""A small deviation is rounding below these shares of its mean, and of the largest deviation."""


@dataclass
class RandomPlay:
    seen: list[np.ndarray] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)
    infos: list[dict[str, Any]] = field(default_factory=list)
    failures: int = 0
    """Episodes that met NaN or infinity. Their last steps are not kept."""
    alive_bonus: float = 0.0
    """What the environment says that it pays for each step alive."""

    @property
    def pays_more_than_bonus(self) -> bool:
        return 0 < self.alive_bonus < max(self.rewards, default=0)

    @property
    def reports_success(self) -> bool:
        return any(key in info for info in self.infos for key in SUCCESS_KEYS)

    def statistics(self, scales_small: bool) -> np.ndarray:
        """(2, inputs) the mean and the deviation of the observations; 1 for one that is constant.

        `scales_small`: even below a millionth, as for micrometres that are given in metres.
        """
        seen = np.array(self.seen, dtype=float)
        mean, deviation = seen.mean(axis=0), seen.std(axis=0)
        rounding = _ROUNDING_OF_ITSELF * abs(mean) + _ROUNDING_OF_OTHERS * deviation.max()
        least = rounding.clip(_SMALLEST, _SMALL) if scales_small else _SMALL
        return np.array([mean, np.where(deviation > least, deviation, 1)])

    def first_difference(self, other: "RandomPlay") -> float:
        """How far apart two plays are where they first differ, as far as both went. 0: nowhere."""
        if len(self.seen[0]) != len(other.seen[0]):
            return math.inf
        steps = (
            (np.r_[seen, reward] for seen, reward in zip(w.seen, [0, *w.rewards], strict=False))
            for w in (self, other)
        )
        for ours, theirs in zip(*steps, strict=False):
            if not np.array_equal(ours, theirs, equal_nan=True):
                return float(np.max(abs(ours - theirs) / (1 + abs(ours))))
        return 0.0


def play_randomly(
    environment: Environment,
    env: Env,
    adapter: Adapter,
    observations: int,
    seconds: float = math.inf,
    meanwhile: Callable[[], None] = lambda: None,
) -> RandomPlay:
    """Episodes until so many observations are seen. Every call has the same seeds and actions.

    It ends early after `seconds`. `meanwhile` is called before each step.
    """
    assert environment.horizon and adapter.observation_space
    played, deadline = RandomPlay(), time.monotonic() + seconds
    described, space = adapter.observation_space, env.observation_space
    try:
        actions = copy.deepcopy(env.action_space)
        actions.seed(0)
        left, watch = 0, Watch(env)
        with np.errstate(all="ignore"):
            while (count := len(played.seen)) < observations:
                if count > _FEWEST_STEPS and time.monotonic() > deadline:
                    break
                if left:
                    meanwhile()
                    seen, reward, ended, info = _stepped(env.step(actions.sample()))
                    if watch.failed(seen, reward):  # other episodes may yet go well
                        played.failures, left = played.failures + 1, 0
                        continue
                    played.rewards.append(reward)
                    played.infos.append(info)
                    left = 0 if ended else left - 1
                else:
                    seen, left = _reset(env, count), environment.horizon
                    watch = Watch(env)
                played.seen.append(flatten(described, seen, space).copy())
                if len(played.seen[-1]) != adapter.inputs:
                    raise InputError(f"an observation does not have the size of {space}")
                if not np.isfinite(played.seen[-1]).all():
                    raise InputError("an observation is NaN or infinite")
    except Exception as error:
        cause = error if isinstance(error, InputError) else repr(error)
        if "expected 5, got 4" in str(error):  # a wrapper may be the first to unpack it
            cause = _OLD_STEP
        raise InputError(f"{environment} fails under random actions: {cause}") from error
    played.alive_bonus = _declared_bonus(env, played)
    for name in lasting.undone(env.unwrapped):
        warnings.warn(  # from one place, so that it is shown once
            f"{environment.name} changes what {name} has set, in its reset or its step, so {name} "
            "may have no effect; make it a keyword that the environment applies itself",
            stacklevel=1,
        )
    return played


def _declared_bonus(env: Env, played: RandomPlay) -> float:
    declared = [info[key] for info in played.infos for key in _BONUS_KEYS if key in info]
    declared = declared or [getattr(env.unwrapped, name, None) for name in _BONUS_ATTRIBUTES]
    numbers = (float(each) for each in declared if isinstance(each, int | float | np.number))
    return max([0.0, *numbers])


_OLD_RESET = "its reset is of the old Gym style; it must take seed= and return (observation, info)"
_OLD_STEP = (
    "its step is of the old Gym style; it must return "
    "(observation, reward, terminated, truncated, info)"
)


def _reset(env: Env, seed: int) -> Any:
    try:
        outcome = env.reset(seed=seed)
    except TypeError as error:
        if re.search("unexpected keyword argument '(seed|options)'", str(error)):
            raise InputError(_OLD_RESET) from error
        raise
    if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
        raise InputError(_OLD_RESET)
    if not isinstance(outcome[1], dict | None):
        raise InputError(_OLD_RESET)
    return outcome[0]


def _stepped(outcome: Any) -> tuple[Any, float, bool, dict[str, Any]]:
    seen, reward, terminated, truncated, info = outcome
    if np.size(reward) != 1:
        raise InputError(f"its reward {reward} is not one number; give a wrapper that makes it one")
    return seen, number(reward), bool(terminated or truncated), dict(info or {})
