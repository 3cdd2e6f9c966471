"""Who shares a search in mt-es, and how that search moves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.parts.mirrored_search import MirroredSearch, rank_weights, slopes
from mtrl_solvers.parts.selection import rank_correlation


def errors_after(centres, evaluations, noise=0.0, transfer=True, solver=None, **settings):
    """The solver, and each task's distance from the bottom of its bowl."""
    centres, rng = np.array(centres), np.random.default_rng(0)
    space = SearchSpace(*centres.shape, 10**6, noisy=True)
    solver = solver or create("mt-es", space, {"sigma": 0.02} | settings, transfer=transfer)
    last = solver.evaluations + evaluations
    while solver.evaluations < last or not solver.between_generations:
        genomes, tasks = solver.ask()
        solver.tell(
            np.linalg.norm(genomes - centres[tasks], axis=1) + rng.normal(0, noise, len(tasks))
        )
    return solver, np.linalg.norm(
        [solver.recommend(t) for t in range(len(centres))] - centres, axis=1
    )


def test_one_update_by_hand():
    search = MirroredSearch(np.full(2, 0.5), sigma=0.1, pace=0.5, usual=0)
    noise = np.array([[1.0, 0], [0, 2.0]])
    np.testing.assert_allclose(
        search.points(noise), [[0.6, 0.5], [0.4, 0.5], [0.5, 0.7], [0.5, 0.3]]
    )
    best, second = np.log([2.5, 1.25]) / np.log(2.5 * 1.25)
    search.update(noise, slopes(np.array([1.0, 4, 3, 2])))
    moved = 0.5 * 0.1 * np.array([best, -2 * second]) * 1.6 / 1.3
    np.testing.assert_allclose([search.mean, search.average], [0.5 + moved, 0.5 + moved / 4])


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=4, max_size=12, unique=True)
)
def test_ties_share_their_weight_and_their_rank(pairs):
    costs, others = np.array(pairs, dtype=float).T
    weights = rank_weights(costs)
    assert weights.sum() == pytest.approx(1)
    assert all(np.ptp(weights[costs == value]) == 0 for value in costs)
    expected = stats.spearmanr(costs, others)[0] if np.ptp(costs) and np.ptp(others) else 0
    assert rank_correlation(costs, others) == pytest.approx(expected, abs=1e-12)


def test_related_tasks_cost_less_together():
    centres = 0.7 + np.random.default_rng(1).normal(0, 0.005, (6, 40))
    (solver, together), (_, alone) = (errors_after(centres, 2500, 0.01, t) for t in (True, False))
    assert together.max() < 0.4 * alone.min()
    assert solver.diagnostics()["sharing"].min() > 1


def test_opposed_tasks_part_into_the_groups_that_agree():
    centres = np.array([0.7, 0.3, 0.7, 0.3, 0.7, 0.3])[:, None] * np.ones(20)
    solver, _ = errors_after(centres, 500)
    assert len(set(solver.leaders[::2])) == len(set(solver.leaders[1::2])) == 1
    assert solver.leaders[0] != solver.leaders[1]
    assert errors_after(centres, 3000, solver=solver)[1].max() < 0.1


def test_a_task_goes_its_own_way_once_the_common_part_is_learnt():
    centres = np.full((2, 10), 0.8)
    centres[1, 0] = 0.7
    assert errors_after(centres, 7000)[1].max() < 0.005
    assert errors_after(centres, 7000, doubt=1000)[1].max() > 0.03


def test_a_task_that_lags_joins_a_better_search():
    starts = np.array([[0.7] * 30, [0.2] * 30])
    solver = create("mt-es", SearchSpace(2, 30, 10**6, noisy=True, starts=starts), {"sigma": 0.003})
    assert errors_after(np.full((2, 30), 0.7), 500, solver=solver)[1].max() < 0.05
    assert solver.leaders[0] == solver.leaders[1]


@pytest.mark.parametrize("sigma", [1e-5, 0.3])
def test_it_finds_its_step_size(sigma):
    assert errors_after(np.full((1, 20), 0.6), 5000, sigma=sigma)[1] < 0.01


def test_it_descends_in_two_thousand_noisy_genes():
    centre = np.full((1, 2000), 0.52)
    assert errors_after(centre, 20_000, noise=0.003, sigma=0.003)[1] < 0.5 * np.linalg.norm(
        centre - 0.5
    )


@pytest.mark.parametrize("name", ["mt-es", "mt-cma"])
def test_while_all_costs_are_equal_the_search_widens(name):
    solver = create(name, SearchSpace(1, 5, 10**6, noisy=True), {"sigma": 0.01})
    for _ in range(12):
        genomes, _ = solver.ask()
        solver.tell(np.zeros(len(genomes)))
    assert genomes.std() > 0.2
