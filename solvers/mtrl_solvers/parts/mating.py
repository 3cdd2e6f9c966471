"""Assortative mating and vertical cultural transmission, as in MFEA."""

import numpy as np

from mtrl_solvers.parts.operators import random_pairs
from mtrl_solvers.solver import Solver


class Couples:
    """One generation's random pairs of parents. Indices are into the flattened population."""

    def __init__(self, solver: Solver, rmp: float | np.ndarray) -> None:
        """`rmp` is one chance for all pairs of tasks, or (tasks, tasks) one for each."""
        self._size = size = solver.settings.population
        self._tasks = solver.space.tasks
        self.parents = random_pairs(solver.rng, self._tasks, size, solver.transfer)
        """(2, pairs)"""
        chance, side = solver.rng.random((2, self.parents.shape[1]))
        first_task, second_task = self.parents // size
        rmp = rmp[first_task, second_task] if isinstance(rmp, np.ndarray) else rmp
        self.mating = (first_task == second_task) | (chance < rmp)
        """(pairs,) which pairs cross. The others' children come from one parent's task each."""
        # A couple's children take one parent's task each, so every task keeps its share.
        self._places = np.where(self.mating & (side < 0.5), self.parents[::-1], self.parents)
        self.child_tasks = self._places // size
        solver.record_sources(
            self.by_task(np.where(self.mating, self.child_tasks[::-1], self.child_tasks))
        )

    def by_task(self, children: np.ndarray) -> np.ndarray:
        """Rearrange (2, pairs, ...) as (tasks, population, ...)."""
        placed = np.empty((self._tasks * self._size, *children.shape[2:]), dtype=children.dtype)
        placed[self._places] = children
        return placed.reshape(self._tasks, self._size, *children.shape[2:])
