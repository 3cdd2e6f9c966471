"""Families of Gymnasium environments."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mtrl
from mtrl.controllers.policy import to_module
from mtrl.tasks.task import DEAR_STEP


class Walker(gymnasium.Env):
    """Its observations are a Dict, and its actions count from -1."""

    observation_space = spaces.Dict({"at": spaces.Box(-99, 99, (1,)), "side": spaces.Discrete(2)})
    action_space = spaces.Discrete(3, start=-1)
    unused = 1.0

    def __init__(self, stride=1.0):
        self.stride, self.wind = stride, 0.0

    def observe(self):
        return {"at": np.array([self.at], np.float32), "side": int(self.at > 0)}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = self.np_random.uniform(-3, 3)
        return self.observe(), {}

    def step(self, action):
        assert action in (-1, 0, 1)
        self.at += self.stride * action + self.wind
        return self.observe(), -abs(self.at), abs(self.at) > 5, False, {}


def cart_pole(length):
    env = gymnasium.make("CartPole-v1", max_episode_steps=40)
    env.unwrapped.length, env.unwrapped.polemass_length = length, 0.1 * length
    return env


@pytest.mark.parametrize(
    ("source", "vary", "plain", "compiled"),
    [
        ("CartPole-v1", {"length": [2.0]}, lambda: cart_pole(2.0), True),
        (
            "Pendulum-v1",
            {"g": [3.0]},
            lambda: gymnasium.make("Pendulum-v1", 40, g=3.0),
            True,
        ),
        ("FrozenLake-v1", {}, lambda: gymnasium.make("FrozenLake-v1", 40), False),
        (
            Walker,
            {"stride": [0.7]},
            lambda: gymnasium.wrappers.TimeLimit(Walker(0.7), 40),
            False,
        ),
    ],
)
def test_batched_returns_equal_those_of_plain_gymnasium(
    source, vary, plain, compiled, plain_return
):
    (task,) = mtrl.gym_family(source, vary, horizon=40, episodes=3, threshold=0).tasks
    assert task.compiled is compiled
    genes, seeds = (
        np.random.default_rng(0).normal(0.5, 0.05, (24, task.dimension)),
        np.arange(24) // 2,
    )
    task.score(genes[::-1], seeds + 50)  # what ran before must not matter
    scores = task.score(genes, seeds)
    for row in (0, 7, 23):
        policy = to_module(task.policy(task.decode(genes[row])))
        expected = [plain_return(plain(), policy, int(seeds[row]) + n) for n in range(3)]
        np.testing.assert_allclose(scores.episodes[row], expected, rtol=1e-3)
        alone = task.score(genes[row : row + 1], seeds[row : row + 1])
        assert (alone.values[0], alone.steps[0]) == (scores.values[row], scores.steps[row])


def test_a_vector_version_that_differs_is_not_used():
    def other_physics(num_envs, **_):
        return gymnasium.vector.SyncVectorEnv([lambda: cart_pole(3.0)] * num_envs)

    entry = "gymnasium.envs.classic_control:CartPoleEnv"
    gymnasium.register("Mismatched-v0", entry, vector_entry_point=other_physics)
    (task,) = mtrl.gym_family("Mismatched-v0", compiled=False).tasks
    assert task.step_cost >= DEAR_STEP


@pytest.mark.filterwarnings("error")
def test_several_parameters_give_a_grid_and_derived_constants_follow():
    problem = mtrl.gym_family("CartPole-v1", {"length": [0.25, 1.0], "masspole": [0.2, 0.4]})
    assert problem.tasks[1].name == "length=0.25, masspole=0.4"
    core = problem.tasks[1].make_env().unwrapped
    assert (core.total_mass, core.polemass_length) == (1.4, 0.1)
    assert [task.target for task in problem.tasks] == [475] * 4


def test_attributes_of_unknown_environments_get_warnings():
    with pytest.warns(UserWarning, match="wind is set on Walker after"):
        mtrl.gym_family(Walker, {"wind": [0.0, 0.1]})
    with pytest.warns(UserWarning) as caught:
        mtrl.gym_family(Walker, {"unused": [1, 2]})
    assert "moves the same" in str(caught[0].message)
    with pytest.warns(UserWarning) as caught:
        mtrl.gym_family(Walker, {"wind": ["0..0.1"], "unused": ["1..2"]})
    assert "with wind=0.05, unused=1 as with wind=0.05, unused=2" in str(caught[0].message)


def test_a_keyword_that_no_task_uses_gets_a_warning():
    with pytest.warns(UserWarning, match="the keyword g=3.0 is not used"):
        mtrl.gym_family("Pendulum-v1", {"g": [8.0]}, keywords={"g": 3.0})
    with warnings.catch_warnings(action="error"):
        problem = mtrl.gym_family("Pendulum-v1", tasks=[{"g": 8.0}, {}], keywords={"g": 3.0})
    assert [task.value_of("g") for task in problem.tasks] == [8, 3]


@pytest.mark.parametrize(
    ("name", "field", "rows"),
    [
        ("mass_scale", "body_mass", slice(None)),
        ("thigh_mass_scale", "body_mass", 2),
        ("friction_scale", "geom_friction", slice(None)),
        ("damping_scale", "dof_damping", slice(None)),
        ("actuator_scale", "actuator_gear", slice(None)),
        ("gravity", "", None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_mujoco_parameters_move_a_hopper_as_a_changed_model_does(name, field, rows):
    mujoco = pytest.importorskip("mujoco")
    (task,) = mtrl.gym_family("Hopper-v5", {name: [0.05]}).tasks
    usual, by_hand = gymnasium.make("Hopper-v5"), gymnasium.make("Hopper-v5")
    model = by_hand.unwrapped.model
    if field:
        getattr(model, field)[rows] *= 0.05
        model.body_inertia[rows] *= 0.05 if field == "body_mass" else 1
        mujoco.mj_setConst(model, by_hand.unwrapped.data)
    else:
        model.opt.gravity[2] = -0.05
    states = []
    for env in (task.make_env(), by_hand, usual):
        env.reset(seed=0)
        states.append([env.step(np.full(3, -0.25))[0] for _ in range(25)][-1])
    np.testing.assert_allclose(states[0], states[1], atol=1e-6)
    assert np.abs(states[0] - states[2]).max() > 1e-2


def test_fixed_statistics_are_one_normaliser_that_training_leaves_alone(tmp_path):
    problem = mtrl.gym_family(
        "Pendulum-v1", {"g": [5.0, 15.0]}, horizon=10, running_statistics=False
    )
    scale = problem.tasks[0].adapter.observation_scale.copy()
    mtrl.train(problem, budget=80, out=tmp_path)
    policy = mtrl.load_policy(tmp_path, 1)
    assert policy(np.ones(3)).abs() <= 2
    np.testing.assert_array_equal(policy.scale, scale)
    assert scale[2] > 1.5 * scale[0]
    assert (
        mtrl.gym_family("Pendulum-v1", normalise=False).tasks[0].adapter.observation_scale.tolist()
        == [1] * 3
    )


@pytest.mark.parametrize("source", ["Local-v0", lambda: gymnasium.make("Local-v0")])
@pytest.mark.filterwarnings("ignore:.*WARN")
def test_an_environment_registered_here_gives_the_same_result_in_workers(source):
    class Local(gymnasium.Env):
        observation_space, action_space = spaces.Box(-99, 99, (1,)), spaces.Box(-1, 1, (1,))

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.at = self.np_random.uniform(-3, 3, 1)
            return self.at, {}

        def step(self, action):
            self.at = self.at + action
            return self.at, -abs(self.at[0]), False, False, {}

    gymnasium.register("Local-v0", Local, max_episode_steps=10)
    results = [mtrl.train(mtrl.gym_family(source), budget=150, workers=n) for n in (1, 2)]
    np.testing.assert_array_equal(*(result.solutions[0] for result in results))
    assert results[0].tasks[0].best == results[1].tasks[0].best


@pytest.mark.parametrize(
    ("env", "vary", "complaint"),
    [
        ("CartPole-v1", {"lenght": [1]}, "did you mean 'length'.*masspole"),
        ("CartPole-v1", {"length": ["long"]}, "finite number"),
        ("CartPole-v1", {"length": 0.5}, "list of values"),
        ("CartPole-v1", {"length": range(10**9)}, "at most 1,000"),
        ("CartPole-v1", {"length": [0]}, "NaN or infinite"),
        (lambda env=Walker(): env, {}, "new environment at each call"),  # noqa: B008
        ("CartPol-v1", {}, "CartPole"),
        ("no_such_module:Thing-v0", {}, "no_such_module"),
        (
            type("Keys", (Walker,), {"action_space": spaces.Text(5)}),
            {},
            "cannot give Text",
        ),
        (
            type("Tape", (Walker,), {"observation_space": spaces.Sequence(spaces.Discrete(2))}),
            {},
            "Sequence",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(env, vary, complaint):
    with pytest.raises(mtrl.InputError, match=complaint):
        mtrl.gym_family(env, vary)
