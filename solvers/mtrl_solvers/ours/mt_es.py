"""MT-ES, this project's own solver for noisy tasks: one search for all the tasks that agree."""

import copy
import math
import statistics
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrl_solvers.lineage import Outcome, wins_over
from mtrl_solvers.ours.contest import Contest
from mtrl_solvers.ours.probation import Probation, agreements_of
from mtrl_solvers.ours.stalls import Stalls
from mtrl_solvers.parts.mirrored_search import MirroredSearch
from mtrl_solvers.parts.step_shape import shape_numbers
from mtrl_solvers.settings import MAX_POPULATION, Settings, setting
from mtrl_solvers.solver import MAX_NUMBERS, Batch, Diagnostics, Rounds, SearchSpace, Solver
from mtrl_solvers.state import Stateful, new_rng

_SMALL_POPULATION = 24  # where steps are dear, generations are worth more than samples
_USUAL_STEP = 1 / 12  # a weight of 1, within the default limit of 6 on either side
_WARM_START = 0.3  # the share of the first step size with which a given start is searched
_CLEAR_OF_NOISE = 0.7  # how far a task must agree with itself to be called unrelated to another
_MEMORY = 0.7  # the weight of earlier comparisons in how far two tasks agree
_GLANCE = 3  # pairs of samples with which a task tries another search
_JOINING_RANK = 1 / 4  # among its own samples, which most of those must beat
_MOST_GROWTH = 8  # of the population with the number of genes
_BEHIND = 0.9  # of the median gain of the tasks that share a search


@dataclass(frozen=True)
class MtEsSettings(Settings):
    population: int = setting(
        _SMALL_POPULATION, "samples in a generation, in mirrored pairs", 2, MAX_POPULATION
    )
    sigma: float = setting(0.0, "the first step size in the unit cube; 0: the task's own", 0, 1)
    large_above: int = setting(320, "genes beyond which it takes more samples", 1)
    probation: bool = setting(
        True, "whether tasks that seem unrelated at the start part at once", of_transfer=True
    )
    compare_every: int = setting(
        8, "generations between comparisons of tasks that share", 1, of_transfer=True
    )
    doubt: float = setting(
        1.5, "the summed disagreement at which two tasks part", 0, 1000, of_transfer=True
    )
    look_every: int = setting(
        8, "a task's generations between looks at other searches", 1, of_transfer=True
    )
    fresh_starts: bool = setting(True, "whether a search that has stalled tries a fresh one")
    generations: int = setting(0, "the population shrinks, down to 24, to give a search so many", 0)
    starts: int = setting(1, "searches that share the samples, until the best is left", 1, 64)
    turns_behind: int = setting(1, "most generations in a row for a task that has fallen behind", 1)
    shape_rate: float = setting(0.0, "how fast it learns how genes interact; 1: as CMA-ES", 0, 100)


class Place(Stateful):
    """A task's generator, and the search that it holds for the tasks that follow it."""

    given = ("genes",)

    def __init__(
        self, genes: np.ndarray, search: MirroredSearch | Contest, rng: np.random.Generator
    ) -> None:
        self.genes, self.search, self.rng = genes, search, rng
        self.set_aside, self._start = copy.deepcopy(search), search.state()

    def start_afresh(self) -> None:
        self.set_aside.restore(self.search.state())
        self.search.restore(self._start)

    def go_back(self) -> None:
        self.search.restore(self.set_aside.state())


