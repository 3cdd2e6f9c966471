import ctypes
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtrl_envs.compiler.program import numbers_of, trace
from mtrl_envs.compiler.rollout import compiled
from mtrl_envs.compiler.step import Shape
from mtrl_envs.double_pole.physics import DoubleCartPole

PHYSICS = DoubleCartPole(short_pole_length=0.6)
START, PROGRAM = PHYSICS.start(None), trace(PHYSICS, clip=False)
WEIGHTS = np.random.default_rng(0).normal(0, 1, (600, 70)).astype(np.float32)


def begin(weights, horizon=500):
    coefficients = PROGRAM.coefficients_for(numbers_of(PHYSICS))
    return compiled(PROGRAM, Shape()).episodes(weights, START, coefficients, horizon)


def advance(episodes, **how):
    rollout = compiled(PROGRAM, Shape())
    rollout.advance(episodes, rollout.setting([-1], [1]), **how)
    return rollout.returns(episodes)


def balanced(weights, horizon=500, threads=1):
    return advance(begin(weights, horizon), threads=threads)


def scalar_steps(function, weights, horizon):
    weights, starts = weights.astype(float), np.tile(START, (len(weights), 1))
    steps, pointer = np.zeros(len(weights), dtype=np.int64), ctypes.c_void_p
    function.argtypes = [pointer, pointer, ctypes.c_int64, ctypes.c_double, ctypes.c_int64, pointer]
    function(weights.ctypes.data, starts.ctypes.data, len(weights), 0.6, horizon, steps.ctypes.data)
    return steps


def test_step_counts_agree_with_the_benchmarks_scalar_c(compile_c):
    library = compile_c(Path(__file__).parents[2] / "benchmarks" / "scalar.c")
    assert (balanced(WEIGHTS) == scalar_steps(library.rollout, WEIGHTS, 500)).mean() > 0.99


def test_step_counts_agree_with_the_reference(compile_c, reference):
    library = compile_c(reference / "double-pole" / "yardstick.c")
    assert (balanced(WEIGHTS) == scalar_steps(library.rollout, WEIGHTS, 500)).mean() > 0.99


def test_controllers_reported_solved_survive_in_the_reference(compile_c, reference):
    import mtrl

    runs = mtrl.study(mtrl.double_pole([0.6]), seeds=4, workers=1).runs
    weights = np.array([run.solutions[0] for run in runs if run.tasks[0].solved])
    library = compile_c(reference / "double-pole" / "yardstick.c")
    assert scalar_steps(library.rollout, weights, 100_000).tolist() == [100_000] * 4


@given(st.lists(st.integers(0, 599), min_size=1, max_size=300), st.integers(1, 3))
def test_a_result_does_not_depend_on_lane_batch_or_thread(rows, threads):
    np.testing.assert_array_equal(balanced(WEIGHTS[rows], threads=threads), balanced(WEIGHTS)[rows])


def test_episodes_that_are_put_aside_go_on_exactly():
    episodes, pauses = begin(WEIGHTS[:100]), []
    for leave in (12, 5, 1, 0):
        returns = advance(episodes, leave=leave)
        pauses.append(episodes.running.sum())
    assert 12 >= pauses[0] > 0 == pauses[-1]
    np.testing.assert_array_equal(returns, balanced(WEIGHTS[:100]))


@pytest.mark.parametrize("horizon", [1, 7, 30])
def test_the_horizon_cuts_episodes(horizon):
    np.testing.assert_array_equal(balanced(WEIGHTS, horizon), balanced(WEIGHTS).clip(0, horizon))
