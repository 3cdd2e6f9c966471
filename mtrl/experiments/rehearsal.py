"""Checking an experiment before its environments are made, which can take minutes."""

import contextlib
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtrl.basics.limits import MAX_TASKS
from mtrl.basics.options import declared
from mtrl.controllers.saved import count_policies
from mtrl.experiments.experiment import make_experiment
from mtrl.experiments.learning_choice import CannotLearn
from mtrl.experiments.recipes import build_problems
from mtrl.experiments.solver_choice import default_for_environments
from mtrl.tasks.functions.task import FunctionTask
from mtrl.tasks.problem import Problem
from mtrl.training.options import RunOptions

_MANY = 100  # tasks take seconds to make


def rehearse(recipes: Sequence[Mapping[str, Any]], table: Mapping[str, Any]) -> None:
    """Raise what `make_experiment` would, as far as the problems' sizes decide it."""
    if not any("env" in recipe for recipe in recipes):
        return
    if table.get("init_from"):
        count_policies(Path(table["init_from"]))
    plain = dict(table)
    for name, option in declared(RunOptions).items():
        if not option.for_suites:  # nor then for the functions that stand in for the tasks
            option.checked(name, plain.pop(name, option.default))
    stand_in = FunctionTask(sum, 0, 1, dimension=1)
    problems = [
        Problem([stand_in] * _tasks(recipe), name=str(n)) for n, recipe in enumerate(recipes)
    ]
    if not plain.get("solvers"):
        plain["solvers"] = default_for_environments(table["settings"])
    if not any("suite" in recipe for recipe in recipes):  # it may have two objectives
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(CannotLearn):
            make_experiment(problems, **plain)
            if len(recipes) == 1 and "hidden" in recipes[0] and _tasks(recipes[0]) >= _MANY:
                make_experiment(_copies_of_the_first(recipes[0]), **table)


def _copies_of_the_first(recipe: Mapping[str, Any]) -> Problem:
    """As large as the real problem, for the price of making one environment."""
    first = {key: recipe[key][:1] for key in ("env", "tasks") if isinstance(recipe.get(key), list)}
    first["vary"] = {name: values[:1] for name, values in recipe.get("vary", {}).items()}
    (problem,) = build_problems({**recipe, **first})
    count = _tasks(recipe) // len(recipe["env"])  # other environments may be smaller
    copies = problem.with_tasks(problem.tasks[:1] * count)
    copies.budget *= count
    return copies


def _tasks(recipe: Mapping[str, Any]) -> int:
    variants = math.prod(map(len, recipe.get("vary", {}).values()))
    if isinstance(recipe.get("tasks"), list):
        variants *= len(recipe["tasks"])
    return max(1, min(len(recipe.get("env", ())) * variants, MAX_TASKS))
