"""Checking an experiment before its environments are made, which can take minutes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtrl.basics.amounts import count
from mtrl.basics.limits import MAX_STEPS, MAX_TASKS
from mtrl.controllers.saved import count_policies
from mtrl.experiments.experiment import make_experiment
from mtrl.experiments.solver_choice import default_for_environments
from mtrl.tasks.functions.task import FunctionTask
from mtrl.tasks.problem import Problem


def rehearse(recipes: Sequence[Mapping[str, Any]], table: Mapping[str, Any]) -> None:
    """Raise what `make_experiment` would, as far as the number of tasks decides it."""
    if not any("env" in recipe for recipe in recipes):
        return
    if table.get("init_from"):
        count_policies(Path(table["init_from"]))
    if table.get("steps") is not None:
        count("steps", table["steps"], MAX_STEPS)
    stand_in = FunctionTask(sum, 0, 1, dimension=1)
    problems = [
        Problem([stand_in] * _tasks(recipe), name=str(n)) for n, recipe in enumerate(recipes)
    ]
    plain: dict[str, Any] = {**table, "steps": None, "init_from": None, "stepping_stones": False}
    if not plain.get("solvers"):
        plain["solvers"] = default_for_environments(table["settings"])
    if not any("suite" in recipe for recipe in recipes):  # it may have two objectives
        with warnings.catch_warnings(action="ignore"):
            make_experiment(problems, **plain)


def _tasks(recipe: Mapping[str, Any]) -> int:
    variants = math.prod(map(len, recipe.get("vary", {}).values()))
    if isinstance(recipe.get("tasks"), list):
        variants *= len(recipe["tasks"])
    return max(1, min(len(recipe.get("env", ())) * variants, MAX_TASKS))
