"""SaMTPSO (Zheng, Zhou, Li, Lei, Wu and Gong). Equation numbers are the paper's."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import pull
from mtrl_solvers.parts.swarm import InertiaSettings, Swarm
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Diagnostics, Rounds, SearchSpace


@dataclass(frozen=True)
class SamtpsoSettings(InertiaSettings):
    acceleration: float = setting(1.1, "c1, c2 and c3", 0, 100)
    learning_period: int = setting(
        10, "LP: generations that the memories hold", 1, 10_000, of_transfer=True
    )
    base_probability: float = setting(
        0.001, "bp: keeps every source in use", 1e-12, 1, of_transfer=True
    )
    max_velocity: float = setting(0.2, "V_max; the diagonal rule uses 1", 0, 1)
    bounds: str = setting(
        "clip",
        "'diagonal' only reproduces the paper's tables: it favours optima on the cube's diagonal",
        choices=("clip", "diagonal"),
    )


def source_probabilities(successes: np.ndarray, failures: np.ndarray, base: float) -> np.ndarray:
    """Eq. 3, from counts (tasks, sources) over the learning period."""
    rates = successes / (successes + failures + 0.001) + base
    return rates / rates.sum(axis=1, keepdims=True)


class SamtpsoS1(Swarm):
    """Swarms that learn which task's leader to follow, beside their own."""

    name = "samtpso-s1"
    settings: SamtpsoSettings = SamtpsoSettings()
    follows_own_leader = True

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: SamtpsoSettings) -> int:
        memory = 2 * settings.learning_period * space.tasks
        return max(memory, settings.population * max(space.dimension, space.tasks))

    def initialise(self) -> Rounds:
        yield from super().initialise()
        tasks = self.space.tasks
        self.memory = np.zeros((self.settings.learning_period, 2, tasks, tasks), dtype=np.int32)
        """The failures and the successes of each task with each source, in a ring."""
        self.probabilities = np.full((tasks, tasks), 1 / tasks) if self.transfer else np.eye(tasks)
        self.focused = np.zeros(tasks, dtype=bool)

    def generation(self) -> Rounds:
        """Algorithm 1."""
        settings, rng = self.settings, self.rng
        sources, leaders = self._choose_sources(), self.leaders()
        self.record_sources(sources)
        self.velocities *= self.falling_inertia(settings)
        self.velocities += pull(rng, settings.acceleration, self.genomes, self.positions)
        if self.follows_own_leader:  # Eq. 4 has this term, and Eq. 5 has not
            self.velocities += pull(rng, settings.acceleration, leaders[:, None], self.positions)
        self.velocities += pull(rng, settings.acceleration, leaders[sources], self.positions)
        yield from self.fly(1.0 if settings.bounds == "diagonal" else settings.max_velocity)

        newest = self.memory[self.generations % settings.learning_period]  # Algorithm 3
        outcomes = (self.improved * len(leaders) + self._each_task) * len(leaders) + sources
        newest[:] = np.bincount(outcomes.ravel(), minlength=newest.size).reshape(newest.shape)
        if self.transfer and self.generations >= settings.learning_period:
            failures, successes = self.memory.sum(axis=0)
            base = settings.base_probability
            self.probabilities = source_probabilities(successes, failures, base)
            self.focused = ~successes.any(axis=1)

    def _choose_sources(self) -> np.ndarray:
        """(tasks, population) by roulette wheel, but a focused task learns only from itself."""
        edges = self.probabilities.cumsum(axis=1)[:, None, :-1]
        spun = (self.rng.random((*self.costs.shape, 1)) >= edges).sum(axis=2)
        return np.where(self.focused[:, None], self._each_task, spun)

    def reopen(self, task: int) -> None:
        super().reopen(task)
        self.memory[:, :, task] = 0

    def confine(self, positions: np.ndarray) -> np.ndarray:
        if self.settings.bounds == "clip":
            return super().confine(positions)
        below, above = self.rng.random((2, self.space.tasks, 1, 1))
        return np.where(positions < 0, below, np.where(positions > 1, above, positions))

    def diagnostics(self) -> Diagnostics:
        return super().diagnostics() | {
            "own_source_probability": self.probabilities.diagonal(),
            "focus_search": self.focused,
        }


class SamtpsoS2(SamtpsoS1):
    """Swarms that learn which task's leader to follow, in place of their own."""

    name = "samtpso-s2"
    settings = SamtpsoSettings(acceleration=1.494)
    follows_own_leader = False
