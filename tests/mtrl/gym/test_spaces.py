"""Every space for control, through training, torch and both exports."""

import io
import json
from importlib.util import find_spec
from unittest import mock

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mtrl
from mtrl.controllers.actor import Actor
from mtrl.controllers.policy import to_module
from mtrl.policies import torch_files

SHAPES = st.sampled_from([(), (1,), (3,), (2, 2)])


@st.composite
def boxes(draw):
    dtype = np.dtype(draw(st.sampled_from(["f4", "f8", "f2", "i8", "i1", "u1"])))
    lows = [0.1, -0.7, -np.inf] if dtype.kind == "f" else [3, 0] + [-5] * (dtype.kind == "i")
    low = draw(st.sampled_from(lows))
    widths = [0, 0.1, 7.3, np.inf] if dtype.kind == "f" else [0, 1, 100]
    high = (low if np.isfinite(low) else 0) + draw(st.sampled_from(widths))
    return spaces.Box(low, high, draw(SHAPES), dtype.type)


LEAVES = st.one_of(
    boxes(),
    st.builds(spaces.Discrete, st.integers(1, 4), start=st.integers(-3, 3)),
    st.sampled_from(
        [
            spaces.MultiDiscrete([2, 3], start=[-4, 1]),
            spaces.MultiDiscrete([[2, 1], [3, 2]], np.int32),
        ]
    ),
    st.builds(spaces.MultiBinary, st.sampled_from([2, [2, 3]])),
)
SPACES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds(spaces.Tuple, st.lists(inner, min_size=1, max_size=3)),
        st.builds(spaces.OneOf, st.lists(inner, min_size=1, max_size=2)),
        st.builds(
            spaces.Dict, st.dictionaries(st.sampled_from(["z", "a.b", "on"]), inner, min_size=1)
        ),
    ),
    max_leaves=5,
)
EVERYTHING = spaces.Dict(
    valve=spaces.Box(0.0, 0.1, (2,), np.float64),
    gears=spaces.Tuple(
        [spaces.MultiDiscrete([2, 3], start=[-4, 1]), spaces.Box(0, 9, (), np.uint8)]
    ),
    mode=spaces.OneOf([spaces.MultiBinary(2), spaces.Discrete(3, start=5)]),
)


def task_with(actions, observations):
    class Echo(gymnasium.Env):
        action_space, observation_space = actions, observations

        def reset(self, *, seed=None, options=None):
            observations.seed(seed)
            return observations.sample(), {}

        def step(self, action):
            assert actions.contains(action)
            return observations.sample(), 0.0, False, False, {}

    # A stored run may have actions of no width, which a new one may not.
    with mock.patch("mtrl.tasks.families.gym_family.check_widths"):
        return mtrl.gym_family(Echo, horizon=2, hidden=2).tasks[0]


