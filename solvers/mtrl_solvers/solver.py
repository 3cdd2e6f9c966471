"""What every solver has in common: ask and tell, retired tasks, and a record of transfers."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtrl_solvers.lineage import Brood, Lineage, Outcome
from mtrl_solvers.settings import Settings
from mtrl_solvers.state import Stateful, new_rng
from mtrl_solvers.validation import InputError, rank_invalid_last, whole_number

MAX_NUMBERS = 50_000_000
"""The most numbers in one array of a solver, such as tasks x population x dimension."""


@dataclass(frozen=True)
class SearchSpace:
    """All that a solver is told about a problem."""

    tasks: int
    dimension: int
    budget: int
    objectives: int = 1
    noisy: bool = False
    """Whether costs are comparable only within a generation."""
    genes: tuple[np.ndarray, ...] | None = field(default=None, repr=False)
    """The genes that each task reads. None: every task reads all."""
    starts: np.ndarray | None = field(default=None, repr=False)
    """(tasks, dimension) genomes to start from. A row of NaN: none for that task."""
    step_sizes: tuple[float | None, ...] | None = field(default=None, repr=False)
    """For each task that knows one, a change of every gene that is neither tiny nor huge."""

    def __post_init__(self) -> None:
        for name in ("tasks", "dimension", "budget", "objectives"):
            whole_number(name, getattr(self, name), 1)

    def start_of(self, task: int) -> np.ndarray | None:
        return None if self.starts is None or np.isnan(self.starts[task, 0]) else self.starts[task]


class Batch(NamedTuple):
    """Genomes (n, dimension) in [0, 1], and the task (n,) on which to evaluate each."""

    genomes: np.ndarray
    tasks: np.ndarray


class Standing(NamedTuple):
    """How a task stands, by the caller's own checks of its best solution."""

    gain: float
    """How far that has improved in all."""
    nearly_solved: bool = False


def fault_in(batch: Batch, space: SearchSpace) -> str | None:
    """What is wrong with a batch that a solver asked for, if anything."""
    genomes, tasks = map(np.asarray, batch)
    if not tasks.size or tasks.ndim != 1 or genomes.shape != (len(tasks), space.dimension):
        return f"asked for genomes of shape {genomes.shape}, on tasks of shape {tasks.shape}"
    if not (genomes.min() >= 0 and genomes.max() <= 1):
        return "asked for genomes that are not in the unit cube"
    if not np.isin(tasks, range(space.tasks)).all():
        return "asked about a task that does not exist"
    return None


Rounds = Generator[Batch, np.ndarray, None]
Diagnostics = dict[str, float | np.ndarray]


