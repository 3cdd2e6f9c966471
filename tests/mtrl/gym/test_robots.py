"""Gymnasium's MuJoCo environments on compiled bodies, against plain loops in MuJoCo."""

import dataclasses
import warnings

import gymnasium
import numpy as np
import pytest

import mtrl

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import stepping  # noqa: E402
from mtrl_envs.bodies.constraints import softness  # noqa: E402
from mtrl_envs.bodies.simulation import state_of  # noqa: E402
from mtrl_envs.bodies.variants import Variants  # noqa: E402
from mtrl_envs.compiler import rollout  # noqa: E402
from mtrl_envs.compiler.inspection import values_in_lanes  # noqa: E402
from mtrl_envs.compiler.step import Shape  # noqa: E402
from mtrl_envs.robots import ROBOTS  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*out of date", "ignore:the threshold of")
NAMES = sorted({kind.rpartition(".")[2].removesuffix("Env") for kind in ROBOTS})


def compiled_and_true(task, seeds=6):
    weights = np.random.default_rng(0).normal(0, 0.03, (2, task.dimension)).astype(np.float32)
    seeds = np.tile(np.arange(seeds), (2, 1))
    assert task.compiled and not task.for_testing().compiled
    return task.play(weights, seeds), task.for_testing().play(weights, seeds)


@pytest.mark.parametrize("version", [4, 5])
@pytest.mark.parametrize("name", NAMES)
def test_each_model_is_its_environment(name, version):
    """With MuJoCo stepping the body, so that rewards and observations are held to many digits."""
    env = gymnasium.make(f"{name}-v{version}").unwrapped
    model = ROBOTS[f"{type(env).__module__}.{type(env).__name__}"](env, Variants(env.model), {})
    env.action_space.seed(0)
    seen, state = env.reset(seed=3)[0], model.start(np.random.default_rng(3))
    np.testing.assert_allclose(model.observe(state), seen, atol=1e-12)
    for _ in range(40):
        seen, reward, ended, *_ = env.step(action := env.action_space.sample())
        after = state_of(env.data, model.readings)
        np.testing.assert_allclose(model.step(state, action), after, rtol=1e-3, atol=1e-2)
        np.testing.assert_allclose(model.observe(after), seen, atol=1e-12)
        assert (model.reward(state, action, after), model.ended(after)) == pytest.approx(
            (reward, ended), abs=1e-5
        )
        state = after


@pytest.mark.parametrize("name", NAMES)
def test_whole_steps_from_random_and_trained_states(name):
    problem = mtrl.gym_family(f"{name}-v5", horizon=200, hidden=[])
    (task,), env = problem.tasks, gymnasium.make(f"{name}-v5").unwrapped
    stand_in = task.simulation.stand_in
    policy = mtrl.train(
        problem.with_tasks([task.but(held_out=1)]), steps=30_000, workers=1
    ).policy()
    readings = stand_in.model.readings
    env.action_space.seed(0)
    for act in (lambda _: env.action_space.sample(), policy.act):
        rows = []
        for step in range(500):
            seen = env.reset(seed=step)[0] if step % 100 == 0 else seen  # noqa: F821
            before, action = state_of(env.data, readings), act(seen)
            seen = env.step(action)[0]
            rows.append((before, action, state_of(env.data, {})))
        before, actions, after = (np.transpose(each) for each in zip(*rows, strict=True))
        ours = values_in_lanes(stand_in.program, stand_in.numbers, before, actions)[len(seen) :]
        assert (abs(ours[: len(after)] - after).max(axis=0) < 0.005).mean() >= 0.99


@pytest.mark.parametrize(
    "values",
    [
        {"gravity": 5.0, "mass_scale": 1.5, "foot_mass_scale": 3.0},
        {"friction_scale": 0.1, "damping_scale": 0.0, "actuator_scale": -2.0},
        {"forward_reward_weight": 3.0, "healthy_z_range": (1.22, 2), "reset_noise_scale": 0.02},
        {"exclude_current_positions_from_observation": False, "terminate_when_unhealthy": False},
        {"gravity": mtrl.Range(5, 15), "torso_mass_scale": mtrl.Range(0.5, 3)},
        {"friction_scale": mtrl.Range(0, 1), "healthy_reward": mtrl.Range(0, 5)},
    ],
)
def test_values_and_ranges_act_as_in_mujoco(values):
    (task,) = mtrl.gym_family("Hopper-v5", keywords=values, horizon=30).tasks
    ours, theirs = compiled_and_true(task)
    np.testing.assert_allclose(ours.episodes, theirs.episodes, rtol=2e-3, atol=2e-2)
    assert ours.steps.tolist() == theirs.steps.tolist()


def test_a_family_is_compiled_once_and_its_tasks_still_differ():
    tasks = mtrl.gym_family("Hopper-v5", {"mass_scale": [0.5, 2.0]}, horizon=30).tasks
    assert tasks[0].backend.rollout is tasks[1].backend.rollout
    (light, true_light), (heavy, true_heavy) = map(compiled_and_true, tasks)
    np.testing.assert_allclose(
        [light.values, heavy.values], [true_light.values, true_heavy.values], 1e-3
    )
    assert abs(light.values - heavy.values).min() > 0.1


