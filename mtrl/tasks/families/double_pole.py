"""Problems of double cart-poles."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_TASKS
from mtrl.basics.ranges import Range, ranges_in, read_range, values_at
from mtrl.controllers.choosing import is_built_in
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.members import make_members
from mtrl.tasks.families.pole_preset import (
    ENV_ID,
    RANDOM_START_HORIZON,
    RANGE_POPULATION,
    Poles,
    checked_physics,
    is_random,
    length_name,
)
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.options import DEFAULT_EPISODES, DEFAULT_WEIGHT_LIMIT, ControlOptions, FamilyOptions
from mtrl.tasks.problem import Problem
from mtrl_envs.double_pole.physics import HORIZON
from mtrl_solvers.validation import finite_number

DEFAULT_LENGTHS = (0.60, 0.65, 0.70)
RANDOM_START_BUDGET = 30_000
RANGE_BUDGET, RANGE_EPISODES = 50_000, 8
_HIDDEN, _RECURRENT_HIDDEN = 10, 3
"""The first is the papers'. Ten units that feed each other would start out chaotic, and take twenty
times the evaluations."""


def double_pole(
    lengths: float | Range | Iterable[float | Range] = DEFAULT_LENGTHS,
    *,
    horizon: int | None = None,
    start_angle: float | Range | None = None,
    episodes: int | None = None,
    controller: Any = None,
    hidden: int | Sequence[int] | None = None,
    bias: bool | None = None,
    weight_limit: float | None = None,
    name: str | None = None,
    **physics: Any,
) -> Problem:
    """A task for each length of the short pole, in metres. Any number may be a `Range`.

    Args:
        horizon: the steps that solve a task: 100,000, or 10,000 with `start_angle` or a range.
        start_angle: train on random starts, with the long pole within so many degrees.
        episodes: random starts in an evaluation (4; with a range, 8).
        controller: "mlp", "recurrent" (the default with `velocities=False`) or a torch module.
        hidden: the sizes of the hidden layers (10; 3 if recurrent).
        bias: whether units have biases (no).
        weight_limit: weights lie within plus or minus this (6).
        name: how logs and tables call the problem.
        physics: further keywords of the environment, `action_delay` and `observation_noise`.
    """
    listed = one_or_more("pole lengths", lengths, MAX_TASKS)
    values = [_length(read_range(length, "a pole length")) for length in listed]
    if "short_pole_length" in physics:
        raise InputError("give short_pole_length as the list of pole lengths")
    if start_angle is not None:
        physics["start_angle"] = start_angle
    physics = {key: read_range(value, key) for key, value in physics.items()}
    name = name or "poles-" + "-".join(map(length_name, values))
    variants = [physics | {"short_pole_length": length} for length in values]
    given = ControlOptions(horizon, episodes, controller, hidden, bias, weight_limit)
    problem, options = pole_problem(variants, ["short_pole_length"], name, given)
    problem.remember({"poles": values, "name": name, "physics": physics} | vars(options))
    return problem


def _length(given: Any) -> float | Range:
    length = given if isinstance(given, Range) else finite_number("a pole length", given)
    if (least := length.low if isinstance(length, Range) else length) <= 0:
        raise InputError(f"a pole length must be above 0 metres, not {least:g}")
    return length


def pole_problem(
    variants: Sequence[Mapping[str, Any]], varied: Sequence[str], name: str, given: ControlOptions
) -> tuple[Problem, ControlOptions]:
    """A task for each set of keywords, and the options with their defaults filled in."""
    systems = [checked_physics(values_at(keywords, 1)) for keywords in variants]
    ranged = any(map(ranges_in, variants))
    noisy = any(map(is_random, variants))
    if not noisy and given.episodes not in (None, 1):
        raise InputError("several episodes need random starts; give a start angle")
    if any(each.short_pole_length >= each.long_pole_length for each in systems):
        warnings.warn(
            "a short pole is no shorter than the long one; lengths are in metres", stacklevel=3
        )
    options = given.or_else(
        horizon=RANDOM_START_HORIZON if noisy else HORIZON,
        episodes=RANGE_EPISODES if ranged else DEFAULT_EPISODES if noisy else None,
        controller="mlp" if all(each.velocities for each in systems) else "recurrent",
        bias=False,
        weight_limit=DEFAULT_WEIGHT_LIMIT,
    )
    hidden = _RECURRENT_HIDDEN if options.controller == "recurrent" else _HIDDEN
    options = options.or_else(hidden=[hidden])
    if is_built_in(options.controller):
        tasks = [Poles(options).task(keywords, varied) for keywords in variants]
    else:  # the compiled rollout knows only our own networks
        tasks = _for_a_module(variants, varied, options, noisy)
    budget = (RANGE_BUDGET if ranged else RANDOM_START_BUDGET) * len(tasks) if noisy else None
    return Problem(tasks, name=name, budget=budget), options


def _for_a_module(
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    options: ControlOptions,
    noisy: bool,
) -> list[ControlTask]:
    """Members of the registered environment, which succeed as poles do."""
    unaided = FamilyOptions(options.horizon, False, False, 0.0, False, adaptive=False)
    tasks = make_members(Environment.of(ENV_ID), variants, varied, options, unaided)[0]
    return [
        task.but(
            noisy=noisy,
            counts_successes=True,
            counts_steps=True,
            population=RANGE_POPULATION if task.ranges else None,
        )
        for task in tasks
    ]
