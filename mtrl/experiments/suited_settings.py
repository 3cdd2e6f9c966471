"""Defaults of our own solvers that follow from the tasks and the budget. A run stores them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mtrl.basics.ranges import is_number
from mtrl.learning.output_layer import output_genes
from mtrl.tasks.control import ControlTask
from mtrl.tasks.problem import Problem
from mtrl_solvers import registry
from mtrl_solvers.ours.mt_es import MtEs, MtEsSettings
from mtrl_solvers.parts.mirrored_search import GENES_PER_SAMPLE
from mtrl_solvers.solver import MAX_NUMBERS, SearchSpace

_GENERATIONS = 400  # of whole episodes, which a larger population must leave the budget
_EPISODES_OF_A_RANGE = 8  # in an evaluation
_SAMPLES_PER_START, MOST_SAMPLES = 32, 256  # whole groups of vector lanes
_SHAPE_RATE, _TURNS_BEHIND = 6.0, 4  # docs/learning.md says what they are worth
_SHAPES_ROOM = MAX_NUMBERS // 4  # since a search that is set aside, and a checkpoint, copy them


class Scope(NamedTuple):
    problems: Sequence[Problem]
    budget: int | None
    steps: int | None
    warm: bool
    """Whether it starts from earlier policies."""
    learn: float
    """The share of the budget that is spent before the solver begins."""


def suited_settings(solver: str, scope: Scope, given: Mapping[str, Any]) -> dict[str, Any]:
    tasks = [task for problem in scope.problems for task in problem.tasks]
    if solver == registry.DEFAULT and all(wishes := [task.population or 0 for task in tasks]):
        return {"population": max(wishes)}
    compiled = all(task.compiled and task.prefers_es for task in tasks)
    if solver == registry.DEFAULT_FOR_ENVIRONMENTS and compiled:
        return _for_cheap_steps(scope, given)
    return {}


def _for_cheap_steps(scope: Scope, given: Mapping[str, Any]) -> dict[str, Any]:
    weights = max(problem.dimension for problem in scope.problems)
    if scope.learn:
        weights = max(len(own) for problem in scope.problems for own in output_genes(problem))
    evaluations = min(_evaluations(problem, scope) for problem in scope.problems)
    affordable = (1 - scope.learn) * evaluations / _GENERATIONS
    if affordable < _SAMPLES_PER_START:
        return {}
    needed = max(_SAMPLES_PER_START, weights / GENES_PER_SAMPLE)  # for a start to move at full pace
    doublings = max(int(math.log2(affordable)), round(math.log2(needed)))
    population, usual = min(2**doublings, MOST_SAMPLES), MtEsSettings()
    chosen = {"population": population, "generations": _GENERATIONS // 2}
    # mt-es grows its population beyond `large_above` weights. This one has been grown already.
    chosen["large_above"] = round(usual.large_above * (population / usual.population) ** 2)
    if is_number(own := given.get("population")) and math.isfinite(own):
        population, chosen = min(int(own), MOST_SAMPLES), {}
    return chosen | {
        "starts": 1 if scope.warm or scope.learn else max(1, int(population / needed)),
        "shape_rate": _SHAPE_RATE * all(map(_has_room_for_shapes, scope.problems)),
        "turns_behind": _TURNS_BEHIND,
    }


def _has_room_for_shapes(problem: Problem) -> bool:
    space = SearchSpace(len(problem.tasks), problem.dimension, budget=1, genes=problem.genes)
    numbers = MtEs.numbers_per_task(space, MtEsSettings(shape_rate=_SHAPE_RATE))
    return space.tasks * numbers <= _SHAPES_ROOM


def _evaluations(problem: Problem, scope: Scope) -> float:
    """The fewest that the budget buys."""
    tasks = [task for task in problem.tasks if isinstance(task, ControlTask)]
    each = max(t.horizon * max(t.episodes, _EPISODES_OF_A_RANGE * bool(t.ranges)) for t in tasks)
    steps = scope.steps if scope.steps or scope.budget else problem.steps
    budget = scope.budget if scope.budget or steps else problem.budget
    return min(budget or math.inf, (steps or math.inf) / each)
