"""Who shares a search in mt-es, and how that search moves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.ours.stalls import Stalls
from mtrl_solvers.parts.mirrored_search import MirroredSearch, rank_weights
from mtrl_solvers.parts.selection import rank_correlation


def errors_after(centres, evaluations, noise=0.0, transfer=True, solver=None, seed=0, **settings):
    """The solver, and each task's distance from the bottom of its bowl."""
    centres, rng = np.array(centres), np.random.default_rng(seed)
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
    search = MirroredSearch(np.full(2, 0.5), sigma=0.1, usual=0)
    noise = np.array([[1.0, 0], [0, 2.0]])
    np.testing.assert_allclose(
        search.points(noise), [[0.6, 0.5], [0.4, 0.5], [0.5, 0.7], [0.5, 0.3]]
    )
    best, second = np.log([2.5, 1.25]) / np.log(2.5 * 1.25)
    search.update(noise, search.weights(np.array([1.0, 4, 3, 2])))
    moved = 0.1 * np.array([best, -2 * second]) * 1.6 / 1.3
    np.testing.assert_allclose([search.mean, search.average], [0.5 + moved, 0.5 + moved / 4])


@pytest.mark.parametrize(("genes", "pace"), [(60, 1), (120, 0.5), (600, 0.1)])
def test_beyond_thirty_genes_a_sample_the_mean_goes_part_of_the_way(genes, pace):
    search = MirroredSearch(np.full(genes, 0.5), sigma=0.1, usual=0)
    search.update(np.ones((1, genes)), np.array([1.0, 0]))
    np.testing.assert_allclose(search.mean, 0.5 + 0.1 * pace)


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


