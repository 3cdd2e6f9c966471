"""Stepping many episodes of one environment together, where that is faster and exact."""

import contextlib
import dataclasses
import warnings
from abc import ABC, abstractmethod
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Forward
from mtrl.tasks.gym.episodes import SUCCESS_KEYS, Record, number
from mtrl.tasks.gym.making import Env, Environment
from mtrl.tasks.gym.twin import Drawn, Twin

Step = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]
"""Flat observations, rewards, whether each episode has ended, and the info of all episodes."""


def _flat(observations: Any) -> np.ndarray:
    return np.asarray(observations, np.float32).reshape(len(observations), -1)


class Stepper(ABC):
    @abstractmethod
    def reset(self, seeds: list[int]) -> np.ndarray: ...

    @abstractmethod
    def step(self, actions: np.ndarray, running: np.ndarray) -> Step: ...

    def play(self, forward: Forward, adapter: Adapter, seeds: np.ndarray, record: Record) -> None:
        """Fill in the record of episodes from seeds (rows, episodes)."""
        count, mean = seeds.size, adapter.observation_mean.ravel()
        returns, steps = record.returns.reshape(count, -1), record.steps.reshape(count)
        successes, moments = record.successes.reshape(count), np.zeros((count, 2, len(mean)))
        running, seen, total = np.arange(count), self.reset(seeds.ravel().tolist()), np.zeros(count)
        rows: Any = slice(None)  # quicker than `running`, while all are
        step = 0
        for place, mark in enumerate(record.marks):
            while step < mark and len(running):
                apart = (seen - mean).astype(float)
                moments[rows, 0] += apart
                moments[rows, 1] += apart * apart
                actions = adapter.actions.of(forward(adapter.normalise(seen), running))
                seen, rewards, ended, info = self.step(actions, running)
                total[rows] += rewards
                step += 1
                for key in info.keys() & SUCCESS_KEYS:
                    successes[rows] = np.fmax(successes[rows], np.asarray(info[key])[rows] != 0)
                if ended.any():
                    steps[running[ended]] = step
                    if step < record.marks[-1]:
                        record.last_rewards.reshape(count)[running[ended]] = rewards[ended]
                    rows = running = running[~ended]
                    seen = seen[~ended]
            returns[:, place] = total
        steps[running] = step
        record.moments[:] = moments.reshape(*seeds.shape, 2, -1).sum(axis=1)


class Equations(Stepper):
    """A model in NumPy's arrays, for a controller that cannot be compiled."""

    def __init__(self, twin: Twin, drawn: Drawn) -> None:
        self.twin, self.program = twin, twin.program
        self.drawn = {name: values.ravel() for name, values in drawn.items()}

    def reset(self, seeds: list[int]) -> np.ndarray:
        self.state = self.twin.starts(np.array(seeds), self.drawn).T
        return self._look(np.arange(len(seeds)))

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        size, chosen = len(self.state), actions.reshape(len(running), -1).T.astype(float)
        values = self._values(self.program.after + self.program.outcome, running, action=chosen)
        self.state[:, running], (rewards, ended, *succeeded) = values[:size], values[size:]
        info = {SUCCESS_KEYS[0]: np.zeros(self.state.shape[1])} if succeeded else {}
        for said in info.values():
            said[running] = succeeded[0]
        return self._look(running), rewards, ended != 0, info

    def _look(self, running: np.ndarray) -> np.ndarray:
        return self._values(self.program.observation, running).T.astype(np.float32, order="C")

    def _values(self, outputs: tuple[int, ...], running: np.ndarray, **more: Any) -> np.ndarray:
        numbers = self.twin.numbers | {name: each[running] for name, each in self.drawn.items()}
        state = self.state[:, running]
        return self.program.values(outputs, len(running), parameter=numbers, state=state, **more)


class Native(Stepper):
    """The environment's registered vector version. Episodes that have ended idle along."""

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
        return _flat(seen[running]), rewards[running], (terminated | truncated)[running], info

    def close(self) -> None:
        if self.vector is not None:
            self.vector.close()


def has_vector_version(environment: Environment, adapter: Adapter) -> bool:
    """One whose episodes, in a trial, are those of a single environment."""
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
            contextlib.closing(Native(environment)) as stepper,
            environment.make() as env,
        ):
            together = _together(stepper, actions, seeds)
            alone = [_alone(env, actions[:, n], seed) for n, seed in enumerate(seeds)]
        return np.allclose(np.concatenate(together), np.concatenate(alone), rtol=1e-5, atol=1e-6)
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
