"""An episode that has met NaN or infinity has failed, on every path."""

import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv

import mtrl
from mtrl.tasks.backends import choosing
from mtrl.training.success import successes_in
from mtrl_envs import Model, maths

pytestmark = pytest.mark.filterwarnings("ignore:invalid value", "ignore:.*moves the same")


class Tank(Model):
    """The level falls by `hole` at each step. Its root, which is not seen, ends as NaN."""

    hole = 0.01
    action_space = spaces.Box(0, 1, (1,))

    def start(self, rng):
        return rng.uniform(0, 1), 1

    def observe(self, state):
        return state[:1]

    def step(self, state, action):
        return state[0] - self.hole, maths.sqrt(state[0] - self.hole)

    def reward(self, state, action, after):
        return 1.0

    def succeeded(self, state):
        return True

    def draw(self, state):
        return np.full((8, 8, 3), int(100 * state[1]) + 1, np.uint8)


Tank.register("FailingTank-v0", max_episode_steps=10)


class Leak(gymnasium.Env):
    """It knows nothing of NaN, earns 1 at each step, and chokes on an action that is NaN."""

    action_space = spaces.Box(0, 1, (1,))

    def __init__(self, where="observation", at=5):
        box = spaces.Box(-np.inf, np.inf, (1,))
        self.observation_space = spaces.Dict(level=box) if where == "dict" else box
        self.where, self.at = where, at

    def _seen(self, value):
        seen = np.array([value], np.float32)
        return {"level": seen} if self.where == "dict" else seen

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.array([self.np_random.uniform(), 0])
        return self._seen(self.state[0]), {}

    def step(self, action):
        assert np.isfinite(action).all()
        self.state[1] += 1
        broken = self.state[0] < 0.5 and self.state[1] == self.at  # for one step only
        seen = self._seen(np.inf if broken and self.where in ("observation", "dict") else 0)
        if broken and self.where == "state":
            self.state[0] = np.nan
        return seen, np.nan if broken and self.where == "reward" else 1.0, False, False, {}


def leaks(num_envs, max_episode_steps, **keywords):
    make = lambda: gymnasium.wrappers.TimeLimit(Leak(**keywords), max_episode_steps)  # noqa: E731
    return SyncVectorEnv([make] * num_envs)


gymnasium.register("Leak-v0", Leak, vector_entry_point=leaks, max_episode_steps=40)
LEVELS = np.array([np.random.default_rng(seed).uniform() for seed in range(12)])


def played(task):
    return task.play(np.zeros((1, task.dimension), np.float32), np.arange(12)[None])


