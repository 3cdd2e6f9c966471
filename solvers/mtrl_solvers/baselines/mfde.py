"""MFDE (Feng and others, 2017), a baseline. The defaults are MTO-Platform's."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import (
    binomial_crossover,
    clip_to_cube,
    distinct_others,
    reflect_into_cube,
)
from mtrl_solvers.parts.selection import fittest, keep_better, ranks
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Diagnostics, Rounds, Solver


@dataclass(frozen=True)
class MfdeSettings(Settings):
    rmp: float = setting(0.3, "chance that a trial mixes two tasks", 0, 1, of_transfer=True)
    scale: float = setting(0.5, "F", 0, 2)
    crossover: float = setting(0.9, "CR", 0, 1)
    borrow: str = setting(
        "parents",
        "what such a trial takes from the other task: its target and base, or its difference",
        choices=("parents", "difference"),
        of_transfer=True,
    )
    survival: str = setting(
        "pooled",
        "keep the best of parents and trials together, or the better of each pair",
        choices=("pooled", "one-to-one"),
    )
    repair: str = setting("clip", "for genes beyond the bounds", choices=("clip", "reflect"))


class Mfde(Solver):
    """DE/rand/1/bin whose base and difference vector sometimes come from different tasks."""

    name = "mfde"
    settings: MfdeSettings = MfdeSettings()

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.replaced = np.zeros(self.costs.shape, dtype=bool)

    def generation(self) -> Rounds:
        settings, rng, genomes, own = self.settings, self.rng, self.genomes, self._each_task
        size = settings.population
        base, plus, minus = distinct_others(rng, self.space.tasks, size, 3)
        learning = rng.random(self.costs.shape) < settings.rmp
        sources = np.where(learning, self.other_tasks(size), own)
        self.record_sources(sources)
        of_parents, of_difference = (
            (sources, own) if settings.borrow == "parents" else (own, sources)
        )
        difference = genomes[of_difference, plus] - genomes[of_difference, minus]
        mutants = genomes[of_parents, base] + settings.scale * difference
        targets = genomes[of_parents, np.arange(size)]
        repair = clip_to_cube if settings.repair == "clip" else reflect_into_cube
        trials = repair(binomial_crossover(rng, targets, mutants, settings.crossover))
        costs = yield from self.evaluate(trials)
        if settings.survival == "pooled":
            self.replaced = ranks(np.hstack([self.costs, costs]))[:, :size] >= size
            self.genomes, self.costs = fittest(size, (genomes, self.costs), (trials, costs))
        else:
            self.replaced = keep_better(genomes, self.costs, trials, costs, ties=True)

    def diagnostics(self) -> Diagnostics:
        return {"replaced_share": self.replaced.mean(axis=1)}