def as_action(space, parts):
    """One action from the arrays of a policy's output, in order, as the manual describes them."""
    if isinstance(space, spaces.Dict):
        return {key: as_action(inner, parts) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(as_action(inner, parts) for inner in space)
    if isinstance(space, spaces.OneOf):
        index = int(next(parts))
        return index, [as_action(inner, parts) for inner in space.spaces][index]
    return np.asarray(next(parts))


def tensors_in(output):
    return [each.numpy() for each in torch.utils._pytree.tree_leaves(output)]


def same(space, first, second):
    flat = [spaces.flatten(space, each).astype(float) for each in (first, second)]
    return np.allclose(*flat, rtol=2e-3, atol=1e-3)


@given(SPACES, SPACES, st.sampled_from([0.02, 0.5]))
@example(EVERYTHING, spaces.Tuple([spaces.Text(4), EVERYTHING]), 0.5)
@pytest.mark.filterwarnings("ignore")
def test_training_and_torch_give_one_action_inside_the_space(actions, observations, reach):
    task = task_with(actions, observations)
    weights = task.decode(0.5 + np.random.default_rng(0).uniform(-reach, reach, task.dimension))
    saved = task.policy(weights)
    json.dumps(saved.adapter.action_space, allow_nan=False)
    policy, act = (
        to_module(saved),
        Actor(task.controller, task.adapter, observations).begin(weights),
    )
    for extreme in np.full((2, task.adapter.outputs), [[-1e30], [1e30]], np.float32):
        assert actions.contains(task.adapter.actions.of(extreme))
        assert actions.contains(
            as_action(actions, iter(tensors_in(policy.actions(torch.tensor(extreme)))))
        )
    for observation in (observations.sample() for _ in range(4)):
        flat = policy.flatten(observation)
        np.testing.assert_allclose(
            flat.ravel(), spaces.flatten(observations, observation), rtol=1e-3
        )
        each = (
            act(observation),
            policy.act(observation),
            as_action(actions, iter(tensors_in(policy(flat)))),
        )
        assert all(actions.contains(action) and same(actions, action, each[0]) for action in each)


@settings(max_examples=8)
@given(SPACES, SPACES)
@example(EVERYTHING, spaces.Tuple([spaces.Text(4), EVERYTHING]))
@pytest.mark.filterwarnings("ignore")
def test_delayed_responses_and_chatter_of_any_spaces(tmp_path_factory, actions, observations):
    task, folder = task_with(actions, observations), tmp_path_factory.mktemp("run")
    task.policy(task.decode(np.random.default_rng(0).random(task.dimension))).write(folder, 0)
    with mock.patch("mtrl.reports.responses.draw_responses", return_value=b""):
        (row,) = mtrl.evaluate(
            folder, mtrl.Problem([task]), episodes=1, responses=1, keywords={"action_delay": 1}
        )
    header, *lines = (line.split(",") for line in row.table.read_text().splitlines())
    assert len(header) == 7 + task.adapter.inputs + task.adapter.actions.numbers
    assert [len(line) for line in lines] == [len(header)] * task.horizon
    assert 0 <= row.chatter < np.inf


@settings(max_examples=2)
@given(SPACES)
@example(EVERYTHING)
@example(
    spaces.Tuple([spaces.Box(-0.7, np.inf, (2,), np.float16), spaces.Box(-5, 5, (1,), np.int8)])
)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(not all(map(find_spec, ["onnxruntime", "onnxscript"])), reason="needs ONNX")
def test_both_exports_give_the_policys_action_inside_the_space(actions):
    import onnxruntime as runtime

    task, rng = task_with(actions, spaces.Box(-1, 1, (3,))), np.random.default_rng(1)
    policy = to_module(task.policy(task.decode(rng.random(task.dimension))))
    seen = rng.normal(size=(9, 3)).astype(np.float32)
    program = torch.export.load(io.BytesIO(torch_files.exported(policy, "torch"))).module()
    session = runtime.InferenceSession(torch_files.exported(policy, "onnx"))
    for outputs in (
        tensors_in(program(torch.tensor(seen))),
        session.run(None, {"observation": seen}),
    ):
        for row, observation in enumerate(seen):
            action = as_action(actions, (each[row] for each in outputs))
            assert actions.contains(action)
            assert same(actions, action, policy.act(observation))


def test_a_nested_action_is_learnt_saved_and_filmed(boat, register, fit, confirm, tmp_path):
    class Geared(boat):
        action_space = spaces.Dict(
            back=spaces.MultiBinary(1), pull=spaces.Tuple([spaces.Box(0, 4, (), np.int64)])
        )
        observation_space = spaces.Dict(
            at=boat.observation_space,
            log=spaces.Sequence(spaces.Discrete(2)),
            unsent=spaces.Discrete(2),
        )

        def look(self):
            return {"at": super().look(), "log": (0,) * self.clock}

        def stroke(self, action):
            return (1 - 2 * int(action["back"][0])) * int(action["pull"][0]) / 4

    result, said = fit(name := register(Geared), out=tmp_path, budget=900)
    assert "observation['log']" in said
    assert "observation['unsent']" in said
    assert confirm(result, gymnasium.make(name, disable_env_checker=True)) > -4
    seen = {"at": np.float32([1.5]), "log": ()}
    assert mtrl.load_policy(tmp_path).act(seen) == result.policy().act(seen)
    assert mtrl.render(tmp_path).exists()


def test_a_cell_of_a_table_is_an_observation_and_a_plain_number_the_action():
    problem = mtrl.gym_family(
        "FrozenLake", keywords={"is_slippery": "off"}, horizon=12, threshold=1
    )
    policy, env = (
        mtrl.train(problem, workers=1, seed=1).policy(),
        gymnasium.make("FrozenLake-v1", is_slippery=False),
    )
    cell, ended = env.reset()[0], False
    for _ in range(12):
        cell, _, ended, _, _ = env.step(policy.act(cell))
    assert (cell, ended) == (15, True)
    assert problem.recipe["env"] == ["FrozenLake-v1"]
    with pytest.raises(mtrl.InputError, match="not from 0 to 15"):
        policy.act(16)
