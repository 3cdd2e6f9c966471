"""Problems made of Gymnasium environments."""

import dataclasses
import functools
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import gymnasium

from mtrl.basics.arguments import one_or_more, truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_LAYERS, MAX_TASKS
from mtrl.basics.ranges import Range
from mtrl.tasks.control import variant_name
from mtrl.tasks.families.double_pole import pole_problem
from mtrl.tasks.families.table import OF_A_TASK, listed_tasks
from mtrl.tasks.gym.family import FamilyOptions, make_family
from mtrl.tasks.gym.making import DEFAULT_HORIZON, Environment
from mtrl.tasks.gym.task import GymTask
from mtrl.tasks.gym.wrappers import load_wrapper, wrapper_name
from mtrl.tasks.options import DEFAULT_EPISODES, DEFAULT_WEIGHT_LIMIT, ControlOptions
from mtrl.tasks.problem import Problem
from mtrl_envs import DoubleCartPoleEnv
from mtrl_solvers.validation import finite_number, whole_number

EVALUATIONS_PER_TASK = 4_000
_STEPS, _STEPS_PER_TASK, _EPISODES_PER_TASK = 1_500_000, 500_000, 16_000

_AS_ONE_ARRAY = 4  # times the steps, where they are that much cheaper
_COMPILED_RANGES = 20  # times again: more episodes in an evaluation then take hardly any time
_TASKS_IN_A_RANGE = 3

_NETWORK = {"controller": "mlp", "hidden": [8], "bias": True, "weight_limit": DEFAULT_WEIGHT_LIMIT}
_TODAY = {"linear": True, "running_statistics": True, "short_episodes": True}
_VERSION_1 = dict.fromkeys(_TODAY, False) | {"episodes": DEFAULT_EPISODES, "alive_bonus": 0.0}
_OF_CONTROL = tuple(vars(ControlOptions()))

Source = str | Callable[..., gymnasium.Env[Any, Any]]


def gym_family(
    env: Source | Sequence[Source],
    vary: Mapping[str, Iterable[Any] | Range] | None = None,
    *,
    tasks: Iterable[Mapping[str, Any]] | str | os.PathLike[str] | None = None,
    keywords: Mapping[str, Any] | None = None,
    threshold: float | None = None,
    normalise: bool = True,
    horizon: int | None = None,
    episodes: int | None = None,
    controller: Any = None,
    hidden: int | Sequence[int] | None = None,
    bias: bool | None = None,
    weight_limit: float | None = None,
    name: str | None = None,
    wrappers: Any = None,
    linear: bool | None = None,
    running_statistics: bool | None = None,
    alive_bonus: float | None = None,
    short_episodes: bool | None = None,
    compiled: bool | None = None,
) -> Problem:
    """A task for each environment and each combination of the varied values.

    Args:
        env: an ID, "module:ID", a `Model` or a function that makes one; or a list of them.
        vary: values for constructor keywords or numeric attributes. MuJoCo environments also have
            `gravity`, `mass_scale`, `friction_scale`, `actuator_scale`, `damping_scale` and, for
            each body, one such as `torso_mass_scale`. Any number may be a `Range`.
        tasks: a dict of such values for each task, or a CSV file with a row for each. "name" and
            "threshold" are the task's own.
        keywords: such values that are the same for all tasks.
        threshold: the mean return that solves a task. The default is the success that the
            environment reports, or else its `reward_threshold`.
        normalise: scale observations by their mean and deviation.
        horizon: the most steps of an episode. The default is the environment's, or else 1,000.
        episodes: episodes in an evaluation. The default is 1 to 4, as the noise needs.
        controller: "mlp", "recurrent", a torch module, or its class or "module:Class", which is
            called with the numbers of inputs and outputs.
        hidden: the sizes of the built-in controllers' hidden layers (8).
        bias: whether their units have biases (yes).
        weight_limit: weights lie within plus or minus this (6).
        name: how logs and tables call the problem.
        wrappers: applied to every instance in turn: classes, functions or "module:Class(size=2)".
        linear: whether the built-in controllers' inputs also go straight to the outputs (yes).
        running_statistics: whether the mean and deviation follow what training sees (yes).
        alive_bonus: the reward for each step alive, which the search leaves out. The default is
            what the environment declares.
        short_episodes: whether the search may end episodes early while that ranks alike (yes).
        compiled: whether training may run on compiled equations, where there are any (yes).
    """
    return build_family(**locals())


