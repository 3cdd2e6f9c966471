"""Late actions and noisy observations, held against plain loops."""

import collections
import csv
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mtrl
from mtrl import Range
from mtrl.controllers.policy import to_module
from mtrl_envs import DelayAndNoise, Model
from mtrl_envs.classic.pendulum import Pendulum
from mtrl_envs.double_pole.physics import DoubleCartPole


class Echo(gymnasium.Env):
    """Shows the same observation throughout, and keeps the actions that reach it."""

    def __init__(self, action_space=None, observation_space=None):
        self.action_space = action_space or spaces.Box(2, 6, (1,))
        self.observation_space = observation_space or spaces.Box(0, 1, (3,))
        self.observation_space.seed(0)
        self.shown, self.arrived = self.observation_space.sample(), []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.shown, {}

    def step(self, action):
        self.arrived.append(action)
        return self.shown, 0.0, False, False, {}


class Cart(Model):
    mass = 1.0
    action_space = spaces.Box(np.float32([-1, 0]), np.float32([3, 1]))

    def start(self, rng):
        return rng.uniform(-1, 1), 0

    def step(self, state, action):
        return state[0] + 0.1 * state[1], 0.9 * state[1] + (action[0] - action[1]) / self.mass

    def reward(self, state, action, after):
        return -(after[0] ** 2) - 0.1 * action[0] ** 2


class Pipe(Model):
    delay, g = 3, 10
    action_space = spaces.Box(-1, 1, (1,))

    def start(self, rng):
        return [rng.uniform(-1, 1)] + [0] * self.delay

    def observe(self, state):
        return state[:1]

    def step(self, state, action):
        return [state[0] + state[-1] / self.g, action[0], *state[1:-1]]

    def reward(self, state, action, after):
        return -abs(after[0])


def seen_in(env, seed, steps):
    first = env.reset(seed=seed)[0]
    return np.array([first, *(env.step(env.action_space.sample())[0] for _ in range(steps))])


@given(st.integers(0, 5))
def test_actions_arrive_late_after_the_middle_of_the_box(delay):
    env, action = DelayAndNoise(Echo(), delay), np.zeros(1)
    for _ in range(2):
        env.reset()
        for action[0] in (2, 3, 5, 6, 2, 3):  # one array, written again and again
            env.step(action.copy() if delay == 0 else action)
    assert np.ravel(env.unwrapped.arrived).tolist() == ([4] * delay + [2, 3, 5, 6, 2, 3])[:6] * 2


@pytest.mark.parametrize(
    ("space", "idle"),
    [
        (spaces.Box(np.float32([1, -np.inf]), np.float32([np.inf, np.inf])), [1, 0]),
        (spaces.Box(-3, 0, (1,), int), [-2]),
        (spaces.Discrete(3, start=4), 5),
        (
            spaces.Dict(a=spaces.MultiDiscrete([2, 5]), b=spaces.MultiBinary(1)),
            {"a": [0, 2], "b": [0]},
        ),
    ],
)
def test_the_first_action_of_other_spaces(space, idle):
    env = DelayAndNoise(Echo(space), 1)
    seen_in(env, 0, 1)
    np.testing.assert_equal(env.unwrapped.arrived[0], idle)
    assert env.unwrapped.arrived[0] in space


def test_noise_is_white_has_each_deviation_and_repeats_from_the_seed():
    env = DelayAndNoise(Echo(), observation_noise=[0.5, 0, 3])
    noise = seen_in(env, 7, 4000) - env.unwrapped.shown
    assert not noise[:, 1].any()
    for column, deviation in ((0, 0.5), (2, 3)):
        assert stats.kstest(noise[:, column] / deviation, "norm").pvalue > 0.01
    others = [
        noise[1:, 0],
        noise[:-1, 2],
        seen_in(env, 8, 3999)[:, 0],
        seen_in(env, None, 3999)[:, 0],
    ]
    assert abs(np.corrcoef(noise[:-1, 0], others)[0, 1:]).max() < 0.05
    assert len(np.unique(noise[:, 0])) > 3990
    np.testing.assert_array_equal(seen_in(env, 7, 4000) - env.unwrapped.shown, noise)


@pytest.mark.filterwarnings("ignore")
def test_nested_observations_get_noise_on_their_boxes_and_keep_gymnasiums_contract():
    image = spaces.Box(0, 255, (2, 2), np.uint8)
    space = spaces.Dict(cell=spaces.Discrete(4), more=spaces.Tuple([image, spaces.Box(0, 1)]))
    env = DelayAndNoise(Echo(observation_space=space), 2, [1, 1, 1, 1, 0])
    check_env(env, skip_render_check=True)
    seen, true = env.reset(seed=0)[0], env.unwrapped.shown
    assert (seen["cell"], seen["more"][1]) == (true["cell"], true["more"][1])
    assert (seen["more"][0] != true["more"][0]).all()


