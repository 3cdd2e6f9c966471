"""Stepping stones: helper tasks that lead from a solved task to its unsolved neighbour."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Task
from mtrl.training.selection.selector import Selector
from mtrl_solvers.solver import Solver
from mtrl_solvers.state import Stateful

PATIENCE, _PATIENCE_IN_BUDGET = 6_000, 10
"""Evaluations after which a hand-over has failed, or a tenth of the budget if that is less."""
_FINEST = 1 / 64  # of a gap, so that a stride does not shrink to nothing
_SLACK = 0.001
"""Of a distance: more than rounding, and enough to put a middle between whole numbers."""


def gaps_of(problem: Problem) -> list[tuple[int, int]]:
    """The pairs of tasks that are neighbours in their family's parameter."""
    tasks = problem.tasks
    values = [task.parameter for task in tasks if task.parameter is not None]
    if len(values) < len(tasks) or len(set(values)) < 2:
        raise InputError("stepping stones need two or more tasks that differ in one number")
    aims = [(task.target, task.lost_target) for task in tasks]
    if (None, None) in aims or not all(task.stop_at_target for task in tasks):
        raise InputError("stepping stones need tasks that can be solved; give a threshold")
    order = sorted(range(len(tasks)), key=values.__getitem__)
    return [(a, b) for a, b in itertools.pairwise(order) if values[a] != values[b]]


def check_stones(problem: Problem) -> None:
    first, second = (problem.tasks[end] for end in gaps_of(problem)[0])
    start, end = float(first.parameter or 0), float(second.parameter or 0)
    between = start + (0.5 - _SLACK) * (end - start)
    try:
        first.at(between).score(np.full((1, first.dimension), 0.5), np.zeros(1, dtype=int))
    except Exception as error:
        raise InputError(
            f"stepping stones need a parameter that takes fractions: {error}"
        ) from error
    if first.target is None:
        warnings.warn("no stepping stones are laid without a threshold", stacklevel=4)


class Crossing(Stateful):
    """Crosses one gap, on two places of the solver: one holds the last stone, one tries the next.

    The unsolved end waits while a stone is tried, since the stone is its best way forward.
    """

    def __init__(
        self,
        ends: tuple[int, int],
        first_place: int,
        solver: Solver,
        selectors: list[Selector],
        new_selector: Callable[[Task], Selector],
    ) -> None:
        self._ends, self._places = ends, (first_place, first_place + 1)
        self._solver, self._selectors, self._new_selector = solver, selectors, new_selector
        self._width = abs(self._value(ends[0]) - self._value(ends[1]))
        self.goal = self.trying = -1
        self.free, self.since = first_place, 0
        self.reached, self.stride = math.nan, self._width
        self.values = np.full(2, self._value(ends[0]))
        for place in self._places:
            solver.retire(place, solved=False)

    def review(self, claimed: set[int]) -> None:
        """Called between generations. `claimed` are the goals of all crossings."""
        solved = [end for end in self._ends if self._selectors[end].done]
        if len(solved) == 2 and self.trying in self._places:
            self._solver.retire(self.trying, solved=False)
            self.trying = self.goal
        if len(solved) != 1:
            return
        if self.goal < 0:
            if (goal := sum(self._ends) - solved[0]) not in claimed:
                self.goal = self.trying = goal
                self.reached, self.since = self._value(solved[0]), self._selectors[goal].evaluations
            return

        selector = self._selectors[self.trying]
        patience = min(PATIENCE, selector.account.expected // _PATIENCE_IN_BUDGET)
        if selector.done:
            self.reached = self._value(self.trying)
            self.free = sum(self._places) - self.trying
        elif selector.evaluations - self.since >= patience:
            self._solver.retire(self.trying, solved=False)
            self.stride = max(
                abs(self._value(self.trying) - self.reached) / 2, self._width * _FINEST
            )
        else:
            return
        self._step()

    def _step(self) -> None:
        distance = self._value(self.goal) - self.reached
        self.trying = self.goal if self.stride >= abs(distance) * (1 - _SLACK) else self.free
        if self.trying != self.goal:
            self._lay(self.trying, self.reached + math.copysign(self.stride, distance))
        self.since = self._selectors[self.trying].evaluations
        self._solver.reopen(self.trying)

    def _lay(self, place: int, value: float) -> None:
        self.values[self._places.index(place)] = value
        steps = self._selectors[place].steps
        self._selectors[place].task.release()
        self._selectors[place] = self._new_selector(self._selectors[self._ends[0]].task.at(value))
        self._selectors[place].steps = steps

    def _value(self, task: int) -> float:
        return float(self._selectors[task].task.parameter or 0)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        super().restore(arrays)
        for place, value in zip(self._places, self.values.tolist(), strict=True):
            self._selectors[place].task = self._selectors[self._ends[0]].task.at(value)
