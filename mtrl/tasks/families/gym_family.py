"""Problems made of Gymnasium environments."""

import contextlib
import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.arguments import truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_TASKS
from mtrl.tasks.control import variant_name
from mtrl.tasks.gym import spaces
from mtrl.tasks.gym.making import Environment
from mtrl.tasks.gym.task import DEFAULT_HORIZON, GymTask, Statistics, described, opened
from mtrl.tasks.options import DEFAULT_EPISODES, DEFAULT_WEIGHT_LIMIT, ControlOptions
from mtrl.tasks.problem import Problem
from mtrl_envs import DoubleCartPoleEnv
from mtrl_solvers.validation import finite_number, whole_number

EVALUATIONS_PER_TASK = 4_000
_TRIAL_STEPS = 200

Source = str | Callable[..., gymnasium.Env[Any, Any]]


def gym_family(
    env: Source | Sequence[Source],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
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
) -> Problem:
    """A task for each environment and each combination of the varied values.

    Args:
        env: an ID, "module:ID" or a function that makes an environment; or a list of them.
        vary: values for constructor keywords or numeric attributes. MuJoCo environments also have
            `gravity` and `mass_scale`.
        keywords: such values that are the same for all tasks.
        threshold: the mean return that solves a task. The default is the `reward_threshold`.
        normalise: scale observations by their mean and deviation under random actions.
        horizon: the most steps of an episode. The default is the environment's, or else 1,000.
        episodes: episodes in an evaluation (4).
        controller: "mlp", "recurrent", a torch module, or its class or "module:Class", which is
            called with the numbers of inputs and outputs.
        hidden: the sizes of the built-in controllers' hidden layers (8).
        bias: whether their units have biases (yes).
        weight_limit: weights lie within plus or minus this (6).
        name: how logs and tables call the problem.
    """
    sources = list(env) if isinstance(env, list | tuple) else [env]
    if not isinstance(keywords, Mapping | None):
        raise InputError(f"keywords maps names to values, and cannot be {keywords!r}")
    normalise = truth("normalise", normalise)
    grid, fixed = _grid(vary or {}), dict(keywords or {})
    whole_number(
        "the number of tasks", len(sources) * math.prod(map(len, grid.values())), 1, MAX_TASKS
    )
    variants = [
        fixed | dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())
    ]
    bases = [_environment(source, fixed, variants[0]) for source in sources]
    name = name or "+".join(base.name for base in bases)
    threshold = None if threshold is None else finite_number("threshold", threshold)
    options = ControlOptions(horizon, episodes, controller, hidden, bias, weight_limit)

    if len(bases) == 1 and bases[0].creator is DoubleCartPoleEnv and threshold is None:
        from mtrl.tasks.families.double_pole import pole_problem

        registered = getattr(bases[0].source, "kwargs", {})
        problem, options = pole_problem(
            [registered | v for v in variants], list(grid), name, options
        )
    else:
        options = options.or_else(
            episodes=DEFAULT_EPISODES,
            controller="mlp",
            hidden=[8],
            bias=True,
            weight_limit=DEFAULT_WEIGHT_LIMIT,
        )
        tasks: list[GymTask] = []
        for base in bases:
            family = _family(base, variants, list(grid), options, threshold, normalise)
            for task in family if len(bases) > 1 and grid else ():
                task.name, task.parameter = f"{base.name} {task.name}", None
            tasks += family
        problem = Problem(tasks, name=name, budget=EVALUATIONS_PER_TASK * len(tasks))
    arguments = {"env": sources, "name": name, "vary": grid, "keywords": fixed}
    problem.remember(arguments | {"threshold": threshold, "normalise": normalise} | vars(options))
    return problem


def _grid(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError(f"vary maps names to lists of values, and cannot be {vary!r}")
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary needs a list of values for {name}, not {values!r}")
    return {name: list(itertools.islice(values, MAX_TASKS + 1)) for name, values in vary.items()}


def _environment(source: Any, values: Mapping[str, Any], trial: Mapping[str, Any]) -> Environment:
    if isinstance(source, str):
        return Environment.registered(source, values)
    if not callable(source):
        raise InputError(f"an environment is an ID or a function that makes one, not {source!r}")
    opened(Environment(source, trial)).close()
    return Environment.from_factory(source, values, trial)


def _family(
    base: Environment,
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    options: ControlOptions,
    threshold: float | None,
    normalise: bool,
) -> list[GymTask]:
    members = [dataclasses.replace(base, values=values) for values in variants]
    trials = [
        _try_out(member, spaces.random_observations, _TRIAL_STEPS, _TRIAL_STEPS)
        for member in members
    ]
    for (first, seen), (second, also_seen) in itertools.pairwise(zip(members, trials, strict=True)):
        if first.values != second.values and np.array_equal(seen, also_seen):
            warnings.warn(
                f"{base.name} moves the same with {variant_name(first.values)} as with "
                f"{variant_name(second.values)} over {_TRIAL_STEPS} random steps",
                stacklevel=3,
            )
            break

    # One normaliser for all makes weights mean the same in each task, and in later runs.
    by_size: dict[int, Statistics | None] = {}
    for member, seen in zip(members, trials, strict=True):
        if seen.shape[1] not in by_size:
            by_size[seen.shape[1]] = _statistics(base, member, seen.shape[1]) if normalise else None
    return [
        GymTask(member, varied, options, threshold, by_size[seen.shape[1]])
        for member, seen in zip(members, trials, strict=True)
    ]


def _statistics(base: Environment, member: Environment, size: int) -> Any:
    """Those of the unvaried environment, if it can be made and has the member's observations."""
    horizon = getattr(base.source, "max_episode_steps", None) or DEFAULT_HORIZON
    with contextlib.suppress(InputError):
        statistics = _try_out(base, spaces.observation_statistics, horizon)
        if len(statistics[0]) == size:
            return statistics
    return _try_out(member, spaces.observation_statistics, horizon)


def _try_out(environment: Environment, function: Callable[..., Any], *arguments: Any) -> Any:
    with opened(environment) as env:
        try:
            with np.errstate(all="ignore"):
                seen = function(env, *arguments)
            if not np.isfinite(seen).all():
                raise ValueError("an observation is NaN or infinite")
            return seen
        except Exception as error:
            raise InputError(
                f"{described(environment)} fails under random actions: {error!r}"
            ) from error
