"""How a generation's offspring that drew on another task did beside the others of their task.

It only looks on: nothing here reaches a search, its random numbers or its checkpoint.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Brood(NamedTuple):
    """Offspring (n,) that were evaluated together, in the order of their tasks."""

    tasks: np.ndarray
    sources: np.ndarray
    costs: np.ndarray


class Outcome(NamedTuple):
    """Offspring that have been held against rivals. The arrays have an entry for each."""

    tasks: np.ndarray | int
    sources: np.ndarray
    wins: np.ndarray
    """The share of its rivals that it beat. A tie is half a win."""
    weights: np.ndarray | float = 1.0
    """How much of it came from that source."""


def wins_over(costs: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """For each cost, the share of the rivals that cost more. A tie is half a win."""
    ordered = np.sort(rivals)
    cheaper = ordered.searchsorted(costs) + ordered.searchsorted(costs, "right")
    return 1 - cheaper / (2 * len(ordered))


def scalar_costs(costs: np.ndarray) -> np.ndarray:
    """With two objectives (n, 2), the number of each one's front."""
    if costs.ndim == 1:
        return costs
    import moocore

    fronts, finite = np.full(len(costs), np.inf), np.isfinite(costs).all(axis=1)
    if finite.any():
        fronts[finite] = moocore.pareto_rank(costs[finite])
    return fronts


def judged(offspring: Sequence[Brood | Outcome]) -> Iterator[Outcome]:
    """Many generations' at once cost far less than each on its own.

    The rivals are a task's offspring that drew on no other task, or else on the other sources.
    """
    yield from (each for each in offspring if isinstance(each, Outcome))
    if not (broods := [each for each in offspring if isinstance(each, Brood)]):
        return
    tasks, sources, costs = map(np.concatenate, zip(*broods, strict=True))
    begins = np.diff(tasks, prepend=-1) != 0
    begins[np.cumsum([0] + [len(each.tasks) for each in broods[:-1]])] = True
    groups, starts = begins.cumsum() - 1, np.r_[begins.nonzero()[0], len(tasks)]
    if costs.ndim == 2:
        costs = np.concatenate([scalar_costs(each) for each in np.split(costs, starts[1:-1])])
    native = sources == tasks
    rivals = np.bincount(groups[native], minlength=groups[-1] + 1)
    for group in np.flatnonzero(rivals == 0):
        own = slice(*starts[group : group + 2])
        yield from _among_sources(tasks[own][0], sources[own], costs[own])
    keys = groups.astype(complex)  # they sort by group and then by cost, so one pass serves all
    keys.imag = costs
    foreign = ~native & (rivals[groups] > 0)
    ordered, asked, groups = np.sort(keys[native]), keys[foreign], groups[foreign]
    places = ordered.searchsorted(asked) + ordered.searchsorted(asked, "right")
    wins = (rivals.cumsum()[groups] - places / 2) / rivals[groups]
    yield Outcome(tasks[foreign], sources[foreign], wins)


def _among_sources(task: int, sources: np.ndarray, costs: np.ndarray) -> Iterator[Outcome]:
    for source in np.unique(sources):
        if not (own := sources == source).all():
            yield Outcome(task, sources[own], wins_over(costs[own], costs[~own]))


class _Round(NamedTuple):
    tasks: np.ndarray
    costs: np.ndarray
    places: np.ndarray | None
    """(tasks, n) which of its genomes `Solver.evaluate` asked about; None for a raw batch."""

    def laid_out(self, shape: tuple[int, ...]) -> "_Round | None":
        """As if `evaluate` had asked for it, if it can be of genomes of that shape."""
        if self.places is not None:
            return self if self.places.shape == shape else None
        counts = np.bincount(self.tasks, minlength=shape[0])
        if (counts[self.tasks] != shape[1]).any():
            return None
        order = np.argsort(self.tasks, kind="stable")
        places = (counts > 0)[:, None].repeat(shape[1], axis=1)
        return _Round(self.tasks[order], self.costs[order], places)


class Lineage:
    """Matches the sources that a solver records with the costs that it is told."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._rounds: list[_Round] = []
        self._records: list[tuple[np.ndarray, int]] = []
        """Sources, and how many rounds came before them."""
        self._offspring: list[Brood | Outcome] = []
        self.places: np.ndarray | None = None
        """Of the round that is being evaluated."""

    def hear(self, tasks: np.ndarray, costs: np.ndarray) -> None:
        self._rounds.append(_Round(np.asarray(tasks, dtype=int), costs.copy(), self.places))
        self.places = None

    def record(
        self, sources: np.ndarray, active: np.ndarray, costs: np.ndarray | None = None
    ) -> None:
        """Without `costs`, it is matched with a round of evaluations."""
        if costs is None:
            self._records.append((sources.copy(), len(self._rounds)))
        elif len(tasks := active.nonzero()[0].repeat(sources.shape[1])):
            own = np.asarray(costs, dtype=float)[active].reshape(-1, *np.shape(costs)[2:])
            self._offspring.append(Brood(tasks, sources[active].ravel(), own))

    def add(self, outcome: Outcome) -> None:
        """For solvers whose offspring come in other shapes than (tasks, n)."""
        self._offspring.append(outcome)

    def offspring(self) -> list[Brood | Outcome]:
        found = list(self._offspring)
        for number, (sources, _) in enumerate(self._records):
            if (told := self._round_of(number)) is not None:
                found.append(Brood(told.tasks, sources[told.places], told.costs))
        return found

    def _round_of(self, number: int) -> _Round | None:
        """As many records as rounds of their shape are paired in order, whichever came first.

        Otherwise a record is of the next such round, or else of the last.
        """
        sources, before = self._records[number]
        fitting = {
            n: fit for n, each in enumerate(self._rounds) if (fit := each.laid_out(sources.shape))
        }
        alike = [n for n, (each, _) in enumerate(self._records) if each.shape == sources.shape]
        if len(alike) == len(fitting):
            return list(fitting.values())[alike.index(number)]
        last = max(fitting, default=-1)
        return fitting.get(min((n for n in fitting if n >= before), default=last))
