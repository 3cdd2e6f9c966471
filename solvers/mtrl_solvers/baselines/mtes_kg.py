"""MTES-KG (Li, Gong and Li, 2024), a baseline, as MTO-Platform runs it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl_solvers.baselines.cma_es import WARM_START, GaussianSettings, covariance_numbers
from mtrl_solvers.lineage import Outcome, wins_over
from mtrl_solvers.parts.gaussian_search import GaussianSearch
from mtrl_solvers.parts.selection import keep_better
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Diagnostics, Rounds, SearchSpace, Solver

_MARGIN = 0.05  # how far beyond the cube a sample may lie and still be ranked by its cost
_VANISHED = 1e-30  # a step size so small that dividing by it is no longer safe
_REVIVED = 0.01


@dataclass(frozen=True)
class MtesKgSettings(GaussianSettings):
    guided: int = setting(2, "tau: further samples that another task guides, at most", 0, 1000)
    domain_share: float = setting(
        0.5,
        "chance that one follows the other task's position rather than its direction",
        0,
        1,
        of_transfer=True,
    )
    adjust_every: int = setting(50, "generations between changes of tau", 1, of_transfer=True)


class MtesKg(Solver):
    """A CMA-ES for each task, with a few further samples that another task guides."""

    name = "mtes-kg"
    starts_everywhere = False
    settings: MtesKgSettings = MtesKgSettings(population=100, sigma=0.3)

    def __init__(self, space: SearchSpace, *arguments: Any, **keywords: Any) -> None:
        super().__init__(space, *arguments, **keywords)
        settings, size = self.settings, self.settings.population
        means, self.searches = self.rng.random((space.tasks, space.dimension)), []
        for task in range(space.tasks):
            sigma = settings.sigma
            if (start := space.start_of(task)) is not None:
                means[task], sigma = start, sigma * WARM_START
            diagonal = space.dimension > settings.diagonal_above
            self.searches.append(GaussianSearch(means[task], sigma, size, diagonal, negative=False))
        self.genomes, self.costs = means, np.full(space.tasks, np.inf)
        """Each task's best so far."""
        self.elites = means[:, None].repeat(size // 2, axis=1)
        """The better half of each task's last samples."""
        self.tau = np.full(space.tasks, settings.guided * self.transfer)
        self.tried, self.selected = np.zeros((2, space.tasks), dtype=int)

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: MtesKgSettings) -> int:
        return covariance_numbers(space, settings) + settings.guided * space.dimension

    def initialise(self) -> Rounds:
        yield from self.generation()

    def generation(self) -> Rounds:
        settings, size = self.settings, self.settings.population
        tasks = np.flatnonzero(self.active).tolist()
        counts = size + self.tau * (self.generations > 0)
        noise = self.rng.standard_normal(
            (len(counts), size + settings.guided, self.space.dimension)
        )
        sources = self.other_tasks(1)[:, 0]
        steps, points = np.zeros((2, *noise.shape))
        for task in tasks:
            search, own, further = self.searches[task], slice(size), slice(size, counts[task])
            if not self.generations and self.space.start_of(task) is not None:
                noise[task, 0] = 0
            steps[task, own] = search.shape(noise[task, own])
            reach = search.sigma * np.linalg.norm(steps[task, own], axis=1).mean()
            for row in range(size, counts[task]):
                noise[task, row] = self._guided(task, sources[task], noise[task, row], reach)
            steps[task, further] = search.shape(noise[task, further])
            points[task] = search.mean + search.sigma * steps[task]
            self.transfers[task, task] += size
            self.transfers[task, sources[task]] += counts[task] - size

        genomes = points.clip(0, 1)
        costs = yield from self.evaluate(genomes, np.arange(noise.shape[1]) < counts[:, None])
        best = np.arange(len(costs)), costs.argmin(axis=1)
        keep_better(self.genomes, self.costs, genomes[best], costs[best])
        for task in tasks:
            drawn = task, slice(counts[task])
            self._learn(task, noise[drawn], steps[drawn], points[drawn], costs[drawn])
            if len(guided := costs[task, size : counts[task]]):
                wins = wins_over(guided, costs[task, :size])
                self._lineage.add(Outcome(task, sources[task].repeat(len(wins)), wins))
        if self.transfer and (self.generations + 1) % settings.adjust_every == 0:
            paying = (2 * self.selected > self.tried) | (self.tried == 0)
            self.tau = np.where(paying, self.tau + 1, self.tau - 1).clip(0, settings.guided)
            self.tried[:] = self.selected[:] = 0

    def _guided(self, task: int, source: int, noise: np.ndarray, reach: float) -> np.ndarray:
        """A further sample, as the standard normal noise that would have drawn it."""
        search, other = self.searches[task], self.searches[source]
        if self.rng.random() < self.settings.domain_share:
            way = other.mean + other.sigma * other.shape(noise) - search.mean
            if (length := np.linalg.norm(way)) > reach:
                way *= reach / length
            return search.whiten(way / search.sigma)
        elite = np.delete(self.elites[source], self.rng.integers(self.elites.shape[1]), axis=0)
        return other.whiten((elite - other.mean).mean(axis=0) / other.sigma)

    def _learn(
        self, task: int, noise: np.ndarray, steps: np.ndarray, points: np.ndarray, costs: np.ndarray
    ) -> None:
        search, size = self.searches[task], self.settings.population
        excess = ((points - points.clip(-_MARGIN, 1 + _MARGIN)) ** 2).sum(axis=1)
        order = np.lexsort((costs, excess))[:size]
        parents = order[: size // 2]
        self.elites[task] = points[parents]
        self.tried[task] += len(points) - size
        self.selected[task] += np.count_nonzero(parents >= size)
        search.update(noise[order], steps[order], np.arange(size))
        if search.degenerate or search.step < _VANISHED:
            search.begin(search.mean, _REVIVED)

    def recommend(self, task: int) -> np.ndarray:
        """Under noise the mean, which no lucky episode chose; otherwise the best point."""
        return (self.searches[task].mean if self.space.noisy else self.genomes[task]).clip(0, 1)

    def refresh(self, tasks: np.ndarray) -> Rounds:
        self.reopened[tasks], self.costs[tasks] = False, np.inf
        yield from ()

    def diagnostics(self) -> Diagnostics:
        return {"step_size": np.array([each.step for each in self.searches]), "guided": self.tau}
