"""A run's tasks, each with the policy that was trained for it."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_MAP_POINTS
from mtrl.basics.ranges import Range, is_number, read_range
from mtrl.controllers.network import Controller, Network
from mtrl.controllers.saved import SavedPolicy, count_policies
from mtrl.experiments.recipes import build_problems, warn_of_another_robot
from mtrl.experiments.warm_start import nearest_policy
from mtrl.policies.conditions import Conditions
from mtrl.storage.provenance import problem_of
from mtrl.storage.run_files import RESULT, read_recipe
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.robot_files import robots_of
from mtrl.tasks.gym.whole_numbers import with_whole_ranges
from mtrl.tasks.problem import Problem


class Player(NamedTuple):
    """A task that has a saved policy's controller and adapter, and that policy's weights."""

    task: ControlTask
    weights: np.ndarray


def recipe_of(directory: Path) -> dict[str, Any]:
    count_policies(directory)
    recipe = read_recipe(directory) if (directory / RESULT).exists() else problem_of(directory)
    if recipe is None or "python" in recipe:
        raise InputError(
            f"the tasks of {directory} hold Python objects that no file can; in Python, build the "
            "problem again and give it to mtrl.evaluate, mtrl.sweep or mtrl.render"
        )
    return dict(recipe)


@contextmanager
def control_tasks(
    directory: Path, problem: Problem | None, conditions: Conditions | None = None
) -> Iterator[list[ControlTask]]:
    """Those of the problem, or else of the directory. Their instances are closed afterwards."""
    if problem is None:
        (problem,) = build_problems(recipe_of(directory))
    elif isinstance(problem, Problem) and robots_of(problem):
        with suppress(InputError):  # its policies may be all that the directory has
            table = problem_of(directory)
            if problem.name in (table.get("name"), table.get("python")):
                warn_of_another_robot(table, problem)
    if not (
        isinstance(problem, Problem) and all(isinstance(t, ControlTask) for t in problem.tasks)
    ):
        raise InputError(f"{problem!r} is not a problem of control tasks")
    tasks = [task for task in problem.tasks if isinstance(task, ControlTask)]
    tasks = list(map(conditions.changed, tasks)) if conditions else tasks
    try:
        yield tasks
    finally:
        for task in tasks:
            task.release()


def listed_values(
    vary: Mapping[str, Any], points: int, task: ControlTask | None = None
) -> dict[str, list[Any]]:
    """Each parameter's values, with a range as so many points from end to end. Numbers rise.

    The task tells which parameters take only whole numbers.
    """
    listed = {}
    for name, given in vary.items():
        values: list[Any] = []
        for each in one_or_more(f"values of {name}", given, MAX_MAP_POINTS):
            if isinstance(each := read_range(each, name), Range):
                if task is not None:
                    (meant,) = with_whole_ranges(task.environment, [{**task.values, name: each}])
                    each = meant[name]
                values += each.points(points)
            elif each not in values:
                values.append(each.item() if isinstance(each, np.generic) else each)
        listed[name] = sorted(set(values)) if all(map(is_number, values)) else values
    return listed


def first_to_take(tasks: Sequence[ControlTask], axes: Mapping[str, Any]) -> ControlTask:
    """In a run of several environments, the first task that has these parameters."""
    several = len({task.environment.name for task in tasks}) > 1
    for task in tasks if several else ():
        if all(task.value_of(name) is not None for name in axes):
            return task
    return tasks[0]


def player(task: ControlTask, saved: SavedPolicy) -> Player | None:
    """None if the task has other observations or actions than the policy."""
    theirs, ours = saved.adapter, task.adapter
    same_kind = type(theirs.actions) is type(ours.actions)
    if (theirs.inputs, theirs.outputs) != (ours.inputs, ours.outputs) or not same_kind:
        return None
    controller: Controller = task.controller
    if "network" in saved.controller:
        controller = Network(**saved.controller["network"])
    if {name: part.shape for name, part in saved.parameters.items()} != controller.blocks:
        return None
    weights = np.concatenate([saved.parameters[name].ravel() for name in controller.blocks])
    # The policy keeps its own bounds, as it does in a user's loop.
    adapter = dataclasses.replace(ours.normalising_as(theirs), action_space=theirs.action_space)
    return Player(task.but(controller=controller, adapter=adapter), weights)


def own_player(task: ControlTask, place: int, policies: list[SavedPolicy]) -> tuple[int, Player]:
    """With the number of the policy: that of the task's name, or else the nearest."""
    index = nearest_policy(policies, task, place)
    if (found := player(task, policies[index])) is None:
        raise InputError(
            f"policy {index} does not fit the task {task.name!r}; give a problem with the "
            "observations, actions and controller that it was trained with"
        )
    return index, found