@given(st.integers(0, 3), st.integers(1, 3))
def test_noisy_observations_arrive_late_and_are_stacked_oldest_first(delay, history):
    noisy = seen_in(DelayAndNoise(Echo(), observation_noise=1), 3, 6)
    env = DelayAndNoise(Echo(), 0, 1, delay, history)
    seen_in(env, 2, 2)
    steps = np.arange(7)[:, None] - delay - np.arange(history)[::-1]
    expected = noisy[steps.clip(0)].reshape(7, *env.observation_space.shape)
    np.testing.assert_array_equal(seen_in(env, 3, 6), expected)


def test_a_late_observation_is_not_the_array_that_the_environment_writes_into():
    env = DelayAndNoise(Echo(), observation_delay=1)
    first = env.reset()[0].copy()
    env.unwrapped.shown += 1
    np.testing.assert_array_equal(env.step([3])[0], first)


def plain_return(env, policy, seed, delay, noise, horizon, late=0, history=1):
    """The delays and the history are this loop's own."""
    env, total = DelayAndNoise(env, observation_noise=noise), 0
    space = env.action_space
    middle = (
        (space.n - 1) // 2 if isinstance(space, spaces.Discrete) else (space.low + space.high) / 2
    )
    waiting, seen = collections.deque([middle] * delay), env.reset(seed=seed)[0]
    policy.reset()
    past = [seen] * (late + history - 1)
    for step in range(horizon):
        past.append(seen)
        waiting.append(policy.act(np.squeeze(past[step : step + history])))
        seen, reward, ended, *_ = env.step(waiting.popleft())
        total += reward
        if ended:
            break
    return total


DRAWN = {"action_delay": Range(0, 3), "observation_noise": 0.2}
LATE = DRAWN | {"observation_delay": Range(0, 3), "observation_history": 3}


@pytest.mark.parametrize(
    ("env", "values", "options"),
    [
        (Cart, DRAWN | {"observation_noise": (0.3, 0), "mass": Range(1, 2)}, {}),
        (Cart, {"action_delay": 3, "observation_noise": Range(0.01, 1, log=True)}, {}),
        (Cart, LATE, {}),
        (Cart, LATE, {"controller": "torch.nn:Linear"}),
        (Cart, LATE, {"compiled": False}),
        ("CartPole-v1", {"action_delay": 2, "observation_noise": 0.05, "observation_delay": 1}, {}),
        ("mtrl_envs:DoubleCartPole-v0", LATE | {"short_pole_length": 0.1, "start_angle": 2}, {}),
    ],
    ids=["ranges", "decades", "history", "module", "uncompiled", "choices", "poles"],
)
@pytest.mark.filterwarnings("ignore:the threshold")
def test_every_way_of_playing_gives_the_episodes_of_a_plain_loop(env, values, options):
    (task,) = mtrl.gym_family(env, keywords=values, horizon=25, **options).tasks
    assert task.compiled == (not options)
    weights = np.random.default_rng(1).normal(0, 0.5, (1, task.dimension)).astype("f4")
    seeds, policy, expected = 2**28 + np.arange(8), to_module(task.policy(weights[0])), []
    for seed in seeds:
        own = values | {name: each.item() for name, each in task.drawn(seed).items()}
        delay, noise = own.pop("action_delay"), own.pop("observation_noise")
        more = own.pop("observation_delay", 0), own.pop("observation_history", 1)
        made = gymnasium.make(env, **own) if isinstance(env, str) else env.Env(**own)
        expected.append(plain_return(made, policy, int(seed), delay, noise, 25, *more))
    assert len(set(expected)) > 2
    for each in (task, task.in_environment()):
        np.testing.assert_allclose(each.play(weights, seeds[None]).episodes[0], expected, 2e-4)


def test_an_environments_own_parameter_comes_first(boat):
    def by_keyword(**more):
        return boat(more.get("action_delay", 0.6))

    class ByAttribute(boat):
        action_delay = 0.1

        def stroke(self, action):
            return self.action_delay * action[0]

    class Deaf(boat):
        def __init__(self, **more):
            super().__init__()

    class Late(Cart):
        action_delay = 1

        def reward(self, state, action, after):
            return self.action_delay

    def task_of(env):
        with pytest.warns() if env is ByAttribute else np.errstate():
            return mtrl.gym_family(env, {"action_delay": Range(1, 3)}, horizon=5).tasks[0]

    for env in (by_keyword, ByAttribute, Late):
        task = task_of(env)
        assert not isinstance(task.make_env(), DelayAndNoise)
        assert not task.ranges["action_delay"].whole
    for env in (Deaf, lambda **more: boat(**more)):
        assert isinstance(task_of(env).make_env(), DelayAndNoise)


