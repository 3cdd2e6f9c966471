"""Runs that learn and then evolve, held against a user's own loop."""

import dataclasses
import subprocess
import sys
import time
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mtrl
from mtrl.basics.files import read_arrays
from mtrl.learning import team
from mtrl.learning.experience import TERMINATED, Experience
from mtrl.learning.learner import Learner
from mtrl.learning.output_layer import OutputLayer, principal_directions
from mtrl.learning.settings import COMPILED, SETTINGS
from mtrl_envs import maths

SMALL = {"horizon": 20, "hidden": [16]}
BOTH = pytest.mark.parametrize("compiled", [True, False])


def weights(result):
    return [
        (np.concatenate([*map(np.ravel, each.parameters.values())]), each.adapter.statistics)
        for each in result.policies
    ]


@pytest.fixture
def mean_return(plain_return):
    def play(env, policy, horizon=20):
        env = gymnasium.wrappers.TimeLimit(env, horizon)
        return np.mean([plain_return(env, policy, seed) for seed in range(30)])

    return play


@BOTH
@pytest.mark.parametrize("transfer", [True, False])
def test_opposed_tasks_are_learnt(puck, compiled, transfer, mean_return):
    problem = mtrl.gym_family(puck, {"push": [0.5, -0.5]}, compiled=compiled, **SMALL)
    result = mtrl.train(problem, learn=1, steps=30_000, transfer=transfer, workers=1)
    for row, push in zip(result.tasks, (0.5, -0.5), strict=True):
        own = mean_return(puck.Env(push=push), result.policy(row.task_index))
        assert own > -4 and row.best == pytest.approx(own, abs=1)
        assert (row.learn, row.learning_steps) == (1, row.steps)
    assert 30_000 <= result.steps < 31_500


def test_without_transfer_a_task_learns_nothing_of_the_other(puck):
    def first_policy(other, transfer):
        problem = mtrl.gym_family(puck, {"push": [0.5, other]}, normalise=False, **SMALL)
        stop = iter(range(3, -1, -1))
        result = mtrl.train(
            problem, learn=1, steps="1M", transfer=transfer, callback=lambda _: not next(stop)
        )
        return result.history["learning/divergence"][-1, 0]

    assert first_policy(0.1, False) == first_policy(-0.9, False)
    assert first_policy(0.1, True) != first_policy(-0.9, True)


@pytest.mark.parametrize("solver", ["mt-es", "mt-cma", "dnl-mfpso", "emato-mkt"])
def test_a_solver_changes_only_the_output_layers_and_for_the_better(puck, solver):
    problem, seen = mtrl.gym_family(puck, {"push": [0.3, 0.6]}, **SMALL), []
    result = mtrl.train(problem, solver, learn=0.01, steps=300_000, callback=seen.append)
    handed = [each for each in seen if each.steps == sum(r.learning_steps for r in each.tasks)][-1]
    assert 3_000 <= handed.steps < 6_000
    for task in range(2):
        before, after = handed.policies[task], result.policies[task]
        changed = {k for k, v in after.parameters.items() if (v != before.parameters[k]).any()}
        assert changed == {"output.weight", "output.bias"}
        np.testing.assert_array_equal(before.adapter.statistics, after.adapter.statistics)
        assert result.history["best"][-1, task] > handed.tasks[task].best


def test_a_gene_moves_an_output_by_its_reach_and_apart_from_the_others(puck):
    (task,) = mtrl.gym_family("Pendulum-v1", hidden=[40]).tasks
    rng, layer = np.random.default_rng(0), OutputLayer(task)
    seen = rng.normal(size=(400, 3)).astype("f4") * task.adapter.observation_scale
    layer.genes = task.encode(rng.normal(0, 1, task.dimension))
    layer.directions = principal_directions([layer], seen)

    def outputs(genome):
        own = np.tile(task.decode(layer.genes_of(genome)), (400, 1))
        return task.controller.population(own)(task.adapter.normalise(seen), np.arange(400))[:, 0]

    np.testing.assert_array_equal(layer.genes_of(np.full(16, 0.5)), layer.genes)
    moves = np.array([outputs(0.5 + each / 2) - outputs(np.full(16, 0.5)) for each in np.eye(16)])
    np.testing.assert_allclose(moves @ moves.T / 400, SETTINGS.reach**2 * np.eye(16), atol=1e-4)


