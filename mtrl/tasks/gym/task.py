"""A control task on any Gymnasium environment."""

import dataclasses
import threading
import uuid
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.errors import InputError
from mtrl.controllers.choosing import is_built_in
from mtrl.tasks.control import ControlTask, sole_number, variant_name
from mtrl.tasks.gym import spaces
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.steppers import OneByOne, fastest_stepper
from mtrl.tasks.options import ControlOptions
from mtrl.tasks.task import Scores

DEFAULT_HORIZON = 1_000
_CHECKING_EPISODES = 100

Statistics = tuple[np.ndarray, np.ndarray]


@lru_cache(maxsize=64)
def _steppers_of(task: str, thread: int) -> list[OneByOne]:
    """Environments outlive the copies of a task that are sent to a worker."""
    return []


class GymTask(ControlTask):
    """`varied` names the values that tell a family's tasks apart."""

    def __init__(
        self,
        environment: Environment,
        varied: Sequence[str],
        options: ControlOptions,
        threshold: float | None,
        statistics: Statistics | None = None,
        noisy: bool = True,
    ) -> None:
        self.environment, self.varied, self.options = environment, tuple(varied), options
        self.statistics, self.noisy = statistics, noisy
        values = {name: environment.values[name] for name in varied}
        with opened(environment) as env:
            environment.warn_of_unknown_attributes(env.unwrapped)
            spec = environment.source if hasattr(environment.source, "id") else env.spec
            self.horizon = int(
                options.horizon or getattr(spec, "max_episode_steps", None) or DEFAULT_HORIZON
            )
            self.target = (
                getattr(spec, "reward_threshold", None) if threshold is None else threshold
            )
            adapter = spaces.make_adapter(env, statistics)
        controller = options.build_controller(adapter.inputs, adapter.outputs)
        super().__init__(variant_name(values) or environment.name, controller, adapter)
        self.parameter = sole_number(values)
        self.episodes = int(options.episodes or 1)
        self.validations = self.held_out = -(-_CHECKING_EPISODES // self.episodes)
        self._stepper = fastest_stepper(environment)
        self.slow = self._stepper is OneByOne
        self.divisible = is_built_in(options.controller)  # torch rounds by the batch's length
        self._key = uuid.uuid4().hex

    def at(self, parameter: float) -> "GymTask":
        values = {**self.environment.values, self.varied[0]: parameter}
        environment = dataclasses.replace(self.environment, values=values)
        with warnings.catch_warnings(action="ignore"):  # the family has given them
            return GymTask(
                environment, self.varied, self.options, self.target, self.statistics, self.noisy
            )

    def make_env(self, render_mode: str | None = None) -> Any:
        return gymnasium.wrappers.TimeLimit(self.environment.make(render_mode), self.horizon)

    def play(self, weights: np.ndarray, seeds: np.ndarray) -> Scores:
        kept = _steppers_of(self._key, threading.get_ident())
        if not kept:
            kept.append(self._stepper(self.environment))
        players = np.arange(len(weights)).repeat(seeds.shape[1])
        most = max(1, min(kept[0].most, 2**24 // self.dimension))
        parts = [
            self._play_together(kept[0], weights[players[rows]], seeds.ravel()[rows].tolist())
            for rows in (slice(first, first + most) for first in range(0, len(players), most))
        ]
        returns, steps = (
            np.concatenate(part).reshape(seeds.shape) for part in zip(*parts, strict=True)
        )
        return Scores(returns.mean(axis=1), steps.sum(axis=1), returns)

    def _play_together(
        self, stepper: OneByOne, weights: np.ndarray, seeds: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        forward, adapter = self.controller.population(weights), self.adapter
        returns, steps = np.zeros(len(seeds)), np.full(len(seeds), self.horizon)
        running, seen = np.arange(len(seeds)), stepper.reset(seeds)
        for step in range(1, self.horizon + 1):
            actions = adapter.actions(forward(adapter.normalise(seen), running))
            seen, rewards, ended = stepper.step(actions, running)
            returns[running] += rewards
            if ended.any():
                steps[running[ended]] = step
                running, seen = running[~ended], seen[~ended]
                if not len(running):
                    break
        return returns, steps


def described(environment: Environment) -> str:
    return environment.name + f" with {variant_name(environment.values)}" * bool(environment.values)


def opened(environment: Environment) -> gymnasium.Env[Any, Any]:
    """The environment, checked. Use it in a `with` statement."""
    try:
        env = environment.make()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make {described(environment)}: {error}") from error
    spaces.check_spaces(env, environment.name)
    return env
