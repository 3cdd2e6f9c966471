"""MT-CMA, this project's own solver: CMA-ES searches that take over from each other."""

import copy
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl_solvers.baselines.cma_es import CmaEs, CmaSettings
from mtrl_solvers.lineage import Outcome, wins_over
from mtrl_solvers.ours.pace import Pace
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Batch, Diagnostics, Rounds, SearchSpace

_GLANCES = 4  # sources whose means are tried at one look
_STALL = 4  # generations without progress, before a search makes way for a solved one
_GRACE = 30  # the fewest generations that an inherited search has to beat the parked one
_WIDEST = 0.5  # of the cube
_SLOWEST = 16  # looks and evaluations become at most this much rarer
_FRESH_EVERY = 4  # restarts: now and then one inherits nothing, in case the sources mislead
_DEARER = 4
"""Multiplies a task's price for each restart in vain, and while it is idle."""


@dataclass(frozen=True)
class MtCmaSettings(CmaSettings):
    look_every: int = setting(
        10, "generations between looks at other tasks, while they pay", 1, of_transfer=True
    )
    heir_growth: float = setting(
        5.0, "multiplies the population on inheriting a solution", 1, 100, of_transfer=True
    )
    boost: float = setting(
        3.0, "multiplies the covariance learning rates, but for restarts", 1, 100
    )
    reallocate: bool = setting(
        True, "give less to a task whose restarts end at the same cost", of_transfer=True
    )
    slow_idle: bool = setting(
        True, "late in a run, also give less to a search that gains nothing", of_transfer=True
    )


