"""When a run learns, what it says of that, and what can be done with its policies."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box

import mtrl
from mtrl.experiments.experiment import make_experiment
from mtrl_envs import maths


@pytest.fixture(scope="module")
def pucks(puck):
    class Pucks(puck):
        action_space = Box(-1, 1, (10,))
        sparse = False

        def start(self, rng):
            return rng.uniform(-2, 2, 10)

        def reward(self, state, action, after):
            return maths.where(after @ after < 1, 1.0, 0.0) if self.sparse else -(after @ after)

    return Pucks


def chosen(problem, solver=None, **options):
    experiment = make_experiment(problem, solver, is_study=False, **options)
    return experiment.learn, experiment.problems[0].tasks[0].controller.hidden


def test_only_large_controllers_learn_unasked_and_only_with_no_solver_named(puck, pucks):
    large, evolves = mtrl.gym_family(pucks), (None, (8,))
    share, hidden = chosen(large)
    assert 0 < share < 1 and hidden == (64, 64) and large.tasks[0].controller.hidden == (8,)
    assert chosen(large, "mt-es") == evolves
    with pytest.warns(UserWarning, match="only evolves, though --learn 0.6 would suit"):
        assert chosen(large, settings={"population": 8}) == evolves
    assert chosen(large, steps=5_000) == chosen(large, budget=10**6) == evolves
    assert chosen(large, learn=0) == (0, (8,))
    assert chosen(large, "mfea", learn=0.3) == (0.3, (64, 64))
    assert chosen(mtrl.gym_family(puck)) == evolves
    assert chosen(mtrl.gym_family(pucks, keywords={"sparse": True})) == evolves
    assert chosen(mtrl.gym_family(pucks, hidden=8)) == evolves
    assert chosen(mtrl.gym_family(pucks, hidden=[30, 30])) == (share, (30, 30))
    assert chosen(mtrl.gym_family(pucks, controller="recurrent")) == evolves
    assert chosen(mtrl.double_pole(hidden=[64, 64]), steps="9M") == (None, (64, 64))


@pytest.mark.parametrize(
    ("name", "learns"),
    [("Hopper-v5", False), ("Swimmer-v5", False), ("Walker2d-v5", True), ("LunarLander-v3", True)],
)
def test_gymnasiums_families_get_the_documented_way(name, learns):
    pytest.importorskip("mujoco" if "v5" in name else "Box2D")
    assert bool(chosen(mtrl.gym_family(name))[0]) == learns


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("--env Pendulum-v1 --controller recurrent --learn 0.5", "is recurrent"),
        ("--env Pendulum-v1 --controller torch.nn:Linear --learn 1", "torch.nn:Linear"),
        ("--poles 0.5,0.7 --stepping-stones --learn 0.5", "stepping stones"),
        ("--env Pendulum-v1 --learn 1.5", "learn"),
        ("--env Pendulum-v1 --learn nan", "learn"),
    ],
)
def test_what_cannot_learn_is_refused_by_name(line, named, cli):
    assert named in cli(f"train {line} --out run", 2).err and not Path("run").exists()


def test_a_learnt_solution_is_not_taken_for_one_of_the_smaller_network(puck):
    result = mtrl.train(problem := mtrl.gym_family(puck, horizon=5), learn=1, steps=1)
    with pytest.raises(mtrl.InputError, match=r"use result.policy\(task\)"):
        problem.tasks[0].policy(result.solutions[0])


def test_a_function_cannot_learn():
    problem = mtrl.Problem([mtrl.FunctionTask(np.linalg.norm, [-1], [1], name="bowl")])
    with pytest.raises(mtrl.InputError, match="'bowl' cannot learn: it is a function"):
        mtrl.train(problem, learn=0.5)


def test_a_learnt_run_says_so_and_its_policy_is_an_ordinary_one(cli, read_rows, read_scalars):
    shown = cli("train --env Pendulum-v1 --horizon 20 --learn 0.5 --steps 9k --workers 1 --out run")
    assert "PPO" in shown.err.splitlines()[0] and "learning (50%" in shown.out
    (row,) = read_rows("run")
    assert row["learn"] == "0.5" and 4_500 <= int(row["learning_steps"]) < int(row["steps"])
    assert {value for _, value in read_scalars("run/tensorboard")["learning/active"]} == {0, 1}
    assert "gradient steps" in Path("run/report/report.md").read_text()
    assert tomllib.loads(Path("run/settings.toml").read_text())["problems"][0]["hidden"] == [64, 64]

    cli("train --config run/settings.toml --workers 1 --out again")
    assert read_rows("again") == read_rows("run")
    cli("evaluate run --episodes 2 --vary g=8,9")
    cli("export run --format c")
    problem = mtrl.gym_family("Pendulum-v1", horizon=20)
    assert mtrl.resume("run", problem, steps="10k").steps >= 10_000

    seen = torch.randn(5, 3, generator=torch.manual_seed(0))
    for options in ({"solver": "mt-es", "budget": 2}, {"learn": 1, "steps": 1}):
        out = f"warm-{len(options)}-{min(options)}"
        warm = mtrl.train(problem, init_from="run", out=out, **options)
        np.testing.assert_allclose(warm.policy(0)(seen), mtrl.load_policy("run")(seen), atol=0.01)
        assert mtrl.resume(out, problem, steps=2_000).steps >= 2_000


def test_a_study_learns_as_single_runs_do(puck, tmp_path, read_scalars, no_figures, monkeypatch):
    monkeypatch.setattr("mtrl.studies.runner.SLICE_SECONDS", 0.02)
    problem, options = mtrl.gym_family(puck, horizon=20), {"learn": 0.6, "steps": 8_000}
    study = mtrl.study(problem, ["mfea"], seeds=2, out=tmp_path, workers=1, **options)
    alone = mtrl.train(problem, "mfea", seed=1, **options)
    np.testing.assert_array_equal(study.runs[1].solutions, alone.solutions)
    assert "learning_active/Puck" in read_scalars(tmp_path / "tensorboard" / "mfea")
    assert (
        "learning (60% of the budget) and then mfea" in (tmp_path / "report/report.md").read_text()
    )


def test_too_many_weights_are_refused_and_too_many_for_a_generation_only_learn(pucks):
    def family(tasks, units):
        pushes = np.linspace(0.1, 1, tasks).tolist()
        return mtrl.gym_family(pucks, {"push": pushes}, hidden=[units, units])

    with pytest.raises(mtrl.InputError, match="over the limit of 10,000,000 for learning"):
        chosen(family(12, 950), learn=1)
    with pytest.raises(mtrl.InputError, match=r"a generation of mfea .* or --learn 1"):
        chosen(family(6, 500), "mfea", learn=0.5)
    assert chosen(family(6, 500))[0] == 1
