"""A report's intervals and tests, against SciPy and against counting."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mtrl.reports import bootstrap, statistics
from mtrl.reports.summary import Summary

NAN = math.nan


@pytest.mark.parametrize("count", [2, 3, 100])
def test_the_interval_of_a_mean_is_students(count):
    values = np.random.default_rng(count).normal(5, 2, count)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert statistics.mean_interval(values) == pytest.approx(tuple(expected))
    assert np.isnan(statistics.mean_interval(values[:1])).all()


@pytest.mark.parametrize(("won", "runs"), [(0, 1), (1, 1), (0, 7), (1, 7), (6, 7), (95, 100)])
def test_the_interval_of_a_share_is_wilsons(won, runs):
    expected = stats.binomtest(won, runs).proportion_ci(method="wilson")
    low, high = statistics.wilson_interval(won, runs)
    assert (low, high) == pytest.approx(tuple(expected))
    assert (low == 0, high == 1) == (won == 0, won == runs)


def test_exact_tests_count_the_orders_that_are_as_extreme():
    assert statistics.fisher_p((4, 4), (0, 4)) == pytest.approx(2 / math.comb(8, 4))
    assert statistics.fisher_p((1, 4), (2, 8)) == pytest.approx(1)
    low, high = np.array([1.0, 2, 3]), np.array([4.0, 5, 6, 7, np.inf])
    assert statistics.rank_sum(low, high) == (pytest.approx(2 / math.comb(8, 3)), 1)
    assert statistics.rank_sum(high, low) == (pytest.approx(2 / math.comb(8, 3)), -1)
    assert statistics.rank_sum(np.array([1.0, 4]), np.array([2.0, 3])) == (1, 0)
    assert statistics.rank_sum(np.ones(3), np.ones(2)) == (1, 0)
    assert statistics.rank_sum(np.ones(3), np.full(3, 2))[1] == 1


SAMPLES = st.lists(st.integers(0, 6), min_size=1, max_size=14).map(np.array)


@given(SAMPLES, SAMPLES, st.booleans())
def test_the_rank_sum_test_is_scipys(first, second, ties):
    if not ties:
        first, second = (
            first + np.arange(len(first)) / 31,
            second + 0.5 + np.arange(len(second)) / 31,
        )
    expected = stats.mannwhitneyu(second, first)
    level = np.ptp([*first, *second]) == 0
    assert statistics.rank_sum(first, second)[0] == pytest.approx(1 if level else expected.pvalue)
    chance = expected.statistic / len(first) / len(second)
    assert statistics.probability_of_improvement(first, second) == pytest.approx(chance)


def test_the_seeds_that_a_verdict_needs():
    assert [statistics.runs_needed(tests) for tests in (1, 2, 6, 7)] == [4, 5, 5, 6]


@pytest.mark.parametrize(("n", "m"), [(4, 4), (3, 5), (6, 9), (20, 30), (60, 70)])
def test_a_shifts_interval_has_the_shifts_that_scipys_test_does_not_refuse(n, m):
    rng = np.random.default_rng(n)
    first, second = rng.normal(1, 1, n), rng.normal(0, 1, m)
    estimate, low, high, confidence = statistics.shift(first, second)
    assert (estimate, confidence) == pytest.approx((np.median(first[:, None] - second), 0.95))
    method = "exact" if n < 50 else "asymptotic"
    for by, refused in ((low - 1e-9, 1), (low + 1e-9, 0), (high - 1e-9, 0), (high + 1e-9, 1)):
        assert (stats.mannwhitneyu(first - by, second, method=method).pvalue <= 0.05) == refused


def test_shifts_of_few_failed_and_very_many_runs():
    assert statistics.shift(np.array([5.0, 6, 9]), np.array([1.0, 2, 3])) == (4, 2, 8, 0.9)
    np.testing.assert_equal(statistics.shift(np.ones(1), np.zeros(1))[:3], (1, NAN, NAN))
    assert statistics.shift(np.full(4, np.inf), np.full(4, np.inf))[:3] == (0, 0, 0)
    normal = stats.norm.ppf((np.arange(6000) + 0.5) / 6000)
    reach = 1.96 * math.sqrt(2 / 6000 * math.pi / 3)  # of this estimate, for normal samples
    assert statistics.shift(normal + 2, normal)[:3] == pytest.approx(
        (2, 2 - reach, 2 + reach), abs=1e-3
    )


@pytest.mark.parametrize("unit", [1, 1e-200])
def test_welchs_test_is_scipys(unit):
    first, second = np.array([1.0, 2, 4]), np.array([3.0, 9, 5, 8])
    figures = [(unit * x.mean(), unit * x.std(ddof=1), len(x)) for x in (first, second)]
    expected = stats.ttest_ind(first, second, equal_var=False).pvalue
    assert statistics.welch(*figures) == (pytest.approx(expected), 1)
    assert math.isnan(statistics.welch(figures[0], (1, NAN, 5))[0])


def test_figures_over_tasks_by_hand():
    ours = [np.array([[0.0, 4], [1, 5]]), np.array([[2.0], [3], [9], [100]])]
    theirs = [np.array([[0.0, 9]]), np.array([[3.0], [1]])]
    assert bootstrap.interquartile_mean(ours).value == (2 + 3 + 4 + 5) / 4
    shares = bootstrap.profile(ours, np.array([0, 4.5])).value
    assert shares == pytest.approx([(0.5 + 1 + 1) / 3, (0 + 0.5 + 0.5) / 3])
    chance = bootstrap.probability_of_improvement(ours, theirs).value
    assert chance == pytest.approx((0.75 + 0 + 6.5 / 8) / 3)
    assert np.isnan(bootstrap.interquartile_mean(theirs[:1])[1:]).all()


@pytest.mark.parametrize("at_once", [2_000_000, 300])
def test_bootstrap_intervals_are_scipys(at_once, monkeypatch):
    """SciPy draws each of several samples on its own, as strata are. They are numbers of runs."""
    monkeypatch.setattr(bootstrap, "_AT_ONCE", at_once)
    rng = np.random.default_rng(0)
    a, b, c = (
        rng.normal(m, 1, (n, 1)) + rng.normal(0, 0.1, (n, 2))
        for m, n in ((0, 25), (1, 30), (0, 20))
    )

    def flat(*parts):
        return np.concatenate([each.reshape(*each.shape[:-2], -1) for each in parts], axis=-1)

    def beats(x, y):
        return (x[..., :, None, :] > y[..., None, :, :]).mean(axis=(-3, -2, -1))

    cases = [
        (
            bootstrap.interquartile_mean([a, b]),
            (a, b),
            lambda x, y: stats.trim_mean(flat(x, y), 0.25, -1),
        ),
        (bootstrap.probability_of_improvement([b], [c]), (b, c), beats),
        (np.ravel(bootstrap.profile([b], np.ones(1))), (b,), lambda x: (flat(x) > 1).mean(axis=-1)),
    ]
    for found, samples, figure in cases:
        expected = stats.bootstrap(
            [np.arange(len(each)) for each in samples],
            lambda *runs, axis, own=samples, f=figure: f(*map(np.ndarray.__getitem__, own, runs)),
            n_resamples=3000,
            method="percentile",
            random_state=rng,
        ).confidence_interval
        assert found[0] == pytest.approx(figure(*samples))
        assert tuple(found[1:]) == pytest.approx(expected, abs=0.06 * np.ptp(expected))


def test_holms_correction_by_hand():
    assert statistics.holm([0.04, 0.01, 0.011, 0.6]) == pytest.approx([0.08, 0.04, 0.04, 0.6])
    assert statistics.holm([0.7, 0.9]) == [1, 1]


def test_friedmans_test_needs_two_tasks_and_three_solvers_that_differ():
    losses = np.array([[1.0, 20, 30], [5, 7, 6]])
    ranks, p = statistics.friedman(losses)
    assert (ranks.tolist(), p) == ([1, 2.5, 2.5], pytest.approx(math.exp(-3 / 2)))
    np.testing.assert_equal(statistics.friedman(losses[:1]), ([1, 2, 3], NAN))
    np.testing.assert_equal(statistics.friedman(losses[:, :2]), ([1, 2], NAN))
    np.testing.assert_equal(statistics.friedman(np.array([[1] * 3, [4] * 3])), ([2] * 3, 1))
    assert statistics.friedman(losses[[0, 0]])[1] == pytest.approx(math.exp(-2))


@pytest.mark.parametrize("unit", [1, 1e200])
def test_standard_scores_by_hand(unit):
    samples = [unit * np.array([1.0, 2]), unit * np.array([6.0])]
    assert statistics.standard_scores(samples) == pytest.approx(np.array([-1.5, 3]) / math.sqrt(7))
    assert statistics.standard_scores([np.ones(2)] * 2).tolist() == [0, 0]
    np.testing.assert_equal(statistics.standard_scores([np.ones(2), np.full(1, np.inf)]), [NAN] * 2)


def summary(bests, solved_below=None, **fields):
    """`bests` has each solver's runs, with a number for each task. None: the task was not run."""

    def row(solver, index, best, seed):
        solved = None if solved_below is None else best < solved_below
        usual = {"maximize": False, "instances": None, "stops_when_solved": False}
        usual |= {"measure": "objective", "learn": None, "transfer_share": 0.2}
        own = {"solver": solver, "task_index": index, "best": best, "solved": solved}
        spent = {"evaluations_to_solve": 100 * len(solver) + seed if solved else None}
        return SimpleNamespace(problem="p", **own, **spent, **usual | fields)

    return Summary(
        [
            SimpleNamespace(
                problem="p",
                solver=solver,
                evaluations=5000,
                tasks=[row(solver, *each, seed) for each in enumerate(run) if each[1] is not None],
            )
            for solver, runs in bests.items()
            for seed, run in enumerate(runs)
        ]
    )


