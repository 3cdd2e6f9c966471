"""Everything that decides a run's result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtrl.basics.limits import MAX_BUDGET
from mtrl.tasks.problem import Problem
from mtrl.training.options import RunOptions
from mtrl.training.stepping_stones import gaps_of
from mtrl_solvers.registry import CONTROL_SUFFIX
from mtrl_solvers.solver import SearchSpace, Solver


@dataclass(frozen=True, eq=False)
class Plan(RunOptions):
    """The options are those of this one run. Without a `budget`, only `steps` are limited."""

    problem: Problem
    solver: type[Solver]
    settings: Mapping[str, Any]
    starts: np.ndarray | None = None
    """(tasks, dimension) genomes to start from."""
    variant: str | None = None
    """Its name, if not the solver's."""

    def __post_init__(self) -> None:
        """The experiment has checked the options, and a study's later seeds may pass the limit."""

    @property
    def label(self) -> str:
        return (self.variant or self.solver.name) + ("" if self.transfer else CONTROL_SUFFIX)

    @cached_property
    def span(self) -> float:
        """The share of the tasks' cube that is the solver's. A gene must mean the same in all."""
        narrowed = self.solver.starts_everywhere and self.starts is None
        return max(task.span for task in self.problem.tasks) if narrowed else 1.0

    @property
    def space(self) -> SearchSpace:
        """The problem's tasks, and then any places for stepping stones."""
        problem, starts = self.problem, self.starts
        # Stones would only waste the budget of a solver that cannot learn from them.
        useful = self.stepping_stones and self.transfer and self.solver.multitask
        stones = 2 * len(gaps_of(problem)) if useful else 0
        if starts is not None:
            starts = np.vstack([starts, np.full((stones, problem.dimension), np.nan)])
        return SearchSpace(
            len(problem.tasks) + stones,
            problem.dimension,
            self.budget or MAX_BUDGET,
            problem.objectives,
            noisy=any(task.noisy for task in problem.tasks),
            genes=problem.genes + problem.genes[:1] * stones,
            starts=starts,
            step_sizes=tuple(
                task.step_size and task.step_size / self.span
                for task in problem.tasks + problem.tasks[:1] * stones
            ),
        )
