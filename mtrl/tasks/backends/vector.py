"""An environment's registered vector version, where that plays the same episodes."""

import contextlib
import dataclasses
import warnings
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mtrl.controllers.adapter import Adapter
from mtrl.tasks.backends.stepping import ArrayBackend, Step, Stepper
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.gym.outcomes import SUCCESS_KEYS, number
from mtrl.tasks.stand_ins.stand_in import Drawn
from mtrl_envs.environments import ModelVectorEnv


class Vector(ArrayBackend):
    def fits(self) -> bool:
        own = self.simulation
        return own.vectorised and not (own.ranges or own.environment.signal_values)

    def stepper(self, drawn: Drawn) -> Stepper:
        own = self.simulation
        return cast(Stepper, instances.kept(own.key.name, lambda: _VectorEnv(own.environment)))


def _flat(observations: Any) -> np.ndarray:
    return np.asarray(observations, np.float32).reshape(len(observations), -1)


class _VectorEnv(Stepper):
    """Episodes that have ended are still stepped, and ignored."""

    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        self.vector: Any = None

    def reset(self, seeds: list[int]) -> np.ndarray:
        spec, (keywords, attributes) = self.environment.source, self.environment.split_values
        assert isinstance(spec, EnvSpec)
        self.close()
        limited = dataclasses.replace(spec, max_episode_steps=self.environment.horizon)
        self.vector = gymnasium.make_vec(limited, len(seeds), "vector_entry_point", **keywords)
        self.environment.set_attributes(self.vector.unwrapped, attributes)
        space: Any = self.vector.action_space
        self.actions = np.zeros(space.shape, space.dtype) + getattr(space, "start", 0)
        return _flat(self.vector.reset(seed=seeds)[0])

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        self.actions[running] = actions
        seen, rewards, terminated, truncated, info = self.vector.step(self.actions)
        if isinstance(core := self.vector.unwrapped, ModelVectorEnv):
            self.report = {key: values[running] for key, values in core._report.items()}
        return _flat(seen[running]), rewards[running], (terminated | truncated)[running], info

    def close(self) -> None:
        if self.vector is not None:
            self.vector.close()


def has_vector_version(environment: Environment, adapter: Adapter) -> bool:
    """One whose episodes, in a short comparison, are those of a single environment."""
    source, described = environment.source, adapter.observation_space or {}
    if (
        described["kind"] != "box"
        or "parts" in adapter.action_space
        or not isinstance(source, EnvSpec)
        or source.vector_entry_point is None
        or source.additional_wrappers
        or environment.wrappers
    ):
        return False
    outputs = np.random.default_rng(0).normal(
        size=(min(30, environment.horizon or 30), 4, adapter.outputs)
    )
    actions, seeds = adapter.actions.of(outputs.astype(np.float32)), [7, 3, 7, 11]
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            contextlib.closing(_VectorEnv(environment)) as stepper,
            environment.make() as env,
        ):
            together = _together(stepper, actions, seeds)
            alone = [_alone(env, actions[:, n], seed) for n, seed in enumerate(seeds)]
        return np.allclose(
            np.concatenate(together), np.concatenate(alone), 1e-5, 1e-6, equal_nan=True
        )
    except Exception:
        return False


def _together(stepper: Stepper, actions: np.ndarray, seeds: list[int]) -> list[list[float]]:
    records, running = stepper.reset(seeds).tolist(), np.arange(len(seeds))
    for chosen in actions:
        seen, rewards, ended, info = stepper.step(chosen[running], running)
        for row, episode in enumerate(running):
            records[episode] += [*seen[row], rewards[row], len(info.keys() & SUCCESS_KEYS)]
        if not len(running := running[~ended]):
            break
    return list(records)


def _alone(env: Env, actions: np.ndarray, seed: int) -> list[float]:
    record = np.ravel(env.reset(seed=seed)[0]).tolist()
    for action in actions:
        seen, reward, terminated, truncated, info = env.step(action)
        record += [*np.ravel(seen), number(reward), len(info.keys() & SUCCESS_KEYS)]
        if terminated or truncated:
            break
    return list(record)