class Solver(Stateful):
    """Minimises the costs of several tasks over one unit cube.

    A subclass writes `generation`, and may extend `initialise`. Both are generators that get
    their costs from `yield from self.evaluate(...)`, as often as they need.

    >>> from mtrl_solvers import create
    >>> solver = create("mfde", SearchSpace(tasks=2, dimension=3, budget=5000), seed=0)
    >>> while solver.evaluations < 5000:
    ...     genomes, tasks = solver.ask()
    ...     solver.tell(((genomes - 0.3 - 0.1 * tasks[:, None]) ** 2).sum(axis=1))
    >>> solver.recommend(1).round(2)
    array([0.4, 0.4, 0.4])
    """

    name: ClassVar[str]
    settings: Settings = Settings()
    objectives: ClassVar[tuple[int, ...]] = (1,)
    """The numbers of objectives that the solver can take."""
    multitask: ClassVar[bool] = True
    starts_everywhere: ClassVar[bool] = True
    """Whether its first population fills the cube, so that the cube's size is its step size."""
    given = ("space", "settings", "transfer", "other_progress")
    other_progress = 0.0
    """The share spent of a budget that is not in evaluations. The caller keeps it up to date."""
    _standings: Sequence[Standing | None] = ()

    def __init__(
        self,
        space: SearchSpace,
        settings: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        transfer: bool = True,
    ) -> None:
        self.space = space
        self.settings = self.checked_settings(space, settings or {})
        self.transfer = transfer and space.tasks > 1
        self.rng = new_rng(whole_number("seed", seed))
        self.generations = self.evaluations = 0
        self.active = np.ones(space.tasks, dtype=bool)
        self.reopened = np.zeros(space.tasks, dtype=bool)
        self.transfers = np.zeros((space.tasks, space.tasks))
        """Offspring of the row's task that drew on the column's task."""
        self._each_task = np.arange(space.tasks)[:, None]
        self._lineage = Lineage()
        self._rounds: Rounds | None = None
        self._batch: Batch | None = None
        self._asked = False

    @classmethod
    def checked_settings(cls, space: SearchSpace, changes: Mapping[str, Any]) -> Any:
        """The settings for a run, or an InputError if the solver cannot take the space."""
        settings = cls.settings.changed(changes)
        if space.objectives not in cls.objectives:
            raise InputError(f"{cls.name} cannot take tasks with {space.objectives} objectives")
        numbers = space.tasks * cls.numbers_per_task(space, settings)
        if numbers > MAX_NUMBERS:
            raise InputError(
                f"{cls.name} would need {numbers:,} numbers in one array, over the limit of "
                f"{MAX_NUMBERS:,}; use fewer tasks, weights or individuals"
            )
        if space.budget < (least := space.tasks * cls.least_per_task(settings)):
            raise InputError(
                f"a budget of {space.budget:,} is too small for one generation of {cls.name}; "
                f"give at least {least:,}"
            )
        return settings

    @classmethod
    def least_per_task(cls, settings: Any) -> int:
        """The smallest budget that a task can do with."""
        return int(settings.population)

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: Any) -> int:
        return int(settings.population * space.dimension)

    def initialise(self) -> Rounds:
        """Draw and evaluate `genomes` (tasks, population, dimension), giving `costs`."""
        shape = self.space.tasks, self.settings.population, self.space.dimension
        self.genomes = self.rng.random(shape)
        for task in range(self.space.tasks):
            if (start := self.space.start_of(task)) is not None:
                self.genomes[task, 0] = start
        self.costs = yield from self.evaluate(self.genomes)

    def generation(self) -> Rounds:
        raise NotImplementedError

    def diagnostics(self) -> Diagnostics:
        """Named numbers for the logs. An array has one for each task, or for each pair of tasks."""
        return {}

    def recommend(self, task: int) -> np.ndarray:
        """The genome that the solver now thinks best for a task of one objective."""
        if not self._keeps_population:
            raise NotImplementedError(
                f"{self.name} keeps no population in `genomes` and `costs`, so for noisy tasks it "
                "needs a method `recommend` of its own"
            )
        return self.genomes[task, self.costs[task].argmin()].copy()

    @property
    def _keeps_population(self) -> bool:
        return hasattr(self, "genomes") and hasattr(self, "costs")

    def retire(self, task: int, solved: bool = True) -> None:
        """Stop asking for a task's costs. What it learnt stays available to the others."""
        self.active[task] = False

    def reopen(self, task: int) -> None:
        """Take a task up again, between generations. Its objective may have changed."""
        self.active[task] = self.reopened[task] = True

    def refresh(self, tasks: np.ndarray) -> Rounds:
        """Evaluate again what is kept for the tasks of a mask, whose costs no longer hold."""
        self.reopened[tasks] = False
        if self._keeps_population:
            where = tasks[:, None].repeat(self.genomes.shape[1], axis=1)
            self.costs[tasks] = (yield from self.evaluate(self.genomes, where))[tasks]

    def _next_generation(self) -> Rounds:
        if self.space.noisy or np.count_nonzero(self.reopened):
            stale = self.active & (self.reopened | self.space.noisy)
            yield from self.refresh(stale)
            self._lineage.clear()  # those were no offspring
        yield from self.generation()

    def evaluate(
        self, genomes: np.ndarray, where: np.ndarray | None = None
    ) -> Generator[Batch, np.ndarray, np.ndarray]:
        """The costs (tasks, n) of genomes (tasks, n, dimension), each on the task of its row.

        Genomes outside the mask `where` (tasks, n), and those of retired tasks, cost infinity.
        """
        count, dimension = genomes.shape[1:]
        shape = genomes.shape[:2] + (() if self.space.objectives == 1 else (2,))
        if where is None and np.count_nonzero(self.active) == self.space.tasks:
            self._lineage.places = np.ones(genomes.shape[:2], dtype=bool)
            costs = yield Batch(genomes.reshape(-1, dimension), self._each_task.repeat(count))
            return costs.reshape(shape)
        wanted = self.active[:, None] & (np.ones(count, dtype=bool) if where is None else where)
        costs = np.full(shape, np.inf)
        if np.count_nonzero(wanted):
            self._lineage.places = wanted
            costs[wanted] = yield Batch(genomes[wanted], wanted.nonzero()[0])
        return costs

    def record_sources(self, sources: np.ndarray, costs: np.ndarray | None = None) -> None:
        """Count the task (tasks, n) that each offspring drew on.

        Their `costs` are needed only if the generation also evaluates n other genomes a task.
        """
        sources = sources + 0 * self._each_task  # one row may stand for all
        if costs is not None and np.shape(costs)[:2] != sources.shape:
            raise InputError(f"sources of shape {sources.shape} have costs of {np.shape(costs)}")
        self._count_sources(sources)
        if self.transfer:
            self._lineage.record(sources, self.active, costs)

    def _count_sources(self, sources: np.ndarray) -> None:
        pairs = (sources + self.space.tasks * self._each_task)[self.active]
        np.add.at(self.transfers.reshape(-1), pairs.ravel(), 1.0)

    def recorded_offspring(self) -> list[Brood | Outcome]:
        """The last generation's, for `lineage.judged`."""
        return self._lineage.offspring()

    def other_tasks(self, count: int) -> np.ndarray:
        """(tasks, count) random tasks other than the row's; its own if transfer is off."""
        tasks = self.space.tasks
        if not self.transfer:
            return self._each_task.repeat(count, axis=1)
        return (self._each_task + self.rng.integers(1, tasks, (tasks, count))) % tasks

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return min(1.0, max(self.evaluations / self.space.budget, self.other_progress))

    @property
    def standings(self) -> Sequence[Standing | None]:
        """Each task's, or None where nothing is known. The caller may keep it up to date."""
        return self._standings

    @standings.setter
    def standings(self, standings: Sequence[Standing | None]) -> None:
        self._standings = standings

    @property
    def checked_gains(self) -> np.ndarray | None:
        """`standings` as numbers: infinity where a task is nearly solved, and NaN for None."""
        gains = [
            np.nan if each is None else np.inf if each.nearly_solved else each.gain
            for each in self.standings
        ]
        return np.array(gains) if gains else None

    @checked_gains.setter
    def checked_gains(self, gains: ArrayLike | None) -> None:
        self.standings = [
            None if np.isnan(gain) else Standing(gain, nearly_solved=gain == np.inf)
            for gain in np.ravel([] if gains is None else gains).tolist()
        ]

    @property
    def between_generations(self) -> bool:
        """Whether `state` may be taken now."""
        return self._rounds is None

    def ask(self) -> Batch:
        """The next genomes to evaluate. Do not change them."""
        if self._asked:
            raise RuntimeError("call tell() with the last batch's costs before asking again")
        if self._batch is None:
            if not np.count_nonzero(self.active):
                raise RuntimeError("every task is retired, so there is nothing to ask")
            self._lineage.clear()
            self._rounds = self._next_generation() if self.generations else self.initialise()
            self._batch = next(self._rounds, None)
            if self._batch is None:
                raise RuntimeError(f"a generation of {self.name} evaluated nothing")
        self._asked = True
        return self._batch

    def tell(self, costs: ArrayLike) -> None:
        """Give the costs (n,) or (n, 2) of the last batch. NaN and infinite costs rank last."""
        if not self._asked or self._rounds is None or self._batch is None:
            raise RuntimeError("call ask() before tell()")
        told = np.array(costs, dtype=float)
        count = len(self._batch.tasks)
        expected = (count,) if self.space.objectives == 1 else (count, 2)
        if told.shape != expected:
            raise InputError(f"costs must have the shape {expected}, not {told.shape}")
        rank_invalid_last(told)
        if self.transfer:
            self._lineage.hear(self._batch.tasks, told)
        self._asked = False
        self.evaluations += count
        try:
            self._batch = self._rounds.send(told)
        except StopIteration:
            self._rounds = self._batch = None
            self.generations += 1

    def state(self) -> dict[str, np.ndarray]:
        if not self.between_generations:
            raise RuntimeError("a solver's state can be taken only between generations")
        return super().state()
