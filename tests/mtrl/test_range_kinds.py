"""Ranges of whole numbers and over decades, and charts of what covers decades."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import mtrl
from mtrl import Range
from mtrl.basics.ranges import read_range
from mtrl.reports import scales

SHARES = (np.arange(6000) + 0.5) / 6000


@given(st.integers(-50, 50), st.integers(1, 5))
def test_each_whole_number_is_as_likely_as_the_others(low, more):
    values, counts = np.unique(Range(low, low + more, whole=True).at(SHARES), return_counts=True)
    assert values.tolist() == list(range(low, low + more + 1))
    assert set(counts) == {6000 // (more + 1)}


def test_each_decade_is_as_likely_as_the_others():
    decades = Range(0.01, 10, log=True)
    assert np.histogram(decades.at(SHARES), [0.01, 0.1, 1, 10])[0].tolist() == [2000] * 3
    assert (decades.at(0), decades.at(1), decades.points(4)) == (0.01, 10, [0.01, 0.1, 1, 10])
    both = Range(1, 999, whole=True, log=True).at(SHARES)
    assert np.histogram(both, [1, 10, 100, 1000])[0].tolist() == [2000] * 3


@given(st.integers(1, 99), st.integers(1, 999), st.booleans(), st.booleans())
def test_a_range_is_read_back_from_its_text_and_its_parts_hold_their_values(low, more, whole, log):
    own = Range(low, low + more, whole=whole, log=log)
    assert read_range(str(own), "it") == own
    names, parts = own.parts(5, SHARES)
    ends = np.array([(name.split("..") * 2)[:2] for name in names], float)[parts]
    slack = 0 if whole else 0.005 * own.at(SHARES)
    assert (ends[:, 0] - slack <= own.at(SHARES)).all()
    assert (own.at(SHARES) <= ends[:, 1] + slack).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0..1:log", "above 0"),
        ("1..2.5:whole", "whole numbers as its ends"),
        ("1..4:int", ":whole or :log"),
        ("9..1:log", "write 1..9:log"),
    ],
)
def test_a_wrong_range_names_its_fault(text, cause):
    with pytest.raises(mtrl.InputError, match=cause):
        read_range(text, "it")


def test_good_costs_are_told_apart_beside_a_very_bad_one():
    def heights(returns):
        axes = Figure().subplots()
        axes.plot(returns)
        scales.fit_to_costs(axes, returns)
        places = axes.yaxis.get_transform().transform([*axes.get_ylim(), *returns])
        return (places[2:] - places[0]) / (places[1] - places[0])

    worst, good, best = heights([-45_000, -20, -10])
    assert 0 < worst < good < best - 0.05 < 0.95
    assert heights([-200, 1, 202])[1] == pytest.approx(0.5)
    colours = scales.cost_colours([-45_000, -20, -10])([-45_000, -20, -10])
    assert colours[2] - colours[1] > 0.05


def test_only_values_that_are_spaced_by_factors_get_a_logarithmic_axis():
    assert scales.spaced_by_factors([0, 0.001, 0.01, 0.1])
    assert scales.spaced_by_factors(Range(1, 10, log=True).points(9))
    assert not scales.spaced_by_factors(Range(0, 100).points(25))
    assert not scales.spaced_by_factors(Range(0.01, 100).points(25))
