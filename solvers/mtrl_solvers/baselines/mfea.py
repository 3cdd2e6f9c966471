"""MFEA (Gupta, Ong and Feng, 2016), a baseline. With two objectives it is MO-MFEA."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.genetic import GeneticSettings, GeneticSolver
from mtrl_solvers.parts.mating import Couples
from mtrl_solvers.parts.operators import swap_genes
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Rounds


@dataclass(frozen=True)
class MfeaSettings(GeneticSettings):
    rmp: float = setting(
        0.3, "chance that parents of different tasks cross", 0, 1, of_transfer=True
    )
    two_objective_rules: str = setting(
        "platform",
        "MTO-Platform's tournaments and swaps of genes, or mating as with one objective",
        choices=("platform", "plain"),
    )


class Mfea(GeneticSolver):
    """A genetic algorithm in which parents of different tasks sometimes mate."""

    name = "mfea"
    settings: MfeaSettings = MfeaSettings()

    def generation(self) -> Rounds:
        as_platform = self.space.objectives == 2 and self.settings.two_objective_rules == "platform"
        pool = self._tournament_winners() if as_platform else self.genomes
        couples = Couples(self, self.settings.rmp)
        children = pool.reshape(-1, self.space.dimension)[couples.parents]
        crossed = (self._cross_half if as_platform else self.cross)(*children[:, couples.mating])
        children[0, couples.mating], children[1, couples.mating] = crossed
        yield from self.select(self.mutate(couples.by_task(children)))

    def _tournament_winners(self) -> np.ndarray:
        tasks, size, _ = self.genomes.shape
        rivals = self.rng.integers(size, size=(2, tasks, size))
        return self.genomes[self._each_task, rivals.min(axis=0)]  # the population is sorted

    def _cross_half(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half of the genes are copied. The others cross, and half of those change child."""
        near, far = swap_genes(self.rng, *self.cross(first, second), 0.5)
        copied = self.rng.random(first.shape) < 0.5
        return np.where(copied, first, near), np.where(copied, second, far)
