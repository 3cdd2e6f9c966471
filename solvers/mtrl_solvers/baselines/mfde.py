"""MFDE (Feng and others, 2017), a baseline."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import binomial_crossover, distinct_others, reflect_into_cube
from mtrl_solvers.parts.selection import keep_better
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Diagnostics, Rounds, Solver


@dataclass(frozen=True)
class MfdeSettings(Settings):
    rmp: float = setting(0.3, "chance that the difference vector is another task's", 0, 1)
    scale: float = setting(0.5, "F", 0, 2)
    crossover: float = setting(0.9, "CR", 0, 1)


class Mfde(Solver):
    """DE/rand/1/bin whose difference vector sometimes comes from another task."""

    name = "mfde"
    settings: MfdeSettings = MfdeSettings()

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.replaced = np.zeros(self.costs.shape, dtype=bool)

    def generation(self) -> Rounds:
        settings, rng, genomes = self.settings, self.rng, self.genomes
        base, plus, minus = distinct_others(rng, self.space.tasks, settings.population, 3)
        learning = rng.random(self.costs.shape) < settings.rmp
        sources = np.where(learning, self.other_tasks(settings.population), self._each_task)
        self.record_sources(sources)
        difference = genomes[sources, plus] - genomes[sources, minus]
        mutants = genomes[self._each_task, base] + settings.scale * difference
        trials = reflect_into_cube(binomial_crossover(rng, genomes, mutants, settings.crossover))
        costs = yield from self.evaluate(trials)
        self.replaced = keep_better(genomes, self.costs, trials, costs, ties=True)

    def diagnostics(self) -> Diagnostics:
        return {"replaced_share": self.replaced.mean(axis=1)}
