"""A run that learns before it evolves."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from mtrl.learning.output_layer import output_genes
from mtrl.learning.settings import SETTINGS
from mtrl.training.plan import Plan
from mtrl.training.run import Run
from mtrl_solvers.solver import SearchSpace


@dataclass(frozen=True, eq=False)
class LearningPlan(Plan):
    """Its solver searches the output layers."""

    @property
    def space(self) -> SearchSpace:
        genes = output_genes(self.problem)
        dimension, step = max(map(len, genes)), SETTINGS.first_step / (2 * SETTINGS.reach)
        return dataclasses.replace(
            super().space,
            dimension=dimension,
            genes=genes,
            starts=np.full((len(genes), dimension), 0.5),
            step_sizes=(step,) * len(genes),
        )


def new_run(plan: Plan) -> Run:
    if not isinstance(plan, LearningPlan):
        return Run(plan)
    from mtrl.learning.run import LearningRun  # Numba takes a while to import

    return LearningRun(plan)
