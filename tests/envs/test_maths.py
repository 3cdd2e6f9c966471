"""Each function in vector lanes, against NumPy in float64, with the error that the docs state."""

import functools

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mtrl_envs import Model, maths
from mtrl_envs.compiler import machine
from mtrl_envs.compiler.inspection import values_in_lanes
from mtrl_envs.compiler.program import trace
from mtrl_envs.compiler.rollout import Rollout
from mtrl_envs.compiler.step import Shape
from mtrl_envs.compiler.symbols import elementwise

RNG = np.random.default_rng(0)
SPECIAL = np.array([0, -0.0, 1, -1, 2, -3, 0.5, 1e-42, 1e30, -1e30, np.inf, -np.inf, np.nan])
TABLE = [-1, 0, 0.5, 0.5, 3], [2, -1, 0.3, 1, 4]


def even(low, high):
    return RNG.uniform(low, high, 20_000)


def sizes(low, high, signed=True):
    return 10 ** even(low, high) * (RNG.choice([-1, 1], 20_000) if signed else 1)


def wrapped(x):
    return np.arctan2(np.sin(x), np.cos(x))


# name: ours, NumPy's, the arguments, and the absolute and relative error
CASES = {
    "sin": (maths.sin, np.sin, [sizes(-6, 5)], 2e-7, 0),
    "cos": (maths.cos, np.cos, [sizes(-6, 5)], 2e-7, 0),
    "small_sin": (maths.small_sin, np.sin, [even(-0.8, 0.8)], 2e-7, 0),
    "small_cos": (maths.small_cos, np.cos, [even(-0.8, 0.8)], 2e-7, 0),
    "tan": (maths.tan, np.tan, [even(-100, 100)], 0, 5e-7),
    "asin": (maths.asin, np.arcsin, [even(-1, 1)], 0, 5e-7),
    "acos": (maths.acos, np.arccos, [even(-1, 1)], 0, 5e-7),
    "tanh": (maths.tanh, np.tanh, [sizes(-6, 2)], 0, 5e-7),
    "exp": (maths.exp, np.exp, [even(-87, 88.7)], 0, 2e-7),
    "log": (maths.log, np.log, [np.r_[sizes(-44, 38, False), even(0.5, 2)]], 0, 3e-7),
    "sqrt": (maths.sqrt, np.sqrt, [sizes(-30, 30, False)], 0, 1e-7),
    "atan2": (maths.atan2, np.arctan2, [sizes(-3, 3), sizes(-3, 3)], 0, 4e-7),
    "power": (maths.power, np.power, [sizes(-3, 3, False), even(-5, 5)], 0, 1e-5),
    "whole power": (maths.power, np.power, [even(-9, 9), even(-5, 5).round()], 0, 1e-5),
    "cube": (lambda x: x**3, lambda x: x**3, [even(-9, 9)], 0, 3e-7),
    "inverse square": (lambda x: x**-2, lambda x: x**-2, [even(-9, 9)], 0, 3e-7),
    "min": (maths.min, np.minimum, [even(-1, 1), even(-1, 1)], 0, 0),
    "max": (maths.max, np.maximum, [even(-1, 1), even(-1, 1)], 0, 0),
    "clip": (
        lambda x: maths.clip(x, -0.5, 0.25),
        lambda x: x.clip(-0.5, 0.25),
        [even(-1, 1)],
        0,
        0,
    ),
    "where": (
        lambda x, y: maths.where((x > y) & ~(x >= 0.5) | (y != y), x, -y),
        lambda x, y: np.where((x > y) & ~(x >= 0.5) | (y != y), x, -y),
        [even(-1, 1), even(-1, 1)],
        0,
        0,
    ),
    "sign": (maths.sign, np.sign, [even(-1, 1)], 0, 0),
    "floor": (maths.floor, np.floor, [even(-9, 9)], 0, 0),
    "wrap": (maths.wrap, wrapped, [even(-100, 100)], 7e-6, 0),
    "quotient": (lambda x, y: x // y, np.floor_divide, [even(-50, 50), sizes(-1, 1)], 0, 0),
    "hypot": (np.hypot, np.hypot, [sizes(-9, 9), sizes(-9, 9)], 0, 2e-7),
    "interp": (
        lambda x: maths.interp(x, *TABLE),
        lambda x: np.interp(x, *TABLE),
        [np.r_[even(-2, 4), TABLE[0]]],
        1e-6,
        0,
    ),
    "remainder": (lambda x, y: x % y, np.remainder, [even(-50, 50), sizes(-1, 1)], 1e-6, 0),
}
ONLY_NEAR = {
    "small_sin",
    "small_cos",
    "wrap",
    "hypot",
    "remainder",
    "quotient",
    "sin",
    "cos",
    "tan",
}


@functools.cache
def rollout():
    """One step puts each function's value in a state of its own."""

    class Everything(Model):
        action_space, _at_rest = Box(-1, 1, (1,)), -1.0

        def start(self, rng):
            return np.zeros(len(CASES))

        def observe(self, state):
            return 0

        def step(self, state, action):
            return [ours(*state[: len(given)]) for ours, _, given, _, _ in CASES.values()]

        def reward(self, state, action, after):
            return 0

    return Rollout(trace(Everything()), Shape(()))


def in_lanes(name, *arguments):
    starts = np.zeros((1, len(arguments[0]), len(CASES)))
    starts[0, :, : len(arguments)] = np.transpose(arguments)
    episodes = rollout().episodes(np.zeros((1, 1)), starts, (), 1, each=starts.shape[1])
    rollout().advance(episodes, rollout().setting([-1], [1]))
    return episodes.table[:, rollout().layout.state[list(CASES).index(name)]]


@pytest.mark.parametrize("name", CASES)
def test_a_function_is_within_its_stated_error(name):
    ours, numpys, given, absolute, relative = CASES[name]
    exact = [each.astype(np.float32).astype(float) for each in given]
    np.testing.assert_allclose(in_lanes(name, *exact), numpys(*exact), relative, absolute)
    np.testing.assert_allclose(ours(*exact), numpys(*exact), 1e-12, 1e-12)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ONLY_NEAR])
