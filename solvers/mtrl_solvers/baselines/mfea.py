"""MFEA (Gupta, Ong and Feng, 2016), a baseline. With two objectives it is MO-MFEA."""

from dataclasses import dataclass

from mtrl_solvers.parts.genetic import GeneticSettings, GeneticSolver
from mtrl_solvers.parts.mating import Couples
from mtrl_solvers.settings import setting
from mtrl_solvers.solver import Rounds


@dataclass(frozen=True)
class MfeaSettings(GeneticSettings):
    rmp: float = setting(0.3, "chance that parents of different tasks cross", 0, 1)


class Mfea(GeneticSolver):
    """A genetic algorithm in which parents of different tasks sometimes mate."""

    name = "mfea"
    settings: MfeaSettings = MfeaSettings()

    def generation(self) -> Rounds:
        couples = Couples(self, self.settings.rmp)
        children = self.genomes.reshape(-1, self.space.dimension)[couples.parents]
        crossed = self.cross(*children[:, couples.mating])
        children[0, couples.mating], children[1, couples.mating] = crossed
        yield from self.select(self.mutate(couples.by_task(children)))
