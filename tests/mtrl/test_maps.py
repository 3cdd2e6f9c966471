"""Policies at values that they were not trained on."""

import csv

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from PIL import Image

import mtrl
from mtrl import Range
from mtrl_envs import Model


class Dial(Model):
    """Guess the setting, unseen. The return is minus the miss, and up to 0.15 succeeds."""

    setting, tilt = 0.0, 0.0
    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return [rng.uniform(-0.01, 0.01)]

    def observe(self, state):
        return 0

    def step(self, state, action):
        return state

    def reward(self, state, action, after):
        return -abs(action[0] - self.setting - self.tilt + state[0])

    def draw(self, state):
        return np.full((20, 40, 3), 128 + 200 * self.setting, np.uint8)


@pytest.fixture(scope="module")
def dials(tmp_path_factory):
    Dial.register("Dial-v0", 1, reward_threshold=-0.15)
    out = tmp_path_factory.mktemp("dials") / "run"
    problem = mtrl.gym_family("Dial-v0", {"setting": [-0.4, Range(0.3, 0.5)]})
    result = mtrl.train(problem, budget=4000, out=out, transfer=False)
    yield out, [float(result.policy(task).act(np.zeros(1))[0]) for task in (0, 1)]
    del gymnasium.registry["Dial-v0"]


def test_a_curve_has_each_policys_own_figures_and_names_the_best(dials, cli):
    out, guesses = dials
    shown = cli(f"evaluate {out} --vary setting=-0.6..0.6 --points 7 --out here").out
    with open("here/map.csv", newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert len(rows) == 14 and Image.open("here/map.png").width > 900
    for row in rows:
        setting, policy = float(row["setting"]), int(row["policy"])
        misses = [abs(guess - setting) for guess in guesses]
        assert float(row["return_low"]) - 2e-3 < -misses[policy] < float(row["return_high"]) + 2e-3
        if abs(misses[policy] - 0.15) > 0.01:
            assert float(row["success"]) == (misses[policy] < 0.15)
        assert (row["recommended"] == "true") == (policy == np.argmin(misses))
        assert (row["trained"] == "true") == (setting == (-0.4, 0.4)[policy])
    (line,) = (
        line for line in shown.splitlines() if "1: setting=0.3..0.5" in line and "yes" in line
    )
    assert "0.4" in line.partition("1: setting")[0]
    assert "exists" in cli(f"evaluate {out} --vary setting=0 --out here", 2).err


def test_a_heat_map_marks_a_default_as_trained_and_overwrites_nothing(dials):
    out, _ = dials
    maps = [mtrl.sweep(out, {"tilt": [0.8, 0], "setting": [-0.4]}, episodes=3) for _ in range(2)]
    assert [each.picture.parent.name for each in maps] == ["map-tilt-setting", "map-tilt-setting-2"]
    chosen = [(p.values["tilt"], p.policy, p.trained) for p in maps[0].points if p.recommended]
    assert chosen == [(0, 0, True), (0.8, 1, False)]


def test_a_policy_is_not_marked_as_trained_where_an_unmapped_value_differs(dials):
    points = mtrl.sweep(dials[0], {"tilt": [0]}, episodes=2, compiled=False).points
    assert [point.trained for point in points] == [True, False]


def test_poles_are_mapped_alike_in_their_plain_environment(tmp_path, monkeypatch):
    mtrl.train(mtrl.double_pole([0.3], horizon=60), budget=1500, out=tmp_path / "run")
    vary = {"short_pole_length": [0.3, 0.95]}
    quick = mtrl.sweep(tmp_path / "run", vary, episodes=10)
    monkeypatch.delattr("mtrl_envs.compiler.rollout.Rollout.advance")
    plain = mtrl.sweep(tmp_path / "run", vary, episodes=10, compiled=False)
    assert "compiled" in quick.method and "compiled" not in plain.method
    assert "±2.5°, of up to 60 steps" in plain.method
    for ours, theirs in zip(quick.points, plain.points, strict=True):
        assert vars(ours) == vars(theirs) | {"chatter": pytest.approx(theirs.chatter, 1e-4)}
    assert plain.points[1].success < 1


def test_a_map_over_a_plain_attribute_warns_as_training_does(tmp_path):
    mtrl.train(mtrl.gym_family("Pendulum-v1"), budget=30, out=tmp_path / "run")
    with pytest.warns(UserWarning, match="max_speed is set on Pendulum-v1 after"):
        mtrl.sweep(tmp_path / "run", {"max_speed": [4]}, episodes=1)


def test_other_tasks_get_the_policy_whose_range_is_nearest(dials):
    others = mtrl.gym_family("Dial-v0", {"setting": [-0.03, -0.07, Range(0.2, 0.9)]})
    assert [row.policy for row in mtrl.evaluate(dials[0], others, episodes=2)] == [1, 0, 1]


@pytest.mark.parametrize(
    ("vary", "settings"), [(None, [-0.4, 0.3, 0.4, 0.5]), ({"setting": [0.1, -0.5]}, [-0.5, 0.1])]
)
def test_a_film_shows_several_values(dials, vary, settings, tmp_path):
    frame = Image.open(mtrl.render(dials[0], vary=vary, out=tmp_path / "a.gif")).convert("L")
    greys = [frame.getpixel((n % 3 * 400 + 200, n // 3 * 224 + 120)) for n in range(len(settings))]
    assert greys == pytest.approx([128 + 200 * each for each in settings], abs=5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary setting=2..1", "reversed"),
        ("--vary seting=1,2", "did you mean 'setting'"),
        ("--vary a=1 --vary b=1 --vary c=1", "one or two parameters"),
        ("--vary setting=0..1 --vary tilt=0..1 --points 101", "points of a map"),
        ("--vary setting=1,None", "setting must be a finite number"),
        ("--points 3", "give --vary"),
    ],
)
def test_a_wrong_map_gets_one_line(dials, flags, cause, cli):
    before = set(dials[0].iterdir())
    (line,) = cli(f"evaluate {dials[0]} {flags}", 2).err.splitlines()
    assert cause in line and set(dials[0].iterdir()) == before
