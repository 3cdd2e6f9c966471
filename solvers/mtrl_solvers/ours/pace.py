"""Whether a search is worth its evaluations as the budget runs out."""

import math

from mtrl_solvers.parts.gaussian_search import GaussianSearch
from mtrl_solvers.state import Stateful

_STRETCHES = 20  # into which a task's share of the budget is cut, to measure its pace
_FEWEST_GENERATIONS = 10  # in a stretch, since a search's best does not fall in every one
_NARROW = 1e-4  # of the cube: a shorter step only refines an optimum
_CONVERGING = 10  # a step that shrinks by this factor in a stretch will soon be done


class Pace(Stateful):
    """Measures a search's recent progress, whatever the scale and the offset of its costs."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.idle, self.generations = False, 0
        self.best = self.step = math.inf

    def watch(self, search: GaussianSearch, record: float, share: float, progress: float) -> None:
        """Call it after each generation. `share` is the task's part of the whole budget."""
        self.generations += 1
        if self.best < math.inf:
            if self.generations < max(_FEWEST_GENERATIONS, share / _STRETCHES / search.population):
                return
            if search.best > record:  # at this pace, would it catch up in time?
                reach = (self.best - search.best) * _STRETCHES * (1 - progress)
                self.idle = search.best - record > reach
            else:
                self.idle = self.step / _CONVERGING < search.step < _NARROW
        self.best, self.step, self.generations = search.best, search.step, 0
