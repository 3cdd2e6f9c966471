"""Problems of double cart-poles."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.keywords import takes
from mtrl.basics.limits import MAX_TASKS
from mtrl.basics.options import Group, declared
from mtrl.basics.ranges import Range, ranges_in, read_range, values_at
from mtrl.controllers.choosing import is_built_in
from mtrl.tasks.families import pole_preset as preset
from mtrl.tasks.families.members import make_members
from mtrl.tasks.families.poles import Poles, checked_physics, is_random, length_name
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.options import DEFAULT_WEIGHT_LIMIT, ControlOptions, FamilyOptions
from mtrl.tasks.problem import Problem
from mtrl_solvers.validation import finite_number

DEFAULT_LENGTHS = (0.60, 0.65, 0.70)
_OF_ENV = [k for k, each in declared(ControlOptions).items() if each.group == Group.ENVIRONMENTS]


@takes(ControlOptions, without=_OF_ENV)
def double_pole(
    lengths: float | Range | Iterable[float | Range] = DEFAULT_LENGTHS,
    *,
    start_angle: float | Range | None = None,
    name: str | None = None,
    **physics: Any,
) -> Problem:
    """A task for each length of the short pole, in metres. Any number may be a `Range`.

    Args:
        start_angle: train on random starts, with the long pole within so many degrees.
        name: how logs and tables call the problem.
        physics: further keywords of the environment, and those that every environment has.
    """
    own = physics.keys() & declared(ControlOptions).keys() - set(_OF_ENV)
    given = ControlOptions(**{key: physics.pop(key) for key in own})
    listed = one_or_more("pole lengths", lengths, MAX_TASKS)
    values = [_length(read_range(length, "a pole length")) for length in listed]
    if "short_pole_length" in physics:
        raise InputError("give short_pole_length as the list of pole lengths")
    if start_angle is not None:
        physics["start_angle"] = start_angle
    physics = {key: read_range(value, key) for key, value in physics.items()}
    name = name or "poles-" + "-".join(map(length_name, values))
    variants = [physics | {"short_pole_length": length} for length in values]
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
    sizes = preset.RANGES if ranged else preset.RANDOM_STARTS if noisy else preset.ONE_START
    options = given.or_else(
        horizon=sizes.horizon,
        episodes=sizes.episodes,
        controller="mlp" if all(each.velocities for each in systems) else "recurrent",
        bias=False,
        weight_limit=DEFAULT_WEIGHT_LIMIT,
    )
    hidden = preset.RECURRENT_HIDDEN if options.controller == "recurrent" else preset.HIDDEN
    options = options.or_else(hidden=[hidden])
    if is_built_in(options.controller):
        tasks = [Poles(options).task(keywords, varied) for keywords in variants]
    else:  # the compiled rollout knows only our own networks
        unaided = FamilyOptions(options.horizon, False, False, 0.0, False, adaptive=False)
        base = Environment.of(preset.ENV_ID)
        members = make_members(base, variants, varied, options, unaided, preset.WITH_A_MODULE)[0]
        tasks = [task.but(noisy=noisy) for task in members]
    budget = sizes.budget_per_task and sizes.budget_per_task * len(tasks)
    return Problem(tasks, name=name, budget=budget), options
