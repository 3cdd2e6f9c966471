"""What the solvers built on SBX and polynomial mutation share."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import (
    clip_to_cube,
    polynomial_mutation,
    simulated_binary_crossover,
)
from mtrl_solvers.parts.selection import fittest
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Batch, Diagnostics, Rounds, Solver


@dataclass(frozen=True)
class SbxSettings(Settings):
    crossover_index: float = setting(2.0, "SBX's distribution index, with one objective")
    mutation_index: float = setting(5.0, "polynomial mutation's index, with one objective")


@dataclass(frozen=True)
class GeneticSettings(SbxSettings):
    two_objective_index: float = setting(20.0, "both indices, with two objectives")


class GeneticSolver(Solver):
    """Keeps each task's population sorted, best first; with two objectives, as NSGA-II does."""

    settings: GeneticSettings
    objectives = (1, 2)

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.genomes, self.costs = fittest(self.settings.population, (self.genomes, self.costs))

    def refresh(self, tasks: np.ndarray) -> Rounds:
        yield from super().refresh(tasks)
        self.genomes, self.costs = fittest(self.settings.population, (self.genomes, self.costs))

    def cross(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = self._index(self.settings.crossover_index)
        return simulated_binary_crossover(self.rng, first, second, index)

    def mutate(self, children: np.ndarray) -> np.ndarray:
        index = self._index(self.settings.mutation_index)
        return polynomial_mutation(self.rng, clip_to_cube(children), index)

    def select(self, children: np.ndarray) -> Generator[Batch, np.ndarray, np.ndarray]:
        """Returns the children's costs."""
        costs = yield from self.evaluate(children)
        groups = (self.genomes, self.costs), (children, costs)
        self.genomes, self.costs = fittest(self.settings.population, *groups)
        return costs

    def _index(self, for_one_objective: float) -> float:
        single = self.space.objectives == 1
        return for_one_objective if single else self.settings.two_objective_index

    def diagnostics(self) -> Diagnostics:
        return {"spread": self.genomes.std(axis=1).mean(axis=1)}
