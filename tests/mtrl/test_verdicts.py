"""The rules that decide a reported figure, on episodes that are written out by hand."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import qmc

from mtrl.basics.limits import MAX_EPISODES
from mtrl.basics.ranges import Range
from mtrl.tasks import draws
from mtrl.tasks.task import Scores, Task
from mtrl.training import held_out
from mtrl.training.success import Success, successes_in
from mtrl.training.worst_part import worst_part

NAN = math.nan


class Stub:
    """What the rules read of a task. An episode's seed is its place among `places`."""

    name, target, maximize, ranges, places = "stub", 10, True, None, None
    heeds_success, counts_successes, tolerated_failures, validation_episodes = True, False, 1, 100
    reaches_target = Task.reaches_target

    def __init__(self, **changes):
        vars(self).update(changes)

    def shares(self, seeds):
        return self.places[seeds]


def scores(returns, said=None):
    returns = np.array(returns, float)
    told = None if said is None else np.array(said, float)[:, None]
    return Scores(returns, np.ones(len(returns), int), returns[:, None], successes=told)


@pytest.mark.parametrize(
    ("task", "said", "reported", "hits"),
    [
        ({}, None, False, [0, 1, 1, 0]),
        ({}, None, True, [0, 1, 1, 0]),
        ({"maximize": False}, None, False, [1, 1, 0, 0]),
        ({}, [1, 0, NAN, 1], False, [1, 0, 0, 0]),
        ({}, [NAN] * 4, False, [0, 1, 1, 0]),
        ({}, [NAN] * 4, True, [0, 0, 0, 0]),
        ({"heeds_success": False}, [1, 0, 0, 1], True, [0, 1, 1, 0]),
        ({"target": None}, None, False, None),
    ],
)
def test_an_episode_succeeds_by_report_or_target_but_never_with_nan(task, said, reported, hits):
    given = [Stub(**task), scores([9, 10, 11, NAN], said), *[True] * reported]
    found = successes_in(*given)
    assert (None if found is None else found.tolist()) == hits


@pytest.mark.parametrize(("hits", "solved"), [(94, False), (95, True)])
def test_a_task_is_solved_by_95_successes_in_100_or_else_by_its_mean(hits, solved):
    said = (np.arange(100) < hits) * 1.0
    assert Success(Stub(counts_successes=True)).solves(said + 9, None) is solved
    assert Success(Stub(), reports=True).solves(0 * said, said) is solved
    assert Success(Stub()).solves(np.array([0.0, 20 - (not solved)]), None) is solved
    assert not Success(Stub(target=None, counts_successes=True)).solves(said, None)


@pytest.mark.parametrize(("said", "stops"), [([1, 1, 0], True), ([1, 0, 0], False), ([0], False)])
def test_a_search_may_stop_with_few_failures_and_some_success(said, stops):
    assert Success(Stub(), True).may_stop(np.zeros(len(said)), np.array(said)) == stops
    assert Success(Stub(counts_successes=True)).may_stop(np.array(said) + 9.0, None) == stops


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("slack", "clear"), [(1e-3, True), (-1e-3, False)])
def test_a_mean_must_be_clear_of_the_target_by_what_chance_could_add(sign, slack, clear):
    def rule(margin):
        return Success(Stub(target=sign * (12 - margin - slack), maximize=sign > 0))

    returns, errors = sign * np.array([10.0, 14] * 8), 1.5 * 2.5 * math.sqrt(2)
    assert rule(errors * 2 / 10).may_stop(returns, None) == clear
    assert not rule(99).may_stop(np.r_[returns, NAN], None)
    assert rule(errors * 2 / 4).must_stop(returns, sign * 11) == clear
    assert rule(3 / 16 * 112).must_stop(returns, sign * -100) == clear
    assert not rule(999).must_stop(returns[:15], 0)


@pytest.mark.parametrize("task", [Stub(counts_successes=True, target=0), Stub(target=99)])
def test_all_validation_episodes_are_always_enough_and_a_share_needs_them(task):
    assert [Success(task).must_stop(np.ones(count), 1) for count in (99, 100)] == [False, True]


def test_a_held_out_outcome_by_hand():
    def outcome(returns, said=None, **task):
        rule = Success(Stub(**task), said is not None)
        return held_out.held_out_outcome(rule, scores(returns, said), np.arange(4), 77)

    figures = {"best": 11, "best_spread": 3, "held_out_episodes": 4}
    assert outcome([8, 8, 14, 14], target=None) == figures
    solved = {"held_out_success": 0.5, "solved": True, "evaluations_to_solve": 77}
    assert outcome([8, 8, 14, 14]) == figures | solved
    unsolved = {"held_out_success": 0.75, "solved": False, "evaluations_to_solve": None}
    assert outcome([8, 8, 14, 14], [1, 1, 1, 0]) == figures | unsolved
    assert outcome([8] * 4, [1] * 4)["solved"]
    broken = outcome([14, 14, 14, np.inf])
    assert math.isnan(broken["best"]) and broken.items() >= unsolved.items()


