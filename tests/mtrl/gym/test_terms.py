"""Named terms of a reward, and a model's measures."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl.training.seeds import evaluation_seeds
from mtrl_envs import Model, maths
from mtrl_envs.compiler.program import trace

ODD = '=a/b, "c".d'


class Plain(Model):
    mass = 1.0
    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return rng.uniform(-1, 1), 0

    def step(self, state, action):
        return state[0] + 0.2 * state[1], state[1] + 0.2 * action[0] / self.mass

    def reward(self, state, action, after):
        return 1 + -abs(after[0]) + -0.1 * action[0] ** 2

    def ended(self, state):
        return abs(state[0]) > 1.5


class Puck(Plain):
    def reward(self, state, action, after):
        return {"alive": 1, "near": -abs(after[0]), ODD: -0.1 * action[0] ** 2}

    def measures(self, state, action, after):
        return {"speed": abs(after[1]), "right": after[0] > 0, "root": maths.sqrt(after[0] - 9)}


Puck.register("TermsPuck-v0", max_episode_steps=20)


def by_hand(policy, seeds, **keywords):
    """The mean terms of an episode and the mean speed of a step, from observations alone."""
    env, rows = gymnasium.wrappers.TimeLimit(Plain.Env(**keywords), 20), []
    for seed in seeds:
        seen, over = env.reset(seed=int(seed))[0], False
        while not over:
            seen, _, *ends, _ = env.step(action := policy.act(seen))
            rows.append([1, -abs(seen[0]), -0.1 * action[0] ** 2, abs(seen[1])])
            over = any(ends)
    return [*np.sum(rows, axis=0)[:3] / len(seeds), np.mean(rows, axis=0)[3]]


def figures(row):
    return [*row.reward_terms.values(), row.measures["speed"]]


def test_a_step_by_hand():
    env = Puck.Env(mass=2.0)
    env.reset(options={"state": [0.5, 1.0]})
    _, reward, _, _, info = env.step([-1.0])
    assert info["reward_terms"] == pytest.approx({"alive": 1, "near": -0.7, ODD: -0.1})
    expected = {"speed": 0.9, "right": 1, "root": math.nan}
    assert info["measures"] == pytest.approx(expected, nan_ok=True)
    assert reward == pytest.approx(0.2)


class Untraceable(Puck):
    def measures(self, state, action, after):
        return {"speed": math.fabs(after[1]) if after[1] else 0}


@pytest.mark.filterwarnings("ignore:measures are in the results")
@pytest.mark.parametrize("model", [Puck, Untraceable])
def test_a_vector_reports_as_single_environments_do(model):
    limited = [lambda: gymnasium.wrappers.TimeLimit(model.Env(), 3)] * 2
    envs = model.VectorEnv(2, 3), gymnasium.vector.SyncVectorEnv(limited)
    for env in envs:
        env.reset(seed=1)
    for action in np.random.default_rng(0).uniform(-1, 1, (6, 2, 1)):
        np.testing.assert_equal(*(env.step(action)[4] for env in envs))


@pytest.mark.parametrize(
    "options",
    [
        {"keywords": {"action_delay": 0}, "change_cost": 0.1},
        {"compiled": False},
        {"compiled": False, "wrappers": [gymnasium.wrappers.RecordEpisodeStatistics]},
    ],
    ids=["compiled", "vector", "plain"],
)
def test_results_curves_and_evaluations_are_those_of_a_plain_loop(options, tmp_path, read_scalars):
    problem = mtrl.gym_family("TermsPuck-v0", {"mass": [1.0, 2.0]}, hidden=2, **options)
    result = mtrl.train(problem, steps=3000, out=tmp_path / "run", workers=1)
    row, policy = result.tasks[1], result.policy(1)
    held_out = evaluation_seeds("held-out", 0, row.held_out_episodes)
    assert figures(row) == pytest.approx(by_hand(policy, held_out, mass=2.0), rel=1e-4)
    assert sum(row.reward_terms.values()) == pytest.approx(row.best)

    tags = read_scalars(tmp_path / "run" / "tensorboard")
    names = [f"reward_terms_{name}" for name in row.reward_terms] + ["measures_speed"]
    last = [tags[f"{name}/1 mass=2"][-1][1] for name in names]
    seeds = evaluation_seeds("validation", 0, 16 if problem.tasks[0].compiled else 1)
    assert last == pytest.approx(by_hand(policy, seeds, mass=2.0), rel=1e-3)
    assert np.isnan(result.history["measures/root"]).all()

    played = mtrl.evaluate(tmp_path / "run", problem, episodes=3, baseline=lambda seen: [0.0])[1]
    expected = by_hand(policy, evaluation_seeds("test", 0, 3), mass=2.0)
    assert figures(played) == pytest.approx(expected, rel=1e-4)
    assert played.baseline.measures["speed"] == 0


@pytest.mark.parametrize("learn", [0, 0.5])
def test_reports_do_not_change_the_search(learn):
    one, other = (
        mtrl.train(mtrl.gym_family(model, horizon=20, hidden=2), steps=20_000, learn=learn)
        for model in (Plain, Puck)
    )
    np.testing.assert_array_equal(one.solutions, other.solutions)
    assert (one.steps, one.tasks[0].reward_terms) == (other.steps, None)
    assert np.isfinite(other.history["reward_terms/near"]).sum() >= 2
    # The first and the last point are always played, of 16 episodes each.
    assert other.history["reporting_steps"][-1, 0] <= 0.015 * other.steps + 2 * 16 * 20
    assert len(trace(Puck()).order) == len(trace(Plain()).order)


def test_curves_resume_bit_for_bit(tmp_path):
    problem = mtrl.gym_family("TermsPuck-v0", hidden=2)
    whole = mtrl.train(problem, steps=60_000)
    mtrl.train(problem, steps=60_000, out=tmp_path, callback=lambda run: run.steps > 25_000)
    resumed = mtrl.resume(tmp_path, problem)
    for name in ("reward_terms/near", "measures/speed"):
        np.testing.assert_array_equal(resumed.history[name], whole.history[name])


def test_the_terminal_and_the_table_have_them(cli, read_rows):
    trained = cli("train --env TermsPuck-v0 --hidden 2 --steps 2000 --workers 1 --out run").out
    (row,) = read_rows("run")
    terms = [float(row[f"reward_terms/{name}"]) for name in ("alive", "near", ODD)]
    assert sum(terms) == pytest.approx(float(row["best"]))
    assert f"{float(row['measures/speed']):.4g}" in trained and ODD in trained
    assert ODD in cli("evaluate run --episodes 2").out
    cli("resume run")
    assert read_rows("run") == [row]


@pytest.mark.parametrize(
    "other",
    [
        ("place", "speed"),
        property(lambda self: 1 / 0),
        lambda self, state: {"place": state[0]},
        lambda self, state, action, after: (after[0], action[0]),
        lambda self, width, height, depth: {"volume": float(width * height * depth)},
    ],
)
@pytest.mark.filterwarnings("error")
def test_another_use_of_the_name_is_left_alone(other):
    model = type("Earlier", (Plain,), {"measures": other})
    assert trace(model()).digest == trace(Plain()).digest
    (env := model.Env()).reset(seed=0)
    assert env.step([0.0])[4] == {}


def test_measures_that_cannot_be_compiled_are_still_in_the_results():
    with pytest.warns(UserWarning, match="have no curves.*line"):
        problem = mtrl.gym_family(Untraceable, horizon=20, hidden=2)
    result = mtrl.train(problem, steps=1000)
    assert problem.tasks[0].compiled and result.tasks[0].measures["speed"] > 0


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({str(n): 1 for n in range(65)}, "at most 64"),
        ({"x" * 65: 1}, "1 to 64 printable"),
        ({3: 1}, "not 3"),
        ({"pair": np.ones(2)}, "one number, and 'pair'"),
    ],
)
def test_bad_terms_are_refused(terms, cause, compiled):
    model = type("Bad", (Plain,), {"reward": lambda *_: terms})
    with pytest.raises(mtrl.InputError, match=cause):
        mtrl.gym_family(model, compiled=compiled)


@given(st.dictionaries(st.text("a_/ é", min_size=1, max_size=64), st.floats(-9, 9)))
def test_any_terms_are_summed(terms):
    model = type("Any", (Plain,), {"reward": lambda *_: terms})
    (env := model.Env()).reset(seed=0)
    _, reward, _, _, info = env.step([0.0])
    program = trace(model())
    assert reward == program.values(program.outcome[:1], 1).item()
    assert reward == pytest.approx(math.fsum(terms.values()), abs=1e-9)
    assert info.get("reward_terms", {}) == terms