def halves(genes):
    """Two bowls whose slopes at the start are at right angles."""
    return 0.5 + 0.2 * np.kron(np.eye(2), np.ones(genes // 2))


def apart_after(generations, centres, seed, noise=0.0, **settings):
    space = SearchSpace(*centres.shape, 10**6, noisy=True)
    solver = create("mt-es", space, {"sigma": 0.002} | settings, seed=seed)
    while solver.generations < generations:
        errors_after(centres, 1, noise, solver=solver, seed=[seed, solver.generations])
    return len(set(solver.leaders))


def test_unrelated_tasks_part_within_a_few_generations():
    with_it, without = (
        [apart_after(7, halves(40), seed, probation=each) for seed in range(20)].count(2)
        for each in (True, False)
    )
    assert with_it >= 16 and without <= 1


def test_few_samples_are_little_evidence():
    centres = 0.5 + 0.2 * np.c_[np.eye(2), np.ones(2)]  # the slopes meet at 60°
    found = [apart_after(3, centres, seed, population=4, doubt=1000) for seed in range(40)]
    assert found.count(2) <= 1


def test_three_opposed_kinds_all_part_in_the_first_generation():
    turns = 2 * np.pi / 3 * np.arange(6)
    centres = 0.5 + 0.2 * np.c_[np.cos(turns), np.sin(turns)]
    assert apart_after(1, centres, 0, population=400) == 3


@pytest.mark.parametrize(("centres", "noise", "searches"), [("same", 1, 1), ("halves", 3e-4, 2)])
def test_noise_is_not_taken_for_a_difference_between_tasks(centres, noise, searches):
    centres = halves(40) if centres == "halves" else np.full((2, 40), 0.7)
    found = [apart_after(7, centres, seed, noise) for seed in range(20)]
    assert found.count(searches) >= 16


def test_one_pair_that_passes_ends_the_probation_of_its_whole_search():
    centres = 0.5 + 0.02 * np.c_[np.eye(12), np.full(12, 0.95)]  # each two slopes meet at 62°
    space = SearchSpace(12, 13, 10**6, noisy=True)
    solver = create("mt-es", space, {"sigma": 1e-5, "population": 600})
    sizes = []
    for _ in range(8):
        before = solver.evaluations
        errors_after(centres, 1, solver=solver)
        sizes.append((solver.evaluations - before) // 600)
    assert sizes[0] == 12 and sizes[1] == 2 and sizes[-3:] == [1, 1, 1]
    assert len(set(solver.leaders)) == 1


def best_in_two_bowls(deep_from, budget=12_000, **settings):
    """The least cost, and each generation's offer. A deeper bowl opens in a given generation."""
    solver = create("mt-es", SearchSpace(2, 4, budget, noisy=True), {"sigma": 0.02} | settings)

    def costs(genomes):
        near = 1 + np.linalg.norm(genomes - 0.8, axis=-1)
        deep = 2 * np.linalg.norm(genomes - 0.3, axis=-1)
        return np.minimum(near, deep) if solver.generations >= deep_from else near

    best, offers = np.inf, []
    while solver.evaluations < budget:
        solver.tell(costs(solver.ask().genomes))
        if solver.between_generations:
            offers.append(solver.recommend(0))
            best = min(best, costs(offers[-1]))
            solver.checked_gains = np.full(2, 1.6 - best)
    return best, np.array(offers)[:, 0]


def test_a_stalled_search_gives_way_to_a_fresh_one_that_does_better():
    best, offers = best_in_two_bowls(30)
    assert best < 0.01 and offers[30] > 0.75 and offers[-1] == pytest.approx(0.3, abs=0.01)
    assert best_in_two_bowls(30, fresh_starts=False)[0] >= 1


def test_a_fresh_search_that_does_no_better_gives_the_old_one_back():
    solver = create("mt-es", SearchSpace(1, 4, 10**6, noisy=True), {"sigma": 0.02})
    solver.checked_gains, offers = np.zeros(1), []
    for generation in range(70):
        errors_after([[0.9 if generation < 32 else 0.1] * 4], 1, solver=solver)
        offers.append(solver.recommend(0).mean())
    # Each search has 30 generations, and one for every two genes.
    assert [offers[n] for n in (31, 32, 63, 64)] == pytest.approx([0.9, 0.5, 0.1, 0.9], abs=0.02)


def waits(stalls, gains):
    """The generations until a task with these gains, and then the last for ever, stalls."""
    solver = create("mt-es", SearchSpace(1, 4, 100))
    for generation in range(1, 1000):
        solver.checked_gains = [gains[min(generation, len(gains)) - 1]]
        stalls.progressed(np.array([0]), solver.standings)
        if stalls.stalled(np.array([0])):
            return generation
    return None


@pytest.mark.parametrize(
    ("gains", "generations"),
    [
        ([0, 100], 2 + 40),
        ([0, 100, *[109] * 20], 2 + 40),  # less than a tenth more
        ([0, 100, *[106] * 20, 111], 23 + 40),
        (2.0 ** np.arange(60), 2 * 60),
        ([np.nan], None),
        ([np.inf], None),
        ([100, np.inf, 100, 120], 4 + 40),  # it only seemed nearly solved
    ],
)
def test_when_a_search_of_twenty_genes_has_stalled(gains, generations):
    assert waits(Stalls(np.array([20])), gains) == generations


def test_patience_doubles_with_each_restart_in_vain():
    stalls, task = Stalls(np.array([20])), np.array([0])
    assert waits(stalls, [0]) == 40
    stalls.end_restart(task, won=False)
    assert waits(stalls, [0]) == 80
    stalls.end_restart(task, won=False)
    assert waits(stalls, [0]) == 160


def test_no_task_joins_a_search_that_is_on_trial():
    starts = np.array([[0.7] * 30, [0.2] * 30])
    solver = create("mt-es", SearchSpace(2, 30, 10**6, noisy=True, starts=starts), {"sigma": 0.003})
    solver.stalls.restart_left[0] = 1000
    errors_after(np.full((2, 30), 0.7), 500, solver=solver)
    assert solver.leaders[0] != solver.leaders[1]


def test_no_fresh_search_begins_that_the_budget_cannot_see_through():
    assert best_in_two_bowls(30, budget=2600)[1][30:].min() > 0.75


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
