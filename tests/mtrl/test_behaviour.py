"""What `evaluate` shows beyond returns: lengths, chatter, responses and a baseline."""

import csv
import functools
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from PIL import Image

import mtrl
from mtrl.controllers.actions import actions_from, box, discrete
from mtrl.controllers.policy import to_module
from mtrl.policies.baseline import Baseline
from mtrl.training.seeds import evaluation_seeds
from mtrl_envs import DelayAndNoise, Model

HORIZON, SEEDS = 12, evaluation_seeds("test", 0, 20).tolist()


class Slope(Model):
    """A ball that rolls away from the top."""

    steep, dt = 0.2, 0.5
    action_space = spaces.Box(-0.1, 0.3, (1,))
    observation_names, action_names = ("=place $x$",), ("push",)

    def start(self, rng):
        return [rng.uniform(-1, 1)]

    def step(self, state, action):
        return [(1 + self.steep) * state[0] + action[0]]

    def reward(self, state, action, after):
        return 2 - abs(after[0])

    def ended(self, state):
        return abs(state[0]) > 1.5

    def succeeded(self, state):
        return abs(state[0]) < 0.3


class Integrating:
    def __init__(self):
        self.integral = 0

    def __call__(self, observation):
        self.integral += observation[0]
        return -0.5 * observation[0] - 0.2 * self.integral


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    Slope.register("Slope-v0", HORIZON)
    out = tmp_path_factory.mktemp("slope") / "run"
    mtrl.train(mtrl.gym_family("Slope-v0"), budget=300, workers=1, out=out)
    yield out
    del gymnasium.registry["Slope-v0"]


def plain_loop(begin, seeds=SEEDS, delay=0, noise=0, **values):
    """For each episode, rows of the observation, the action, the reward and the success."""
    env = DelayAndNoise(gymnasium.wrappers.TimeLimit(Slope.Env(**values), HORIZON), delay, noise)
    episodes = []
    for seed in seeds:
        act, seen, rows, over = begin(), env.reset(seed=seed)[0], [], False
        while not over:
            action = np.clip(np.ravel(act(seen)), -0.1, 0.3).astype("f4")
            after, reward, ended, cut, info = env.step(action)
            rows.append([seen[0], action[0], reward, info["is_success"]])
            seen, over = after, ended or cut
        episodes.append(np.array(rows))
    return episodes


def figures_of(episodes):
    changes = np.concatenate([np.diff(each[:, 1]) for each in episodes]) / 0.4
    lengths = np.array([len(each) for each in episodes])
    return {
        "mean_length": lengths.mean(),
        "ended_early": (lengths < HORIZON).mean(),
        "chatter": np.sqrt(np.mean(changes**2)),
    }


def returns_of(episodes):
    return np.array([each[:, 2].sum() for each in episodes])


def assert_figures(row, episodes):
    expected = figures_of(episodes)
    assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-3)


def test_a_policy_and_a_baseline_have_the_figures_and_responses_of_a_plain_loop(run, tmp_path):
    keywords = {"action_delay": 1, "observation_noise": 0.05}
    (row,) = mtrl.evaluate(
        run, episodes=20, keywords=keywords, baseline=Integrating, responses=2, out=tmp_path
    )
    with row.table.open() as file:
        header, *lines = csv.reader(file)
    assert header[4:] == ["step", "time", "'=place $x$", "push", "reward"]
    worst, policy = row.returns.argmin(), mtrl.load_policy(run)
    for own, name, begin in (
        (row, "policy 0", lambda: policy.act),
        (row.baseline, "baseline", Integrating),
    ):
        episodes = plain_loop(begin, delay=1, noise=0.05)
        assert 0 < own.ended_early < 1
        assert_figures(own, episodes)
        np.testing.assert_allclose(own.returns, returns_of(episodes), 1e-4)
        recorded = np.array([line[5:] for line in lines if line[:2] == [name, str(worst)]], float)
        np.testing.assert_allclose(recorded[:, 1:], episodes[worst][:, :3], atol=1e-4)
        assert recorded[1, 0] == 0.5
    assert len({line[1] for line in lines}) == 2
    assert Image.open(row.picture).width >= 800
    with pytest.raises(mtrl.InputError, match="exists"):
        mtrl.evaluate(run, responses=1, out=tmp_path)


def test_what_succeeds_can_be_chosen(run):
    def success(**options):
        return mtrl.evaluate(run, episodes=20, baseline=lambda _: 0.3, **options)[
            0
        ].baseline.success

    episodes = plain_loop(lambda: lambda _: 0.3)
    assert success() == np.mean([each[:, 3].any() for each in episodes]) > 0
    assert success(success_at_end=True) == 0
    assert success(threshold=np.median(returns_of(episodes))) == 0.5


