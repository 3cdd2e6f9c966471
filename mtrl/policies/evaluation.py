"""Each policy on its own task, on random starts and on the other tasks."""

import copy
import dataclasses
from pathlib import Path

import numpy as np

from mtrl import display
from mtrl.errors import InputError
from mtrl.limits import MAX_TEST_EPISODES
from mtrl.policies.trained import load_trained
from mtrl.tasks.control import ControlTask
from mtrl.tasks.double_pole import RANDOM_START_HORIZON, checked_physics
from mtrl.tasks.pole import PoleTask
from mtrl.training.seeds import evaluation_seeds
from mtrl_solvers.validation import whole_number

DEFAULT_START_ANGLE = 2.5
_MOST_CROSSED = 12


def show_evaluation(directory: Path, episodes: int, seed: int, start_angle: float | None) -> None:
    episodes = whole_number("episodes", episodes, 1, MAX_TEST_EPISODES)
    seeds = evaluation_seeds("test", seed, episodes)[None]
    trained = load_trained(directory)
    rows, title = [], ""
    for index, (task, weights) in enumerate(trained):
        varied = _with_random_starts(task, start_angle)
        returns = _returns(varied, weights, seeds)
        rows.append(
            [
                f"{index}: {task.name}",
                "" if task.noisy else display.number(_returns(task, weights, seeds).mean()),
                *(_figures(varied, returns) if varied.noisy else [""] * 3),
            ]
        )
        title = f"{episodes:,} random starts"
        if isinstance(varied, PoleTask):
            title += f" within ±{varied.physics.start_angle:g}°, of up to {varied.horizon:,} steps"
    header = ["policy", "standard start", "random starts: mean", "deviation", "success"]
    display.show(f"Returns on the policy's own task ({title})", display.table(header, rows))

    if len(crossed := trained[:_MOST_CROSSED]) > 1:
        rows = [
            [f"{index}: {own.name}", *(_crossed(own, weights, task, seeds) for task, _ in crossed)]
            for index, (own, weights) in enumerate(crossed)
        ]
        header = ["policy", *(f"on {task.name}" for task, _ in crossed)]
        kind = (
            "mean return on random starts"
            if crossed[0][0].noisy
            else "return from the standard start"
        )
        some = f" (the first {_MOST_CROSSED})" * (len(trained) > _MOST_CROSSED)
        display.show("", f"Each policy on each task{some}: {kind}", display.table(header, rows))


def _figures(task: ControlTask, returns: np.ndarray) -> list[str]:
    success = "" if task.target is None else f"{task.reaches_target(returns).mean():.1%}"
    return [display.number(returns.mean()), display.number(returns.std()), success]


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


def _crossed(own: ControlTask, weights: np.ndarray, task: ControlTask, seeds: np.ndarray) -> str:
    """A dash where the other task has other observations or actions."""
    theirs, ours = task.adapter, own.adapter
    if own.blocks != task.blocks or theirs.discrete != ours.discrete:
        return "-"
    visited = copy.copy(task)
    visited.adapter = dataclasses.replace(
        theirs, observation_mean=ours.observation_mean, observation_scale=ours.observation_scale
    )
    return display.number(_returns(visited, weights, seeds).mean())