def test_directions_that_tasks_share_are_whitened_over_them_all():
    (task,) = mtrl.gym_family("Pendulum-v1", hidden=[40]).tasks
    rng, layers = np.random.default_rng(0), [OutputLayer(task), OutputLayer(task)]
    seen = rng.normal(size=(400, 3)).astype("f4")
    for layer in layers:
        layer.genes = task.encode(rng.normal(0, 1, task.dimension))
    directions = principal_directions(layers, seen)
    moves = np.concatenate([layer.sources(seen) for layer in layers]) @ directions.T
    np.testing.assert_allclose(moves.T @ moves / 800, np.eye(16), atol=1e-4)


@pytest.mark.parametrize("network", [{"hidden": [16], "bias": False}, {"hidden": []}])
def test_opposed_tasks_are_learnt_by_a_network_with_no_place_for_their_codes(puck, network):
    problem = mtrl.gym_family(puck, {"push": [0.5, -0.5]}, horizon=20, **network)
    assert all(row.best > -5 for row in mtrl.train(problem, learn=1, steps=40_000).tasks)


def test_each_task_learns_on_from_its_own_policy_and_wakes_new_units(puck, tmp_path):
    def family(units):
        return mtrl.gym_family(puck, {"push": [0.5, -0.5]}, horizon=20, hidden=[units])

    before = mtrl.train(family(2), learn=1, steps=4_000, out=tmp_path)
    after = mtrl.train(family(16), learn=1, steps=50_000, init_from=tmp_path)
    for old, new, policy in zip(before.tasks, after.tasks, after.policies, strict=True):
        assert new.best > max(old.best, -3) and policy.parameters["output.weight"].all()


def test_more_steps_after_the_hand_over_go_back_to_learning(puck, tmp_path):
    problem = mtrl.gym_family(puck, **SMALL)
    first = mtrl.train(problem, learn=0.5, steps=10_000, out=tmp_path)
    more = mtrl.resume(tmp_path, problem, steps=60_000)
    evolved = first.steps - first.tasks[0].learning_steps
    assert 30_000 <= more.tasks[0].learning_steps + evolved < 32_000 and more.steps >= 60_000
    assert np.diff(more.history["learning/active"]).nonzero()[0].size == 3


@BOTH
def test_a_run_that_is_stopped_again_and_again_ends_the_same_on_any_threads(
    puck, compiled, tmp_path, monkeypatch
):
    monkeypatch.setattr(team, "SETTINGS", dataclasses.replace(SETTINGS, contest_steps=0))
    vary = {"push": [0.3, mtrl.Range(0.4, 0.6)], "action_delay": [0, 1]}
    problem = mtrl.gym_family(puck, vary, compiled=compiled, change_cost=0.1, horizon=10)
    problem = problem.with_tasks(task.but(held_out=2) for task in problem.tasks)
    options = {"learn": 0.7, "steps": 12_000}
    whole = mtrl.train(problem, workers=1, **options)
    result = mtrl.train(problem, out=tmp_path, callback=lambda _: True, workers=1, **options)
    for steps in (900, 5_000, 9_000, np.inf):
        workers = 3 if compiled else 1 + (steps == 5_000)
        result = mtrl.resume(
            tmp_path, problem, workers=workers, callback=lambda r, n=steps: r.steps > n
        )
    np.testing.assert_equal(weights(result), weights(whole))
    np.testing.assert_array_equal(result.history["best"], whole.history["best"])
    assert len(np.unique(whole.history["learning/discount"][:, 0])) > 2


