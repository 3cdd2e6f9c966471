import ctypes
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

from mtrl_envs import Model, maths
from mtrl_envs.compiler import rollout as rollouts
from mtrl_envs.compiler.program import numbers_of, trace
from mtrl_envs.compiler.rollout import compiled
from mtrl_envs.compiler.step import Shape
from mtrl_envs.compiler.threads import keeping_threads, run_in_threads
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


def balanced(weights, horizon=500):
    return advance(begin(weights, horizon))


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


@given(st.lists(st.integers(0, 599), min_size=1, max_size=300))
def test_a_result_does_not_depend_on_lane_or_batch(rows):
    np.testing.assert_array_equal(balanced(WEIGHTS[rows]), balanced(WEIGHTS)[rows])


def test_threads_share_a_large_batch_and_change_no_result(monkeypatch):
    weights, kernel, together = np.tile(WEIGHTS, (20, 1)), rollouts._advance, threading.Barrier(3)
    alone, arrivals = balanced(weights), []
    monkeypatch.setattr(
        rollouts, "_advance", lambda *given: arrivals.append(together.wait(10)) or kernel(*given)
    )
    episodes = begin(weights)
    np.testing.assert_array_equal(advance(episodes, threads=3), alone)
    assert not episodes.running.any()
    assert sorted(arrivals) == [0, 1, 2]


class Tank(Model):
    """The level falls by 1 in a step. `broken` names what takes its root."""

    broken, floor = "", -9.0
    action_space = Box(-1, 1, (1,))

    def root(self, part, level):
        return maths.sqrt(level) if self.broken == part else 1.0

    def start(self, rng):
        return 0, 0

    def step(self, state, action):
        return state[0] - 1, self.root("state", state[0] - 1) + action[0]

    def observe(self, state):
        return self.root("observation", state[0]), state[0]

    def reward(self, state, action, after):
        return 1 / (after[0] > 0) if self.broken == "reward" else 1

    def ended(self, state):
        return state[0] < self.floor

    def succeeded(self, state):
        return True


def play(model, starts, horizon, shape):
    program = trace(model)
    rollout = compiled(program, shape)
    size = rollout.layout.rows - rollout.layout.layers[0][0].start
    weights, coefficients = (
        WEIGHTS[: len(starts), :size],
        program.coefficients_for(numbers_of(model)),
    )
    episodes = rollout.episodes(weights, np.array(starts)[:, None], coefficients, horizon, marks=1)
    statistics = np.array([[0.0], [1.0]]).repeat(len(program.observation), axis=1)
    rollout.advance(episodes, rollout.setting([-1], [1], statistics), marks=np.array([2]))
    return rollout, episodes


@pytest.mark.parametrize("floor", [-9.0, 0.0])
@pytest.mark.parametrize("broken", ["state", "observation", "reward"])
def test_an_episode_that_leaves_the_numbers_ends_with_nan_and_no_success(broken, floor):
    """The second breaks in the last step. With a floor of 0, `ended` comes in the same step."""
    shape, starts = Shape((), normalises=True, moments=True), [[3.5, 0], [9.5, 0], [10.5, 0]]
    rollout, episodes = play(Tank(broken=broken, floor=floor), starts, 10, shape)
    layout, late = rollout.layout, broken == "observation" and floor < 0
    np.testing.assert_array_equal(rollout.returns(episodes), [np.nan, np.nan, 10])
    assert episodes.steps.tolist() == [4 + late, 10, 10]
    assert episodes.table[:, layout.success[0]].tolist() == [0, 0, 1]
    assert episodes.table[:, layout.left].tolist() == [2, 2, 2]
    assert episodes.table[:, layout.moments].any(axis=1).tolist() == [False, False, True]


@pytest.mark.parametrize("model", [PHYSICS, Tank(broken="observation")], ids=["poles", "tank"])
def test_sixteen_lanes_give_what_thirty_two_do(model):
    starts = model.start(None) + np.random.default_rng(0).uniform(0, 1, (300, 1)) * (
        0.01 if model is PHYSICS else 90
    )
    narrow, wide = (
        play(model, starts, 60, Shape((4,), True, True, True, True, True, width))[1]
        for width in (16, 32)
    )
    assert len(set(narrow.steps)) > 9
    np.testing.assert_array_equal(narrow.table, wide.table)
    np.testing.assert_array_equal(narrow.steps, wide.steps)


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


@pytest.mark.parametrize("pause", [0, 0.05])
def test_kept_threads_all_take_part_in_every_round_and_are_gone_afterwards(pause):
    before, seen = threading.active_count(), []
    with keeping_threads(3):
        for count in (3, 1, 2, 3):
            together, calls = threading.Barrier(count), []

            def work(begun, together=together, calls=calls):
                begun += 1
                together.wait(10)
                time.sleep(pause * (threading.current_thread() is not threading.main_thread()))
                calls.append(threading.get_ident())

            run_in_threads(work, count)
            seen.append(len(set(calls)))
    assert seen == [3, 1, 2, 3] and threading.active_count() == before


def test_an_error_in_another_thread_is_raised():
    ours = threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        run_in_threads(lambda _: 1 / (threading.get_ident() == ours), 2)