class MtEs(Solver):
    """One evolution strategy for the tasks that rank its samples alike; others go their own way."""

    name = "mt-es"
    starts_everywhere = False
    settings: MtEsSettings = MtEsSettings()

    def __init__(self, space: SearchSpace, *arguments: Any, **keywords: Any) -> None:
        super().__init__(space, *arguments, **keywords)
        tasks = space.tasks
        self.places = [
            self._place(*each) for each in enumerate(self.rng.integers(2**62, size=tasks))
        ]
        self._reads_all = [np.array_equal(p.genes, range(space.dimension)) for p in self.places]
        kinds: dict[bytes, int] = {}
        self._kinds = np.array(
            [kinds.setdefault(p.genes.tobytes(), len(kinds)) for p in self.places]
        )
        self.leaders = np.arange(tasks)
        """The task whose place holds the search that each task follows."""
        firsts: dict[tuple[int, bytes], int] = {}
        for task, place in enumerate(self.places if self.transfer else ()):
            same = self._kinds[task], place.search.leading.mean.tobytes()
            self.leaders[task] = firsts.setdefault(same, task)
        self.doubts = np.zeros((tasks, tasks))
        """Page's cumulative sum of each pair's disagreement."""
        self.agreement = np.zeros((tasks, tasks))
        self.probation = Probation(tasks)
        self.stalls = Stalls(np.array([len(place.genes) for place in self.places]))
        self.uncompared = np.zeros(tasks, dtype=int)
        self.visits = np.zeros(tasks, dtype=int)
        self.turn = 0

    def _place(self, task: int, seed: int) -> Place:
        space = self.space
        genes = np.arange(space.dimension) if space.genes is None else space.genes[task]
        own = space.step_sizes[task] if space.step_sizes else None
        mean, sigma = np.full(len(genes), 0.5), self.settings.sigma or own or _USUAL_STEP
        if (start := space.start_of(task)) is not None:
            mean, sigma = start[genes], sigma * _WARM_START
        usual = sigma if space.noisy and own else 0.0
        search, starts = MirroredSearch(mean, sigma, usual), self.settings.starts
        return Place(genes, Contest(search, starts) if starts > 1 else search, new_rng(seed))

    @classmethod
    def least_per_task(cls, settings: MtEsSettings) -> int:
        return 2

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: MtEsSettings) -> int:
        # A small task can need the most, since only those learn a whole matrix.
        sizes = [space.dimension] if space.genes is None else map(len, space.genes)
        shape = max(map(shape_numbers, sizes)) if settings.shape_rate else 0
        return max(shape, 2 * space.dimension)  # the population shrinks to fit

    def _pairs(self, task: int) -> int:
        growth = math.sqrt(len(self.places[task].genes) / self.settings.large_above)
        wanted = self.settings.population * min(max(growth, 1), _MOST_GROWTH)
        if self.settings.generations and self.progress:
            searches = len(np.unique(self.leaders[self.active]))
            each = self.evaluations / self.progress / searches / self.settings.generations
            wanted = min(wanted, max(_SMALL_POPULATION, each))
        room = min(MAX_NUMBERS // self.space.dimension, self.space.budget) // self.space.tasks
        return max(1, min(math.ceil(wanted / 2), room // 2))

    def _search(self, task: int) -> MirroredSearch | Contest:
        return self.places[self.leaders[task]].search

    def _sharing(self, task: int) -> np.ndarray:
        return np.flatnonzero(self.active & (self.leaders == self.leaders[task]))

    def _together(self) -> np.ndarray:
        """(tasks, tasks) whether two open tasks follow one search."""
        return (self.leaders[:, None] == self.leaders) & np.outer(self.active, self.active)

    def initialise(self) -> Rounds:
        """Given starts are tried as they are. Otherwise all of a search's tasks are compared."""
        tasks = np.flatnonzero(self.active).tolist()
        if started := [task for task in tasks if self.space.start_of(task) is not None]:
            yield from self._try(
                started, [self._search(task).leading.mean[None] for task in started]
            )
        others = [task for task in tasks if task not in started]
        groups = {self.leaders[task]: self._sharing(task).tolist() for task in others}
        for group in groups.values():
            if self.settings.probation and len(group) > 1:
                self.probation.begin(group)
            yield from self._step(group)

    def generation(self) -> Rounds:
        """The next task in turn moves the search that it follows."""
        if pair := self.probation.undecided(self._together()):
            yield from self._try_on_probation(pair)
            return
        waiting = np.flatnonzero(self.active)
        task = int(waiting[waiting.searchsorted(self.turn) % len(waiting)])
        self.visits[task] += 1
        stays = self.visits[task] % self.settings.turns_behind and self._is_behind(task)
        self.turn = task + (not stays)
        if isinstance(search := self._search(task), Contest):
            search.narrow(self.progress, self._pairs(task))
        self._watch(task)
        if self.stalls.restart_left[task]:  # a fresh search would lose any early comparison
            yield from self._step([task])
            return
        costs = yield from self._step([task, *self._partner(task)])
        due = self.reopened[task] or self.visits[task] % self.settings.look_every == 0
        self.reopened[task] = False
        if self.transfer and due and self.active[task]:
            yield from self._look(task, costs)

    def _is_behind(self, task: int) -> bool:
        if not self.standings or (own := self.standings[task]) is None:
            return False
        gains = [each.gain for other in self._sharing(task) if (each := self.standings[other])]
        return own.gain < _BEHIND * statistics.median(gains)

    def _watch(self, task: int) -> None:
        """A stalled search is set aside while a fresh one tries to do better."""
        if not self.standings or not self.settings.fresh_starts:
            return
        tasks, stalls, place = self._sharing(task), self.stalls, self.places[self.leaders[task]]
        progressed = stalls.progressed(tasks, [self.standings[each] for each in tasks])
        if stalls.restart_left[task]:
            stalls.restart_left[tasks] = stalls.restart_left[task] - 1
            if progressed:
                stalls.end_restart(tasks, won=True)
            elif not stalls.restart_left[task]:
                stalls.end_restart(tasks, won=False)
                place.go_back()
        elif stalls.stalled(tasks):
            left = self.generations * (1 - self.progress) / self.progress
            if stalls.begin_restart(tasks, left * len(tasks) / self.active.sum()):
                place.start_afresh()

    def _try_on_probation(self, pair: list[int]) -> Rounds:
        """If the two that seem least related pass, so do all that share their search."""
        yield from self._step(pair)
        first, second = pair
        if self.probation.evidence[first, second] == np.inf and self._together()[first, second]:
            self.probation.end(self._sharing(first))

    def _partner(self, task: int) -> list[int]:
        """Now and then the task that seems to agree least tries the same samples."""
        others, leader = self._sharing(task), self.leaders[task]
        if not len(others := others[others != task]):
            return []
        doubts = self.doubts[task, others]
        self.uncompared[leader] += 1
        if (
            self.uncompared[leader] < self.settings.compare_every
            and doubts.max() < self.settings.doubt / 2
        ):
            return []
        self.uncompared[leader] = -int(self.rng.integers(2))  # or one task might get every turn
        return [int(self.rng.choice(others[doubts == doubts.max()]))]

    def _step(self, tasks: list[int]) -> Generator[Batch, np.ndarray, np.ndarray]:
        """One update from the same samples on tasks that share. Returns the first task's costs."""
        search, place = self._search(tasks[0]), self.places[tasks[0]]
        noise = place.rng.standard_normal((self._pairs(tasks[0]), len(place.genes)))
        sharing = np.flatnonzero(self.leaders == self.leaders[tasks[0]])
        points = search.points(noise)
        costs = yield from self._try(tasks, [points] * len(tasks))
        self.transfers[np.array(tasks)[:, None], sharing] += len(costs[0]) / len(sharing)
        if len(tasks) > 1:
            self._record_preferences(tasks, np.array(costs))
            agreements = agreements_of(costs)
            self.probation.hear(tasks, agreements, len(noise))
            self._compare(tasks, agreements)
            yield from self._part_unrelated(points, dict(zip(tasks, costs, strict=True)))
        for leader in np.unique(self.leaders[tasks]):
            own = np.flatnonzero(self.leaders[tasks] == leader)
            self._move(self.places[leader].search, noise, [costs[each] for each in own])
        return costs[0]

    def _record_preferences(self, tasks: list[int], costs: np.ndarray) -> None:
        """All samples of a shared search draw on all of its tasks, so they have no rivals.

        But a source steers towards one of each mirrored pair, which is held against the other.
        """
        first, second = costs[:, 0::2], costs[:, 1::2]
        sides = (first < second).astype(float) - (first > second)
        steered = np.abs(sides).sum(axis=1)
        for task, own in zip(tasks, sides, strict=True):
            others = np.not_equal(tasks, task) & (steered > 0)
            wins = 0.5 + sides[others] @ own / (2 * steered[others])
            self._lineage.add(Outcome(task, np.array(tasks)[others], wins, steered[others]))

    def _move(
        self, search: MirroredSearch | Contest, noise: np.ndarray, costs: list[np.ndarray]
    ) -> None:
        """The search of tasks that share follows the mean of their weights."""
        common = np.mean([search.weights(own) for own in costs], axis=0)
        search.update(noise, common, self.settings.shape_rate)

    def _compare(self, tasks: list[int], agreements: np.ndarray) -> None:
        pairs = np.ix_(tasks, tasks)
        self.agreement[pairs] = _MEMORY * self.agreement[pairs] + np.nan_to_num(agreements)
        self.doubts[pairs] = np.maximum(self.doubts[pairs] - np.nan_to_num(agreements), 0)
        leaders = self.leaders[tasks]
        doubts = self.doubts[pairs] * (leaders[:, None] == leaders)
        if doubts.max() > self.settings.doubt:
            self._part(*(tasks[index] for index in np.unravel_index(doubts.argmax(), doubts.shape)))

    def _part_unrelated(self, points: np.ndarray, costs: dict[int, np.ndarray]) -> Rounds:
        """Noise alone makes tasks seem unrelated, so one of them must first agree with itself."""
        heard = np.isin(np.arange(self.space.tasks), list(costs))
        while pair := self.probation.unrelated(self._together() & heard[:, None]):
            if (yield from self._repeats(pair[0], points, costs[pair[0]])):
                self._part(*pair)
            else:
                self.probation.end(self._sharing(pair[0]))

    def _repeats(
        self, task: int, points: np.ndarray, costs: np.ndarray
    ) -> Generator[Batch, np.ndarray, bool]:
        if not self.space.noisy:
            return True
        ends = [costs.argmin(), costs.argmax()]
        (again,) = yield from self._try([task], [points[ends]])
        if np.array_equal(again, costs[ends]):  # the seed decides the costs: there is no noise
            return True
        if not self.active[task]:
            return False
        (again,) = yield from self._try([task], [points])
        return bool(agreements_of([costs, again])[0, 1] > _CLEAR_OF_NOISE)

    def _part(self, first: int, second: int) -> None:
        """Both go on from the same point. Each other task follows the one that it agrees with."""
        group, state = (
            np.flatnonzero(self.leaders == self.leaders[first]),
            self._search(first).state(),
        )
        nearer = self.agreement[group, first] >= self.agreement[group, second]
        self.leaders[group] = np.where(nearer, first, second)
        for task in (first, second):
            self.leaders[task] = task
            self.places[task].search.restore(state)

    def _look(self, task: int, own_costs: np.ndarray) -> Rounds:
        """A task joins another search if most of its samples beat most of its own."""
        alike = (self._kinds == self._kinds[task]) & (self.leaders != self.leaders[task])
        alike &= ~np.isin(self.leaders, self.leaders[self.active & (self.stalls.restart_left > 0)])
        if not alike.any():
            return
        leader = int(self.leaders[self.rng.choice(np.flatnonzero(alike))])
        search = self.places[leader].search.leading
        noise = self.rng.standard_normal((_GLANCE, len(search.mean)))
        (costs,) = yield from self._try([task], [search.points(noise)])
        self.transfers[task, leader] += len(costs)
        self._lineage.add(Outcome(task, np.full(len(costs), leader), wins_over(costs, own_costs)))
        if (
            np.sort(costs)[len(costs) // 2]
            < np.sort(own_costs)[int(_JOINING_RANK * len(own_costs))]
        ):
            self._join(task, leader)

    def _join(self, task: int, leader: int) -> None:
        self.leaders[task], left = leader, np.flatnonzero(self.leaders == task)
        if len(left := left[left != task]):  # its place must be free, should it part again
            self.places[left[0]].search.restore(self.places[task].search.state())
            self.leaders[left] = left[0]
        self.doubts[task] = self.doubts[:, task] = 0
        self.probation.end(np.array([task]))

    def _try(
        self, tasks: Sequence[int], points: Sequence[np.ndarray]
    ) -> Generator[Batch, np.ndarray, list[np.ndarray]]:
        """The costs of as many points for each task, in one round."""
        genomes = np.concatenate([self._genomes(*each) for each in zip(tasks, points, strict=True)])
        costs = yield Batch(genomes, np.repeat(tasks, len(points[0])))
        return list(costs.reshape(len(tasks), -1))

    def _genomes(self, task: int, points: np.ndarray) -> np.ndarray:
        genomes = points
        if not self._reads_all[task]:
            genomes = np.full((len(points), self.space.dimension), 0.5)
            genomes[:, self.places[task].genes] = points
        return genomes.clip(0, 1)  # a reflection would make both of a pair alike at the edge

    def recommend(self, task: int) -> np.ndarray:
        """Under noise the average of the latest means, which is steadier than any one of them."""
        search = self._search(task).leading
        return self._genomes(task, (search.average if self.space.noisy else search.mean)[None])[0]

    def refresh(self, tasks: np.ndarray) -> Rounds:
        """No genome outlives its generation."""
        yield from ()

    def diagnostics(self) -> Diagnostics:
        return {
            "step_size": np.array(
                [self._search(task).leading.sigma for task in range(self.space.tasks)]
            ),
            "sharing": np.bincount(self.leaders)[self.leaders],
            "fresh_search": np.sign(self.stalls.restart_left) * self.active,
        }
