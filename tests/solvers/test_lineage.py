"""What solvers record of how their offspring did, against counting by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from mtrl_solvers import SearchSpace, Settings, Solver, create
from mtrl_solvers.lineage import judged, wins_over
from mtrl_solvers.registry import BUILT_IN
from mtrl_solvers.solver import Batch

COSTS = st.lists(st.sampled_from([-1.0, 0.0, 0.5, 3.0, np.inf]), min_size=1, max_size=8)
SOURCES = np.array([[0, 0, 1, 2], [1, 1, 1, 1], [0, 0, 1, 1]])
CHILDREN = np.array([[0.2, 0.4, 0.3, 0.9], [0.1, 0.2, 0.3, 0.4], [0.1, 0.5, 0.5, 0.6]])[..., None]
BY_HAND = {(0, 1): 0.5, (0, 2): 0, (2, 0): 3.5 / 4, (2, 1): 0.5 / 4}


def win_rates(solver, generations, costs_of):
    (compared, won), offspring = np.zeros((2, 3, 3)), []
    while solver.generations < generations:
        solver.tell(costs_of(*solver.ask()))
        offspring += solver.recorded_offspring() if solver.between_generations else []
    for task, sources, wins, weights in judged(offspring):
        np.add.at(compared, (task, sources), weights)
        np.add.at(won, (task, sources), wins * weights)
    return {pair: won[pair] / compared[pair] for pair in zip(*compared.nonzero(), strict=True)}


@given(COSTS, COSTS)
def test_wins_are_the_u_of_the_rank_sum_test(costs, rivals):
    expected = stats.mannwhitneyu(rivals, costs, method="asymptotic").statistic / len(rivals)
    assert wins_over(np.array(costs), np.array(rivals)).sum() == approx(expected)


def before(solver):
    solver.record_sources(SOURCES)
    costs = yield from solver.evaluate(CHILDREN)
    costs[:] = 0


def after(solver):
    yield from solver.evaluate(CHILDREN)
    solver.record_sources(SOURCES)


def twice_after(solver):
    yield from after(solver)
    yield from solver.evaluate(1 - CHILDREN)
    solver.record_sources(np.arange(3)[:, None].repeat(4, axis=1))


def among_other_rounds(solver):
    yield from solver.evaluate(1 - CHILDREN)
    solver.record_sources(SOURCES)
    yield from solver.evaluate(CHILDREN[:, :2])
    yield from solver.evaluate(CHILDREN)


def with_costs(solver):
    costs = yield from solver.evaluate(CHILDREN)
    yield from solver.evaluate(1 - CHILDREN)
    solver.record_sources(SOURCES, costs)


def in_a_batch(solver):
    solver.record_sources(SOURCES)
    yield Batch(CHILDREN.swapaxes(0, 1).reshape(-1, 1), np.tile(np.arange(3), 4))


def with_a_mask(solver):
    solver.record_sources(np.c_[SOURCES, [1, 2, 0]])
    yield from solver.evaluate(np.hstack([CHILDREN, CHILDREN[:, :1]]), np.arange(5) < 4)


@pytest.mark.parametrize(("noisy", "objectives"), [(False, 1), (True, 1), (False, 2)])
@pytest.mark.parametrize(
    "way", [before, after, twice_after, among_other_rounds, with_costs, in_a_batch, with_a_mask]
)
def test_a_users_solver_may_record_its_sources_in_any_way(way, noisy, objectives):
    own = {"name": "own", "settings": Settings(4), "objectives": (1, 2), "generation": way}
    solver = type("Own", (Solver,), own)(SearchSpace(3, 1, 1000, objectives, noisy))
    rates = win_rates(solver, 3, lambda genomes, _: genomes.repeat(objectives, axis=1).squeeze())
    assert rates == approx(BY_HAND)


@pytest.mark.parametrize("name", [kind.name for kind in BUILT_IN if kind.multitask])
def test_offspring_of_a_like_task_do_better_than_those_of_an_unlike_one(name):
    def bowls(genomes, tasks):
        return ((genomes - np.array([0.7, 0.7, 0.15])[tasks, None]) ** 2).sum(axis=1)

    space, settings = SearchSpace(3, 8, 10_000), {"population": 60}
    runs = [win_rates(create(name, space, settings, seed=seed), 45, bowls) for seed in range(3)]
    like, unlike = (np.mean([run.get((0, source), 0) for run in runs]) for source in (1, 2))
    assert like > unlike + 0.05
    assert win_rates(create(name, space, settings, transfer=False), 5, bowls) == {}