@pytest.mark.parametrize("kind", choosing.BACKENDS)
def test_every_back_end_fails_a_state_that_is_nan_though_it_is_not_seen(kind, monkeypatch):
    monkeypatch.setattr(choosing, "BACKENDS", (kind,))
    (task,) = mtrl.gym_family("FailingTank-v0", keywords={"hole": 0.05}).tasks
    scores = played(task)
    np.testing.assert_array_equal(scores.episodes[0], np.where(LEVELS < 0.5, np.nan, 10))
    assert successes_in(task, scores).tolist() == (LEVELS >= 0.5).tolist()
    assert scores.lengths[0].tolist() == np.minimum(LEVELS // 0.05 + 1, 10).tolist()


@pytest.mark.parametrize("at", [35, 40])
@pytest.mark.parametrize(
    ("env", "where"),
    [
        *((Leak, where) for where in ("observation", "dict", "reward", "state")),
        *(("Leak-v0", where) for where in ("observation", "reward")),
    ],
)
def test_any_environment_fails_at_any_step(env, where, at):
    problem = mtrl.gym_family(env, keywords={"where": where, "at": at}, horizon=40, threshold=30)
    (task,) = problem.tasks
    assert type(task.backend).__name__ == ("Plain" if env is Leak else "Vector")
    np.testing.assert_array_equal(played(task).episodes[0], np.where(LEVELS < 0.5, np.nan, 40))
    with pytest.warns(RuntimeWarning, match=r"\d+ evaluations gave NaN"):
        (row,) = mtrl.train(problem, budget=30, workers=1).tasks
    assert not row.solved and 0.3 < row.held_out_success < 0.7 and np.isnan(row.best)


def test_evaluations_maps_and_films_count_them(tmp_path):
    problem = mtrl.gym_family("FailingTank-v0", keywords={"hole": 0})
    mtrl.train(problem, budget=30, out=tmp_path, workers=1)
    with pytest.warns(RuntimeWarning, match="10 of 10 episodes gave NaN"):
        assert mtrl.evaluate(tmp_path, episodes=10, keywords={"hole": 0.2})[0].success == 0
    for compiled in (True, False):
        with pytest.warns(RuntimeWarning, match="in the map, 10 of 20 episodes gave NaN"):
            found = mtrl.sweep(tmp_path, {"hole": [0, 2]}, episodes=10, compiled=compiled)
        assert [point.success for point in found.points] == [1, 0]
        assert ("compiled" in found.method) == compiled
    with pytest.warns(RuntimeWarning, match="in the film of 'hole=0.3', 1 of 1"):
        assert mtrl.render(tmp_path, vary={"hole": [0.3]}, steps=8).exists()


STIFF = """<mujoco><option timestep="0.002"/><worldbody>
<body><joint name="rail" type="slide" axis="1 0 0"/>
<geom size=".1" mass="1" contype="0"/><body><joint axis="0 1 0"/>
<geom size=".05" pos="0 0 .5" mass=".05" contype="0"/></body></body></worldbody>
<actuator><velocity joint="rail" kv="500" ctrlrange="-1 1"/></actuator></mujoco>"""


@pytest.mark.parametrize("compiled", [False, True])
def test_a_body_that_mujoco_puts_back_on_its_feet_has_not_balanced(compiled, cli):
    """Euler's method needs the time step times kv to stay below twice the mass."""
    pytest.importorskip("mujoco")
    Path("stiff.xml").write_text(STIFF)
    keywords = {"xml_file": "./stiff.xml", "frame_skip": 30}
    options = {"keywords": keywords, "horizon": 4, "threshold": 2, "compiled": compiled}
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        mtrl.train(
            mtrl.gym_family("InvertedPendulum-v5", **options), budget=9, out="run", workers=1
        )
    with pytest.warns(RuntimeWarning, match="3 of 3 episodes.*unstable.*smaller time step"):
        assert mtrl.sweep("run", {"mass_scale": [0.1]}, episodes=3).points[0].success == 0
    with pytest.raises(mtrl.InputError, match="smaller time step"):
        mtrl.gym_family("InvertedPendulum-v5", {"mass_scale": [1, 0.1]}, **options)


class Meter(Model):
    """In float32, `offset` swallows the state, and the square of `size` overflows."""

    offset, size = 0.0, 1.0
    action_space = spaces.Box(0, 1, (1,))

    def start(self, rng):
        return rng.uniform(0.5, 0.6), 0

    def step(self, state, action):
        return state[0], state[1] + 1

    def reward(self, state, action, after):
        late = maths.where(state[1] > 55, state[0], 0)  # a comparison of 30 steps does not see it
        return (late + self.offset) - self.offset + (late * self.size) ** 2 / self.size / self.size


@pytest.mark.parametrize("vary", [{"offset": [0, 1, 1e9]}, {"size": [1, 1e20], "offset": [0, 1]}])
def test_a_map_that_float32_gets_wrong_is_played_in_the_environment(vary, tmp_path):
    problem = mtrl.gym_family(Meter, horizon=60)
    mtrl.train(problem, budget=9, out=tmp_path, workers=1)
    with pytest.warns(UserWarning, match="float32.*whole map is played in the environment"):
        found = mtrl.sweep(tmp_path, vary, problem, episodes=20)
    means = [point.mean_return for point in found.points]
    assert means == pytest.approx([4 * (0.55 + 0.55**2)] * len(means), rel=0.02)
    assert "compiled" not in found.method and len(list(tmp_path.glob("map-*"))) == 1
