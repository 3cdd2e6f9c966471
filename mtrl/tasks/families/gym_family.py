"""Problems made of Gymnasium environments."""

import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import gymnasium

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.keywords import refuse_unknown, takes
from mtrl.basics.limits import MAX_LAYERS, MAX_TASKS
from mtrl.basics.options import declared
from mtrl.basics.ranges import Range
from mtrl.tasks.control import ControlTask, Origin
from mtrl.tasks.families.budgets import EVALUATIONS_PER_TASK, default_steps
from mtrl.tasks.families.double_pole import pole_problem
from mtrl.tasks.families.members import check_widths, make_members
from mtrl.tasks.families.table import OF_A_TASK, listed_tasks
from mtrl.tasks.gym import paths
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.robot_files import robots_of
from mtrl.tasks.gym.wrappers import load_wrapper, wrapper_name
from mtrl.tasks.options import (
    DEFAULT_HIDDEN_UNITS,
    DEFAULT_WEIGHT_LIMIT,
    ControlOptions,
    FamilyOptions,
)
from mtrl.tasks.problem import Problem
from mtrl.tasks.values import variant_name
from mtrl_envs import DoubleCartPoleEnv
from mtrl_solvers.validation import whole_number

_NETWORK = {
    "controller": "mlp",
    "hidden": [DEFAULT_HIDDEN_UNITS],
    "bias": True,
    "weight_limit": DEFAULT_WEIGHT_LIMIT,
    "linear": True,
}
_OF_CONTROL, _OF_FAMILY = tuple(vars(ControlOptions())), tuple(vars(FamilyOptions()))

Source = str | Callable[..., gymnasium.Env[Any, Any]]


@takes(ControlOptions, FamilyOptions)
def gym_family(
    env: Source | Sequence[Source],
    vary: Mapping[str, Iterable[Any] | Range] | None = None,
    *,
    tasks: Iterable[Mapping[str, Any]] | str | os.PathLike[str] | None = None,
    keywords: Mapping[str, Any] | None = None,
    name: str | None = None,
    wrappers: Any = None,
    **options: Any,
) -> Problem:
    """A task for each environment and each combination of the varied values.

    The double cart-pole's environment has the defaults of `double_pole`, unless it is given
    wrappers, `linear=False`, or a value that is not the default for an argument from `threshold`
    on, other than `normalise` and `compiled`.

    Args:
        env: an ID, "module:ID", a `Model` or a function that makes one; or a list of them.
        vary: values for constructor keywords or numeric attributes. MuJoCo environments also have
            `gravity`, `mass_scale`, `friction_scale`, `actuator_scale`, `damping_scale` and, for
            each body, one such as `torso_mass_scale`. All have `action_delay`, `observation_noise`,
            `observation_delay` and `observation_history`. Any number may be a `Range`.
        tasks: a dict of such values for each task, or a CSV file with a row for each. "name" and
            "threshold" are the task's own.
        keywords: such values that are the same for all tasks.
        name: how logs and tables call the problem.
        wrappers: applied to every instance in turn: classes, functions or "module:Class(size=2)".
    """
    refuse_unknown(gym_family, options)
    return build_family(
        env, vary, tasks=tasks, keywords=keywords, name=name, wrappers=wrappers, **options
    )