def test_only_a_parameter_that_fails_with_fractions_draws_whole_numbers():
    (task,) = mtrl.gym_family(Pipe, {"delay": Range(1, 4), "g": Range(8, 12)}, horizon=9).tasks
    drawn = task.drawn(np.arange(400) * 128)
    assert task.name == "delay=1..4, g=8..12"
    assert np.bincount(drawn["delay"]).tolist() == pytest.approx([0, 100, 100, 100, 100], abs=15)
    assert len(set(drawn["g"])) > 100


def test_ranges_from_a_table_are_stored_resumed_and_mapped(cli, read_rows):
    rows = "Action delay;observation_noise;g\n0..3;0,01..0,1:log;\n1;(0, 0, 0.5);8..10:whole\n"
    Path("tasks.csv").write_text(rows)
    cli("train --env Pendulum-v1 --tasks-from tasks.csv --horizon 9 --steps 9k --out run")
    cli("resume run --steps 18k")
    first, second = read_rows("run")
    assert first["task"] == "action_delay=0..3, observation_noise=0.01..0.1:log"
    assert second["worst_part"] in ("g=8", "g=9", "g=10")
    axes = "--vary action_delay=0..2 --vary observation_noise=0.01..1:log"
    cli(f"evaluate run {axes} --points 3 --out map")
    with Path("map/map.csv").open() as file:
        points = {(r["action_delay"], r["observation_noise"]) for r in csv.DictReader(file)}
    assert points == {(delay, noise) for delay in "012" for noise in ("0.01", "0.1", "1.0")}


@pytest.mark.parametrize("problem", ["--env Pendulum-v1", "--poles 0.1"])
@pytest.mark.parametrize(
    ("keyword", "cause"),
    [
        ("action_delay=1.5", "whole number of steps"),
        ("action_delay=0.5..2", "whole number of steps"),
        ("action_delay=-1", "from 0 to 1,000"),
        ("action_delay=0..1001", "from 0 to 1,000"),
        ("observation_delay=0.5", "observation_delay must be a whole number"),
        ("observation_history=0", "from 1 to 100"),
        ("observation_history=1..3", "list the values"),
        ("observation_noise=-0.1..0.2", "0 or more"),
        ("observation_noise=loud", "0 or more"),
        ("observation_noise=0.1,0.2", "one for each of the"),
    ],
)
def test_wrong_values_are_refused(problem, keyword, cause, cli):
    assert cause in cli(f"train {problem} --keyword {keyword}", 2).err


@pytest.mark.parametrize("keyword", ["observation_noise=0.1", "observation_history=2"])
def test_noise_and_a_history_need_a_box(keyword, cli):
    assert "Box" in cli(f"train --env FrozenLake-v1 --keyword {keyword}", 2).err


def test_a_vector_with_a_history_gives_the_wrappers_episodes():
    values = {"observation_noise": 0.1, "observation_delay": 1, "observation_history": 2}
    ours = mtrl.make_vec(Cart, 2, max_episode_steps=4, **values)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: DelayAndNoise(gymnasium.wrappers.TimeLimit(Cart.Env(), 4), **values)] * 2
    )
    np.testing.assert_allclose(ours.reset(seed=5)[0], theirs.reset(seed=5)[0], atol=1e-5)
    for action in np.random.default_rng(0).uniform(0, 1, (9, 2, 2)):
        np.testing.assert_allclose(ours.step(action)[0], theirs.step(action)[0], atol=1e-5)


@pytest.mark.parametrize("problem", ["--env Pendulum-v1 --learn 0.5", "--poles 0.1"])
def test_a_history_is_learnt_mapped_shown_and_exported(problem, cli):
    values = "--keyword observation_history=2 --keyword observation_delay=0..1"
    cli(f"train {problem} {values} --horizon 9 --hidden 2 --steps 9k --workers 1 --out run")
    cli("evaluate run --vary observation_delay=0..2 --episodes 2")
    for flag in ("--keyword", "--vary"):
        cli(f"evaluate run {flag} observation_history=3", 2)
    cli("evaluate run --episodes 2 --out shown")
    cli("export run --format c")
    names = (Pendulum if "Pendulum" in problem else DoubleCartPole)().observation_names
    header, size = Path("run/export/task-0.h").read_text(), len(names)
    assert f"observation[{size}] to [{2 * size - 1}]: now" in header
    assert f"reading[{size - 1}]: {names[-1]}" in header
    with Path("shown/task-0.csv").open() as file:
        assert set(names) < set(next(csv.reader(file)))