def test_zeros_infinities_and_nan_go_as_in_numpy(name):
    _, numpys, given, _, _ = CASES[name]
    grid = [each.ravel().astype(np.float32) for each in np.meshgrid(*[SPECIAL] * len(given))]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_lanes(name, *grid), numpys(*grid), 2e-5, 1e-37)


@given(st.lists(st.floats(width=32), min_size=1, max_size=40))
def test_sine_and_cosine_of_any_float_lie_on_the_circle_within_that_floats_own_spacing(angles):
    x = np.array(angles)
    sine, cosine, finite = in_lanes("sin", x), in_lanes("cos", x), np.isfinite(x)
    assert np.isnan(sine[~finite]).all()
    np.testing.assert_allclose(np.hypot(sine, cosine)[finite], 1, atol=1e-5)
    assert (abs(sine[finite] - np.sin(x[finite])) <= 2e-7 + 1.2e-7 * abs(x[finite])).all()


def test_the_errors_hold_on_a_processor_that_cannot_fuse(monkeypatch):
    monkeypatch.setattr(machine, "_processor", lambda: ("generic", ""))
    monkeypatch.setitem(globals(), "rollout", functools.cache(rollout.__wrapped__))
    for name in CASES:
        test_a_function_is_within_its_stated_error(name)


def test_hashed_noise_is_gaussian_independent_and_the_same_in_lanes():
    class Noisy(Model):
        action_space = Box(-1, 1, (1,))

        def start(self, rng):
            return 0, 0, 0

        def step(self, state, action):
            return state

        def reward(self, state, action, after):
            return elementwise("standard_normal", *state)

    whole = np.r_[0:100, 2**24 - 100 : 2**24] * 1.0
    state = np.array(np.meshgrid(whole, whole, np.arange(8.0)))
    noise = elementwise("standard_normal", *state)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert noise.std() == pytest.approx(1, abs=0.005)
    assert (abs(noise) > 3).mean() == pytest.approx(0.0027, rel=0.1)
    for other in (*(np.roll(noise, 1, axis) for axis in range(3)), noise.swapaxes(0, 1)):
        for power in (1, 2):
            assert abs(np.corrcoef(noise.ravel() ** power, other.ravel() ** power)[0, 1]) < 0.012
    state = state.reshape(3, -1)[:, ::7]
    found = values_in_lanes(trace(Noisy()), {}, state, state[:1])[-2]
    np.testing.assert_allclose(found, noise.ravel()[::7], 1e-6, 2e-6)


@given(st.integers(1, 5), st.integers(0, 99))
def test_a_mass_matrix_is_solved_as_numpy_does(size, seed):
    root, vector = np.split(np.random.default_rng(seed).normal(size=(size + 1, size)), [size])
    matrix = root @ root.T + 0.1 * np.eye(size)
    np.testing.assert_allclose(maths.solve(matrix, vector[0]), np.linalg.solve(matrix, vector[0]))


def test_runge_kutta_is_of_the_fourth_order():
    errors = [
        abs(maths.rk4(lambda now: (now[1], -now[0]), (0.0, 1.0), 1.0, substeps)[0] - np.sin(1))
        for substeps in (8, 16)
    ]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)
