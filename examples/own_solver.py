"""Your own solver: written, checked, registered and compared with a built-in one.

From this folder, the command line can use it too:

    mtrl train --solver own_solver:hill-climbers --set borrow=0.5
"""

from dataclasses import dataclass

import numpy as np

import mtrl
import mtrl_solvers
from mtrl_solvers import setting


@dataclass(frozen=True)
class ClimberSettings(mtrl_solvers.Settings):
    step: float = setting(0.05, "the deviation of a mutation", 0, 1)
    borrow: float = setting(
        0.2, "chance of starting from another task's best", 0, 1, of_transfer=True
    )


@mtrl_solvers.register
class HillClimbers(mtrl_solvers.Solver):
    """Each individual tries a mutant of its own task's best, or of another's."""

    name = "hill-climbers"
    settings = ClimberSettings()

    def generation(self):
        own = np.arange(self.space.tasks)[:, None]
        borrowing = self.rng.random(self.costs.shape) < self.settings.borrow
        sources = np.where(borrowing, self.other_tasks(self.settings.population), own)
        self.record_sources(sources)
        parents = self.genomes[sources, self.costs.argmin(axis=1)[sources]]
        mutants = self.rng.normal(parents, self.settings.step).clip(0, 1)

        costs = yield from self.evaluate(mutants)

        better = costs < self.costs
        self.genomes[better], self.costs[better] = mutants[better], costs[better]

    def diagnostics(self):
        return {"spread": self.genomes.std(axis=1).mean(axis=1)}


if __name__ == "__main__":
    mtrl_solvers.check_solver("hill-climbers")
    problem = mtrl.suite("cec17-mtso", 1, off_centre=True)
    for solver in ("hill-climbers", "mfea"):
        print(
            solver, [round(row.best, 1) for row in mtrl.train(problem, solver, budget=20_000).tasks]
        )
