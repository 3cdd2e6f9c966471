"""The contract that every solver keeps, as a check for users' own."""

import random
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl_solvers.registry import find
from mtrl_solvers.solver import Batch, SearchSpace, Solver, fault_in

Costs = Callable[[Batch], np.ndarray]
_GENERATIONS = 25


def check_solver(solver: str | type[Solver]) -> None:
    """Run a solver on small problems, and raise AssertionError at the first promise it breaks."""
    kind = find(solver)
    for objectives in kind.objectives:

        def make(
            tasks: int = 3, noisy: bool = False, objectives: int = objectives, **keywords: Any
        ) -> Solver:
            budget = 4 * _GENERATIONS * tasks * kind.settings.population
            return kind(SearchSpace(tasks, 5, budget, objectives, noisy), **keywords)

        global_states = _global_states()
        first = _asked(make(), _bowls)
        _require(_global_states() == global_states, "it used a global random generator")
        _require(np.array_equal(first, _asked(make(), _bowls)), "one seed gave two results")
        _require(not np.array_equal(first, _asked(make(seed=1), _bowls)), "it ignores its seed")
        _asked(make(tasks=1), _bowls)
        _asked(make(), lambda batch: np.zeros(len(batch.tasks)))
        _asked(make(), lambda batch: np.where(batch.genomes[:, 0] < 0.5, np.nan, _bowls(batch)))
        if objectives == 1:
            _check_under_noise(make(noisy=True))

        stopped, resumed = make(), make()
        _asked(stopped, _bowls)
        resumed.restore(stopped.state())
        same = np.array_equal(_asked(stopped, _bowls), _asked(resumed, _bowls))
        _require(same, "restored from its state, it went another way")

        stopped.retire(0)
        _require(0 not in _asked(stopped, _bowls)[:, 0], "it asked about a retired task")

        alone, beside_others = (
            _asked(make(transfer=False), costs) for costs in (_bowls, _only_first_bowl)
        )
        alone, beside_others = (rows[rows[:, 0] == 0] for rows in (alone, beside_others))
        shared = min(len(alone), len(beside_others))
        same = np.array_equal(alone[:shared], beside_others[:shared])
        _require(same, "with transfer off, one task's costs changed another's search")


def _check_under_noise(solver: Solver) -> None:
    """There the caller does not trust the best cost, and asks what the solver recommends."""
    try:
        _asked(solver, _bowls)
        chosen = np.array([solver.recommend(task) for task in range(solver.space.tasks)])
    except (AttributeError, IndexError, NotImplementedError) as error:
        raise _broken(f"on noisy tasks it fails: {error}") from error
    fault = fault_in(Batch(chosen, np.arange(len(chosen))), solver.space)
    _require(fault is None, "`recommend` must give one genome in the unit cube")


def _bowls(batch: Batch) -> np.ndarray:
    return ((batch.genomes - 0.3 - 0.05 * batch.tasks[:, None]) ** 2).sum(axis=1)


def _only_first_bowl(batch: Batch) -> np.ndarray:
    return np.where(batch.tasks == 0, _bowls(batch), np.floor(3 * batch.genomes[:, 0]) * 1000)


def _asked(solver: Solver, costs_of: Costs) -> np.ndarray:
    """Every task number and genome of some generations, as rows."""
    rows, space, last = [], solver.space, solver.generations + _GENERATIONS
    while solver.generations < last:
        batch = Batch(*map(np.asarray, solver.ask()))
        fault = fault_in(batch, space)
        _require(fault is None, f"it {fault}")
        rows.append(np.column_stack([batch.tasks, batch.genomes]))
        costs = costs_of(batch)
        solver.tell(costs if space.objectives == 1 else np.c_[costs, costs - batch.genomes[:, 0]])
    for name, value in solver.diagnostics().items():
        shaped = np.shape(value) in ((), (space.tasks,), (space.tasks,) * 2)
        _require(shaped, f"its diagnostic {name!r} is not one number, or one a task or pair")
    return np.concatenate(rows)


def _global_states() -> tuple[Any, ...]:
    _, words, position, *_ = np.random.get_state()  # noqa: NPY002
    return random.getstate(), np.asarray(words).tobytes(), position


def _require(holds: bool | np.bool_, otherwise: str) -> None:
    if not holds:
        raise _broken(otherwise)


def _broken(how: str) -> AssertionError:
    return AssertionError(f"the solver breaks its contract: {how}")
