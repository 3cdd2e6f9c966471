import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from mtrl.tasks.suites.functions import BY_NAME

WEIERSTRASS_PEAK = 4 - 2**-19  # every cosine is 1 where it was -1: 2 * (1 + 1/2 + ... + 2^-20)


def value(name, *point):
    return BY_NAME[name](np.array([point], dtype=float))[0]


@pytest.mark.parametrize("name", BY_NAME)
def test_each_function_is_least_at_its_optimum(name):
    best = np.full(7, {"Rosenbrock": 1, "Schwefel": 420.968746}.get(name, 0), dtype=float)
    assert value(name, *best) == approx(7 * 1.27276e-5 * (name == "Schwefel"), abs=1e-9)
    nearby = best + np.random.default_rng(0).uniform(-0.3, 0.3, (50, 7))
    assert (BY_NAME[name](nearby) > value(name, *best)).all()


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("Sphere", (3, -4), 25),
        ("Rosenbrock", (2, 1, 0), 901 + 100),
        ("centred Rosenbrock", (1, 0), 901),
        ("Ackley", (5, -5), 20 - 20 / math.e),
        ("Ackley", (0.5, 0.5), 20 + math.e - 20 * math.exp(-0.1) - 1 / math.e),
        ("Rastrigin", (0.5, 2, 0.25), 20.25 + 4 + 10.0625),
        ("Griewank", (math.pi, math.sqrt(2) * math.pi / 3), 1.5 + 11 * math.pi**2 / 36000),
        ("Weierstrass", (0.5, 0.25, 1), WEIERSTRASS_PEAK * 1.5),
        ("Schwefel", (math.pi**2 / 4, -9 * math.pi**2 / 4), 837.9658 - 2.5 * math.pi**2),
        ("Mean", (1, -3), 18),
        ("modified Schwefel", (-420.9687462275036,), 418.9828872724338),
        (
            "modified Schwefel",
            (600 - 420.9687462275036,),
            418.9828872724338 - 400 * math.sin(20) + 1,
        ),
        ("HappyCat", (4, 4), 2 + 7.5 + 0.5),
        ("HGBat", (3, 2), 4 + 2.75 + 0.5),
        ("Griewank-Rosenbrock", (-1, -1), 2 * (1 / 4000 - math.cos(1) + 1)),
        ("Scaffer F6", (math.pi / 2, 0), 1 + 1 / (1 + math.pi**2 / 4000) ** 2),
        ("Elliptic", (1, 2, 3), 1 + 4e3 + 9e6),
        ("Discus", (2, 3), 4e6 + 9),
        ("Katsuura", (0.25,), 10 * (1.25**10 - 1)),
    ],
)
def test_points_worked_by_hand(name, point, expected):
    assert value(name, *point) == approx(expected, rel=1e-11)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=20))
def test_weierstrass_equals_its_21_cosines(point):
    k, z = np.arange(21)[:, None], np.array(point)
    plain = (0.5**k * (np.cos(2 * np.pi * 3.0**k * (z + 0.5)) - np.cos(np.pi * 3.0**k))).sum()
    assert value("Weierstrass", *point) == approx(plain, abs=1e-9)