def test_a_killed_run_resumes_bit_for_bit(cli, read_rows):
    line = "train --env Pendulum-v1 --vary g=8,12 --learn 0.8 --steps 200k --hidden 32,32"
    command = [sys.executable, "-m", "mtrl", *line.split(), "--workers", "2", "--out", "killed"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not Path("killed/policies/task-1.safetensors").exists():
            time.sleep(0.01)
        process.kill()
    assert not Path("killed/results.csv").exists()
    cli("resume killed --workers 1")
    cli(f"{line} --workers 1 --out whole")
    assert read_rows("killed") == read_rows("whole")
    files = (
        read_arrays(Path(name, "policies/task-1.safetensors"))[0] for name in ("killed", "whole")
    )
    np.testing.assert_equal(*files)


def test_the_contest_finds_the_discount_that_a_task_needs(puck, monkeypatch, mean_return):
    class Saver(puck):
        """Saving costs now, and pays twice as much over the steps to come."""

        def step(self, state, action):
            return 0.9 * state + action

        def reward(self, state, action, after):
            return 0.2 * state[0] - action[0]

    changes = {"contest_steps": 0, "fork": 0.1, "turn": 0.2}
    pace = COMPILED._replace(discounts=(0.3, 0.98, 0.5))
    monkeypatch.setattr(team.CompiledPlay, "pace", pace)
    monkeypatch.setattr(team, "SETTINGS", dataclasses.replace(SETTINGS, **changes))
    result = mtrl.train(mtrl.gym_family(Saver, horizon=60, hidden=[8]), learn=1, steps=200_000)
    assert [*dict.fromkeys(result.history["learning/discount"][:, 0])] == [0.3, 0.98, 0.5]
    assert result.history["learning/discount"][-1, 0] == 0.98
    assert mean_return(Saver.Env(), result.policy(0), 60) > 20  # the best earns 40, and greed -40


@BOTH
def test_discrete_actions_are_learnt_and_a_threshold_ends_the_run(compiled, mean_return):
    problem = mtrl.gym_family("CartPole-v1", horizon=100, threshold=90, compiled=compiled)
    result = mtrl.train(problem, learn=1, steps=300_000, workers=1)
    assert result.tasks[0].solved and result.steps < 150_000
    assert mean_return(gymnasium.make("CartPole-v1"), result.policy(0), 100) > 90


def test_nested_actions_are_learnt(mean_return):
    class Panel(gymnasium.Env):
        observation_space = spaces.Discrete(2)
        action_space = spaces.Dict(knob=spaces.Box(-1, 1, (1,)), key=spaces.Discrete(2))

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.lamp = int(self.np_random.integers(2))
            return self.lamp, {}

        def step(self, action):
            reward = float(action["key"] == self.lamp) - abs(float(action["knob"][0]) - 0.5)
            return self.lamp, reward, True, False, {}

    result = mtrl.train(mtrl.gym_family(Panel, hidden=[8]), learn=1, steps=12_000, workers=1)
    assert mean_return(Panel(), result.policy(0)) > 0.85


@BOTH
def test_a_learner_does_not_crash_to_escape_its_costs(puck, compiled):
    class Ledge(puck):
        def reward(self, state, action, after):
            return -1 - np.abs(after[0])

        def ended(self, state):
            return np.abs(state[0]) > 2.2

    problem = mtrl.gym_family(Ledge, compiled=compiled, **SMALL)
    result = mtrl.train(problem, learn=1, steps=30_000, workers=1)
    assert result.history["mean"][-3:, 0].mean() < -20 and not result.tasks[0].ended_early


@pytest.mark.parametrize(
    ("pay", "fading", "left"), [(9, 1, 4), (5.5, 1, 1.1), (-1, 1, -1), (9, 0.2, 8), (9, 0, 9)]
)
def test_pay_for_staying_alive_is_left_out_while_living_still_pays(puck, pay, fading, left):
    tasks = mtrl.gym_family(puck, alive_bonus=5, **SMALL).tasks
    learner, shape = Learner(tasks, 0.99, 0, None), (1, 1, 8)
    arrays = np.zeros((3, *shape, 1), "f4")
    played = Experience(*arrays, np.full(shape, float(pay)), np.full(shape, TERMINATED, "i1"))
    learner._lesson(played, np.arange(8), fading)
    assert learner.critic.mean == pytest.approx(left)


@BOTH
def test_a_change_cost_quiets_the_learnt_policy(puck, compiled):
    class Follower(puck):
        """It is paid a little for following a sign that flips at each step."""

        def start(self, rng):
            return [rng.choice([-1.0, 1.0])]

        def step(self, state, action):
            return -state

        def reward(self, state, action, after):
            return 0.1 * state[0] * action[0]

    def swing(cost):
        problem = mtrl.gym_family(Follower, compiled=compiled, change_cost=cost, **SMALL)
        result = mtrl.train(problem, learn=1, steps=20_000, workers=1)
        return float(result.policy(0).act([1.0])[0] - result.policy(0).act([-1.0])[0])

    # 0.05 swing - cost (swing / 2)**2 is greatest at 0.1 / cost.
    assert swing(0) > 1.5 and swing(0.2) == pytest.approx(0.5, abs=0.25)


def test_steps_that_are_not_finite_do_not_spoil_the_learner(puck, mean_return):
    class Brittle(puck):
        def step(self, state, action):
            return maths.where(state[0] * action[0] > 1.5, np.nan, state + self.push * action)

    result = mtrl.train(mtrl.gym_family(Brittle, **SMALL), learn=1, steps=30_000)
    assert mean_return(Brittle.Env(), result.policy(0)) > -4


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_learner_that_diverges_is_noticed_and_the_best_policy_stays(puck, share, monkeypatch):
    from mtrl.learning import update

    def poisoned(nets, lesson, minibatches, steps_before):
        train(
            nets,
            lesson._replace(deviation=np.nan if steps_before > 500 else lesson.deviation),
            minibatches,
            steps_before,
        )

    train = update.train
    monkeypatch.setattr(update, "train", poisoned)
    with pytest.warns(RuntimeWarning, match="a learner diverged"):
        result = mtrl.train(mtrl.gym_family(puck, **SMALL), learn=share, steps=100_000)
    assert result.tasks[0].learning_steps < 30_000 and result.tasks[0].best > -5
    assert (result.steps >= 100_000) == (share < 1)


@BOTH
@pytest.mark.parametrize("limit", [{"budget": 7}, {"budget": 300}, {"steps": 1}, {"steps": 700}])
def test_small_budgets_hold(puck, compiled, limit):
    problem = mtrl.gym_family(puck, {"push": [0.3, 0.6]}, compiled=compiled, horizon=3)
    result = mtrl.train(problem, learn=0.5, workers=1, **limit)
    assert result.evaluations == limit.get("budget", result.evaluations)
    assert result.steps < limit.get("steps", np.inf) + 200
    assert all(np.isfinite(row.best) for row in result.tasks)


def test_poles_and_several_environments_learn_when_asked():
    poles = mtrl.train(mtrl.double_pole([0.3], horizon=200), learn=0.5, budget=3_000)
    assert (
        poles.tasks[0].learning_steps and poles.policies[0].parameters["hidden.0.weight"].size == 60
    )
    problem = mtrl.gym_family(["Pendulum-v1", "CartPole-v1"], horizon=20, threshold=1e9)
    mixed = mtrl.train(problem, "mfea", learn=0.5, steps=20_000)
    assert all(0 < row.learning_steps < row.steps for row in mixed.tasks)


@pytest.mark.parametrize(("lead", "winner"), [(0.9, 0), (1.1, 1), (np.nan, 0)])
def test_a_rival_must_lead_by_two_standard_errors(puck, lead, winner):
    own = team.Team(dict(enumerate(mtrl.gym_family(puck, **SMALL).tasks)), 10**7, 0, None)
    own.forked, merits = True, np.array([-1.0, 1, -1, 1])  # their mean's error is 0.5
    for gain in (0, lead, -5):
        own.end_turn([merits + gain])
    assert own.learner is own.learners[winner]
