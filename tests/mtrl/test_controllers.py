import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.utils import parameters_to_vector

import mtrl
from mtrl.controllers.policy import to_module
from mtrl.controllers.saved import SavedPolicy


def play(env, policy, seed):
    policy.reset()
    observation, total, ended = env.reset(seed=seed)[0], 0.0, False
    while not ended:
        observation, reward, *flags, _ = env.step(policy(observation).numpy())
        total, ended = total + reward, any(flags)
    return total


def test_the_standard_controller():
    problem = mtrl.double_pole([0.6])
    (task,), genes = problem.tasks, np.random.default_rng(0).random(70)
    weights, seen = 12 * genes - 6, np.linspace(-0.1, 0.1, 6)
    policy = to_module(task.policy(task.decode(genes)))
    np.testing.assert_allclose(parameters_to_vector(policy.parameters()), weights, rtol=1e-6)
    by_hand = np.tanh(weights[60:] @ np.tanh(weights[:60].reshape(10, 6) @ seen))
    assert policy(seen).item() == pytest.approx(by_hand, abs=1e-5)
    assert policy(torch.zeros(5, 6)).shape == (5, 1)
    assert (problem.evaluate(genes[None], 0) < 0).all()


@given(
    st.lists(st.integers(1, 5), max_size=3), st.booleans(), st.floats(0.1, 50), st.integers(0, 99)
)
def test_encoding_and_decoding_round_trip(hidden, bias, limit, seed):
    (task,) = mtrl.double_pole([0.6], hidden=hidden, bias=bias, weight_limit=limit).tasks
    genes = np.random.default_rng(seed).random(task.dimension)
    weights = parameters_to_vector(to_module(task.policy(task.decode(genes))).parameters()).numpy()
    np.testing.assert_allclose(task.encode(weights), genes, atol=1e-6)
    assert np.abs(weights).max() <= limit


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hidden": [5, 3], "bias": True, "weight_limit": 2},
        {"hidden": [], "gravity": 5.0, "max_force": 20, "cart_mass": 2, "cart_friction": 0.3},
        {"velocities": False, "bias": True},
        {"controller": "recurrent", "hidden": [4, 2], "start_angle": 4, "episodes": 2},
    ],
)
def test_the_compiled_rollout_equals_the_torch_module_in_gymnasium(options):
    (task,) = mtrl.double_pole([0.5], horizon=80, **options).tasks
    genes = np.random.default_rng(0).normal(0.5, 0.08, (12, task.dimension))
    env, seeds = task.make_env(), 10 * np.arange(12)
    stepped = [
        [play(env, to_module(task.policy(weights)), int(seed) + n) for n in range(task.episodes)]
        for weights, seed in zip(task.decode(genes), seeds, strict=True)
    ]
    np.testing.assert_array_equal(task.score(genes, seeds).episodes, stepped)
    assert np.ptp(stepped) > 5


def test_weights_with_the_same_role_share_a_gene():
    problem = mtrl.gym_family(["CartPole-v1", "Acrobot-v1"], hidden=3)
    genome = np.random.default_rng(0).random(problem.dimension)
    small, large = (
        task.controller.split(problem.genes_of(genome, index))
        for index, task in enumerate(problem.tasks)
    )
    assert problem.dimension == problem.tasks[1].dimension == 6 * 3 + 3 + 3 * 3 + 3 + 3 * 6
    np.testing.assert_array_equal(small["hidden.0.weight"], large["hidden.0.weight"][:, :4])
    np.testing.assert_array_equal(small["output.weight"], large["output.weight"][:2])


class Gated(torch.nn.Module):
    memory_size = 3

    def __init__(self, inputs, outputs):
        super().__init__()
        self.register_buffer("projection", torch.randn(inputs, 2))
        self.cell, self.head = torch.nn.GRUCell(2, 3), torch.nn.Linear(3, outputs)

    def forward(self, seen, memory):
        memory = self.cell(seen @ self.projection, memory)
        return self.head(memory), memory


@pytest.mark.parametrize(
    "controller",
    [
        Gated,
        torch.nn.Sequential(
            torch.nn.Linear(4, 3),
            torch.nn.BatchNorm1d(3),
            torch.nn.Dropout(),
            torch.nn.Linear(3, 2),
        ),
    ],
)
def test_any_module_is_evaluated_as_its_saved_policy_plays(controller, tmp_path):
    problem = mtrl.gym_family("CartPole-v1", controller=controller, horizon=25, episodes=2)
    (task,) = problem.tasks
    genes = np.random.default_rng(1).random((3, task.dimension))
    for weights, returns in zip(
        task.decode(genes), task.score(genes, np.full(3, 5)).episodes, strict=True
    ):
        task.policy(weights).write(tmp_path, 0)
        policy = mtrl.load_policy(tmp_path, controller=controller)
        assert [play(task.make_env(), policy, seed) for seed in (5, 6)] == returns.tolist()
    with pytest.raises(mtrl.InputError, match="other parameters"):
        mtrl.load_policy(tmp_path, controller=torch.nn.Linear)


def test_a_module_on_the_poles_scores_as_the_compiled_network_does():
    genes = np.random.default_rng(0).normal(0.5, 0.05, (8, 6))
    linear = torch.nn.Linear(6, 1, bias=False)
    own, built_in = (
        mtrl.double_pole([0.6], horizon=60, **o) for o in ({"controller": linear}, {"hidden": []})
    )
    np.testing.assert_array_equal(own.evaluate(genes), built_in.evaluate(genes))


def test_a_policy_file_can_name_only_a_module_class(tmp_path):
    (task,) = mtrl.double_pole([0.6]).tasks
    saved = task.policy(np.zeros(70, np.float32))
    SavedPolicy(**vars(saved) | {"controller": {"module": "builtins:print"}}).write(tmp_path, 0)
    with pytest.raises(mtrl.InputError, match="not a subclass"):
        mtrl.load_policy(tmp_path)


def test_the_recurrent_controller_balances_without_velocities(tmp_path):
    problem = mtrl.double_pole([0.1], velocities=False, horizon=1000)
    assert mtrl.train(problem, out=tmp_path).tasks[0].solved
    env = gymnasium.make("mtrl_envs:DoubleCartPole-v0", velocities=False, max_episode_steps=1000)
    assert play(env, mtrl.load_policy(tmp_path), 0) == 1000


@pytest.mark.parametrize("solver", ["mt-cma", "mfea"])
def test_saved_policies_start_a_new_run(solver, tmp_path):
    mtrl.train(mtrl.double_pole([0.1, 0.3], horizon=500), out=tmp_path)
    wider = mtrl.double_pole([0.3, 0.1], horizon=500, hidden=12)
    result = mtrl.train(wider, solver, init_from=tmp_path, budget=200)
    assert [row.solved for row in result.tasks] == [True, True]
    with pytest.raises(mtrl.InputError, match="this controller lacks"):
        mtrl.train(mtrl.double_pole([0.1], hidden=4), init_from=tmp_path)
    with pytest.raises(mtrl.InputError, match="same layers"):
        mtrl.train(mtrl.double_pole([0.1], hidden=[10, 10]), init_from=tmp_path)
    with pytest.raises(mtrl.InputError, match="raise the weight limit"):
        mtrl.train(mtrl.double_pole([0.1], weight_limit=0.1), init_from=tmp_path)