def build_family(
    env: Any,
    vary: Any = None,
    *,
    tasks: Any = None,
    keywords: Any = None,
    folder: str | None = None,
    earlier: Mapping[str, Any] | None = None,
    training: bool = True,
    **given: Any,
) -> Problem:
    """`gym_family`, with `earlier` defaults for any of the `ControlOptions` and `FamilyOptions`.

    Only for `training` does a model's `training_values` act.
    """
    given = {key: value for key, value in given.items() if value is not None}
    sources = list(env) if isinstance(env, list | tuple) else [env]
    if not isinstance(keywords, Mapping | None):
        raise InputError(f"keywords maps names to values, and cannot be {keywords!r}")
    grid, fixed = _grid(vary or {}), dict(keywords or {})
    count = len(sources) * math.prod(map(len, grid.values()))
    whole_number("the number of tasks", count, 1, MAX_TASKS)
    chosen = {"narrow_weights": "weight_limit" not in given, **(earlier or {}), **given}
    options = FamilyOptions(**{key: chosen[key] for key in _OF_FAMILY if key in chosen})
    control = ControlOptions(**{key: given.get(key) for key in _OF_CONTROL})
    wrappers = (
        one_or_more("wrappers", given["wrappers"], MAX_LAYERS) if given.get("wrappers") else []
    )
    loaded = tuple(map(load_wrapper, wrappers))

    bases = [
        Environment.of(source).but(wrappers=loaded, folder=folder or str(Path.cwd()))
        for source in sources
    ]
    first = fixed | {name: values[0] for name, values in grid.items()}
    bases = [base.for_robot_of(first) for base in bases]
    asked = {k: v for base in bases for k, v in base.training_values.items() if training}
    for base in bases:
        fixed = base.with_meanings(fixed)
        grid = {k: [base.with_meanings({k: v})[k] for v in values] for k, values in grid.items()}
    rows = [{}] if tasks is None else listed_tasks(tasks, bases[0].but(values=fixed))
    whole_number("the number of tasks", count * len(rows), 1, MAX_TASKS)
    unsaid = asked.keys() - {*fixed, *grid} - {k for k in asked if all(k in row for row in rows)}
    fixed |= bases[0].with_meanings({k: v for k, v in asked.items() if k in unsaid})
    variants, varied, extras = _variants(bases[0], fixed, rows, grid)
    folder = paths.folder_for(variants, folder)
    bases = [base.but(folder=folder) for base in bases]
    for key in fixed:
        if key in varied and all(key in row | grid for row in rows):
            unused = f"every task has its own {key}, so the keyword {key}={fixed[key]} is not used"
            warnings.warn(unused, stacklevel=3)
    if all("threshold" in row for row in rows):
        options = dataclasses.replace(options, threshold=float(rows[0]["threshold"]))
    name = given.get("name") or "+".join(base.name for base in bases)
    poles = len(bases) == 1 and bases[0].creator is DoubleCartPoleEnv and options.pole_preset
    unusual = _beyond_pole_preset(given, rows) if poles else []
    if poles and not unusual:
        registered = getattr(bases[0].source, "kwargs", {})
        control = dataclasses.replace(control, linear=None)
        problem, control = pole_problem([registered | v for v in variants], varied, name, control)
        if given.get("linear"):
            problem.notes = ("The double pole's own network has no linear path.",)
        resolved = {"normalise": options.normalise}
        if not options.compiled:
            own = cast(Sequence[ControlTask], problem.tasks)
            problem = problem.with_tasks(task.in_environment() for task in own)
            resolved["compiled"] = False
    else:
        defaults = _NETWORK | {key: chosen[key] for key in _OF_CONTROL if key in chosen}
        control = control.or_else(**defaults)
        members = [base.but(values=fixed) for base in bases]
        problem = _problem(members, variants, varied, name, control, options)
        check_widths(problem, refuse=earlier is None)  # a stored run must still open
        resolved = _stored(options, chosen)
        if unusual:
            problem.notes += (
                f"With {' and '.join(unusual)}, the double pole gets the solver, network and "
                "budget of any environment, and not its own.",
            )
        if options.narrow_weights and not earlier:  # a stored limit would count as a given one
            control = dataclasses.replace(control, weight_limit=None)
    arguments = given | {"env": sources, "vary": grid, "keywords": fixed, "tasks": tasks and rows}
    arguments["folder"] = folder
    problem = problem.with_tasks(
        task.but(**_own_fields(task, extra, len(bases) > 1), origin=Origin(arguments, place))
        for place, (task, extra) in enumerate(zip(problem.tasks, itertools.cycle(extras)))
        if isinstance(task, ControlTask)
    )

    # An ID without its version must mean the same environment when the run is resumed.
    names = [
        f"{base.module}:{base.name}".lstrip(":") if isinstance(source, str) else source
        for source, base in zip(sources, bases, strict=True)
    ]
    recipe = {"env": names, "name": name, "vary": grid, "keywords": fixed}
    recipe |= {
        "folder": folder,
        "tasks": None if tasks is None else rows,
        "threshold": chosen.get("threshold") and float(chosen["threshold"]),
        "robot_digest": robots_of(problem),
        "wrappers": list(map(wrapper_name, wrappers)) or None,
    }
    problem.remember(resolved | recipe | vars(control))
    return problem


def _stored(options: FamilyOptions, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The threshold is stored apart, since a table of tasks may have replaced it."""
    known = declared(FamilyOptions)
    keys = [key for key in known if known[key].always_stored]
    keys += [key for key in known if key in chosen and key != "threshold"]
    return {key: getattr(options, key) for key in keys}


def _beyond_pole_preset(given: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The arguments that the double pole's own set-up has no place for."""
    usual = {key: each.default for key, each in declared(FamilyOptions).items()} | {"linear": True}
    del usual["normalise"], usual["compiled"]
    changed = [key for key in usual if given.get(key, usual[key]) != usual[key]]
    changed += ["wrappers"] * bool(given.get("wrappers"))
    return changed + ["a task's own threshold"] * any("threshold" in row for row in rows)


def _own_fields(task: ControlTask, row: Mapping[str, Any], mixed: bool) -> dict[str, Any]:
    """From a row of a table of tasks. `mixed`: the problem has several environments."""
    fields: dict[str, Any] = {}
    if "name" in row:
        fields["name"] = f"{task.environment.name} " * mixed + row["name"]
    if "threshold" in row:
        fields |= {"target": float(row["threshold"]), "lost_target": None, "heeds_success": False}
    return fields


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


def _problem(
    bases: Sequence[Environment],
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    name: str,
    control: ControlOptions,
    options: FamilyOptions,
) -> Problem:
    tasks: list[ControlTask] = []
    notes = []
    for base in bases:
        family, note = make_members(base, variants, varied, control, options)
        if len(bases) > 1 and varied:
            family = [task.but(name=f"{base.name} {task.name}", parameter=None) for task in family]
        tasks += family
        notes.append(note)
    problem = Problem(tasks, name=name, budget=EVALUATIONS_PER_TASK * len(tasks))
    problem.notes = tuple(notes)
    if options.budget_in_steps:
        problem.steps = default_steps(tasks, options.budget_by_cost)
    return problem


def _grid(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary maps names to lists of values, and cannot be {vary!r}")
    vary = {name: [each] if isinstance(each, Range) else each for name, each in vary.items()}
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary needs a list of values for {name}, not {values!r}")
    return {name: list(itertools.islice(values, MAX_TASKS + 1)) for name, values in vary.items()}
