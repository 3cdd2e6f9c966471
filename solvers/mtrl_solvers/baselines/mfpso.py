"""MFPSO (Feng and others, 2017), a baseline."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import pull
from mtrl_solvers.parts.swarm import InertiaSettings, Swarm
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Rounds


@dataclass(frozen=True)
class MfpsoSettings(InertiaSettings):
    rmp: float = setting(
        0.3, "chance of a pull towards another task's best", 0, 1, of_transfer=True
    )
    acceleration: float = setting(1.494, "c1 and c2", 0, 100)
    foreign_acceleration: float = setting(0.8, "c3", 0, 100, of_transfer=True)
    max_velocity: float = setting(0.1, "V_max", 0, 1)


class Mfpso(Swarm):
    """Particle swarms that are sometimes pulled towards another task's best."""

    name = "mfpso"
    settings: MfpsoSettings = MfpsoSettings()

    def generation(self) -> Rounds:
        settings, rng, leaders = self.settings, self.rng, self.leaders()
        self.velocities *= self.falling_inertia(settings)
        self.velocities += pull(rng, settings.acceleration, self.genomes, self.positions)
        self.velocities += pull(rng, settings.acceleration, leaders[:, None], self.positions)
        learning = (rng.random(self.costs.shape) < settings.rmp) & self.transfer
        sources = np.where(learning, self.other_tasks(settings.population), self._each_task)
        self.velocities[learning] += pull(
            rng, settings.foreign_acceleration, leaders[sources[learning]], self.positions[learning]
        )
        self.record_sources(sources)
        yield from self.fly(settings.max_velocity)
