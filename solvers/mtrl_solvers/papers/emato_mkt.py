"""EMaTO-MKT (Liang, Xu, Liu, Tu and Zhu, 2022). Equation numbers are the paper's."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.lineage import Outcome, scalar_costs, wins_over
from mtrl_solvers.parts import distributions
from mtrl_solvers.parts.genetic import GeneticSettings, GeneticSolver
from mtrl_solvers.parts.operators import clip_to_cube
from mtrl_solvers.settings import population_setting, setting
from mtrl_solvers.solver import Diagnostics, Rounds, SearchSpace


@dataclass(frozen=True)
class EmatoSettings(GeneticSettings):
    population: int = population_setting(100)
    first_amp: float = setting(0.1, "chance of transfer while there is no trend", 0, 1)
    sources: int = setting(5, "l: tasks that each task learns from", 1, of_transfer=True)
    clusters: int = setting(10, "C: local models for each task", 1, 1000)
    cluster_iterations: int = setting(2, "k-means iterations in a generation", 1, 1000)
    kernel_width: float = setting(1.0, "sigma of Eq. 14", 0.01, of_transfer=True)
    distance: str = setting(
        "mmd",
        "how populations are compared; 'mean' is far cheaper",
        choices=("mmd", "mean"),
        of_transfer=True,
    )
    strategies: str = setting(
        "all", "all three, or one alone as in Section IV-E", choices=("all", "amp", "mts", "lekt")
    )
    fixed_amp: float = setting(0.3, "chance of transfer with MTS or LEKT alone", 0, 1)
    skip_nearest: int = setting(
        0, "most similar tasks that are passed over as sources", of_transfer=True
    )


def adaptive_mating_probability(levels: np.ndarray, otherwise: float) -> np.ndarray:
    """Eq. 5 to 7, from each task's F (3, tasks) in three generations, the oldest first."""
    with np.errstate(invalid="ignore", over="ignore"):
        earlier, latest = np.abs(np.diff(levels, axis=0))
        total = earlier + latest
        return np.where(np.isfinite(total) & (total > 0), earlier / total, otherwise)


