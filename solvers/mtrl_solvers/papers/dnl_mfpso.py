"""DNL-MFPSO (Tang, Gong, Xie, Li and Qin, 2021). Equation numbers are the paper's."""

import math
from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.operators import clip_to_cube, pull
from mtrl_solvers.parts.selection import keep_better, ranks
from mtrl_solvers.parts.swarm import Swarm
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Batch, Diagnostics, Rounds, SearchSpace
from mtrl_solvers.state import new_rng

METHODS = ("migration", "midpoint", "differential")


@dataclass(frozen=True)
class DnlSettings(Settings):
    rlp: float = setting(
        0.1, "chance that a particle gets a neighbour in another task", 0, 1, of_transfer=True
    )
    neighbourhood: float = setting(0.2, "N_t, as a share of the subswarm", 0, 1)
    patience: int = setting(10, "G: generations without progress before neighbours change", 1)
    acceleration: float = setting(2.05, "c1 and c2", 2, 100)
    max_velocity: float = setting(0.1, "V_max", 0, 1)
    mutation: float = setting(0.1, "chance that one gene of an exemplar is redrawn", 0, 1)
    keep_exemplars: bool = setting(True, "adopt only better exemplars; false is as printed")
    topology: str = setting("local", "who a particle's neighbours are", choices=("local", "global"))
    method: str = setting(
        "levels",
        "one method for each level, or one for all",
        choices=("levels", *METHODS),
        of_transfer=True,
    )


def constriction(acceleration: float) -> float:
    """Eq. 2."""
    c = 2 * acceleration
    return 2 / abs(2 - c - math.sqrt(c * (c - 4)))


