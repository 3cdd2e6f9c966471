"""Budgets, populations and ranges of weights that follow from what a step costs."""

import threading
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

import mtrl
from mtrl.experiments.earlier_formats import problem_as_begun
from mtrl.experiments.experiment import make_experiment
from mtrl.experiments.recipes import build_problems
from mtrl.training.account import Account
from mtrl.training.aids.cheap_episodes import CheapEpisodes
from mtrl_solvers import SearchSpace, create


@pytest.fixture(scope="module")
def pendulum():
    return mtrl.gym_family("Pendulum-v1", {"g": [9.0, 10.0]})


def chosen(problem, **arguments):
    settings = make_experiment(problem, is_study=False, **arguments).settings["mt-es"]
    return settings["population"], settings["starts"], settings["shape_rate"]


def test_the_search_grows_with_the_budget_where_steps_are_cheap(pendulum):
    assert chosen(pendulum) == (256, 8, 6)
    assert chosen(pendulum, steps="6M") == chosen(pendulum, budget=30_000) == (64, 2, 6)
    assert chosen(pendulum, steps="2M") == (24, 1, 0)
    assert chosen(pendulum, settings={"population": 40}) == (40, 1, 6)


def test_a_large_network_gets_samples_enough_for_each_start():
    wide = mtrl.gym_family("Pendulum-v1", hidden=(58, 58))
    assert 3600 < wide.dimension < 3840
    assert chosen(wide, learn=0, steps="7M") == (128, 1, 6)
    assert chosen(wide, learn=0, steps="21M") == (256, 2, 6)


@pytest.mark.parametrize(
    ("steps", "spent", "cut", "episodes"),
    [(10**8, 0, None, 1), (10**8, 0.5, None, 10), (10**8, 0.5, 50, 40), (10**6, 1, None, 1)],
)
def test_cheap_evaluations_get_more_episodes_as_the_budget_is_spent(
    pendulum, steps, spent, cut, episodes
):
    """The last generation may take 1/250 of the budget: 20 whole episodes for 100 samples."""
    account, task = Account(10**9, steps), pendulum.tasks[0]
    aid, account.steps = CheapEpisodes(task, account, 1), spent * steps
    aid.end_generation([SimpleNamespace(rewards=np.zeros((rows, 3))) for rows in (6, 100)])
    assert aid.for_search(task.but(cut=cut)).episodes == episodes


def test_the_log_shows_the_episodes_of_an_evaluation():
    """The last generation may take 1/250 of 400,000 steps: 8 episodes of 10 for 20 samples."""
    problem = mtrl.gym_family("Pendulum-v1", horizon=10)
    result = mtrl.train(problem, steps=400_000, settings={"population": 20}, workers=1)
    logged = result.history["search/episodes"][:, 0]
    assert (logged[0], logged[-1]) == (1, 8)


def test_given_episodes_stay_and_dear_ones_are_not_added():
    for options in ({"episodes": 1}, {"compiled": False}):
        assert not CheapEpisodes.suits(mtrl.gym_family("Pendulum-v1", **options).tasks[0])


def test_a_run_leaves_no_threads_behind(pendulum):
    before, during = threading.active_count(), []
    problem = pendulum.with_tasks(task.but(episodes=16, held_out=1) for task in pendulum.tasks)
    mtrl.train(
        problem,
        budget=1000,
        settings={"population": 256},
        workers=2,
        callback=lambda _: during.append(threading.active_count()),
    )
    assert set(during) == {before}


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
    ("solver", "limit", "largest"),
    [("mmtde", None, 2.7), ("mmtde", 5, 5), ("mmtde", 6, 6), ("cma-es", None, 6)],
)
def test_solvers_that_fill_the_cube_keep_to_useful_weights(solver, limit, largest):
    problem = mtrl.gym_family("Pendulum-v1", horizon=5, weight_limit=limit)
    result = mtrl.train(
        problem, solver, budget=400, settings={"sigma": 0.5} if "cma" in solver else {}
    )
    assert 0.8 * largest < np.abs(result.solutions[0]).max() <= largest


@pytest.mark.parametrize(("limit", "version", "narrowed"), [(None, 4, 1), (6, 4, 0), (6, 3, 1)])
def test_a_stored_problem_keeps_its_range_of_weights(limit, version, narrowed):
    recipe = mtrl.gym_family("Pendulum-v1", horizon=5, weight_limit=limit).recipe
    (again,) = build_problems(problem_as_begun(recipe, version))
    assert (again.tasks[0].span < 1, again.recipe) == (narrowed, recipe)


def test_uncompiled_poles_keep_their_solver_network_and_budget():
    def poles(**options):
        return mtrl.gym_family("mtrl_envs:DoubleCartPole-v0", horizon=30, **options)

    usual, plain = poles(), poles(compiled=False)
    (stored,), (earlier,) = (build_problems(problem_as_begun(plain.recipe, n)) for n in (4, 3))
    assert [each.tasks[0].compiled for each in (usual, plain, stored)] == [True, False, False]
    assert (plain.dimension, plain.budget, plain.steps) == (70, usual.budget, None)
    results = [mtrl.train(each, budget=60, workers=1) for each in (usual, plain)]
    assert [each.solver for each in results] == ["mt-cma"] * 2
    np.testing.assert_array_equal(*(each.solutions for each in results))
    assert earlier.tasks[0].prefers_es
    assert "With threshold, the double pole gets the solver" in poles(threshold=9).notes[-1]


@pytest.mark.parametrize(("tasks", "rate"), [(40, 6), (50, 0)])
def test_no_shape_is_learnt_where_all_tasks_together_lack_the_memory(tasks, rate):
    """504 weights need a matrix of 254,016 numbers, and there is room for 12.5 million."""
    family = mtrl.gym_family("Pendulum-v1", {"g": np.linspace(9, 10, tasks).tolist()}, hidden=[100])
    assert family.dimension == 504
    assert chosen(family, steps="100M")[2] == rate


def test_the_memory_of_shapes_is_that_of_the_task_which_needs_most():
    """Of 500 weights a whole matrix is learnt, but of 700 only the scales."""
    genes = (np.arange(700), *[np.arange(500)] * 200)
    with pytest.raises(mtrl.InputError, match="50,250,000 numbers"):
        create("mt-es", SearchSpace(201, 700, 10**6, genes=genes), {"shape_rate": 1})
