"""MFEA-II (Bali, Ong, Gupta and Tan, 2020), a baseline, as MTO-Platform runs it."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts import operators
from mtrl_solvers.parts.genetic import SbxSettings
from mtrl_solvers.parts.mating import Couples
from mtrl_solvers.parts.selection import fittest
from mtrl_solvers.settings import population_setting, setting
from mtrl_solvers.solver import Diagnostics, Rounds, SearchSpace, Solver

_RMP_NOISE = 0.01
_HALVINGS = 12  # they find a mating probability far more exactly than its noise
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class MfeaIiSettings(SbxSettings):
    population: int = population_setting(100)
    swap: float = setting(0.5, "chance that two children exchange a gene", 0, 1)


def log_density_ratios(genomes: np.ndarray, fitted: np.ndarray, reads: np.ndarray) -> np.ndarray:
    """(tasks, tasks, n) ln p_j(x) - ln p_i(x) for each x of task i, on the genes that both read.

    p_i is a Gaussian with independent genes, fitted to `fitted[i]`. `reads` is (tasks, genes).
    """
    means = fitted.mean(axis=1)
    variances = np.maximum(fitted.var(axis=1, ddof=1), _LEAST_VARIANCE)
    # -2 ln p is a quadratic in each gene, so that products of matrices give it for all pairs.
    terms = np.hstack([np.log(variances) + means**2 / variances, -2 * means / variances])
    terms = np.hstack([terms, 1 / variances])
    powers = np.concatenate([np.ones_like(genomes), genomes, genomes**2], axis=2)
    reads = np.tile(reads, 3)
    own, other = (powers * (terms * reads)[:, None]) @ reads.T, powers * reads[:, None]
    return (own - other @ (terms * reads).T).swapaxes(1, 2) / 2


def likeliest_rmp(log_ratios: np.ndarray) -> np.ndarray:
    """(tasks, tasks) the r in [0, 1] under which a pair's mixed models best explain its members."""
    tasks = len(log_ratios)
    # ln((1 - w) p_i + w p_j) is concave in w, with the slope 2 t / (1 + (2 w - 1) t).
    t = np.tanh(np.concatenate([log_ratios, log_ratios.swapaxes(0, 1)], axis=2) / 2)
    rmp = np.full((tasks, tasks), 0.5)
    for halving in range(_HALVINGS):
        w = 0.5 * (tasks - 1) / tasks * rmp[..., None]
        rmp += np.sign((t / (1 + (2 * w - 1) * t)).sum(axis=2)) / 2 ** (halving + 2)
    return rmp


class MfeaIi(Solver):
    """MFEA that learns, for each pair of tasks, how often their parents should mate."""

    name = "mfea-ii"
    settings: MfeaIiSettings = MfeaIiSettings()

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: MfeaIiSettings) -> int:
        return settings.population * max(3 * space.dimension, 2 * space.tasks)

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.rmp = np.zeros_like(self.transfers)
        self.reads = np.ones((self.space.tasks, self.space.dimension))
        for task, genes in enumerate(self.space.genes or ()):
            self.reads[task] = np.isin(np.arange(self.space.dimension), genes)

    def generation(self) -> Rounds:
        settings, rng, size = self.settings, self.rng, self.settings.population
        if self.transfer:
            self._learn_rmp()
        couples = Couples(self, self.rmp)
        everyone = self.genomes.reshape(-1, self.space.dimension)
        children = everyone[couples.parents]
        crossed = self._cross(*children[:, couples.mating])
        children[0, couples.mating], children[1, couples.mating] = crossed

        tasks, places = np.divmod(couples.parents[:, ~couples.mating], size)
        mates = self.genomes[tasks, (places + rng.integers(1, size, places.shape)) % size]
        children[:, ~couples.mating], _ = self._cross(self.genomes[tasks, places], mates)

        children = operators.clip_to_cube(couples.by_task(children))
        children = operators.polynomial_mutation(rng, children, settings.mutation_index)
        costs = yield from self.evaluate(children)
        self.genomes, self.costs = fittest(size, (self.genomes, self.costs), (children, costs))

    def _learn_rmp(self) -> None:
        tasks, size, dimension = self.genomes.shape
        # Uniform points keep a model wide enough to be compared once its population has converged.
        uniform = self.rng.random((tasks, max(1, size // 10), dimension))
        fitted = np.hstack([self.genomes, uniform])
        likeliest = likeliest_rmp(log_density_ratios(self.genomes, fitted, self.reads))
        upper = np.triu(self.rng.normal(likeliest, _RMP_NOISE).clip(0, 1), 1)
        self.rmp = upper + upper.T

    def _cross(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        index = self.settings.crossover_index
        crossed = operators.simulated_binary_crossover(self.rng, first, second, index)
        return operators.swap_genes(self.rng, *crossed, self.settings.swap)

    def diagnostics(self) -> Diagnostics:
        return {"rmp": self.rmp.sum(axis=1) / max(1, self.space.tasks - 1)}