@pytest.mark.parametrize("options", [{}, {"controller": "torch.nn:Linear"}, {"compiled": False}])
def test_every_way_of_playing_sums_changes_and_sees_the_last_success(options):
    task = mtrl.gym_family(Slope, {"action_delay": [2]}, horizon=HORIZON, **options).tasks[0]
    task = task.summing_changes().with_success_at_end()
    weights = np.random.default_rng(0).normal(0, 0.7, (6, task.dimension)).astype("f4")
    scores, passing = task.play(weights, np.tile(SEEDS, (6, 1))), 0
    for row, own in enumerate(weights):
        policy = to_module(task.policy(own))
        episodes = plain_loop(lambda: policy.act, delay=2)  # noqa: B023
        changes = [np.sum((np.diff(each[:, 1]) / 0.4) ** 2) for each in episodes]
        np.testing.assert_allclose(scores.changes[row], changes, 1e-3, 1e-6)
        assert scores.lengths[row].tolist() == list(map(len, episodes))
        assert scores.successes[row].tolist() == [each[-1, 3] for each in episodes]
        passing += sum(each[:, 3].any() and not each[-1, 3] for each in episodes)
    assert passing and scores.successes.any()


def test_changes_of_choices_and_nested_actions():
    force = box(np.array([0, 0.0]), np.array([4, np.inf]), "float32")
    nested = actions_from({"kind": "dict", "keys": ["a", "b"], "parts": [force, discrete(5)]})
    before, after = {"a": [1, 1], "b": 0}, {"a": [3, 4], "b": 4}
    assert (nested.numbers, nested.squared_changes(before, after)) == (3, 0.5**2 + 3**2 + 1)
    task = mtrl.gym_family("CartPole-v1").tasks[0].summing_changes()
    weights = np.random.default_rng(0).normal(0, 1, (4, task.dimension)).astype("f4")
    seeds = np.tile(SEEDS[:3], (4, 1))
    compiled, plain = (each.play(weights, seeds).changes for each in (task, task.in_environment()))
    assert compiled.any() and compiled.tolist() == plain.tolist()


def test_a_baseline_stands_beside_the_policy_in_tables_and_maps(run, cli, monkeypatch):
    Path("own_gain.py").write_text("def make():\n    return lambda seen: -0.6 * seen\n")
    monkeypatch.syspath_prepend(".")
    shown = cli(f"evaluate {run} --baseline own_gain:make --episodes 20 --responses 0").out
    mean = returns_of(plain_loop(lambda: lambda seen: -0.6 * seen)).mean()
    assert f"{mean:.4g}" in next(line for line in shown.splitlines() if "baseline" in line)
    axes = "--vary action_delay=0..1 --vary steep=0.1,0.3"
    shown = cli(f"evaluate {run} --baseline own_gain:make {axes} --episodes 20 --out map").out
    with Path("map/map.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if not row["policy"]]
    assert len(rows) == 4 and "The baseline's success rate" in shown
    episodes = plain_loop(lambda: lambda seen: -0.6 * seen, delay=1, steep=0.3)
    assert float(rows[3]["mean_return"]) == pytest.approx(returns_of(episodes).mean())
    assert float(rows[3]["chatter"]) == pytest.approx(figures_of(episodes)["chatter"], 1e-3)
    assert (rows[3]["policy_task"], rows[3]["recommended"]) == ("own_gain:make", "false")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"baseline": "gains.py:act"}, "without .py"),
        ({"baseline": "math:nothing"}, "cannot import"),
        ({"baseline": "math:pi"}, "a function"),
        ({"baseline": lambda seen, time: 0}, "one observation"),
        ({"baseline": lambda seen: [0, 0]}, "no action of"),
        ({"baseline": lambda seen: None}, "no action of"),
        ({"baseline": lambda seen: seen[3]}, "IndexError"),
        ({"responses": 11}, "responses"),
        ({"keywords": {"steap": 1}}, "steep"),
        ({"threshold": 1, "success_at_end": True}, "each says what succeeds"),
    ],
)
def test_wrong_calls_name_their_cause(run, options, cause):
    with pytest.raises(mtrl.InputError, match=cause):
        mtrl.evaluate(run, episodes=2, **options)


class Pid(Integrating):
    reset, act = Integrating.__init__, Integrating.__call__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        lambda pid: pid.act,
        lambda pid: functools.partial(pid.act),
        lambda pid: functools.partial(Pid.__call__, pid),
        lambda pid: lambda: pid.act,
        lambda pid: "builtins:pid.act",
    ],
)
def test_the_object_behind_a_baseline_is_reset(run, given, monkeypatch):
    monkeypatch.setattr("builtins.pid", pid := Pid(), raising=False)
    (row,) = mtrl.evaluate(run, episodes=20, baseline=given(pid))
    np.testing.assert_allclose(row.baseline.returns, returns_of(plain_loop(Integrating)), 1e-5)


def test_a_baseline_that_cannot_be_reset_gets_a_warning(run):
    pid = Pid()
    for baseline in (Integrating(), lambda seen: pid.act(seen)):
        with pytest.warns(UserWarning, match="not reset between episodes"):
            mtrl.evaluate(run, episodes=2, baseline=baseline)


