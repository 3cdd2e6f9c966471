"""Ranges as values: how they are read and drawn, and what training makes of them."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl import Range
from mtrl.basics.ranges import read_range
from mtrl.tasks.draws import shares
from mtrl.training.seeds import evaluation_seeds
from mtrl_envs import Model, maths
from mtrl_solvers.registry import BUILT_IN

NUMBERS = st.floats(-1e30, 1e30)


@given(NUMBERS, NUMBERS)
def test_a_range_reads_back_from_its_text(one, other):
    if one != other:
        written = Range(min(one, other), max(one, other))
        assert read_range(str(written), "g") == written


@given(st.integers(0, 999), st.integers(1, 3))
def test_draws_cover_each_part_more_evenly_than_chance(key, count):
    evaluations = evaluation_seeds("test", key, 100)
    for seeds in (evaluations, evaluations[0] + np.arange(100)):
        for column in shares(seeds, count).T:
            assert abs(np.histogram(column, 5, (0, 1))[0] - 20).max() <= 5  # chance: about 8


@pytest.mark.parametrize(
    "flags", ["--poles {}", "--env Pendulum-v1 --vary g={}", "--env Pendulum-v1 --keyword g={}"]
)
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.8..0.2", "reversed; write 0.2..0.8"),
        ("0.5..0.5", "is empty"),
        ("0.5..inf", "two finite ends"),
        ("nan..1", "two finite ends"),
        *((text, "is not a range") for text in ("0.5..", "..", "a..b", "1...2", "1..2..3")),
    ],
)
def test_a_wrong_range_gets_one_line(flags, text, cause, cli, tmp_path):
    (line,) = cli("train " + flags.format(text), 2).err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--poles -0.1..0.5", "above 0 metres"),
        ("--poles 0.5 --start-angle 1..40", "under 36 degrees"),
        ("--env FrozenLake-v1 --vary is_slippery=0..1", "true or false"),
    ],
)
def test_both_ends_are_checked_before_training(flags, cause, cli):
    assert cause in cli("train " + flags, 2).err


def test_each_episode_gets_an_instance_with_its_own_values():
    made = []

    class Meter(gymnasium.Env):
        observation_space = action_space = Box(-1, 1, (1,))

        def __init__(self, worth=0.0, path=None):
            self.twice = 2 * worth
            made.append(path)

        def reset(self, *, seed=None, options=None):
            return np.zeros(1, np.float32), {}

        def step(self, action):
            return np.zeros(1, np.float32), self.twice, True, False, {}

    problem = mtrl.gym_family(
        Meter, {"worth": ["1..2", 5]}, keywords={"path": "../a"}, threshold=2.5
    )
    row, plain = mtrl.train(problem, budget=200, workers=1).tasks
    assert set(made) == {"../a"} and (plain.best, plain.worst_part) == (10, None)
    assert (row.task, row.worst_part, row.worst_part_success) == ("worth=1..2", "worth=1..1.2", 0)
    figures = row.best, row.held_out_success, row.worst_part_return
    assert figures == pytest.approx((3, 0.75, 2.2), abs=0.03)
    assert row.solved is False  # though its mean is above the threshold


def test_one_pole_controller_holds_a_range_in_a_plain_loop():
    problem = mtrl.double_pole(Range(0.1, 0.5), start_angle=1, horizon=300)
    result = mtrl.train(problem, workers=1)
    assert result.tasks[0].solved and result.tasks[0].task == "0.10..0.50 m"
    assert result.history["evaluations"][0] == 64
    for length in (0.11, 0.3, 0.49):
        env = gymnasium.make("mtrl_envs:DoubleCartPole-v0", short_pole_length=length, start_angle=1)
        observation, policy = env.reset(seed=1)[0], result.policy()
        for _ in range(300):
            observation, _, fell, *_ = env.step(policy.act(observation))
            assert not fell


def test_poles_draw_every_range_and_the_rollout_agrees_with_single_values():
    (task,) = mtrl.double_pole("0.2..0.8", start_angle="1..9", gravity="5..15", horizon=99).tasks
    weights, seeds = np.random.default_rng(0).normal(size=(20, 70)), np.arange(20)[:, None]
    drawn, together = task.drawn(seeds), task.play(weights, seeds).values
    for row in range(20):
        alone = task.with_values({name: float(each[row, 0]) for name, each in drawn.items()})
        assert not alone.ranges
        assert alone.play(weights[[row]], seeds[[row]]).values == together[row]


class Lock(Model):
    """The action must be near the key, which is seen."""

    key = 0.0
    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return [self.key]

    def step(self, state, action):
        return state

    def reward(self, state, action, after):
        opened = maths.max(0, 1 - 20 * abs(action[0] - 0.6 * self.key - 0.2))
        return 1.1 * opened * (1 - 0.2 * self.key) - 0.01 * self.key


def test_episodes_over_a_range_of_poles_double_once_the_best_quarter_outlives_them():
    from mtrl.tasks.task import Request, Scores
    from mtrl.training.account import Account
    from mtrl.training.aids.in_use import Aids

    (task,) = mtrl.double_pole("0.1..0.9", horizon=3_000).tasks
    aids, cuts, told = Aids([task], Account(10**6), True), [], []
    for generation in range(30):
        own, steps = aids.for_search(0, task), np.full((4, task.episodes), 10.0)
        steps[2] = own.cut - (generation < 5)
        request, costs = Request(own, None, np.zeros(4, int)), -steps.mean(axis=1)
        told.append(aids.shaped(0, request, Scores(None, None, steps), costs)[0])
        aids.end_generation()
        cuts.append(own.cut)
    # 1 - 0.7^n passes 0.75 at n = 4, and 0.95 at n = 9. From a half, that takes 7 generations.
    assert cuts == [1_000] * (5 + 9) + [2_000] * 7 + [3_000] * 9
    assert told[8:11] == pytest.approx([-10, -10.01, -10.02])


def test_every_solver_takes_ranges_in_a_study(no_figures, tmp_path):
    problems = [
        mtrl.double_pole(["0.2..0.4", "0.4..0.6"], horizon=30, episodes=2),
        mtrl.gym_family(Lock, {"key": ["0..0.5", 0.7]}, horizon=2),
    ]
    study = mtrl.study(problems, "all", seeds=1, budget=500, workers=1)
    assert len(study.runs) == 2 * len(BUILT_IN)
    assert all(np.isfinite(run.tasks[0].worst_part_return) for run in study.runs)


@pytest.mark.parametrize(
    "flags",
    [
        "--poles 0.2..0.7 --keyword gravity=9..10 --start-angle 9..20 --set population=20",
        "--env CartPole-v1 --vary 'length=0.2 .. 0.5,0.5..1' --horizon 20 --threshold 99",
    ],
)
def test_a_run_with_ranges_resumes_and_repeats_exactly(flags, cli, read_rows, monkeypatch):
    cli(f"train {flags} --budget 2500 --out whole")
    with monkeypatch.context() as patch:
        patch.setattr("mtrl.single_run.REFRESH_SECONDS", 0)
        calls = iter(range(99))
        patch.setattr("mtrl.training.ending.Ending.due", property(lambda _: next(calls) > 45))
        assert "stopped early" in cli("train --config whole/settings.toml --out parts").out
    assert "The worst part of task 0: " in cli("resume parts").out
    assert read_rows("parts") == read_rows("whole") and read_rows("whole")[0]["worst_part"]
    assert "The worst part of task 0: " in cli("evaluate whole --episodes 20").out


@pytest.mark.filterwarnings("error")
def test_a_range_is_learnt_with_the_defaults_of_format_version_1():
    from mtrl.experiments.recipes import with_defaults_of

    below_zero = type("Dear", (Lock,), {"reward": lambda s, _, a, __: -5 - abs(a[0] - s.key)})
    problem = with_defaults_of(1, mtrl.gym_family(below_zero, {"key": ["0.5..0.7"]}, horizon=1))
    assert mtrl.train(problem, budget=2000).tasks[0].best > -5.1


def test_a_range_of_poles_takes_a_torch_module():
    import torch

    module = torch.nn.Linear(6, 1, bias=False)
    problem = mtrl.double_pole("0.1..0.3", horizon=20, episodes=2, controller=module)
    assert mtrl.train(problem, budget=500).tasks[0].best == 20
