"""A value has the effect that it seems to have, or the user is told."""

import functools
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box

import mtrl
from mtrl.experiments.recipes import with_defaults_of
from mtrl_envs import Model


def limited(steps=100):
    return gymnasium.make("MountainCar-v0", max_episode_steps=steps)


@pytest.mark.parametrize(
    ("env", "options"),
    [
        ("MountainCar-v0", {"wrappers": "gymnasium.wrappers:TimeLimit(max_episode_steps=100)"}),
        (limited, {}),
        (limited, {"horizon": 200}),
        (functools.partial(limited, 300), {}),
    ],
)
def test_a_threshold_is_lost_whatever_changes_the_length_of_episodes(env, options):
    with pytest.warns(UserWarning, match="is for episodes of 200 steps and not [13]00"):
        assert mtrl.gym_family(env, **options).tasks[0].target is None


def test_each_task_keeps_or_loses_its_own_threshold():
    with pytest.warns(UserWarning, match="not 100") as _:
        problem = mtrl.gym_family(limited, {"steps": [200, 100]})
    assert [task.target for task in problem.tasks] == [-110, None]


class Walker(gymnasium.Env):
    observation_space = action_space = Box(-1, 1, (1,))
    drag = 1.0

    def __init__(self, healthy_reward=1.0, power=1.0, forgets=False):
        self.healthy_reward, self.power, self.forgets = healthy_reward, power, forgets

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if self.forgets:
            self.drag = self.np_random.uniform(1, 2)
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return (
            action,
            self.healthy_reward + self.power * action[0] - self.drag / 4,
            False,
            False,
            {},
        )


@pytest.mark.parametrize(
    ("vary", "bonuses"),
    [
        ({"healthy_reward": [5, 1, 0]}, [5, 1, 0]),
        ({"healthy_reward": [0, 2]}, [0, 2]),
        ({"healthy_reward": ["1..5"]}, [1]),
        ({"power": [0.1, 1]}, [1, 1]),
        ({"power": [1, 0.1]}, [1, 1]),
        ({"power": [0.1, 0.2]}, [0, 0]),
    ],
)
def test_each_task_has_its_own_alive_bonus_in_any_order(vary, bonuses):
    problem = mtrl.gym_family(Walker, vary, horizon=5)
    assert [task.aids.alive_bonus for task in problem.tasks] == bonuses
    logged = mtrl.train(problem, budget=100, workers=1).history.get("search/alive_bonus", [[0, 0]])
    assert (np.nan_to_num(logged) <= bonuses).all() and np.any(logged) == any(bonuses)


def warnings_of(job):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        job()
    return " ".join(str(each.message) for each in heard)


@pytest.mark.parametrize("forgets", [False, True])
def test_an_attribute_that_reset_overwrites_is_named(forgets):
    said = warnings_of(lambda: mtrl.gym_family(Walker, keywords={"drag": 3, "forgets": forgets}))
    assert ("changes what drag has set" in said) == forgets


@pytest.mark.parametrize(
    ("name", "undone"),
    [
        ("mass_scale", True),
        ("pole_mass_scale", True),
        ("cart_mass_scale", False),
        ("gravity", False),
    ],
)
def test_a_scale_that_reset_overwrites_is_named_in_training_and_in_a_map(name, undone, tmp_path):
    pytest.importorskip("mujoco")  # without it, Gymnasium raises no ImportError
    mujoco_env = pytest.importorskip("gymnasium.envs.mujoco.inverted_pendulum_v5")

    class Randomised(mujoco_env.InvertedPendulumEnv):
        def reset_model(self):
            self.model.body_mass[2] = self.np_random.uniform(4, 6)
            return super().reset_model()

    problem = mtrl.gym_family(Randomised, horizon=3)
    mtrl.train(problem, budget=4, workers=1, out=tmp_path)
    for job in (
        lambda: mtrl.gym_family(Randomised, {name: [4]}, horizon=3),
        lambda: mtrl.sweep(tmp_path, {name: [4]}, problem, episodes=1),
    ):
        assert (f"changes what {name} has set" in warnings_of(job)) == undone


def test_a_relative_model_file_is_found_from_any_folder(cli, monkeypatch):
    pytest.importorskip("mujoco")
    own = Path(gymnasium.__file__).with_name("envs") / "mujoco/assets/inverted_pendulum.xml"
    for name in ("mine.xml", own.name):
        Path(name).write_text(own.read_text().replace("0 0 -9.81", "0 0 -2"))
    options = {"horizon": 5, "threshold": 9, "compiled": False}
    with pytest.warns(UserWarning, match=f"Gymnasium's own robot.*write ./{own.name}"):
        vary = {"xml_file": ["./mine.xml", "mine.xml", own.name]}
        problem = mtrl.gym_family("InvertedPendulum-v5", vary, **options)
    mtrl.train(problem, budget=12, workers=1, out="run")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert [task.make_env().unwrapped.model.opt.gravity[2] for task in problem.tasks] == [
        -2,
        -2,
        -9.81,
    ]
    assert mtrl.evaluate("../run", episodes=2)[0].task == "xml_file=./mine.xml"
    assert mtrl.resume("../run", budget=20, workers=1).evaluations == 20


class Stage(Model):
    unit, delay, spread, force = 1.0, 0, 1.0, 1.0

    @property
    def action_space(self):
        return Box(0, 2 * float(self.force), (1,))

    def start(self, rng):
        return [*self.unit * rng.uniform(-1, 1, 2) * [1, self.spread], *[1] * self.delay]

    def observe(self, state):
        return state[:2]

    def step(self, state, action):
        *waiting, push = action[0], *state[2:]
        return [state[0] + 0.2 * self.unit * (push - 1), state[1], *waiting]

    def reward(self, state, action, after):
        return -abs(after[0] - after[1]) / self.unit


def trained(steps, out=None, init_from=None, **keywords):
    problem = mtrl.gym_family(Stage, keywords=keywords, horizon=40)
    return mtrl.train(problem, steps=steps, out=out, init_from=init_from, workers=1).tasks[0].best


@pytest.mark.parametrize("unit", [1e-7, 1e-12])
def test_a_tiny_unit_is_learnt_as_well_as_any(unit):
    assert trained("200k", unit=unit) > -3  # standing still earns -27
    stored = with_defaults_of(2, mtrl.gym_family(Stage, keywords={"unit": unit}))
    assert stored.tasks[0].adapter.observation_scale.tolist() == [1, 1]


def test_states_of_different_sizes_compile_in_one_family_and_in_a_map(tmp_path):
    compiled, plain = (
        mtrl.gym_family(Stage, {"delay": [3, 0, 1]}, horizon=9, compiled=each)
        for each in (True, False)
    )
    genomes = np.random.default_rng(0).uniform(0.45, 0.55, (3, compiled.dimension))
    for place, task in enumerate(compiled.tasks):
        assert task.compiled and task.with_values({"delay": 5}).compiled
        assert compiled.evaluate(genomes, place) == pytest.approx(
            plain.evaluate(genomes, place), 1e-4
        )
    assert "the size of its state" in mtrl.gym_family(Stage, {"delay": ["1..3:whole"]}).notes[0]


def test_a_start_from_near_goals_comes_to_see_far_ones(tmp_path):
    trained("200k", out=tmp_path, spread=0.02)
    assert trained("600k", init_from=tmp_path) > -3.5


def test_a_start_with_stronger_actions_acts_much_as_it_did(tmp_path):
    before = trained("200k", out=tmp_path)
    with pytest.warns(UserWarning, match="other bounds of its actions.*only roughly"):
        assert trained(40, init_from=tmp_path, force=2) > 2 * before > -6
