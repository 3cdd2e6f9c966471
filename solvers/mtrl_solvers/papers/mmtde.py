"""mMTDE (Tang, Gong, Jiang, Li and Wu). Equation numbers are the paper's."""

import math
from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import binomial_crossover, distinct_others, reflect_into_cube
from mtrl_solvers.parts.selection import fittest, keep_better, ranks
from mtrl_solvers.settings import Settings, population_setting, setting
from mtrl_solvers.solver import Batch, Diagnostics, Rounds, Solver

_CAUCHY_SCALE = 0.1


@dataclass(frozen=True)
class MmtdeSettings(Settings):
    population: int = population_setting(100)
    immigration: float = setting(
        0.1, "mu: immigrants, as a share of the population", 0, 1, of_transfer=True
    )
    period: int = setting(20, "generations before the populations are formed anew", 1)
    elite: float = setting(0.05, "p: the share that leads, and the share that is replaced", 0, 1)
    first_scale: float = setting(0.5, "the location of F at the start", 0.01, 1)
    exploration: float = setting(0.5, "the share of the budget that uses Eq. 3", 0, 1)
    scale_from: str = setting(
        "native",
        "the successful trials that teach F: those made of no immigrant, or all",
        choices=("native", "all"),
    )


def crossover_rates(costs: np.ndarray) -> np.ndarray:
    """Eq. 6."""
    return 1.1 - np.exp(-(ranks(costs) + 1) / costs.shape[-1])


def positive_cauchy(location: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """F, as if redrawn until it is positive, and capped at 1."""
    lowest = np.arctan(-location / _CAUCHY_SCALE)
    angle = math.pi / 2 - uniform * (math.pi / 2 - lowest)
    return np.minimum(location + _CAUCHY_SCALE * np.tan(angle), 1.0)


def lehmer_mean(scales: np.ndarray, successful: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    kept = scales * successful
    total = kept.sum(axis=1)
    return np.divide((kept * kept).sum(axis=1), total, out=otherwise.copy(), where=total > 0)


class Mmtde(Solver):
    """Differential evolution on populations that overlap."""

    name = "mmtde"
    settings: MmtdeSettings = MmtdeSettings()
    guides: np.ndarray

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.scale_location = np.full(self.space.tasks, self.settings.first_scale)
        self.sent_back = np.zeros(self.space.tasks, dtype=int)
        self.replaced = np.zeros(self.costs.shape, dtype=bool)

    def generation(self) -> Rounds:
        """Algorithm 3."""
        settings, rng, each_task = self.settings, self.rng, self._each_task
        if (self.generations - 1) % settings.period == 0:
            yield from self._overlap()
        genomes = self.genomes
        tasks, size = self.costs.shape
        r1, r2, r3 = distinct_others(rng, tasks, size, 3)
        scales = positive_cauchy(self.scale_location[:, None], rng.random((tasks, size)))
        if self.progress < settings.exploration:  # Eq. 3
            base, step = genomes[each_task, r1], genomes[each_task, r2] - genomes[each_task, r3]
        else:  # Eq. 4
            places = rng.integers(self._elite_count(size), size=(tasks, size))
            r3 = self.costs.argsort(kind="stable")[each_task, places]  # pbest takes its place
            elite = genomes[each_task, r3]
            base, step = genomes, elite - genomes + genomes[each_task, r2] - genomes[each_task, r1]
        mutants = base + scales[..., None] * step
        rates = crossover_rates(self.costs)[..., None]
        trials = reflect_into_cube(binomial_crossover(rng, genomes, mutants, rates))  # Eq. 5
        guides = self.origins[each_task, r2]
        self.record_sources(guides)

        costs = yield from self.evaluate(trials)
        self.replaced = keep_better(genomes, self.costs, trials, costs, ties=True)
        self.guides = np.where(self.replaced, guides, self.guides)
        teaching = self.replaced
        if settings.scale_from == "native":  # trials with immigrants inflate F
            native = self.origins == each_task
            teaching = teaching & native & native[each_task, np.array([r1, r2, r3])].all(axis=0)
        self.scale_location = lehmer_mean(scales, teaching, self.scale_location)
        if self.generations % settings.period == 0:
            yield from self._send_back()

    def _elite_count(self, size: int) -> int:
        return max(1, round(self.settings.elite * size))

    def _overlap(self) -> Rounds:
        """Algorithm 1: each population takes in random individuals of the others."""
        size = self.settings.population
        self.origins = self._each_task.repeat(size, axis=1)
        if self.transfer:
            count = max(1, math.floor(self.settings.immigration * size))  # Eq. 2
            others = np.array(
                [
                    self.rng.choice((self.space.tasks - 1) * size, count, replace=False)
                    for _ in range(self.space.tasks)
                ]
            )
            homes = (self._each_task + 1 + others // size) % self.space.tasks
            immigrants = self.genomes[homes, others % size]
            costs = yield from self.evaluate(immigrants)
            self.genomes = np.hstack([self.genomes, immigrants])
            self.costs = np.hstack([self.costs, costs])
            self.origins = np.hstack([self.origins, homes])
        self.guides = self._each_task.repeat(self.origins.shape[1], axis=1)
        """The task of r2 in the trial that made each individual; its host if none has."""

    def _send_back(self) -> Rounds:
        """Algorithm 2: survivors that an immigrant guided replace the worst of its home."""
        size = self.settings.population
        guided = (self.guides != self._each_task) & self.active[self.guides]
        guided &= ranks(self.costs) < size
        travellers, homes = self.genomes[guided], self.guides[guided]
        self.genomes, self.costs = fittest(size, (self.genomes, self.costs))
        if not len(homes):
            return
        # They arrive in random order. Those that would be overwritten are not evaluated.
        arrivals = self.rng.permutation(len(homes))
        travellers, homes = travellers[arrivals], homes[arrivals]
        room = min(self._elite_count(size), size - 1)
        places = size - 1 - self.rng.integers(room, size=len(homes))
        _, staying = np.unique(homes * size + places, return_index=True)
        travellers, homes, places = travellers[staying], homes[staying], places[staying]
        self.costs[homes, places] = yield Batch(travellers, homes)
        self.genomes[homes, places] = travellers
        self.sent_back += np.bincount(homes, minlength=self.space.tasks)

    def diagnostics(self) -> Diagnostics:
        return {
            "scale_location": self.scale_location,
            "replaced_share": self.replaced.mean(axis=1),
            "sent_back": self.sent_back,
        }