def build_family(
    env: Any,
    vary: Any = None,
    *,
    tasks: Any = None,
    keywords: Any = None,
    defaults: int | None = None,
    **given: Any,
) -> Problem:
    """`gym_family`, and with `defaults=1` what that meant where format version 1 was written."""
    given = {key: value for key, value in given.items() if value is not None}
    sources = list(env) if isinstance(env, list | tuple) else [env]
    if not isinstance(keywords, Mapping | None):
        raise InputError(f"keywords maps names to values, and cannot be {keywords!r}")
    grid, fixed = _grid(vary or {}), dict(keywords or {})
    count = len(sources) * math.prod(map(len, grid.values()))
    whole_number("the number of tasks", count, 1, MAX_TASKS)
    chosen = (_VERSION_1 if defaults == 1 else _TODAY) | {"normalise": True} | given
    options = _family_options(chosen, version_1=defaults == 1)
    control = ControlOptions(**{key: given.get(key) for key in _OF_CONTROL})
    wrappers = (
        one_or_more("wrappers", given["wrappers"], MAX_LAYERS) if given.get("wrappers") else []
    )
    loaded = tuple(map(load_wrapper, wrappers))

    bases = [Environment.of(source).but(wrappers=loaded) for source in sources]
    for base in bases:
        fixed = base.with_meanings(fixed)
        grid = {k: [base.with_meanings({k: v})[k] for v in values] for k, values in grid.items()}
    rows = [{}] if tasks is None else listed_tasks(tasks, bases[0].but(values=fixed))
    whole_number("the number of tasks", count * len(rows), 1, MAX_TASKS)
    variants, varied, extras = _variants(bases[0], fixed, rows, grid)
    for key in fixed:
        if key in varied and all(key in row | grid for row in rows):
            unused = f"every task has its own {key}, so the keyword {key}={fixed[key]} is not used"
            warnings.warn(unused, stacklevel=3)
    if all("threshold" in row for row in rows):
        options = dataclasses.replace(options, threshold=float(rows[0]["threshold"]))
    name = given.get("name") or "+".join(base.name for base in bases)
    only_poles = len(bases) == 1 and bases[0].creator is DoubleCartPoleEnv
    if (
        only_poles
        and given.keys().isdisjoint({"threshold", "alive_bonus", *_TODAY})
        and options.compiled
        and not any("threshold" in row for row in rows)
        and not wrappers
    ):
        registered = getattr(bases[0].source, "kwargs", {})
        problem, control = pole_problem([registered | v for v in variants], varied, name, control)
        chosen = {"normalise": options.normalise}
    else:
        control = control.or_else(
            **_NETWORK, linear=chosen["linear"], episodes=chosen.get("episodes")
        )
        members = [base.but(values=fixed) for base in bases]
        problem = _problem(members, variants, varied, name, control, options)
        earlier = functools.partial(
            _in_version_1, sources, grid, fixed, given | {"tasks": tasks and rows}
        )
        problem.in_version_1 = cached = functools.cache(earlier)
        for index, task in enumerate(problem.tasks):
            task.in_version_1 = lambda index=index: cached().tasks[index]  # type: ignore[attr-defined]
    for task, extra in zip(problem.tasks, itertools.cycle(extras)):
        if "name" in extra:
            which = f"{task.environment.name} " if isinstance(task, GymTask) and bases[1:] else ""
            task.name = which + extra["name"]
        if "threshold" in extra:
            task.target, task.lost_target = float(extra["threshold"]), None
            task.heeds_success = False

    # An ID without its version must mean the same environment when the run is resumed.
    names = [
        f"{base.module}:{base.name}".lstrip(":") if isinstance(source, str) else source
        for source, base in zip(sources, bases, strict=True)
    ]
    recipe = {"env": names, "name": name, "vary": grid, "keywords": fixed, "defaults": defaults}
    recipe |= {
        "tasks": None if tasks is None else rows,
        "threshold": chosen.get("threshold") and float(chosen["threshold"]),
        "wrappers": list(map(wrapper_name, wrappers)) or None,
    }
    problem.remember(chosen | recipe | vars(control))
    return problem


