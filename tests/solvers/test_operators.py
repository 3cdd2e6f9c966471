import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mtrl_solvers.parts import operators, selection
from mtrl_solvers.state import new_rng

seeds = st.integers(0, 2**32)


def test_reflection_by_hand():
    points = np.array([-0.25, 0.0, 1e-30, 1.0, 1.25, 2.5, -3.25])
    assert operators.reflect_into_cube(points).tolist() == [0.25, 0, 1e-30, 1, 0.75, 0.5, 0.75]


@pytest.mark.parametrize("index", [2, 20])
def test_sbx_has_debs_spread_distribution_and_keeps_the_mean(index):
    first, second = np.full((100, 50), 0.6), np.full((100, 50), 0.4)
    near, far = operators.simulated_binary_crossover(new_rng(0), first, second, index)
    np.testing.assert_allclose(near + far, 1)

    def cdf(beta):
        return np.where(beta <= 1, beta ** (index + 1) / 2, 1 - beta ** -(index + 1.0) / 2)

    assert stats.kstest((near - far).ravel() / 0.2, cdf).pvalue > 0.01


def test_polynomial_mutation_changes_one_gene_a_genome_by_its_law():
    genomes = operators.polynomial_mutation(new_rng(0), np.full((4000, 10), 0.5), 5)
    changed = genomes[genomes != 0.5]
    assert len(changed) == pytest.approx(4000, rel=0.05)
    # From 0.5, the share of the way to the bound that is kept has the distribution x^(index + 1).
    assert stats.kstest(1 - 2 * np.abs(changed - 0.5), lambda x: x**6).pvalue > 0.01
    assert (changed > 0.5).mean() == pytest.approx(0.5, abs=0.03)


@given(seeds, st.integers(4, 30))
def test_donors_differ_from_each_other_and_from_the_target(seed, size):
    donors = operators.distinct_others(new_rng(seed), 2, size, 3)
    everyone = np.concatenate([donors, np.tile(np.arange(size), (1, 2, 1))]).reshape(4, -1)
    assert all(len(set(column)) == 4 for column in everyone.T)


def test_every_donor_is_equally_likely():
    third = operators.distinct_others(new_rng(0), 4000, 5, 3)[2, :, 0]
    assert stats.chisquare(np.bincount(third)[1:]).pvalue > 0.01


@given(seeds, st.integers(1, 5), st.integers(2, 9), st.booleans())
def test_pairs_cover_everyone_and_stay_home_unless_mixed(seed, tasks, size, mixed):
    pairs = operators.random_pairs(new_rng(seed), tasks, size, mixed)
    assert set(pairs.ravel()) == set(range(tasks * size))
    assert mixed or (pairs[0] // size == pairs[1] // size).all()


@pytest.mark.parametrize(("rate", "share"), [(0.0, 0.1), (0.5, 0.55), (1.0, 1.0)])
def test_binomial_crossover_takes_its_share_and_one_gene_for_certain(rate, share):
    trials = operators.binomial_crossover(
        new_rng(0), np.zeros((2000, 10)), np.ones((2000, 10)), rate
    )
    assert trials.mean() == pytest.approx(share, abs=0.01)
    assert trials.any(axis=1).all()


def test_swapped_genes_are_kept_by_the_pair():
    first, second = operators.swap_genes(new_rng(0), np.zeros((99, 51)), np.ones((99, 51)), 0.2)
    assert first.mean() == pytest.approx(0.2, abs=0.02)
    assert (first + second == 1).all()


def test_a_pull_is_uniform_up_to_its_strength():
    term = operators.pull(new_rng(0), 2.0, np.array(0.75), np.full((99, 51), 0.25))
    assert stats.kstest(term.ravel(), "uniform").pvalue > 0.01


def test_nsga_order_by_hand():
    costs = np.array([[2, 2.0], [0, 4], [np.inf, np.inf], [1, 3], [4, 0], [3, 3]])
    # On the first front, (1, 3) has 2/4 + 2/4 of room and (2, 2) has 3/4 + 3/4.
    assert selection.crowded_order(costs).tolist() == [1, 4, 0, 3, 5, 2]
    room = selection.crowding_distances(costs[[0, 1, 3, 4]], np.zeros(4, dtype=int))
    assert room.tolist() == [1.5, np.inf, 1.0, np.inf]


def test_a_front_of_equal_points_has_no_room_inside():
    room = selection.crowding_distances(np.ones((3, 2)), np.zeros(3, dtype=int))
    assert room.tolist() == [np.inf, 0, np.inf]


def test_ranks_and_their_correlation_are_scipys():
    first, second = np.random.default_rng(0).integers(5, size=(2, 12))
    assert selection.shared_ranks(first).tolist() == (stats.rankdata(first) - 1).tolist()
    expected = stats.spearmanr(first, second).statistic
    assert selection.rank_correlation(first, second) == pytest.approx(expected)
    assert selection.rank_correlation(first, np.ones(12)) == 0
    assert selection.rank_correlation(np.arange(2), np.arange(2)) == 1


def test_a_population_too_small_for_three_donors_still_never_offers_the_target():
    assert (operators.distinct_others(new_rng(0), 50, 3, 3) != np.arange(3)).all()


def test_clipping_is_in_place():
    operators.clip_to_cube(genomes := np.array([-1, 0.5, 2]))
    assert genomes.tolist() == [0, 0.5, 1]
