"""Stepping many episodes of one environment together, in the fastest way that is exact."""

import dataclasses
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.spaces import flatten

Step = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Flat observations, rewards, and whether each episode has ended."""


class OneByOne:
    """An environment for each episode. It works for all, and is the reference for the others."""

    most = 64
    """Episodes at a time."""

    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        self.envs: list[Any] = [environment.make()]
        self.space = self.envs[0].observation_space
        self.discrete = isinstance(self.envs[0].action_space, gymnasium.spaces.Discrete)

    def reset(self, seeds: list[int]) -> np.ndarray:
        self.envs += [self.environment.make() for _ in range(len(seeds) - len(self.envs))]
        pairs = zip(self.envs, seeds, strict=False)
        return flatten(self.space, [env.reset(seed=seed)[0] for env, seed in pairs])

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        envs, pairs = (
            self.envs,
            zip(running.tolist(), actions.tolist() if self.discrete else actions, strict=True),
        )
        seen, rewards, terminated, truncated, _ = zip(
            *[envs[i].step(a) for i, a in pairs], strict=True
        )
        ended = np.logical_or(terminated, truncated).ravel()
        return flatten(self.space, seen), np.array(rewards, dtype=float).ravel(), ended

    def _starts(self, seeds: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Observations (n, inputs) and states (size, n), for an environment that has a `state`."""
        env = self.envs[0]
        begun = {seed: (env.reset(seed=seed)[0], np.array(env.state)) for seed in set(seeds)}
        seen, states = zip(*(begun[seed] for seed in seeds), strict=True)
        return flatten(self.space, seen), np.column_stack(states)


class Broadcast(OneByOne):
    """Pendulum's own `step` is elementwise, so it takes a column of state for each episode."""

    most = 4096

    def reset(self, seeds: list[int]) -> np.ndarray:
        seen, self.envs[0].state = self._starts(seeds)
        return seen

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        seen, rewards, *_ = self.envs[0].step(actions.T)
        return np.ascontiguousarray(seen.T), rewards, np.zeros(len(rewards), dtype=bool)


class Native(OneByOne):
    """The environment's registered vector version. Episodes that have ended idle along."""

    most = 4096
    vector: Any

    def reset(self, seeds: list[int]) -> np.ndarray:
        spec, (keywords, attributes) = self.environment.source, self.environment.split_values()
        assert isinstance(spec, EnvSpec)
        endless = dataclasses.replace(spec, max_episode_steps=2**62)
        self.vector = gymnasium.make_vec(endless, len(seeds), "vector_entry_point", **keywords)
        self.environment.set_attributes(self.vector.unwrapped, attributes)
        space: Any = self.vector.action_space
        self.actions = np.zeros(space.shape, space.dtype) + getattr(space, "start", 0)
        if type(self.vector).__name__ != "CartPoleVectorEnv":
            return flatten(self.space, self.vector.reset(seed=seeds)[0])
        self.vector.reset(seed=0)  # it has one generator for all, so the starts are put in
        seen, self.vector.state = self._starts(seeds)
        return seen

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        self.actions[running] = actions
        seen, rewards, terminated, truncated, _ = self.vector.step(self.actions)
        return (
            flatten(self.space, seen[running]),
            rewards[running],
            (terminated | truncated)[running],
        )


def fastest_stepper(environment: Environment) -> type[OneByOne]:
    """A faster way is used only if a trial gives the episodes that single environments do."""
    source = environment.source
    if not isinstance(source, EnvSpec) or source.additional_wrappers:
        return OneByOne
    candidate: type[OneByOne] = Native
    if getattr(source.entry_point, "__module__", "") == "gymnasium.envs.classic_control.pendulum":
        candidate = Broadcast
    elif source.vector_entry_point is None:
        return OneByOne
    expected = _trial(OneByOne(environment))
    try:
        with warnings.catch_warnings(action="ignore"):
            same = np.allclose(_trial(candidate(environment)), expected, rtol=1e-5, atol=1e-6)
    except Exception:
        return OneByOne
    return candidate if same else OneByOne


def _trial(stepper: OneByOne) -> np.ndarray:
    actions, running = stepper.envs[0].action_space, np.arange(4)
    actions.seed(0)
    record = [stepper.reset([7, 3, 7, 11])]
    for _ in range(30):
        outcome = stepper.step(np.array([actions.sample() for _ in running]), running)
        record += outcome
        if not len(running := running[~outcome[2]]):
            break
    return np.concatenate([np.ravel(each) for each in record])
