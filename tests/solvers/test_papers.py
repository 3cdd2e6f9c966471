"""The papers' equations and rules, with numbers worked by hand."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.papers import dnl_mfpso, emato_mkt, mfea_dgd, mmtde, samtpso
from mtrl_solvers.parts import distributions


def step(solver, costs_of=lambda genomes, _: genomes.sum(axis=1)):
    """One generation's batches."""
    batches, generation = [], solver.generations
    while solver.generations == generation:
        batches.append(batch := solver.ask())
        batches[-1] = batch._replace(genomes=batch.genomes.copy())
        solver.tell(costs_of(*batch))
    return batches


def started(name, tasks=2, dimension=3, budget=10**6, **settings):
    solver = create(name, SearchSpace(tasks, dimension, budget), settings)
    step(solver)
    return solver


def flat(genomes, _):
    return np.full(len(genomes), 99.0)


@pytest.fixture
def whole_pulls(monkeypatch):
    """Every random factor of a velocity update is 1."""
    monkeypatch.setattr(
        "mtrl_solvers.parts.operators._coarse_draws", lambda _, shape: np.full(shape, 65535)
    )


def place(swarm, position, velocity, bests):
    swarm.positions[:], swarm.velocities[:] = position, velocity
    swarm.genomes[:] = np.array(bests)[:, None, None]


class TestDnlMfpso:
    def test_constriction(self):
        assert dnl_mfpso.constriction(2.05) == approx(0.7298, abs=1e-4)

    def test_exemplars(self):
        local, foreign = np.array([0.2, 0.4]), np.array([0.6, 0.0])
        assert dnl_mfpso.midpoint_exemplar(local, foreign, 0.25) == approx([0.3, 0.3])
        donors, taken = np.array([[0.5, 0.5], [0.3, 0.3], [0.4, 0.4]]), np.array([True, False])
        assert dnl_mfpso.differential_exemplar(local, foreign, donors, 0.5, taken) == approx(
            [0.4, 0.4]
        )

    @pytest.mark.parametrize(
        ("velocity", "moved"), [(0.01, 0.7298 * (0.01 + 2 * 2.05 * 0.02)), (0.5, 0.1)]
    )
    def test_velocity(self, whole_pulls, velocity, moved):
        swarm = started("dnl-mfpso", rlp=0, mutation=0)
        place(swarm, 0.5, velocity, [0.52, 0.52])
        swarm.exemplars[:] = 0.52
        assert step(swarm)[-1].genomes == approx(0.5 + moved, abs=1e-5)

    def test_neighbours_change_after_ten_idle_generations_and_the_best_foreigner_is_chosen(self):
        swarm = started("dnl-mfpso", rlp=1, population=10)
        for _ in range(10):
            step(swarm, flat)
        assert not swarm.reformations.any()
        circles = swarm.ask().genomes.reshape(10, 3, -1)  # a particle and its two neighbours
        swarm.tell(circles.sum(axis=2).ravel())
        chosen = swarm.genomes[swarm.partner_task[0], swarm.partner[0]]
        assert chosen.sum(axis=1) == approx(circles.sum(axis=2).min(axis=1))
        assert (swarm.partner_task[0] == 1).all()

    def test_the_best_third_is_offered_its_partner_unchanged(self):
        swarm = started("dnl-mfpso", rlp=1, population=9, mutation=0)
        offered = swarm.ask().genomes[:9]
        unchanged = (offered == swarm.genomes[1, swarm.partner[0]]).all(axis=1)
        assert set(np.flatnonzero(unchanged)) == set(swarm.costs[0].argsort()[:3])

    @pytest.mark.parametrize("keep_exemplars", [True, False])
    def test_a_reopened_task_pays_to_have_what_it_keeps_evaluated_again(self, keep_exemplars):
        swarm = started("dnl-mfpso", population=4, keep_exemplars=keep_exemplars)
        step(swarm)
        kept, others = (
            [swarm.genomes[1].tolist(), swarm.exemplars[1].tolist()],
            swarm.costs[0].copy(),
        )
        swarm.reopen(1)
        batches = step(swarm, flat)
        assert [each.genomes.tolist() in kept for each in batches[:2]] == [True, keep_exemplars]
        assert (swarm.costs[1] == 99).all() and (swarm.costs[0] == others).all()
        assert (swarm.exemplar_costs[1] == 99).all() == keep_exemplars

    def test_an_exemplar_only_improves(self):
        swarm = started("dnl-mfpso", rlp=0.5)
        for _ in range(5):
            before = swarm.exemplar_costs.copy()
            step(swarm)
            assert (swarm.exemplar_costs <= before).all()
            assert swarm.exemplar_costs == approx(swarm.exemplars.sum(axis=2))