def runs(*firsts, count=4):
    return [[None if first is None else first + seed for first in firsts] for seed in range(count)]


APART = {count: 2 / math.comb(2 * count, count) for count in (4, 5)}
"""The p of two samples of that size that do not overlap."""


@pytest.mark.parametrize("count", APART)
def test_each_solver_is_held_against_the_first_with_holms_correction(count):
    """With four seeds p is 0.029, and only the correction makes that no difference."""
    bests = {name: runs(first, count=count) for name, first in (("a", 10), ("b", 0), ("c", 20))}
    p, sure = pytest.approx(2 * APART[count]), count == 5
    first, better, worse = summary(bests).tasks["p", 0].values()
    assert [(c.rank_sum_p, c.rank_sum_side) for c in (better, worse)] == [(p, sure), (p, -sure)]
    assert np.isnan([first.rank_sum_p, better.fisher_p]).all()
    for bar, side in ((9, 1), (19, -1)):
        cell = summary(bests, bar).tasks["p", 0]["b" if side > 0 else "c"]
        assert (cell.fisher_p, cell.fisher_side) == (p, side * sure)


@pytest.mark.parametrize("count", APART)
def test_transfer_is_held_against_the_control_with_holms_correction_over_the_tasks(count):
    bests = {"a": runs(0, 20, 0, count=count), "a-no-transfer": runs(10, 10, None, count=count)}
    effects = summary(bests).effects["a"].values()
    assert [effect.p for effect in effects] == pytest.approx([2 * APART[count]] * 2)
    verdicts = ["helped", "hurt"] if count == 5 else ["too few seeds to tell"] * 2
    assert [effect.verdict for effect in effects] == verdicts


