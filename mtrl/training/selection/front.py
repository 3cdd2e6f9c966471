"""Keeping the non-dominated set of a task with two objectives."""

import math
from typing import Any

import moocore
import numpy as np

from mtrl.tasks.task import Request, Task
from mtrl.training.account import Account
from mtrl.training.selection.selector import Selector, Work
from mtrl_solvers.parts.selection import crowding_distances

FRONT_SIZE = 100
_BEYOND = 0.1  # of a front's extent, so that its ends add to the hypervolume too


class Front(Selector):
    """`genes` has a row for each point of `front`, the costs in order of the first objective."""

    def __init__(self, task: Task, account: Account, seed: int, keep_going: bool) -> None:
        super().__init__(task, account, seed, keep_going)
        self.genes, self.front = np.empty((0, task.dimension)), np.empty((0, 2))
        self.corner = np.full(2, np.nan)
        if task.reference_point is not None:
            self.corner = self._sign * task.reference_point
        elif task.reference_front is not None:
            self.corner = _beyond(self._sign * task.reference_front)

    def hear(self, request: Request, costs: np.ndarray) -> Work:
        genes, finite = request.genes, costs[:, 0] < np.inf
        if not finite.any():
            return
        if np.isnan(self.corner[0]):
            self.corner = _beyond(costs[finite])
        costs, genes = (
            np.vstack([self.front, costs[finite]]),
            np.vstack([self.genes, genes[finite]]),
        )
        kept = np.flatnonzero(moocore.is_nondominated(costs))
        kept = kept[costs[kept, 0].argsort(kind="stable")]
        while (excess := len(kept) - FRONT_SIZE) > 0:
            # Dropping two neighbours at once would tear a hole, so only local minima go.
            room = crowding_distances(costs[kept], np.zeros(len(kept), dtype=int))
            lowest = 1 + np.flatnonzero((room[1:-1] < room[:-2]) & (room[1:-1] <= room[2:]))
            kept = np.delete(kept, lowest[room[lowest].argsort(kind="stable")[: -(-excess // 2)]])
        self.front, self.genes = costs[kept], genes[kept]
        yield from ()

    @property
    def objectives(self) -> np.ndarray:
        return self._sign * self.front

    @property
    def hypervolume(self) -> float:
        return float(moocore.hypervolume(self.front, ref=self.corner)) if len(self.front) else 0.0

    @property
    def best(self) -> float:
        if self.task.reference_front is None:
            return self.hypervolume
        if not len(self.front):
            return math.nan
        return float(moocore.igd(self.front, ref=self._sign * self.task.reference_front))

    def outcome(self) -> dict[str, Any]:
        known = self.task.reference_front is not None
        measure = "IGD" if known else "hypervolume"
        own = {"measure": measure, "maximize": not known, "hypervolume": self.hypervolume}
        return super().outcome() | own


def _beyond(costs: np.ndarray) -> np.ndarray:
    return costs.max(axis=0) + _BEYOND * np.ptp(costs, axis=0)
