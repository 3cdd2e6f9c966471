"""Budgets, populations and ranges of weights that follow from what a step costs."""

import tomllib

import numpy as np
import pytest

import mtrl
from mtrl.experiments.experiment import make_experiment


@pytest.fixture(scope="module")
def pendulum():
    return mtrl.gym_family("Pendulum-v1", {"g": [9.0, 10.0]})


def chosen(problem, **arguments):
    settings = make_experiment(problem, is_study=False, **arguments).settings["mt-es"]
    return settings["population"], settings["starts"], settings["shape_rate"]


def test_the_search_grows_with_the_budget_where_steps_are_cheap(pendulum):
    assert chosen(pendulum) == (256, 8, 3)
    assert chosen(pendulum, steps="6M") == chosen(pendulum, budget=30_000) == (64, 2, 3)
    assert chosen(pendulum, steps="2M") == (24, 1, 0)
    assert chosen(pendulum, settings={"population": 40}) == (40, 1, 3)


def test_dear_steps_keep_the_small_search_and_budget(pendulum):
    plain = mtrl.gym_family("Pendulum-v1", {"g": [9.0, 10.0]}, compiled=False)
    assert chosen(plain, steps="100M") == (24, 1, 0)
    assert plain.steps == 2_500_000 < pendulum.steps / 20


def test_a_resumed_run_keeps_its_search_under_a_larger_budget(pendulum, tmp_path, no_figures):
    mtrl.train(pendulum, steps=20_000, out=tmp_path / "run")
    mtrl.resume(tmp_path / "run", steps="100M", callback=lambda _: True)
    stored = tomllib.loads((tmp_path / "run" / "settings.toml").read_text())
    assert (stored["steps"], stored["settings"]["mt-es"]["starts"]) == (10**8, 1)


@pytest.mark.parametrize(
    ("solver", "limit", "largest"), [("mmtde", None, 2.7), ("mmtde", 5, 5), ("cma-es", None, 6)]
)
def test_solvers_that_fill_the_cube_keep_to_useful_weights(solver, limit, largest):
    problem = mtrl.gym_family("Pendulum-v1", horizon=5, weight_limit=limit)
    result = mtrl.train(
        problem, solver, budget=400, settings={"sigma": 0.5} if "cma" in solver else {}
    )
    assert 0.8 * largest < np.abs(result.solutions[0]).max() <= largest


def test_tasks_that_share_a_rollout_score_as_they_do_alone(pendulum):
    from mtrl.tasks.task import Request
    from mtrl.training import scoring

    rng = np.random.default_rng(0)
    requests = [
        Request(task.but(episodes=2), rng.random((rows, task.dimension)), np.arange(rows) * 128)
        for task, rows in zip(pendulum.tasks, (3, 5), strict=True)
    ]
    assert scoring._for_one_rollout(requests)
    for together, request in zip(scoring._score_here(requests), requests, strict=True):
        np.testing.assert_equal(tuple(together), tuple(scoring._score_here([request])[0]))