def test_a_control_tasks_outcome_is_of_single_episodes_and_has_their_worst_part(monkeypatch):
    monkeypatch.setattr(held_out, "ControlTask", Stub)
    task = Stub(ranges={"a": Range(0, 5)}, places=np.array([[0.1], [0.9], [0.1], [0.9]]), horizon=9)
    task.episode_seeds = lambda seeds: seeds[:, None] + np.arange(2)
    returns, lengths = np.array([[20.0, 4], [20, 12]]), np.array([[9, 3], [9, 9]])
    played = Scores(returns.mean(axis=1), lengths.sum(axis=1), returns, lengths=lengths)
    found = held_out.held_out_outcome(Success(task), played, np.array([0, 2]), 1)
    assert found.items() >= {"best": 14, "held_out_success": 0.75, "ended_early": 0.25}.items()
    assert [found["worst_part" + end] for end in ("", "_return", "_success")] == ["a=4..5", 8, 0.5]
    assert successes_in(task, played._replace(episodes=None)).tolist() == [True, True]


def test_the_tail_is_the_fifth_worst_of_a_hundred_and_failures_are_the_worst():
    returns = np.random.default_rng(0).permutation(100) + 1.0
    assert (held_out.tail_quantile(returns), held_out.tail_quantile(returns, False)) == (5, 96)
    assert held_out.tail_quantile(returns[:7]) == returns[:7].min()
    assert held_out.tail_quantile(np.where(returns > 96, np.inf, returns)) == 1
    assert math.isnan(held_out.tail_quantile(np.where(returns > 95, NAN, returns)))


def heard(check, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return check(*arguments), "".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("share", "agree"), [(0.99, True), (1.01, False), (-1.01, False)])
def test_compiled_returns_may_differ_by_chance_and_a_fiftieth(share, agree):
    true = np.array([98.0, 102] * 2)
    moved = true + share * (2.5 * math.sqrt(2) * 2 / 2 + 2)
    simulation = SimpleNamespace(cut_short="")
    request = SimpleNamespace(
        task=SimpleNamespace(name="stub", has_body=True, simulation=simulation)
    )
    said = heard(held_out.warn_if_apart, request, scores(moved), scores(true))[1]
    assert (
        not said
        if agree
        else f"return {moved.mean():.4g} where the environment returns 100" in said
    )
    assert "float32" not in said  # a body has other reasons to differ
    passes, said = heard(
        held_out.passes_spot_check, Success(Stub()), scores(np.tile(moved, 3)), scores(true)
    )
    assert passes == agree and (not said if agree else "4 held-out episodes returned 100" in said)
    assert not heard(held_out.warn_if_apart, request, scores(moved), scores(true * NAN))[1]


def test_a_spot_check_needs_the_same_verdict_too():
    rule, won, lost = Success(Stub(), True), scores([0, 0], [1, 1]), scores([0, 0], [1, 0])
    pairs = [(won, won), (won, lost), (lost, won), (lost, lost)]
    assert [heard(held_out.passes_spot_check, rule, *each)[0] for each in pairs] == [1, 0, 0, 1]


def worst(names, failing, loss=None, told=True):
    """On a grid of 15 places along each range. Those that are `failing` return 1, and others 2."""
    places = np.stack(np.meshgrid(*[np.arange(0.5, 15) / 15] * len(names)), -1)
    places = places.reshape(-1, len(names))
    task = Stub(ranges=dict.fromkeys(names, Range(0, 15)), places=places)
    hits = ~failing(*places.T * 15)
    returns = hits + 1.0 - (loss(*places.T * 15) if loss else 0)
    found = worst_part(task, np.arange(len(places)), returns, hits if told else None)
    return [found["worst_part" + end] for end in ("", "_return", "_success")]


def test_the_worst_part_is_a_fifth_of_one_range_or_a_cell_of_a_pair():
    assert worst("a", lambda a: (a > 9) & (a < 11)) == ["a=9..12", 4 / 3, 1 / 3]
    assert worst("ab", lambda a, b: (a > 10) & (b < 5)) == ["a=10..15, b=0..5", 1, 0]
    assert worst("abc", lambda a, b, c: (a < 5) & (c > 10)) == ["a=0..5, c=10..15", 1, 0]
    assert worst_part(Stub(), np.arange(1), np.ones(1), None) == {}


def test_successes_count_first_and_a_broken_return_is_the_worst():
    assert worst("a", lambda a: a > 14, lambda a: 9 * (a < 3))[0] == "a=12..15"
    assert worst("a", lambda a: a > 14, lambda a: 9 * (a < 3), told=False) == ["a=0..3", -7, None]
    broken = worst("a", lambda a: a < 3, lambda a: np.where(a > 14, NAN, 9), told=False)
    np.testing.assert_equal(broken, ["a=12..15", NAN, None])


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("apart", [1, MAX_EPISODES], ids=["episodes", "evaluations"])
def test_draws_fill_their_cube_more_evenly_than_chance(count, apart):
    shares = draws.shares(7 * MAX_EPISODES + apart * np.arange(500), count)
    assert shares.shape == (500, count) and shares.min() >= 0 and shares.max() < 1
    by_chance = (1.25**count - (13 / 12) ** count) / 500
    assert qmc.discrepancy(shares) < by_chance / 2