CHOICE, SWITCHES = spaces.Discrete(3, start=1), spaces.MultiBinary(2)


@pytest.mark.parametrize(
    ("space", "given", "meant", "wrongs"),
    [
        (CHOICE, np.True_, 1, [0, 4, -1, 1.5, np.inf, "left", None, [1, 2]]),
        (CHOICE, np.array([2.0]), 2, []),
        (SWITCHES, [True, 0.0], [1, 0], [[2, 0], [257, 0], 1]),
        (spaces.MultiDiscrete([2, 5]), (1, 4), [1, 4], [(4, 1), (-1, 0)]),
        (spaces.Dict(gear=CHOICE), {"gear": 3.0}, {"gear": 3}, [{"gear": 0}, {}, 3]),
        (spaces.Tuple([CHOICE, spaces.Box(0, 1, ())]), [2, 7], (2, 1), [[2], [0, 1]]),
        (spaces.OneOf([CHOICE, SWITCHES]), (0, 3.0), (0, 3), [(1, 3), (-1, [0, 0])]),
    ],
)
def test_a_baselines_action_fits_its_space_or_names_the_baseline(space, given, meant, wrongs):
    def rule(action):
        return action

    act = Baseline.of(rule).begin(space)
    np.testing.assert_equal(act(given), meant)
    assert act(given) in space
    for wrong in wrongs:
        with pytest.raises(mtrl.InputError, match=r"baseline rule gave .* no action of"):
            act(wrong)


def test_a_baseline_that_fails_on_a_later_task_leaves_nothing(run, tmp_path, no_figures):
    def rule(seen):
        return 0 if abs(seen[0]) < 1.45 else None

    problem = mtrl.gym_family("Slope-v0", {"steep": [-0.5, 0.1]})
    with pytest.raises(mtrl.InputError, match="baseline rule"):
        mtrl.evaluate(run, problem, episodes=20, baseline=rule, responses=1, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_table_shows_collapses_that_a_spot_check_has_missed(capsys):
    class Lottery(Model):
        action_space = spaces.Box(-1, 1, (1,))

        def start(self, rng):
            return [rng.uniform(0, 1)]

        def step(self, state, action):
            return state

        def reward(self, state, action, after):
            return np.where(state[0] > 0.9, state[0], 700)

    problem = mtrl.gym_family(Lottery, horizon=1)
    problem = problem.with_tasks([problem.tasks[0].but(spot_check=3)])
    (row,) = mtrl.train(problem, budget=30, workers=1, progress=True).tasks
    starts = [Lottery.Env().reset(seed=int(n))[0][0] for n in evaluation_seeds("held-out", 0, 100)]
    assert (row.best, row.best_spread, row.held_out_episodes) == (700, 0, 3)
    assert row.best_tail == pytest.approx(sorted(each for each in starts if each > 0.9)[4])
    assert f" {row.best_tail:.4g} " in capsys.readouterr().out.partition("worst 5%")[2]


class Tracker(Model):
    """Following the jumping mark earns 1 more in each step than standing still."""

    action_space = spaces.Box(-1, 1, (1,))

    def start(self, rng):
        return [rng.choice([-1, 1])]

    def step(self, state, action):
        return -state

    def reward(self, state, action, after):
        return -((action[0] - state[0]) ** 2)


@pytest.mark.parametrize("compiled", [True, False])
def test_the_search_pays_for_changes_but_no_reported_return_does(compiled):
    """With the amplitude a, 10 steps cost 10 (1 - a)² and their 9 changes 9 w a²."""
    problem = mtrl.gym_family(Tracker, horizon=10, hidden=(), change_cost=10 / 9, compiled=compiled)
    result = mtrl.train(problem, "mt-cma", budget=1200, workers=1)
    high, low = (result.policy().act([side])[0] for side in (1, -1))
    assert (high, low) == pytest.approx((0.5, -0.5), abs=0.03)
    assert result.tasks[0].best == pytest.approx(-5 * ((1 - high) ** 2 + (1 + low) ** 2), rel=1e-4)


def test_training_reports_early_ends_and_keeps_its_rule_of_success(run, cli, read_rows):
    line = "train --env Slope-v0 --keyword steep=0.6 --success-at-end --change-cost 0.1"
    assert "ended early" in cli(f"{line} --budget 200 --out at-end").out
    cli("resume at-end --budget 400")
    (row,), policy = read_rows("at-end"), mtrl.load_policy("at-end")
    episodes = plain_loop(
        lambda: policy.act, evaluation_seeds("held-out", 0, 100).tolist(), steep=0.6
    )
    for name in ("mean_length", "ended_early"):
        assert float(row[name]) == pytest.approx(figures_of(episodes)[name])
    at_end = np.mean([each[-1, 3] for each in episodes])
    assert float(row["held_out_success"]) == at_end < np.mean([e[:, 3].any() for e in episodes])
    assert "ended early" not in cli("train --env Pendulum-v1 --horizon 5 --budget 20").out