def midpoint_exemplar(local: np.ndarray, foreign: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Eq. 6."""
    return (1 - share) * local + share * foreign


def differential_exemplar(
    local: np.ndarray, foreign: np.ndarray, donors: np.ndarray, scale: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """Eq. 7 and 8. The three `donors` are positions in the foreign subswarm."""
    return local + taken * scale * (donors[0] - donors[1] + foreign - donors[2])


class DnlMfpso(Swarm):
    """Particle swarms with changing neighbours, and three ways to learn from another task."""

    name = "dnl-mfpso"
    settings: DnlSettings = DnlSettings()

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: DnlSettings) -> int:
        # A reformation looks at whole neighbourhoods of rlp x population particles.
        looked_at = max(1.0, settings.rlp * settings.neighbourhood * settings.population)
        return settings.population * max(round(looked_at * space.dimension), settings.population)

    def initialise(self) -> Rounds:
        yield from super().initialise()
        tasks, size = self.costs.shape
        self.velocities = self.rng.normal(0, 0.1, self.positions.shape)
        self.exemplars, self.exemplar_costs = self.genomes.copy(), self.costs.copy()
        self.neighbours = np.array([self._draw_neighbours(self.rng) for _ in range(tasks)])
        # A particle without an inter-task neighbour has a partner in its own task.
        linked = self.rng.random((tasks, size)) < self.settings.rlp
        self.partner_task = np.where(linked, self.other_tasks(size), self._each_task)
        self.partner = self.rng.integers(size, size=(tasks, size))
        self.stagnation = np.zeros(tasks, dtype=int)
        self.reformations = np.zeros(tasks, dtype=int)
        self.adopted_by_method = np.zeros(len(METHODS), dtype=int)

    def generation(self) -> Rounds:
        """Algorithm 3."""
        settings = self.settings
        seeds = self.rng.integers(2**62, size=self.space.tasks)
        for task in np.flatnonzero(self.active & (self.stagnation >= settings.patience)).tolist():
            yield from self._reform(task, new_rng(seeds[task]))
        yield from self._learn()

        self.velocities += pull(self.rng, settings.acceleration, self.genomes, self.positions)
        self.velocities += pull(self.rng, settings.acceleration, self.exemplars, self.positions)
        self.velocities *= constriction(settings.acceleration)  # Eq. 9
        before = self.costs.min(axis=1)
        yield from self.fly(settings.max_velocity)
        self.stagnation = np.where(self.costs.min(axis=1) < before, 0, self.stagnation + 1)

    def _draw_neighbours(self, rng: np.random.Generator) -> np.ndarray:
        size = self.settings.population
        count = max(1, round(self.settings.neighbourhood * size))
        return rng.random((size, size)).argpartition(count - 1)[:, :count]

    def _reform(self, task: int, rng: np.random.Generator) -> Rounds:
        """Algorithm 1."""
        tasks, size = self.costs.shape
        self.stagnation[task] = 0
        self.reformations[task] += 1
        self.neighbours[task] = self._draw_neighbours(rng)
        self.partner_task[task] = task
        linked = np.flatnonzero(rng.random(size) < self.settings.rlp)
        if not (self.transfer and len(linked)):
            return
        sources = (task + rng.integers(1, tasks, len(linked))) % tasks
        centres = rng.integers(size, size=len(linked))
        circles = np.column_stack([centres, self.neighbours[sources, centres]])
        genomes = self.genomes[sources[:, None], circles].reshape(circles.size, -1)
        costs = yield Batch(genomes, np.full(circles.size, task))
        best = costs.reshape(circles.shape).argmin(axis=1)  # Eq. 4
        self.partner_task[task, linked] = sources
        self.partner[task, linked] = circles[np.arange(len(linked)), best]

    def _learn(self) -> Rounds:
        """Algorithm 2."""
        settings, rng, each_task = self.settings, self.rng, self._each_task
        leaders = self._local_leaders()
        local, local_costs = self.genomes[each_task, leaders], self.costs[each_task, leaders]
        candidates = local.copy()
        methods = self._mix_in_partners(candidates) if self.transfer else np.full(leaders.shape, -1)
        self._count_sources(self.partner_task)

        chance, place, value = rng.random((3, *leaders.shape))
        mutated = chance < settings.mutation
        # Eq. 5 comes before mutation. For all but these few, one round of evaluations does both.
        if (early := (methods == 0) & mutated).any():
            refused = early & ((yield from self.evaluate(candidates, early)) >= self.position_costs)
            candidates[refused], methods[refused] = local[refused], -1
        genes = (place[mutated] * self.space.dimension).astype(int)
        candidates[(*mutated.nonzero(), genes)] = value[mutated]

        migrating = (methods == 0) & ~mutated
        unknown = (mutated | (methods >= 0)) if settings.keep_exemplars else migrating
        if settings.keep_exemplars:
            self._lineage.record(self.partner_task, self.active)
        costs = np.where(unknown, (yield from self.evaluate(candidates, unknown)), local_costs)
        refused = migrating & (costs >= self.position_costs)  # Eq. 5
        candidates[refused], costs[refused] = local[refused], local_costs[refused]
        methods[refused] = -1
        if settings.keep_exemplars:
            adopted = keep_better(self.exemplars, self.exemplar_costs, candidates, costs)
        else:
            self.exemplars, adopted = candidates, self.active
            self._lineage.record(self.partner_task, self.active)  # only the particles get costs
        self.adopted_by_method += np.bincount(methods[adopted].ravel() + 1, minlength=4)[1:]

    def _local_leaders(self) -> np.ndarray:
        """(tasks, population) the index of the best in each particle's neighbourhood."""
        size = self.settings.population
        if self.settings.topology == "global":
            return self.costs.argmin(axis=1)[:, None].repeat(size, axis=1)
        best = self.costs[self._each_task[:, None], self.neighbours].argmin(axis=2)
        return self.neighbours[self._each_task, np.arange(size), best]

    def _mix_in_partners(self, candidates: np.ndarray) -> np.ndarray:
        """Apply each linked particle's method in place, and return the methods; -1 for none."""
        tasks, size = self.costs.shape
        linked = self.partner_task != self._each_task
        rank = ranks(self.position_costs)[linked]
        if self.settings.method == "levels":
            method = np.minimum(rank // max(1, size // 3), 2)
        else:
            method = np.full(len(rank), METHODS.index(self.settings.method))
        sources, local = self.partner_task[linked], candidates[linked]
        foreign = self.genomes[sources, self.partner[linked]]
        donors = self.positions[sources, self.rng.integers(size, size=(3, len(rank)))]
        factor = self.rng.random((len(rank), 1))
        taken = self.rng.random(local.shape) < (rank[:, None] + 1) / (tasks * size)
        midpoint = midpoint_exemplar(local, foreign, factor)
        differential = differential_exemplar(local, foreign, donors, factor, taken)
        proposals = np.array([foreign, midpoint, differential])
        candidates[linked] = clip_to_cube(proposals[method, np.arange(len(rank))])
        methods = np.full((tasks, size), -1)
        methods[linked] = method
        return methods

    def refresh(self, tasks: np.ndarray) -> Rounds:
        yield from super().refresh(tasks)
        if self.settings.keep_exemplars:
            where = tasks[:, None].repeat(self.settings.population, axis=1)
            self.exemplar_costs[tasks] = (yield from self.evaluate(self.exemplars, where))[tasks]

    def diagnostics(self) -> Diagnostics:
        adopted = zip(METHODS, self.adopted_by_method, strict=True)
        return (
            super().diagnostics()
            | {"reformations": self.reformations}
            | {f"adopted_by_{method}": float(count) for method, count in adopted}
        )