class EmatoMkt(GeneticSolver):
    """A genetic algorithm that also samples local models of the most similar tasks."""

    name = "emato-mkt"
    settings: EmatoSettings = EmatoSettings()

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: EmatoSettings) -> int:
        return max(settings.population, settings.clusters) * max(space.dimension, settings.clusters)

    def initialise(self) -> Rounds:
        yield from super().initialise()
        settings, tasks = self.settings, self.space.tasks
        self.levels = np.full((3, tasks), np.nan)
        self.amp = np.full(tasks, settings.first_amp)
        picked = self.rng.integers(settings.population, size=(tasks, settings.clusters))
        self.centres = self.genomes[self._each_task, picked]

    def generation(self) -> Rounds:
        """Algorithm 1."""
        rng, (tasks, size, dimension) = self.rng, self.genomes.shape
        self.levels = np.vstack([self.levels[1:], self._level()])
        if self._uses("amp"):
            self.amp = adaptive_mating_probability(self.levels, self.settings.first_amp)
        else:
            self.amp = np.full(tasks, self.settings.fixed_amp)

        couples = (size + 1) // 2  # the first parents are the better half
        mates = (np.arange(couples) + rng.integers(1, size, (tasks, couples))) % size
        homes = self._each_task if self._uses("lekt") else self._homes_of_mates(couples)
        crossed = self.cross(self.genomes[:, :couples], self.genomes[homes, mates])
        children = self.mutate(np.stack(crossed, axis=1))
        origins = self._sample_local_models(children) if self._uses("lekt") else {}
        costs = yield from self.select(children.reshape(tasks, -1, dimension)[:, :size])
        for task, (pool, shares) in origins.items():
            self._record_samples(task, pool, shares, costs[task])

    def _uses(self, strategy: str) -> bool:
        return self.settings.strategies in ("all", strategy)

    def _transferring(self, couples: int) -> np.ndarray:
        return self.rng.random((self.space.tasks, couples)) < self.amp[:, None]

    def _homes_of_mates(self, couples: int) -> np.ndarray:
        """(tasks, couples) without LEKT, transfer is crossover with another task's individual."""
        sources = self._pools(1)[:, -1:] if self._uses("mts") else self.other_tasks(couples)
        homes = np.where(self._transferring(couples), sources, self._each_task)
        self.record_sources(np.tile(homes, 2)[:, : self.settings.population])
        return homes

    def _sample_local_models(self, children: np.ndarray) -> dict[int, tuple[np.ndarray, ...]]:
        """Line 14: replace some of the children (tasks, 2, couples, genes) by samples.

        Returns each task's pool, and (couples, pool) its share in the cluster that was sampled.
        """
        rng, size, couples = self.rng, self.settings.population, children.shape[2]
        sampling = self._transferring(couples)
        noise = rng.standard_normal(children.shape, dtype=np.float32)
        pools = self._pools(self.settings.sources)
        spares = rng.integers(pools.shape[1] * size, size=self.centres.shape[:2])
        origins: dict[int, tuple[np.ndarray, ...]] = {}
        for task in np.flatnonzero(self.active).tolist():
            labels, deviations = self._local_models(task, pools[task], spares[task])
            # A cluster of one has no spread, and would only clone its member.
            chosen = np.flatnonzero(sampling[task] & (deviations.max(axis=1) > 0)[labels[:couples]])
            clusters = labels[chosen]
            samples = self.centres[task, clusters] + deviations[clusters] * noise[task][:, chosen]
            children[task][:, chosen] = clip_to_cube(samples)
            members = np.zeros((self.settings.clusters, pools.shape[1]))
            np.add.at(members, (labels, np.arange(len(labels)) // size), 1)
            shares = np.zeros((couples, pools.shape[1]))
            shares[chosen] = members[clusters] / members[clusters].sum(axis=1, keepdims=True)
            origins[task] = pools[task], shares
        return origins

    def _level(self) -> np.ndarray:
        """Eq. 5's F: the best cost, or with two objectives the mean distance to the origin."""
        if self.space.objectives == 1:
            return self.costs[:, 0]
        with np.errstate(over="ignore"):
            return np.hypot(self.costs[..., 0], self.costs[..., 1]).mean(axis=1)

    def _pools(self, count: int) -> np.ndarray:
        """(tasks, 1 + count) each task, and then those most like it (the MTS strategy)."""
        if not self.transfer:
            return self._each_task
        if not self._uses("mts"):
            return np.hstack([self._each_task, self.other_tasks(1)])
        spare = max(0, self.space.tasks - 1 - count)
        if not spare:
            distances = np.zeros_like(self.transfers)
        elif self.settings.distance == "mmd":
            distances = distributions.squared_mmd(self.genomes, self.settings.kernel_width)
        else:
            distances = distributions.squared_mean_distance(self.genomes)
        np.fill_diagonal(distances, -np.inf)
        first = 1 + min(self.settings.skip_nearest, spare)
        nearest = distances.argsort(kind="stable")[:, first : first + count]
        return np.hstack([self._each_task, nearest])

    def _local_models(
        self, task: int, pool: np.ndarray, spares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Algorithm 2: move the task's centres, and return the labels and Eq. 16's root."""
        origin = self.genomes[task, 0]  # distances near it keep their precision
        points = self.genomes[pool].reshape(-1, self.space.dimension)
        points -= origin
        labels, means = distributions.refine_clusters(
            points, self.centres[task] - origin, points[spares], self.settings.cluster_iterations
        )
        self.centres[task] = means + origin
        return labels, distributions.cluster_deviations(points, labels, means)

    def _record_samples(
        self, task: int, pool: np.ndarray, shares: np.ndarray, costs: np.ndarray
    ) -> None:
        """A sample draws on each task by that task's share of the cluster."""
        drawn = 2 * shares.sum(axis=0)
        drawn[0] = max(0, self.settings.population - drawn[1:].sum())
        self.transfers[task, pool] += drawn
        foreign = np.tile(shares[:, 1:], (2, 1))[: len(costs)]
        if 0 < np.count_nonzero(mixed := foreign.any(axis=1)) < len(costs):
            costs, (samples, sources) = scalar_costs(costs), foreign.nonzero()
            wins = wins_over(costs[samples], costs[~mixed])
            self._lineage.add(Outcome(task, pool[1:][sources], wins, foreign[samples, sources]))

    def diagnostics(self) -> Diagnostics:
        return super().diagnostics() | {"amp": self.amp}
