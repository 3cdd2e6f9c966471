"""Genomes to start from, out of an earlier run's policies."""

import dataclasses
import warnings
from pathlib import Path

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import span
from mtrl.controllers.actions import BoxActions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy, read_policies
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.networks import Layers, layers_of, with_layers
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Task

_UNSATURATED = 0.9  # of an action's reach


def starts_from(directory: Path, problem: Problem) -> tuple[np.ndarray, Problem]:
    """Each task starts from the policy of its name, or else of the nearest parameter or place.

    In the problem that is returned, each task sees observations as that policy did. A default
    network that is too small for the policies gives way to theirs.
    """
    policies = read_policies(directory)
    problem = with_layers(problem, [_larger_layers(policies[0], task) for task in problem.tasks])
    starts = np.full((len(problem.tasks), problem.dimension), 0.5)
    tasks = []
    for index, task in enumerate(problem.tasks):
        if not isinstance(task, ControlTask):
            raise InputError(f"only control tasks start from policies, and {task.name!r} is none")
        nearest = policies[nearest_policy(policies, task, index)]
        starts[index, problem.genes[index]] = _genes(nearest, task, directory)
        tasks.append(normalising_as(task, nearest.adapter))
    return starts, problem.with_tasks(tasks)


def _larger_layers(policy: SavedPolicy, task: Task) -> Layers:
    if not ((theirs := policy.controller.get("network")) and (ours := layers_of(task))):
        return None
    fits = len(theirs["hidden"]) == len(ours[0]) and np.less_equal(theirs["hidden"], ours[0]).all()
    return None if fits else (tuple(theirs["hidden"]), theirs.get("linear", False))


def nearest_policy(policies: list[SavedPolicy], task: ControlTask, place: int) -> int:
    return by_nearness(policies, task, place)[0]


def by_nearness(policies: list[SavedPolicy], task: ControlTask, place: int) -> list[int]:
    """By name, then by how far the task's numbers lie from those trained on, then by place."""
    gaps = np.zeros(len(policies))
    for name, value in task.values.items():
        theirs = np.array([policy.spans.get(name, (np.nan, np.nan)) for policy in policies])
        if (own := span(value)) and np.isfinite(theirs).any():
            outside = np.maximum(theirs[:, 0] - np.mean(own), np.mean(own) - theirs[:, 1]).clip(0)
            unit = np.nanmax(theirs) - np.nanmin(theirs) or 1
            gaps += np.nan_to_num(outside / unit, nan=1) ** 2

    def distance(index: int) -> tuple[bool, float, float, int]:
        theirs = policies[index].parameter  # all that policies of format version 1 tell
        apart = np.inf if theirs is None or task.parameter is None else theirs - task.parameter
        return policies[index].task != task.name, gaps[index], abs(apart), abs(index - place)

    return sorted(range(len(policies)), key=distance)


def normalising_as(task: ControlTask, earlier: Adapter) -> ControlTask:
    """Weights mean the same only with the statistics that they were trained with."""
    aids = task.aids
    if aids.running_statistics:
        aids = dataclasses.replace(aids, running_statistics=False, inherited_statistics=True)
    return task.but(adapter=task.adapter.normalising_as(earlier), aids=aids)


def _genes(policy: SavedPolicy, task: ControlTask, directory: Path) -> np.ndarray:
    """A smaller network fills the corner of a larger one, whose other weights are 0."""
    source = f"the policy for {policy.task!r} in {directory}"
    theirs, ours = policy.adapter, task.adapter
    if (theirs.inputs, theirs.outputs) != (ours.inputs, ours.outputs):
        raise InputError(f"{source} has other observations or actions than {task.name!r}")
    for name in task.blocks.keys() - policy.parameters.keys():
        if not name.endswith(
            ("bias", "feedback.weight", "linear.weight")
        ):  # only these can be 0 without silencing the network
            raise InputError(f"{source} has no {name}; use a controller with the same layers")
    weights = np.zeros(task.dimension)
    blocks = task.controller.split(weights)
    for name, values in policy.parameters.items():
        block = blocks.get(name)
        if (
            block is None
            or block.ndim != values.ndim
            or np.greater(values.shape, block.shape).any()
        ):
            raise InputError(
                f"{source} has a {name} {values.shape} that this controller lacks; leave out "
                "--hidden and the like, or give layers at least as large"
            )
        block[tuple(map(slice, values.shape))] = values
    if not (largest := np.abs(weights).max()) <= task.controller.weight_limit * (1 + 1e-6):
        raise InputError(f"{source} has a weight of {largest:.4g}; raise the weight limit to that")
    if theirs.action_space != ours.action_space:
        _carry_over_bounds(policy, task, weights, source)
    return task.encode(weights).clip(0, 1)


def _carry_over_bounds(
    policy: SavedPolicy, task: ControlTask, weights: np.ndarray, source: str
) -> None:
    """Change the outputs' weights so that, near the mean observation, the actions stay the same.

    Otherwise they would be stretched over the new bounds.
    """
    old, new, network = policy.adapter.actions, task.adapter.actions, task.controller
    if not (isinstance(old, BoxActions) and isinstance(new, BoxActions)):
        return
    changed = (old.low != new.low) | (old.high != new.high)
    if not (changed := changed & (old.bounded | new.bounded)).any():
        return
    both = old.bounded & new.bounded & (new.reach != 0)
    if fitted := isinstance(network, Network) and both[changed].all():
        forward = network.population(weights[None].astype(np.float32))
        before = forward(np.zeros((1, task.adapter.inputs), np.float32), np.zeros(1, int))[0]
        was = np.tanh(before[changed]).clip(-_UNSATURATED, _UNSATURATED)
        action, reach = old.centre[changed] + old.reach[changed] * was, new.reach[changed]
        now = ((action - new.centre[changed]) / reach).clip(-_UNSATURATED, _UNSATURATED)
        gain = old.reach[changed] * (1 - was**2) / (reach * (1 - now**2))
        for name, block in network.split(weights).items():
            if name.startswith(("output.", "linear.")):
                block[changed] = (block[changed].T * gain).T
            if name == "output.bias":
                block[changed] += np.arctanh(now) - gain * np.arctanh(was)
    effect = "acts only roughly as it did" if fitted else "is stretched over them"
    warnings.warn(
        f"{task.name!r} has other bounds of its actions than {source}, so the start {effect}",
        stacklevel=2,
    )