class MtCma(CmaEs):
    """A CMA-ES for each task, which takes over another task's search when that does better."""

    name = "mt-cma"
    multitask = True
    settings: MtCmaSettings = MtCmaSettings(growth=4.0)

    def __init__(self, space: SearchSpace, *arguments: Any, **keywords: Any) -> None:
        super().__init__(space, *arguments, **keywords)
        tasks = space.tasks
        for searcher in self.searchers:
            searcher.search.boost = self.settings.boost
        self._first_means = [each.search.mean.copy() for each in self.searchers]
        self.sources = np.arange(tasks)
        self.solved = np.zeros(tasks, dtype=bool)
        self.untried = np.zeros((tasks, tasks), dtype=bool)
        """Solved tasks that the row's task has not looked at yet."""
        self.promise = np.full((tasks, tasks), np.inf)
        """The median cost on the row's task of a solved task's search."""
        self.glanced_at = self.rng.random((tasks, tasks)) - 1
        self.naive = np.full(tasks, np.inf)
        """The median cost of a search that knows nothing."""
        self.pause = np.full(tasks, self.settings.look_every)
        self.wait = self.pause.copy()
        self.repeats = np.zeros(tasks, dtype=int)
        self.settled_at = np.full(tasks, np.inf)
        self.parked = copy.deepcopy([each.search for each in self.searchers])
        """Each task's own search, while an inherited one has its period of grace."""
        self.grace = np.zeros(tasks, dtype=int)
        self.takeovers = np.zeros(tasks, dtype=int)
        self.paces = [Pace() for _ in range(tasks)]

    def review(self, tasks: Sequence[int]) -> Rounds:
        for task in tasks if self.transfer else ():
            if self.naive[task] == np.inf:
                self.naive[task] = self.searchers[task].search.median
            self.wait[task] -= 1
            if self.settings.slow_idle and not self.space.noisy:
                self._watch_pace(task)
            if self.grace[task]:
                self._count_grace(task)
            search = self.searchers[task].search
            stalled = self.reopened[task] or search.age - search.last_progress >= _STALL
            if stalled and self.untried[task].any():
                yield from self._try_solved(task)
            elif self.reopened[task] and self.solved.any():
                yield from self._resume(task)
            elif self.wait[task] <= 0:
                yield from self._look_around(task)
            self.reopened[task] = False
        for task in tasks if self.space.noisy else ():
            self._widen_if_flat(task)
        yield from super().review([task for task in tasks if self.active[task]])

    def _watch_pace(self, task: int) -> None:
        searcher, share = self.searchers[task], self.evaluations / self.progress / self.space.tasks
        self.paces[task].watch(searcher.search, searcher.record, share, self.progress)

    def _widen_if_flat(self, task: int) -> None:
        """While no sample has ever differed from another, the search has nothing to lose."""
        search = self.searchers[task].search
        if 0 < search.flat_generations == search.age and self.sources[task] == task:
            sigma, boost = min(2 * search.sigma, _WIDEST), search.boost
            search.begin(self._first_means[task], sigma)
            search.boost = boost

    def _try_solved(self, task: int) -> Rounds:
        """A newly solved task's search may start out worse here and still lead further, so it
        gets a period of grace if it beats knowing nothing.
        """
        sources, search = np.flatnonzero(self.untried[task]), self.searchers[task].search
        self.untried[task] = False
        source, costs = yield from self._sample_best(task, sources, np.inf)
        if costs.min() < self.naive[task]:
            self.promise[task, source] = np.median(costs)
            if not self.grace[task]:
                self.parked[task].restore(search.state())
            spent = self.parked[task].age * self.parked[task].population
            self._take_over(task, source)
            self.grace[task] = max(_GRACE, spent // (2 * search.population))

    def _resume(self, task: int) -> Rounds:
        """A reopened task goes on from its own search or a solved one, whichever does better."""
        source, costs = yield from self._sample_best(task, np.flatnonzero(self.solved), np.inf)
        if np.median(costs) < self.searchers[task].search.median:
            self._take_over(task, source)

    def _count_grace(self, task: int) -> None:
        search, parked = self.searchers[task].search, self.parked[task]
        self.grace[task] -= 1
        if search.best < parked.best:
            self.grace[task] = 0
        elif not self.grace[task]:
            search.restore(parked.state())
            self.paces[task].reset()
            self.sources[task] = task

    def _look_around(self, task: int) -> Rounds:
        """An unfinished search must do better on average than the task ever did. A lower bar lets
        one task's early local optimum spread to all.
        """
        searcher, settings = self.searchers[task], self.settings
        others = np.flatnonzero((self.active | self.solved) & (np.arange(self.space.tasks) != task))
        others = others[self.glanced_at[task, others].argsort()[:_GLANCES]]
        self.glanced_at[task, others] = self.generations
        if not self.space.noisy:  # a noisy search seldom ends in a restart, which would reset this
            self.pause[task] = min(2 * self.pause[task], _SLOWEST * settings.look_every)
        self.wait[task] = self.pause[task]
        if not len(others):
            return
        bar = searcher.search.latest_best if self.space.noisy else searcher.record
        source, costs = yield from self._sample_best(task, others, bar)
        if np.median(costs) < bar:
            self._take_over(task, source)

    def _sample_best(
        self, task: int, sources: np.ndarray, bar: float
    ) -> Generator[Batch, np.ndarray, tuple[int, np.ndarray]]:
        """The source whose mean costs least on the task, and the costs of samples of its search.

        They are infinite if that mean misses `bar`, or if one of these samples solves the task.
        """
        means = [self._view(task, each, self.searchers[each].search.mean[None]) for each in sources]
        (costs,) = yield from self.try_points([task], [np.concatenate(means)])
        self._record_glances(task, sources, costs)
        source = int(sources[costs.argmin()])
        if not (self.active[task] and costs.min() < bar):
            return source, np.array([np.inf])
        search = self.searchers[source].search
        shape = self.settings.population, len(search.mean)
        steps = search.shape(self.searchers[task].rng.standard_normal(shape))
        points = self._view(task, source, search.mean + search.sigma * steps)
        (costs,) = yield from self.try_points([task], [points])
        self._record_glances(task, np.full(len(costs), source), costs)
        return source, costs if self.active[task] else np.array([np.inf])

    def _record_glances(self, task: int, sources: np.ndarray, costs: np.ndarray) -> None:
        """Their rivals are the samples that the task's search has just drawn."""
        np.add.at(self.transfers[task], sources, 1)
        self._lineage.add(Outcome(task, sources, wins_over(costs, self._latest_costs[task])))

    def _shared(self, task: int, source: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the genes that both tasks read lie among the task's, and among the source's."""
        genes = self.searchers[task].genes, self.searchers[source].genes
        return np.intersect1d(*genes, assume_unique=True, return_indices=True)[1:]

    def _view(self, task: int, source: int, points: np.ndarray) -> np.ndarray:
        """The source's points as the task's. Genes that the source lacks keep the task's mean."""
        ours, theirs = self._shared(task, source)
        viewed = np.tile(self.searchers[task].search.mean, (len(points), 1))
        viewed[:, ours] = points[:, theirs]
        return viewed

    def _take_over(self, task: int, source: int) -> None:
        search, other = self.searchers[task].search, self.searchers[source].search
        ours, theirs = self._shared(task, source)
        variances = search.variances * (search.sigma / other.sigma) ** 2
        if search.diagonal:
            covariance = variances
            covariance[ours] = other.covariance[theirs]
        else:
            covariance = np.diag(variances)
            covariance[np.ix_(ours, ours)] = other.covariance[np.ix_(theirs, theirs)]
        search.begin(self._view(task, source, other.mean[None])[0], other.sigma, covariance)
        search.boost = self.settings.boost
        if self.solved[source]:  # what is left to find lies in a narrow, rugged valley
            grown = self.affordable_population(self.settings.population * self.settings.heir_growth)
            search.population = max(search.population, grown)
        self.sources[task], self.untried[task, source] = source, False
        self.takeovers[task] += 1
        self.paces[task].reset()
        self.pause[task] = self.wait[task] = self.settings.look_every

    def restart(self, task: int) -> None:
        searcher = self.searchers[task]
        ended_at = searcher.search.best
        again = math.isclose(ended_at, self.settled_at[task], rel_tol=1e-9, abs_tol=1e-12)
        if again and searcher.search.converged:
            self.repeats[task] += 1
        elif ended_at < self.settled_at[task]:
            self.settled_at[task], self.repeats[task] = ended_at, 0
        population = searcher.search.population
        super().restart(task)
        self.paces[task].reset()
        self.sources[task], self.grace[task] = task, 0
        self.pause[task] = self.wait[task] = self.settings.look_every
        source = int(self.promise[task].argmin())
        if self.promise[task, source] < np.inf and searcher.restarts % _FRESH_EVERY:
            searcher.search.population = population
            self._take_over(task, source)

    def source_of(self, task: int) -> int:
        return int(self.sources[task])

    def price(self, task: int) -> float:
        if not (self.transfer and self.settings.reallocate):
            return 1.0
        # Early on, an idle search is not slowed: it will restart, with time left to gain from that.
        idle = self.paces[task].idle and self.progress > 0.5
        return float(min(_DEARER ** int(self.repeats[task] + idle), _SLOWEST))

    def retire(self, task: int, solved: bool = True) -> None:
        super().retire(task)
        if solved and not self.solved[task]:
            self.solved[task] = self.untried[:, task] = True
            self.untried[task, task] = False

    def reopen(self, task: int) -> None:
        super().reopen(task)
        self.solved[task] = self.untried[:, task] = False
        self.promise[task] = self.promise[:, task] = np.inf
        self.reopened[task] = True
        self.paces[task].reset()
        self.repeats[task], self.settled_at[task], self.grace[task] = 0, np.inf, 0

    def diagnostics(self) -> Diagnostics:
        own = {"takeovers": self.takeovers, "source": self.sources}
        return super().diagnostics() | own
