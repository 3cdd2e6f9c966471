"""Several tasks in one unified space."""

import copy
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtrl.basics.arguments import floats, one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.importing import importable_name
from mtrl.basics.limits import MAX_BUDGET, MAX_DIMENSION, MAX_TASKS
from mtrl.basics.literals import stored
from mtrl.tasks.task import Task
from mtrl_solvers.validation import whole_number

EVALUATIONS_PER_TASK = 10_000
_USERS_OWN = ("vary", "keywords", "tasks")  # their values keep their types


class Problem:
    """Tasks that are solved together. A genome in [0, 1]^dimension encodes a solution of each.

    Args:
        tasks: the tasks; they count from 0.
        name: how logs and tables call the problem.
        budget: the evaluations of a run that names none. The default is 10,000 a task.
    """

    def __init__(
        self, tasks: Iterable[Task], *, name: str = "problem", budget: int | None = None
    ) -> None:
        self.tasks: tuple[Task, ...] = tuple(one_or_more("tasks", tasks, MAX_TASKS))
        for task in self.tasks:
            if not isinstance(task, Task):
                raise InputError(f"{task!r} is not a task; wrap a function in mtrl.FunctionTask")
        if len({task.objectives for task in self.tasks}) > 1:
            raise InputError("the tasks of a problem must have the same number of objectives")
        self.name = str(name)
        self.objectives = self.tasks[0].objectives
        if budget is None:
            budget = EVALUATIONS_PER_TASK * len(self.tasks)
        self.budget = whole_number("budget", budget, 1, MAX_BUDGET)
        self._lay_out_genes()
        self.instances: str | None = None
        """For a suite problem, "official" or "generated"."""
        self.recipe: Mapping[str, Any] | None = None
        """The `[[problems]]` table of an experiment file that builds this problem, if one can."""
        self.steps: int | None = None
        """If set, a run that names no budget has so many environment steps, and not `budget`."""
        self.notes: tuple[str, ...] = ()
        """What was found out about the environments, a line for each."""
        self.defaults: int | None = None
        """The format version whose defaults it was built with, if not today's."""

    def _lay_out_genes(self) -> None:
        self.dimension, self.genes = _share_genes(self.tasks)
        self._leading = [np.array_equal(own, np.arange(len(own))) for own in self.genes]

    @property
    def lanes(self) -> object:
        """As `Task.lanes`, if that is the same for all."""
        first = self.tasks[0].lanes
        return first if all(task.lanes == first for task in self.tasks) else None

    def with_tasks(self, tasks: Iterable[Task]) -> "Problem":
        """A copy, with other tasks in the places of these."""
        other = copy.copy(self)
        other.tasks = tuple(tasks)
        other._lay_out_genes()
        return other

    def remember(self, arguments: Mapping[str, Any]) -> None:
        """Set `recipe` to the arguments that built this problem, if a file can hold them."""
        given = dict(arguments)
        given["controller"] = importable_name(given["controller"]) or given["controller"]
        try:
            kept = {key: value for key, value in given.items() if value is not None}
            self.recipe = {
                key: stored(value if key in _USERS_OWN else _listed(value))
                for key, value in kept.items()
            }
        except TypeError:
            self.recipe = None

    def evaluate(self, genomes: ArrayLike, task: int = 0, *, seed: int = 0) -> np.ndarray:
        """The costs (n,) or (n, 2) of genomes (n, dimension) on a task; lower is better.

        On a noisy task all genomes meet the same episodes, which `seed` chooses.
        """
        chosen = self.tasks[whole_number("task", task, 0, len(self.tasks) - 1)]
        cube = floats("genomes", genomes)
        if cube.ndim != 2 or cube.shape[1] != self.dimension:
            raise InputError(f"genomes must have the shape (n, {self.dimension}), not {cube.shape}")
        if not _in_the_unit_cube(cube):
            raise InputError("every gene must lie in [0, 1]")
        if not len(cube):
            return np.empty((0,) if self.objectives == 1 else (0, 2))
        seed = whole_number("seed", seed, 0, 2**40)
        values = chosen.values_of(self.genes_of(cube, task), seed)
        return -values if chosen.maximize else values

    def genes_of(self, genomes: np.ndarray, task: int) -> np.ndarray:
        """The part (..., task's dimension) of genomes (..., dimension) that a task reads."""
        genes = self.genes[task]
        return genomes[..., : len(genes)] if self._leading[task] else genomes.take(genes, axis=-1)

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {len(self.tasks)} tasks, {self.dimension} genes>"


def _in_the_unit_cube(cube: np.ndarray) -> bool:
    """In one pass, as a rule: as integers, all floats but those from 0 to 1 exceed 1.0's bits."""
    if cube.view(np.uint64).max(initial=0) <= np.float64(1).view(np.uint64):
        return True
    return bool(np.all((cube >= 0) & (cube <= 1)))  # -0.0 passes only here


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple | np.ndarray) else value


def _share_genes(tasks: Sequence[Task]) -> tuple[int, tuple[np.ndarray, ...]]:
    """Give each role a block as large as any task needs. A task reads the block's first corner."""
    shapes: dict[tuple[str, int], tuple[int, ...]] = {}
    for task in tasks:
        for role, shape in task.blocks.items():
            key = role, len(shape)
            shapes[key] = tuple(map(max, shapes.get(key, shape), shape))
    dimension = sum(math.prod(shape) for shape in shapes.values())
    whole_number("the number of genes", dimension, 1, MAX_DIMENSION)

    blocks, start = {}, 0
    for key, shape in shapes.items():
        blocks[key] = start + np.arange(math.prod(shape)).reshape(shape)
        start += math.prod(shape)

    @functools.cache  # a thousand tasks of one shape need only one array
    def genes(*own: tuple[str, tuple[int, ...]]) -> np.ndarray:
        corners = (blocks[role, len(shape)][tuple(map(slice, shape))] for role, shape in own)
        return np.concatenate([np.ravel(corner) for corner in corners])

    return dimension, tuple(genes(*task.blocks.items()) for task in tasks)
