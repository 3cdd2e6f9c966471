"""CMA-ES with restarts, one for each task: the single-task baseline."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl_solvers.parts.gaussian_search import GaussianSearch
from mtrl_solvers.parts.operators import reflect_into_cube
from mtrl_solvers.settings import MAX_POPULATION, Settings, setting
from mtrl_solvers.solver import MAX_NUMBERS, Batch, Diagnostics, Rounds, SearchSpace, Solver
from mtrl_solvers.state import Stateful, new_rng

WARM_START = 0.1  # the share of the first step size with which a given start is searched


@dataclass(frozen=True)
class GaussianSettings(Settings):
    population: int = setting(20, "samples in a generation, at first", 4, MAX_POPULATION)
    sigma: float = setting(1 / 12, "the first step size, in the unit cube", 1e-12, 1)
    diagonal_above: int = setting(300, "genes beyond which the covariance is diagonal", 0, 5000)


@dataclass(frozen=True)
class CmaSettings(GaussianSettings):
    growth: float = setting(2.0, "a restart multiplies the population by this", 1, 100)
    patience: int = setting(100, "generations without progress before a restart", 1)


def covariance_numbers(space: SearchSpace, settings: GaussianSettings) -> int:
    """The size of one search's covariance or of its samples, whichever is larger."""
    rows = 1 if space.dimension > settings.diagonal_above else space.dimension
    return max(rows, settings.population) * space.dimension


class Searcher(Stateful):
    """One task's succession of searches, and the best that they found."""

    given = ("genes",)

    def __init__(self, genes: np.ndarray, search: GaussianSearch, rng: np.random.Generator) -> None:
        self.genes, self.search, self.rng = genes, search, rng
        self.record, self.record_point = math.inf, search.mean.copy()
        self.restarts = 0
        self.clock = 0.0
        """Evaluations so far, each weighted by its price to the task."""

    def note(self, points: np.ndarray, costs: np.ndarray) -> None:
        best = costs.argmin()
        if costs[best] < self.record:
            self.record, self.record_point = float(costs[best]), points[best].copy()


class CmaEs(Solver):
    """An independent CMA-ES for each task, restarted with a larger population when stuck."""

    name = "cma-es"
    multitask = starts_everywhere = False
    settings: CmaSettings = CmaSettings()

    def __init__(self, space: SearchSpace, *arguments: Any, **keywords: Any) -> None:
        super().__init__(space, *arguments, **keywords)
        settings, self.searchers = self.settings, []
        for task, seed in enumerate(self.rng.integers(2**62, size=space.tasks)):
            genes = np.arange(space.dimension) if space.genes is None else space.genes[task]
            mean, sigma = np.full(len(genes), 0.5), settings.sigma
            if (start := space.start_of(task)) is not None:
                mean, sigma = start[genes], sigma * WARM_START
            diagonal = space.dimension > settings.diagonal_above
            search = GaussianSearch(mean, sigma, settings.population, diagonal)
            self.searchers.append(Searcher(genes, search, new_rng(seed)))
        self._latest_costs: dict[int, np.ndarray] = {}
        self._in_order = [
            np.array_equal(each.genes, np.arange(space.dimension)) for each in self.searchers
        ]

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: CmaSettings) -> int:
        return covariance_numbers(space, settings)

    def initialise(self) -> Rounds:
        if started := [task for task in self._due() if self.space.start_of(task) is not None]:
            yield from self.try_points(
                started, [self.searchers[t].search.mean[None] for t in started]
            )
        if self.active.any():
            yield from self.generation()

    def generation(self) -> Rounds:
        tasks = self._due()
        drawn = []
        for task in tasks:
            searcher, search = self.searchers[task], self.searchers[task].search
            noise = searcher.rng.standard_normal((search.population, len(search.mean)))
            steps = search.shape(noise)
            drawn.append((noise, steps, search.mean + search.sigma * steps))
        all_costs = yield from self.try_points(tasks, [points for _, _, points in drawn])
        for task, (noise, steps, _), costs in zip(tasks, drawn, all_costs, strict=True):
            self.searchers[task].search.update(noise, steps, costs)
            self.transfers[task, self.source_of(task)] += len(costs)
            self._latest_costs[task] = costs
        yield from self.review([task for task in tasks if self.active[task]])

    def review(self, tasks: Sequence[int]) -> Rounds:
        """Decide how the tasks that have just taken a step go on."""
        for task in tasks:
            search = self.searchers[task].search
            if search.converged or search.age - search.last_progress > self.settings.patience:
                self.restart(task)
        yield from ()

    def restart(self, task: int) -> None:
        search, settings = self.searchers[task].search, self.settings
        self.searchers[task].restarts += 1
        search.population = self.affordable_population(search.population * settings.growth)
        search.begin(np.full(len(search.mean), 0.5), settings.sigma)

    def affordable_population(self, wanted: float) -> int:
        most = MAX_NUMBERS // (self.space.tasks * self.space.dimension)
        return min(round(wanted), MAX_POPULATION, most)

    def source_of(self, task: int) -> int:
        """The task whose search this one continues."""
        return task

    def price(self, task: int) -> float:
        """How much an evaluation advances the task's clock. Tasks keep their clocks level."""
        return 1.0

    def _due(self) -> list[int]:
        active = [(task, self.searchers[task]) for task in np.flatnonzero(self.active).tolist()]
        soonest = min(each.clock + each.search.population * self.price(t) for t, each in active)
        return [task for task, each in active if each.clock < soonest]

    def try_points(
        self, tasks: Sequence[int], points: Sequence[np.ndarray]
    ) -> Generator[Batch, np.ndarray, list[np.ndarray]]:
        """The costs of each task's search points (n, its genes), in one round."""
        counts = [len(each) for each in points]
        genomes = np.concatenate([self._spread(*pair) for pair in zip(tasks, points, strict=True)])
        costs = yield Batch(reflect_into_cube(genomes), np.array(tasks).repeat(counts))
        parts, start = [], 0
        for task, tried, count in zip(tasks, points, counts, strict=True):
            parts.append(costs[start : start + count])
            start += count
            self.searchers[task].clock += count * self.price(task)
            self.searchers[task].note(tried, parts[-1])
        return parts

    def _spread(self, task: int, points: np.ndarray) -> np.ndarray:
        if self._in_order[task]:
            return points
        genomes = np.full((len(points), self.space.dimension), 0.5)
        genomes[:, self.searchers[task].genes] = points
        return genomes

    def recommend(self, task: int) -> np.ndarray:
        """Under noise the mean, which no lucky episode chose; otherwise the best point."""
        searcher = self.searchers[task]
        point = searcher.search.mean if self.space.noisy else searcher.record_point
        return reflect_into_cube(self._spread(task, point[None]))[0]

    def reopen(self, task: int) -> None:
        searcher = self.searchers[task]
        others = [self.searchers[other].clock for other in np.flatnonzero(self.active)]
        searcher.clock = min(others, default=searcher.clock)
        searcher.record = math.inf
        searcher.search.forget_costs()
        self.active[task] = True

    def refresh(self, tasks: np.ndarray) -> Rounds:
        """No genome outlives its generation."""
        yield from ()

    def diagnostics(self) -> Diagnostics:
        return {
            "step_size": np.array([each.search.step for each in self.searchers]),
            "population": np.array([each.search.population for each in self.searchers]),
            "restarts": np.array([each.restarts for each in self.searchers]),
        }
