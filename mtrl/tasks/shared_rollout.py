"""The episodes of many requests in one compiled rollout, be they of one run or of several.

One request is too small to keep the vector lanes full, and one episode of 100,000 steps would leave
the others idle. So the rollout returns while the longest episodes are still going, and the runs
that are not waiting for those add their next requests.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from mtrl.tasks.backends.backend import Cases
from mtrl.tasks.backends.compiled import Compiled
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Request, Scores

if TYPE_CHECKING:  # Numba takes a while to import
    from mtrl_envs.compiler.rollout import Episodes

Owner = TypeVar("Owner")
_BUSY_LANES = 12  # of 16: with no more than these, it is time to fetch more episodes


class _Part(NamedTuple):
    backend: Compiled
    genes: np.ndarray
    cases: Cases
    beginnings: tuple[np.ndarray, np.ndarray]


@dataclass
class _Order(Generic[Owner]):
    """Requests that are answered together."""

    owner: Owner
    parts: list[_Part]
    size: int
    episodes: "Episodes | None" = None
    """Once they are under way."""


class SharedRollout(Generic[Owner]):
    def __init__(self) -> None:
        self._orders: list[_Order[Owner]] = []
        self._kind: object = None

    @property
    def waiting(self) -> list[Owner]:
        return [order.owner for order in self._orders]

    def join(self, owner: Owner, requests: Sequence[Request]) -> bool:
        """Take all of the requests, or none if any cannot share lanes with the others here."""
        parts, size, kind = [], 0, self._kind if self._orders else None
        for task, genes, seeds, checking in requests:
            if not (
                isinstance(task, ControlTask) and isinstance(backend := task.backend, Compiled)
            ):
                return False
            own = backend.lanes, backend.noted(task.marks)
            if own != (kind := kind or own):
                return False
            cases = task.cases(task.episode_seeds(seeds), checking)
            try:
                parts.append(_Part(backend, genes, cases, backend.beginnings(cases)))
            except Exception:  # in a user's model; played on its own, the task is named
                return False
            size += cases.seeds.size
        self._orders.append(_Order(owner, parts, size))
        self._kind = kind
        return True

    def advance(self) -> list[tuple[Owner, list[Scores]]]:
        """Play until some owners' episodes have all ended, and return their scores."""
        orders, self._orders = self._orders, []
        pieces = [order.episodes for order in orders if order.episodes]
        if new := [part for order in orders[len(pieces) :] for part in order.parts]:
            pieces.append(_begun(new, alone=len(orders) == 1 and not pieces))
        everyone = type(pieces[0]).joined(pieces) if len(pieces) > 1 else pieces[0]
        backend, _, cases, _ = orders[0].parts[0]
        # Fewer episodes are left than there are owners, so at least one of those can go on.
        backend.finish(everyone, cases, leave=min(_BUSY_LANES, len(orders) - 1))

        returns, steps, table = backend.rollout.returns(everyone), everyone.steps, everyone.table
        firsts = [0, *itertools.accumulate(order.size for order in orders[:-1])]
        unfinished = np.logical_or.reduceat(everyone.running, firsts).tolist()
        answers = []
        for order, first, waits in zip(orders, firsts, unfinished, strict=True):
            if waits:
                order.episodes = everyone.only(slice(first, first + order.size))
                self._orders.append(order)
                continue
            scores = []
            for backend, _, cases, _ in order.parts:
                rows = slice(first, first := first + cases.seeds.size)
                scores.append(backend.scores(cases, returns[rows], steps[rows], table[rows]))
            answers.append((order.owner, scores))
        return answers


def _begun(parts: Sequence[_Part], alone: bool) -> "Episodes":
    """All at once, since NumPy's cost for each call would outweigh a short episode."""
    first, shapes = parts[0].backend, [part.cases.seeds.shape for part in parts]
    weights = first.controller.decode(np.concatenate([part.genes for part in parts]))
    rows, episodes = zip(*shapes, strict=True)
    # In a rollout all networks play equally many episodes, also those that have yet to join it.
    each = math.gcd(*episodes) if alone else 1
    if max(episodes) > each:
        weights = weights.repeat(np.repeat(episodes, rows) // each, axis=0)
    counts = [part.cases.seeds.size for part in parts]
    starts, coefficients = (
        _for_each_episode(values, shapes, counts).reshape(len(weights), each, values[0].shape[-1])
        for values in zip(*(part.beginnings for part in parts), strict=True)
    )
    horizons = np.array([part.cases.marks[-1] for part in parts]).repeat(counts)
    marks = len(first.noted(parts[0].cases.marks))
    return first.rollout.episodes(weights, starts, coefficients, horizons, each, marks)


def _for_each_episode(
    values: Sequence[np.ndarray], shapes: Sequence[tuple[int, ...]], counts: Sequence[int]
) -> np.ndarray:
    """(episodes, numbers), from each part's values that broadcast to (*its shape, numbers)."""
    if all(own.ndim == 1 for own in values):
        return np.array(values, np.float32).repeat(counts, axis=0)
    table, first = np.empty((sum(counts), values[0].shape[-1]), np.float32), 0
    for own, shape, count in zip(values, shapes, counts, strict=True):
        table[first : (first := first + count)].reshape(*shape, table.shape[1])[:] = own
    return table