def _variants(
    base: Environment, fixed: dict[str, Any], rows: list[dict[str, Any]], grid: dict[str, list[Any]]
) -> tuple[list[dict[str, Any]], list[str], list[dict[str, Any]]]:
    """Each task's values, the names of those that differ, and each task's name and threshold."""
    columns = [k for k in dict.fromkeys(k for row in rows for k in row) if k not in OF_A_TASK]
    for name in grid.keys() & set(columns):
        raise InputError(f"{name} is both varied and in the table of tasks; give it once")
    variants, extras = [], []
    for row, *others in itertools.product(rows, *grid.values()):
        varied = dict(zip(grid, others, strict=True))
        own = base.with_meanings({name: row[name] for name in columns if name in row})
        variants.append(fixed | own | varied)
        extras.append(extra := {name: row[name] for name in OF_A_TASK if name in row})
        if "name" in extra:
            extra["name"] = ", ".join(filter(None, [str(extra["name"]), variant_name(varied)]))
    return variants, [*columns, *grid], extras


def _in_version_1(sources: list[Any], grid: Any, fixed: Any, given: dict[str, Any]) -> Problem:
    with warnings.catch_warnings(action="ignore"):  # they have been given
        return build_family(sources, grid, keywords=fixed, defaults=1, **given)


def _family_options(chosen: dict[str, Any], version_1: bool) -> FamilyOptions:
    threshold, bonus = chosen.get("threshold"), chosen.get("alive_bonus")
    return FamilyOptions(
        None if threshold is None else finite_number("threshold", threshold),
        truth("normalise", chosen["normalise"]),
        truth("running_statistics", chosen["running_statistics"]),
        None if bonus is None else finite_number("alive_bonus", bonus, 0),
        truth("short_episodes", chosen["short_episodes"]),
        version_1,
        truth("compiled", chosen.get("compiled", True)),
    )


def _problem(
    bases: Sequence[Environment],
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    name: str,
    control: ControlOptions,
    options: FamilyOptions,
) -> Problem:
    tasks: list[GymTask] = []
    notes = []
    for base in bases:
        family, note = make_family(base, variants, varied, control, options)
        for task in family if len(bases) > 1 and varied else ():
            task.name, task.parameter = f"{base.name} {task.name}", None
        tasks += family
        notes.append(note)
    problem = Problem(tasks, name=name, budget=EVALUATIONS_PER_TASK * len(tasks))
    problem.notes = tuple(notes)
    if not options.version_1:
        problem.steps = _default_steps(tasks)
    return problem


def _default_steps(tasks: Sequence[GymTask]) -> int:
    longest, slow = max(task.horizon for task in tasks), any(task.slow for task in tasks)
    counts = [_TASKS_IN_A_RANGE if task.ranges else 1 for task in tasks]
    usual = (_STEPS + _STEPS_PER_TASK * sum(counts)) * max(1, longest // DEFAULT_HORIZON)
    usual *= 1 if slow else _AS_ONE_ARRAY
    whole = _EPISODES_PER_TASK * sum(n * t.horizon for n, t in zip(counts, tasks, strict=True))
    compiled_ranges = all(task.ranges and task.threaded for task in tasks)
    return min(usual, whole) * (_COMPILED_RANGES if compiled_ranges else 1)


def _grid(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary maps names to lists of values, and cannot be {vary!r}")
    vary = {name: [each] if isinstance(each, Range) else each for name, each in vary.items()}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary needs a list of values for {name}, not {values!r}")
    return {name: list(itertools.islice(values, MAX_TASKS + 1)) for name, values in vary.items()}
