"""Which values episodes get, and which part of them is named as the worst."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl.tasks.draws import shares
from mtrl.training.seeds import evaluation_seeds
from mtrl.training.worst_part import worst_part


@given(st.integers(), st.integers(1, 4), st.sampled_from([2, 8, 32, 128]))
def test_no_two_episodes_have_the_same_value(key, count, episodes):
    seeds = evaluation_seeds("held-out", key, 125)[:, None] + np.arange(episodes)
    for column in shares(seeds.ravel(), count).T:
        assert len(set(column)) == seeds.size


def test_the_held_out_lengths_of_poles_all_differ_and_leave_no_gap():
    (task,) = mtrl.double_pole("0.2..0.8").tasks
    seeds = task.episode_seeds(evaluation_seeds("held-out", 0, task.held_out))
    lengths = np.unique(task.drawn(seeds)["short_pole_length"].astype(np.float32))
    assert len(lengths) == 1000 and np.diff([0.2, *lengths, 0.8]).max() < 0.003


@given(st.integers(), st.integers(2, 4))
def test_each_pair_of_ranges_is_drawn_in_all_nine_cells(key, count):
    evaluations = evaluation_seeds("test", key, 126)
    for seeds in (evaluations, evaluations[0] + np.arange(126)):
        for one, other in itertools.combinations(shares(seeds, count).T, 2):
            assert np.histogram2d(one, other, 3, [(0, 1), (0, 1)])[0].min() >= 6  # of 14


def test_the_worst_part_of_two_ranges_is_one_cell_with_its_own_figures():
    (task,) = mtrl.double_pole("0.1..0.4", gravity="9..12").tasks
    seeds = evaluation_seeds("test", 0, 900)
    drawn = task.drawn(seeds)
    failing = (drawn["short_pole_length"] > 0.3) & (drawn["gravity"] < 10)
    found = worst_part(task, seeds, np.where(failing, 5.0, 100.0), ~failing)
    assert set(found["worst_part"].split(", ")) == {"short_pole_length=0.3..0.4", "gravity=9..10"}
    assert (found["worst_part_return"], found["worst_part_success"]) == pytest.approx((5, 0))