def edited_hopper(folder, old, new):
    text = open(gymnasium.make("Hopper-v5").unwrapped.fullpath).read()  # noqa: PTH123, SIM115
    assert old in text
    (folder / "robot.xml").write_text(text.replace(old, new))
    return mtrl.gym_family(
        "Hopper-v5", keywords={"xml_file": str(folder / "robot.xml")}, horizon=30
    )


def test_a_file_of_ones_own_is_compiled(tmp_path):
    ours, theirs = compiled_and_true(edited_hopper(tmp_path, '"RK4"', '"implicitfast"').tasks[0])
    np.testing.assert_allclose(ours.episodes, theirs.episodes, rtol=2e-3)


def test_what_cannot_be_compiled_runs_in_mujoco_and_says_why(tmp_path):
    for problem, need in (
        (edited_hopper(tmp_path, "<option ", '<option noslip_iterations="2" '), "noslip"),
        (mtrl.gym_family("Pusher-v5"), "a cylinder of object"),
    ):
        assert not problem.tasks[0].compiled
        assert need in problem.notes[0] and "\n" not in problem.notes[0]


def test_a_mujoco_with_other_rules_for_contacts_is_noticed(monkeypatch):
    def harder(*arguments):
        weight, spring = softness.weight_and_spring(*arguments)
        return weight * 2, spring

    monkeypatch.setattr("mtrl_envs.bodies.constraints.contacts.weight_and_spring", harder)
    monkeypatch.setattr(stepping, "_routine", stepping._routine.__wrapped__)
    monkeypatch.setattr("mtrl_envs.compiler.inspection.compiled", rollout.Rollout)
    problem = mtrl.gym_family("Hopper-v5")
    assert not problem.tasks[0].compiled
    assert "states with contacts" in problem.notes[0]


@pytest.mark.parametrize("name", ["Hopper", "HalfCheetah"])
def test_an_episode_does_not_depend_on_its_neighbours_lanes_or_threads(name):
    """The Hoppers fall in a heap, so that their limbs touch each other too."""
    keywords = {"terminate_when_unhealthy": False} if name == "Hopper" else {}
    stand_in = mtrl.gym_family(f"{name}-v5", keywords=keywords).tasks[0].simulation.stand_in
    program, space = stand_in.program, stand_in.model.action_space
    size = len(program.observation) * program.actions.outputs
    weights = np.random.default_rng(0).normal(0, 1, (40, size)).astype(np.float32)

    def play(rows, width=16, threads=1):
        lanes = rollout.compiled(program, Shape((), width=width))
        starts = stand_in.starts(rows[:, None], {})
        episodes = lanes.episodes(weights[rows], starts, stand_in.coefficients, 150 + 3 * rows)
        lanes.advance(episodes, lanes.setting(space.low, space.high), threads=threads)
        return episodes.table

    rows = np.arange(40)
    together = play(rows)
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(together, np.vstack([play(row) for row in rows[:, None]]))
    np.testing.assert_array_equal(together, play(rows[::-1], threads=2)[::-1])
    np.testing.assert_array_equal(together, play(rows, width=32))


@pytest.fixture(scope="module")
def hoppers():
    return mtrl.gym_family("Hopper-v5", {"gravity": [9.0, 11.0]}, horizon=60)


def test_twenty_episodes_in_mujoco_are_reported(
    hoppers, tmp_path, no_figures, read_rows, plain_return
):
    from mtrl.training.seeds import evaluation_seeds

    result = mtrl.train(hoppers, steps=50_000, out=tmp_path / "run")
    env, policy = gymnasium.make("Hopper-v5", max_episode_steps=60), result.policy(1)
    env.unwrapped.model.opt.gravity[2] = -11
    returns = [plain_return(env, policy, s) for s in evaluation_seeds("held-out", 0, 20).tolist()]
    assert result.tasks[1].best == pytest.approx(np.mean(returns), rel=1e-4)
    assert [row["held_out_episodes"] for row in read_rows(tmp_path / "run")] == ["20", "20"]


def test_all_hundred_are_played_where_the_compiled_ones_disagree(hoppers):
    task = hoppers.tasks[0]
    other = mtrl.gym_family("Hopper-v5", keywords={"healthy_reward": 2.0}, horizon=60).tasks[0]
    wrong = dataclasses.replace(task.simulation, stand_in=other.simulation.stand_in)
    with warnings.catch_warnings(record=True, action="always") as caught:
        (row,) = mtrl.train(mtrl.Problem([task.but(simulation=wrong)]), steps=5_000).tasks
    assert row.held_out_episodes == 100 and row.best < 130
    assert "all 100 are played in the environment" in str(caught[0].message)


def test_a_run_ends_alike_on_any_workers_and_after_a_stop(hoppers, tmp_path, no_figures):
    search = {"steps": 150_000, "settings": {"population": 64, "starts": 4, "shape_rate": 3}}
    whole = mtrl.train(hoppers, **search, workers=1)
    stop = lambda result: result.steps > 40_000  # noqa: E731
    assert mtrl.train(
        hoppers, **search, workers=2, out=tmp_path / "run", callback=stop
    ).stopped_early
    resumed = mtrl.resume(tmp_path / "run")
    (studied,) = mtrl.study(hoppers, **search, seeds=1, workers=2).runs
    for other in (resumed, studied):
        np.testing.assert_array_equal(other.solutions, whole.solutions)
        assert [row.best for row in other.tasks] == [row.best for row in whole.tasks]
