"""MFEA-II and MTES-KG where their transcriptions do not reach."""

import numpy as np
import pytest
from pytest import approx

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.baselines import mfea_ii


def advance(solver, generations, optima=(0.3, 0.3, 0.8)):
    """The last batch."""
    for _ in range(generations):
        genomes, tasks = batch = solver.ask()
        solver.tell(((genomes - np.take(optima, tasks)[:, None]) ** 2).sum(axis=1))
    return batch


def test_mfea_ii_learns_to_mate_only_tasks_that_are_alike():
    solver = create("mfea-ii", SearchSpace(3, 10, 10**6), {"population": 30})
    advance(solver, 40)
    rmp = np.mean([solver.rmp for _ in range(5) if advance(solver, 1)], axis=0)
    assert rmp[0, 1] > 0.5 > 0.03 > rmp[:2, 2].max()


def test_the_likeliest_rmp_by_hand():
    # With ratios of 4, 1/4, 1/4 and 1/4 the slope is 3 / (1 + 3w) - 9 / (4 - 3w): w = 1/12 = r/4.
    ratios = np.ones((2, 2, 2))
    ratios[0, 1], ratios[1, 0] = (4, 0.25), 0.25
    assert mfea_ii.likeliest_rmp(np.log(ratios))[0, 1] == approx(1 / 3, abs=2e-4)


@pytest.mark.parametrize("noisy", [False, True])
def test_mtes_kg_recommends_its_best_point_or_under_noise_its_mean(noisy):
    solver = create("mtes-kg", SearchSpace(1, 3, 10**6, noisy=noisy))
    genomes, _ = advance(solver, 1)
    best = genomes[((genomes - 0.3) ** 2).sum(axis=1).argmin()]
    assert solver.recommend(0) == approx(solver.searches[0].mean if noisy else best)


def test_mtes_kg_searches_closely_around_a_start_and_tries_it_once():
    starts = np.array([[0.5] * 4, [np.nan] * 4])
    solver = create("mtes-kg", SearchSpace(2, 4, 10**6, starts=starts))
    first, second = (advance(solver, 1).genomes[:100] for _ in range(2))
    assert (first == 0.5).all(axis=1).tolist() == [True] + [False] * 99
    assert first.std() == approx(0.03, rel=0.15)
    assert len(np.unique(second, axis=0)) == 100


def test_mtes_kg_forgets_the_best_of_a_reopened_task():
    solver = create("mtes-kg", SearchSpace(2, 2, 10**6))
    advance(solver, 3)
    solver.reopen(0)
    genomes, _ = advance(solver, 1, optima=(5, 0.3))
    assert solver.recommend(0).tolist() in genomes[:102].tolist()
    assert not solver.reopened.any()


@pytest.mark.filterwarnings("error")
def test_mtes_kg_widens_a_search_whose_step_has_vanished():
    solver = create("mtes-kg", SearchSpace(2, 2, 10**6))
    advance(solver, 1)
    solver.searches[0].sigma = 1e-40
    advance(solver, 1)
    assert solver.diagnostics()["step_size"][0] == 0.01


def test_mtes_kg_recommends_nothing_outside_the_cube():
    solver = create("mtes-kg", SearchSpace(1, 2, 10**6, noisy=True))
    solver.searches[0].mean[:] = -0.02, 1.02
    assert solver.recommend(0).tolist() == [0, 1]
