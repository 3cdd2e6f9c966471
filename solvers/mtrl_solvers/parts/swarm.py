"""What the particle swarms share. `genomes` and `costs` are the personal bests."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import clip_to_cube
from mtrl_solvers.parts.selection import keep_better
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Diagnostics, Rounds, Solver


@dataclass(frozen=True)
class InertiaSettings(Settings):
    first_inertia: float = setting(0.9, "w at the start", 0, 1)
    last_inertia: float = setting(0.4, "w when the budget ends", 0, 1)


class Swarm(Solver):
    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.positions, self.position_costs = self.genomes.copy(), self.costs.copy()
        self.velocities = np.zeros_like(self.positions)
        self.improved = np.zeros(self.costs.shape, dtype=bool)

    def leaders(self) -> np.ndarray:
        """(tasks, dimension) each subswarm's best position so far."""
        return self.genomes[self._each_task[:, 0], self.costs.argmin(axis=1)]

    def falling_inertia(self, settings: InertiaSettings) -> float:
        first, last = settings.first_inertia, settings.last_inertia
        return first + (last - first) * self.progress

    def fly(self, max_velocity: float) -> Rounds:
        """Move every particle by its velocity, and update the personal bests."""
        self.velocities.clip(-max_velocity, max_velocity, out=self.velocities)
        self.positions = self.confine(self.positions + self.velocities)
        self.position_costs = yield from self.evaluate(self.positions)
        self.improved = keep_better(self.genomes, self.costs, self.positions, self.position_costs)

    def confine(self, positions: np.ndarray) -> np.ndarray:
        return clip_to_cube(positions)

    def diagnostics(self) -> Diagnostics:
        return {
            "improved_share": self.improved.mean(axis=1),
            "speed": np.abs(self.velocities).mean(axis=(1, 2)),
        }