class TestSamtpso:
    def test_source_probabilities(self):
        # Success rates 3/4 and 0, and a source that nobody chose; each gets bp.
        got = samtpso.source_probabilities(np.array([[3, 0, 0]]), np.array([[1, 6, 0]]), 0.001)
        assert got[0] == approx(np.array([0.750813, 0.001, 0.001]) / 0.752813, rel=1e-5)

    @pytest.mark.parametrize(
        ("name", "pulled"),
        [("samtpso-s1", 1.1 * (0.01 + 0.01 + 0.04)), ("samtpso-s2", 1.494 * (0.01 + 0.04))],
    )
    def test_velocity(self, whole_pulls, name, pulled):
        swarm = started(name, budget=200)  # half is spent, so w is 0.65
        place(swarm, 0.5, 0.1, [0.51, 0.54])
        swarm.probabilities[0] = 0, 1
        assert step(swarm)[0].genomes[:50] == approx(0.5 + 0.065 + pulled)

    def test_focus_search_starts_after_a_period_of_failures_and_ends_with_a_success(self):
        swarm = started("samtpso-s1")

        def only_second_improves(genomes, tasks):
            return np.where(tasks == 0, 99.0, -swarm.generations)

        for _ in range(10):
            assert not swarm.focused.any()
            step(swarm, only_second_improves)
        assert swarm.focused.tolist() == [True, False]
        foreign = swarm.transfers[0, 1]
        step(swarm, lambda genomes, _: np.full(len(genomes), -99.0))
        assert swarm.transfers[0, 1] == foreign
        assert not swarm.focused.any()

    def test_a_reopened_task_forgets_its_successes_and_no_other_task_does(self):
        swarm = started("samtpso-s1")
        step(swarm)
        swarm.reopen(1)
        assert swarm.reopened.tolist() == [False, True]
        assert swarm.memory.sum(axis=(0, 1, 3)).tolist() == [50, 0]

    def test_the_diagonal_rule_leaves_the_faces_themselves(self):
        swarm = started("samtpso-s1", tasks=1, bounds="diagonal")
        low, zero, one, high = swarm.confine(np.array([[[-1, 0, 1, 2]]])).ravel()
        assert (zero, one) == (0, 1) and 0 < low < 1 and 0 < high < 1


class TestMfeaDgd:
    def test_quasi_gradient_and_transform(self):
        directions, rise = np.array([[1.0, 2.0], [0.0, -1.0]]), np.array([0.4, 0.1])
        assert mfea_dgd.quasi_gradient(directions, rise, 0.1) == approx([4, 7])
        assert mfea_dgd.gradient_transform(np.array(1.0), np.array(0.0), 0.6) == approx(0.8)

    def test_on_a_parabola_the_step_is_sigma_over_the_curvature(self):
        solver = started("mfea-dgd", tasks=1, dimension=1, population=2, hyper_rectangle=False)
        solver.genomes[0, :, 0], solver.costs[0] = [0.45, 0.55], [0.45**2, 0.55**2]
        probes, children = step(solver, lambda genomes, _: genomes[:, 0] ** 2)
        parents, sigma = np.array([0.45, 0.55]), solver.sigma
        xi = (probes.genomes[:2, 0] - parents) / sigma
        # f(p + s xi) - f(p - s xi) is 4 p s xi, and the second difference is 2 (s xi)².
        assert solver.lipschitz[0] == approx(2 * (xi**2).max(), rel=1e-5)
        descended = parents - sigma / solver.lipschitz[0] * 4 * parents * xi**2
        assert children.genomes.sum() == approx(descended.sum())

    def test_hyper_rectangle_search_mirrors_in_the_cube_every_other_generation(self):
        solver = started("mfea-dgd", tasks=1, population=2)
        odd, even = (step(solver)[1].genomes.sum(axis=0) for _ in range(2))
        assert even == approx(1)
        assert odd != approx(1)

    @pytest.mark.parametrize("cost", [np.inf, 1e200, 1e308])
    @pytest.mark.filterwarnings("error")
    def test_a_slope_too_steep_to_square_counts_as_none(self, cost):
        solver = started("mfea-dgd", population=2)
        step(solver, lambda genomes, _: np.resize([cost, cost, cost, 0], len(genomes)))
        assert not solver.lipschitz.any()

    def test_a_plateau_leaves_the_learning_rate_as_it_was(self):
        solver = started("mfea-dgd")
        step(solver, lambda genomes, _: (genomes**2).sum(axis=1))
        before, solver.costs[:] = solver.lipschitz.copy(), 99
        step(solver, flat)
        assert solver.lipschitz == approx(before)
        assert before.all()


