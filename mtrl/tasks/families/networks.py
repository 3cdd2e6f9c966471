"""Another network for the tasks whose user has chosen none."""

import dataclasses
from collections.abc import Sequence

from mtrl.controllers.network import Network
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.preset import first_step_size
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Task

Layers = tuple[Sequence[int], bool] | None
"""The hidden sizes, and whether there is a linear path. None: a task keeps its own."""


def has_default_network(task: Task) -> bool:
    if not (isinstance(task, ControlTask) and isinstance(task.controller, Network)):
        return False
    return task.prefers_es and task.origin is not None and "hidden" not in task.origin.arguments


def layers_of(task: Task) -> Layers:
    network = getattr(task, "controller", None)
    return (network.hidden, network.linear) if isinstance(network, Network) else None


def with_layers(problem: Problem, layers: Sequence[Layers]) -> Problem:
    """A copy, whose recipe builds it again. `layers` has those of each task."""
    tasks = list(map(_with_layers, problem.tasks, layers))
    changed = problem.with_tasks(tasks)
    if problem.recipe and tasks[0] is not problem.tasks[0] and (first := layers_of(tasks[0])):
        changed.recipe = {**problem.recipe, "hidden": list(first[0]), "linear": first[1]}
    return changed


def _with_layers(task: Task, layers: Layers) -> Task:
    if layers in (None, layers_of(task)) or not has_default_network(task):
        return task
    assert layers and isinstance(task, ControlTask) and isinstance(task.controller, Network)
    linear = task.origin.arguments.get("linear", layers[1]) if task.origin else layers[1]
    network = dataclasses.replace(task.controller, hidden=tuple(layers[0]), linear=linear)
    return task.but(controller=network, step_size=first_step_size(network, task.adapter))
