"""Each policy on its own task, on random starts and on the other tasks."""

import copy
import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_TEST_EPISODES
from mtrl.policies.trained import load_trained
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.double_pole import RANDOM_START_HORIZON, checked_physics
from mtrl.tasks.poles.task import PoleTask
from mtrl.training.seeds import evaluation_seeds
from mtrl_solvers.validation import whole_number

DEFAULT_START_ANGLE = 2.5
_MOST_CROSSED = 12


class Played(NamedTuple):
    """One policy. What does not apply is None."""

    task: ControlTask
    standard_return: float | None
    random_task: ControlTask
    """The task with random starts."""
    random_returns: np.ndarray | None
    crossed: list[float | None]
    """Its mean return on each of the first tasks. Empty for a policy of a later task."""


def evaluate(directory: Path, episodes: int, seed: int, start_angle: float | None) -> list[Played]:
    episodes = whole_number("episodes", episodes, 1, MAX_TEST_EPISODES)
    seeds = evaluation_seeds("test", whole_number("seed", seed), episodes)[None]
    trained = load_trained(directory)
    first_tasks, played = [task for task, _ in trained[:_MOST_CROSSED]], []
    for index, (task, weights) in enumerate(trained):
        varied = _with_random_starts(task, start_angle)
        visited = first_tasks if index < _MOST_CROSSED else []
        played.append(
            Played(
                task,
                None if task.noisy else float(_returns(task, weights, seeds).mean()),
                varied,
                _returns(varied, weights, seeds) if varied.noisy else None,
                [_crossed(task, weights, other, seeds) for other in visited],
            )
        )
    return played


def _with_random_starts(task: ControlTask, start_angle: float | None) -> ControlTask:
    if not isinstance(task, PoleTask):
        if start_angle is not None:
            raise InputError("--start-angle is for double-pole tasks")
        return task
    if start_angle is None:
        start_angle = task.physics.start_angle or DEFAULT_START_ANGLE
    horizon = task.horizon if task.noisy else min(task.horizon, RANDOM_START_HORIZON)
    physics = checked_physics(dataclasses.asdict(task.physics) | {"start_angle": start_angle})
    return PoleTask(physics, task.varied, dataclasses.replace(task.options, horizon=horizon))


def _returns(task: ControlTask, weights: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return np.ravel(task.play(weights[None], seeds if task.noisy else seeds[:, :1]).episodes)  # type: ignore[arg-type]


def _crossed(
    own: ControlTask, weights: np.ndarray, task: ControlTask, seeds: np.ndarray
) -> float | None:
    """None where the other task has other observations or actions."""
    theirs, ours = task.adapter, own.adapter
    if own.blocks != task.blocks or theirs.discrete != ours.discrete:
        return None
    visited = copy.copy(task)
    visited.adapter = dataclasses.replace(
        theirs, observation_mean=ours.observation_mean, observation_scale=ours.observation_scale
    )
    return float(_returns(visited, weights, seeds).mean())