class TestMmtde:
    def test_ranked_crossover_rates(self):
        rates = mmtde.crossover_rates(np.array([5.0, 1.0, 3.0, 9.0]))
        assert rates == approx([0.6276, 0.3212, 0.4935, 0.7321], abs=1e-4)

    def test_lehmer_mean(self):
        scales, won = np.array([[0.2, 0.6, 0.9]] * 2), np.array([[1, 1, 0], [0, 0, 0]], dtype=bool)
        assert mmtde.lehmer_mean(scales, won, np.array([0.1, 0.3])) == approx([0.5, 0.3])

    def test_f_is_a_cauchy_without_its_negative_part(self):
        cauchy, uniform = stats.cauchy(0.3, 0.1), np.linspace(0.001, 0.999, 50)
        expected = np.minimum(cauchy.isf(uniform * cauchy.sf(0)), 1)
        assert mmtde.positive_cauchy(np.array(0.3), uniform) == approx(expected)

    @pytest.mark.parametrize("budget", [10**6, 10])
    def test_both_mutations(self, budget, monkeypatch):
        monkeypatch.setattr(mmtde, "positive_cauchy", lambda _, uniform: 0 * uniform + 0.5)
        solver = started("mmtde", tasks=1, dimension=1, budget=budget, population=5)
        x = solver.genomes[0, :, 0] = solver.costs[0] = np.array([0.4, 0.431, 0.467, 0.513, 0.59])
        for i, trial in enumerate(solver.ask().genomes[:, 0]):
            others = itertools.permutations(np.delete(x, i), 3)
            early, late = zip(
                *((a + (b - c) / 2, x[i] + (x[0] - x[i] + b - a) / 2) for a, b, c in others),
                strict=True,
            )
            assert np.isclose(trial, early if budget > 10 else late, rtol=1e-12).any()

    def test_immigrants_are_paid_for_and_their_offspring_go_back(self):
        solver = started("mmtde", period=1)
        donors = {tuple(genome) for genome in solver.genomes[1]}
        elite = solver.genomes[0, solver.costs[0].argmin()].copy()
        immigrants, trials, back = step(solver)
        assert np.bincount(immigrants.tasks).tolist() == [10, 10]
        assert {tuple(genome) for genome in immigrants.genomes[:10]} < donors
        assert len(trials.tasks) == 220
        assert 0 < np.bincount(back.tasks).max() <= 5
        assert solver.costs.shape == (2, 100)
        assert solver.costs[0].min() <= elite.sum()


