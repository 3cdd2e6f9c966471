"""A few episodes, recorded step by step in the environment itself."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.ranges import is_number
from mtrl.controllers.actions import Actions, Nested
from mtrl.controllers.actor import Act, Actor
from mtrl.controllers.observations import flatten
from mtrl.policies.baseline import Baseline
from mtrl.policies.trained import Player
from mtrl.reports import responses as pictures
from mtrl.reports.responses import Response, TaskResponses
from mtrl.storage.csv_text import csv_text
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.failures import Watch
from mtrl.tasks.gym.names import given_names
from mtrl.tasks.gym.outcomes import number
from mtrl.tasks.values import variant_name
from mtrl_envs.environments import ModelEnv

_MOST_STEPS, _STEPS_OF_BALANCING, _MOST_SIGNALS = 10_000, 1_000, 200


def response_files(
    player: Player,
    label: str,
    baseline: Baseline | None,
    seeds: Mapping[int, int],
) -> tuple[str, bytes]:
    """The table and the picture. `seeds` has those of the chosen episodes, by their numbers."""
    task, weights = player
    controllers: dict[str, Callable[[Any], Act]] = {
        label: lambda env: Actor(task.controller, task.adapter, env.observation_space).begin(
            weights
        )
    }
    if baseline is not None:
        controllers["baseline"] = lambda env: baseline.begin(env.action_space)
    shown = _recorded(task, controllers, seeds)
    return csv_text(shown.columns, shown.rows()), pictures.draw_responses(shown)


def _recorded(
    task: ControlTask, controllers: Mapping[str, Callable[[Any], Act]], seeds: Mapping[int, int]
) -> TaskResponses:
    drawn = {
        episode: {name: each.item() for name, each in task.drawn(np.array(seed)).items()}
        for episode, seed in seeds.items()
    }
    steps = min(task.horizon, _STEPS_OF_BALANCING if task.counts_steps else _MOST_STEPS)
    instances.close_all(threading.get_ident())  # some environments allow only one instance
    responses = []
    with instances.own_generators() as seed_globals:
        for name, begin in controllers.items():
            for episode, seed in seeds.items():
                own = task.environment.but(values={**task.environment.values, **drawn[episode]})
                with contextlib.closing(own.opened()) as env:
                    seed_globals(seed)
                    played = _play(env, begin(env), seed, steps, task)
                    responses.append(Response(name, episode, seed, *played))
                    described = _described(task, env.unwrapped, responses[0])
    values = {episode: variant_name(each) for episode, each in drawn.items()}
    return TaskResponses(task.name, *described, responses, values)


def _play(
    env: gymnasium.Env[Any, Any], act: Act, seed: int, steps: int, task: ControlTask
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Of a history, only the latest observation is kept: the others are in the rows before."""
    observation, seen, chosen, rewards = env.reset(seed=seed)[0], [], [], []
    described = task.adapter.observation_space or {"kind": "box"}
    watch = Watch(env)
    for _step in range(steps):
        flat = flatten(described, observation, env.observation_space)
        seen.append(flat.reshape(task.adapter.history, -1)[-1, :_MOST_SIGNALS].copy())
        chosen.append(_numbers(task.adapter.actions, action := act(observation))[:_MOST_SIGNALS])
        observation, reward, terminated, truncated, _ = env.step(action)
        rewards.append(number(reward))
        if watch.failed(observation, rewards[-1]):
            rewards[-1], terminated = np.nan, True
        if terminated or truncated:
            break
    return np.array(seen), np.array(chosen), np.array(rewards), bool(terminated)


def _numbers(actions: Actions, action: Any) -> np.ndarray:
    """A choice is its value. The options of a OneOf that were not chosen are NaN."""
    if not isinstance(actions, Nested):
        return np.array(action, dtype=float).ravel()
    if actions.kind == "one_of":
        parts = [np.full(part.numbers, np.nan) for part in actions.parts]
        parts[0][0], parts[1 + action[0]] = (
            action[0],
            _numbers(actions.parts[1 + action[0]], action[1]),
        )
        return np.concatenate(parts)
    keyed = zip(actions.keys or range(len(actions.parts)), actions.parts, strict=True)
    return np.concatenate([_numbers(part, action[key]) for key, part in keyed])


def _described(
    task: ControlTask, core: Any, example: Response
) -> tuple[list[str], list[str], float | None]:
    """The names of the observations and the actions, and the time step."""
    owners = [core, getattr(core, "model", None), getattr(task.simulation.stand_in, "model", None)]

    def names(kind: str, count: int, whole: int) -> list[str]:
        given = given_names(owners, kind)
        if (
            isinstance(core, ModelEnv)
            and given
            and len(given) != whole
            and not task.environment.wrappers
        ):
            doubt = f"{kind}_names has {len(given)} names for {whole} numbers, and is not used"
            warnings.warn(doubt, stacklevel=1)
        return given[:count] if len(given) == whole else [f"{kind} {n}" for n in range(count)]

    dt = next((each for name in ("dt", "tau") if is_number(each := getattr(core, name, None))), 0)
    return (
        names(
            "observation",
            example.observations.shape[1],
            task.adapter.inputs // task.adapter.history,
        ),
        names("action", example.actions.shape[1], task.adapter.actions.numbers),
        float(dt) if 0 < dt < np.inf else None,
    )