@pytest.mark.parametrize(
    ("firsts", "bar", "effect"),
    [((10, 0), 99, "helped"), ((0, 10), 9, "helped"), ((10, 0), 9, "hurt"), ((10, 0), -1, "hurt")],
)
def test_where_tasks_stop_a_solved_run_beats_an_unsolved_and_a_quick_one_a_slow(
    firsts, bar, effect
):
    bests = {"a": runs(firsts[0], count=5), "a-no-transfer": runs(firsts[1])}
    found = summary(bests, bar, stops_when_solved=True).effects["a"]["p", 0]
    assert (found.verdict, found.p) == (effect, pytest.approx(2 / math.comb(9, 4)))


def test_ranks_and_scores_are_over_the_tasks_that_all_solvers_ran():
    found = summary({"a": [[1, 5, 9]], "b": [[2, 7, None]], "c": [[3, 6, 0]]}, maximize=True)
    assert [result.solver for result in found.results] == found.solvers == ["a", "b", "c"]
    assert found.ranks.tolist() == [3, 1.5, 1.5]
    assert found.scores == pytest.approx([1, -0.5, -0.5])
    assert found.friedman_p == pytest.approx(math.exp(-3 / 2))
    assert summary({"a": [[1]], "b": [[2]]}).ranks.tolist() == [1, 2]
    for lone in (summary({"a": [[1]]}), summary({"a": [[None, 1]], "b": [[1, None]]})):
        np.testing.assert_equal([*lone.ranks, *lone.scores], [NAN] * 2 * len(lone.solvers))
        assert math.isnan(lone.friedman_p)


def test_runs_within_a_suites_tolerance_tie():
    bests = {"a": [[1e-9], [3.0]], "b": [[1e-12], [1e-10]]}
    for instances, expected in (("official", [1e-9] * 2), (None, [1e-12, 1e-10])):
        cells = summary(bests, 1e-8, instances=instances).tasks["p", 0]
        assert [cells[name].losses.tolist() for name in "ab"] == [[1e-9, 3], expected]


def test_a_cells_figures_by_hand():
    cell = summary({"a": [[1.0], [2.0], [9.0]]}, 5).tasks["p", 0]["a"]
    assert (cell.mean, cell.median, cell.deviation) == pytest.approx((4, 2, math.sqrt(19)))
    assert (cell.tally, cell.expected_evaluations) == ((2, 3), (100 + 101 + 5000) / 2)
    assert summary({"a": [[1.0], [2.0], [NAN]]}, maximize=True).tasks["p", 0]["a"].median == 1


def test_runs_that_stop_at_their_target_tie_however_far_they_overshot():
    bests = {"a": [[0.1]] * 6, "b": [[0.01]] * 7, "c": [[0.02]] * 6 + [[0.7]]}
    stopped = summary(bests, 0.5, stops_when_solved=True)
    assert stopped.ranks.tolist() == [1.5, 1.5, 3]
    assert stopped.scores[0] == pytest.approx(stopped.scores[1])
    assert stopped.tasks["p", 0]["b"].rank_sum_p == 1
    assert summary(bests, 0.5).ranks.tolist() == [2, 1, 3]  # those that keep going differ