class TestEmatoMkt:
    def test_adaptive_mating_probability(self):
        levels = np.array([[10, 10, 5, np.nan], [7, 9, 5, 3], [6, 5, 5, 2]])
        assert emato_mkt.adaptive_mating_probability(levels, 0.1) == approx([0.75, 0.2, 0.1, 0.1])

    @pytest.mark.filterwarnings("error")
    def test_amp_has_no_trend_in_costs_that_are_not_finite(self):
        levels = np.array([[np.inf, 1e308, np.inf], [np.inf, -1e308, 2], [1, 0, 1]])
        assert emato_mkt.adaptive_mating_probability(levels, 0.1) == approx([0.1] * 3)

    @pytest.mark.filterwarnings("error")
    def test_two_objectives_too_large_to_average_give_no_trend(self):
        solver = create("emato-mkt", SearchSpace(2, 3, 10**6, objectives=2), {"population": 4})
        for _ in range(5):
            step(solver, lambda genomes, _: np.full((len(genomes), 2), 1e308))
        assert solver.amp == approx(0.1)

    def test_a_reopened_task_is_sorted_again_before_its_better_half_mates(self):
        solver = started("emato-mkt", population=6)
        solver.reopen(0)
        solver.tell(-solver.ask().genomes.sum(axis=1))
        assert solver.costs[0] == approx(np.sort(-solver.genomes[0].sum(axis=1)))
        assert solver.costs[0] == approx(-solver.genomes[0].sum(axis=1))

    def test_a_child_that_draws_almost_wholly_on_others_is_counted_so(self):
        solver = started("emato-mkt", tasks=4, population=2, clusters=1, first_amp=1)
        step(solver)
        assert solver.transfers == approx(0.5)

    def test_mmd_by_hand(self):
        populations = np.array([[[0.0], [1.0]], [[1.0], [3.0]]])
        k = [math.exp(-(distance**2) / 2) for distance in range(4)]
        expected = k[1] + k[2] - (k[1] + k[3] + k[0] + k[2]) / 2
        assert distributions.squared_mmd(populations, 1.0)[0, 1] == approx(expected, abs=1e-6)

    @pytest.mark.parametrize(("size", "genes"), [(300, 5), (20, 300)])
    def test_mmd_against_the_plain_sums(self, size, genes):
        from scipy.spatial.distance import cdist

        x, y, _ = populations = np.random.default_rng(0).random((3, size, genes)) ** [
            [[1]],
            [[2]],
            [[3]],
        ]
        xx, yy, xy = (np.exp(-cdist(a, b, "sqeuclidean") / 2) for a, b in ((x, x), (y, y), (x, y)))
        apart = ~np.eye(size, dtype=bool)
        expected = xx[apart].mean() + yy[apart].mean() - 2 * xy.mean()
        assert distributions.squared_mmd(populations, 1.0)[1, 0] == approx(
            expected, rel=1e-3, abs=0
        )

    def test_local_models_with_an_empty_and_a_single_member_cluster(self):
        points, centres = np.array([[0.0], [1.0], [2.0], [10.0]]), np.array([[0.0], [9.0], [99.0]])
        labels, means = distributions.refine_clusters(points, centres, np.full((3, 1), 5.0), 1)
        assert (labels.tolist(), means.ravel().tolist()) == ([0, 0, 0, 1], [1, 10, 5])
        assert distributions.cluster_deviations(points, labels, means).ravel() == approx([1, 0, 0])

    @pytest.mark.parametrize("distance", ["mmd", "mean"])
    def test_tasks_learn_from_those_whose_populations_are_nearest(self, distance):
        solver = started(
            "emato-mkt", tasks=4, sources=1, clusters=1, first_amp=1, distance=distance
        )
        solver.genomes = 0.1 * solver.genomes + np.array([0, 0.8, 0.1, 0.9])[:, None, None]
        step(solver)
        assert [np.flatnonzero(row).tolist() for row in solver.transfers] == [[0, 2], [1, 3]] * 2


@pytest.mark.parametrize(
    ("name", "population"),
    [
        *[(name, 50) for name in ("dnl-mfpso", "samtpso-s1", "samtpso-s2", "mfea-dgd")],
        *[(name, 100) for name in ("mmtde", "emato-mkt", "mfea-ii", "mtes-kg")],
    ],
)
def test_the_first_generation_has_the_papers_size(name, population):
    batch = create(name, SearchSpace(2, 3, 1000)).ask()
    assert np.bincount(batch.tasks).tolist() == [population] * 2


@pytest.mark.parametrize(
    ("name", "settings", "dimension", "numbers"),
    [
        ("dnl-mfpso", {"population": 100}, 300, 60_000),  # 10 neighbourhoods of 20
        ("dnl-mfpso", {"population": 10}, 6000, 60_000),  # the swarm
        ("dnl-mfpso", {"population": 300}, 2, 90_000),  # the keys that draw neighbours
        ("samtpso-s1", {"population": 30}, 2000, 60_000),
        ("samtpso-s1", {"population": 70}, 2, 70_000),  # each particle's roulette wheel
        ("samtpso-s1", {"population": 2, "learning_period": 40}, 2, 80_000),  # both memories
        ("mfea-dgd", {"population": 10, "probes": 3}, 1000, 80_000),  # parents, children, probes
        ("emato-mkt", {}, 600, 60_000),
        ("emato-mkt", {"clusters": 300}, 2, 90_000),
        ("mfea-ii", {"population": 10}, 2000, 60_000),  # three powers of each gene
        ("mfea-ii", {"population": 40}, 2, 80_000),  # both members of each pair of tasks
        ("mtes-kg", {}, 300, 90_600),  # the covariance, and room for the further samples
        ("mtes-kg", {}, 1000, 102_000),
    ],
)
def test_the_largest_array_is_refused_before_it_is_made(name, settings, dimension, numbers):
    with pytest.raises(ValueError, match=f"would need {1000 * numbers:,} numbers"):
        create(name, SearchSpace(1000, dimension, 10**9), settings)


@pytest.mark.parametrize(("name", "share"), [("mfea", 0.15), ("mfde", 0.3), ("mfpso", 0.3)])
def test_baselines_transfer_at_their_rmp(name, share):
    solver = started(name, population=2000)
    step(solver)
    assert 1 - solver.transfers.trace() / 4000 == approx(share, abs=0.02)
