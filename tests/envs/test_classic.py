"""The classic-control models against Gymnasium's own classes, a step at a time."""

import gymnasium
import numpy as np
import pytest

from mtrl_envs import classic
from mtrl_envs.compiler.program import numbers_of, trace
from mtrl_envs.compiler.rollout import compiled
from mtrl_envs.compiler.step import Shape

CART = {"length": 0.8, "masspole": 0.3, "total_mass": 1.5, "polemass_length": 0.2, "tau": 0.03}
LINKS = {"LINK_MASS_2": 1.3, "LINK_LENGTH_1": 0.7, "LINK_COM_POS_2": 0.4, "LINK_MOI": 1.2}
CASES = [
    ("CartPole-v1", classic.CartPole, {}),
    ("CartPole-v1", classic.CartPole, CART | {"kinematics_integrator": "semi", "gravity": 5}),
    ("CartPole-v1", classic.CartPole, {"sutton_barto_reward": True, "x_threshold": 1.0}),
    ("Acrobot-v1", classic.Acrobot, {}),
    ("Acrobot-v1", classic.Acrobot, LINKS | {"book_or_nips": "nips", "MAX_VEL_1": 5, "dt": 0.1}),
    ("Pendulum-v1", classic.Pendulum, {}),
    ("Pendulum-v1", classic.Pendulum, {"g": 4, "m": 2, "l": 0.6, "max_speed": 5, "dt": 0.1}),
    ("MountainCar-v0", classic.MountainCar, {}),
    ("MountainCar-v0", classic.MountainCar, {"force": 0.003, "goal_velocity": 0.02}),
    ("MountainCarContinuous-v0", classic.MountainCarContinuous, {}),
    ("MountainCarContinuous-v0", classic.MountainCarContinuous, {"power": 0.004}),
]


@pytest.mark.parametrize(("name", "kind", "values"), CASES)
def test_a_model_steps_as_gymnasium_does_in_float64_and_in_lanes(name, kind, values):
    theirs, ours, rng = gymnasium.make(name).unwrapped, kind.Env(**values), np.random.default_rng(1)
    vars(theirs).update({k if hasattr(theirs, k) else f"_{k}": v for k, v in values.items()})
    states = rng.uniform(*kind._reach, (300, len(kind._reach[0]))).astype(np.float32)
    program = trace(ours.model, clip=False)
    outputs = rng.normal(size=(300, program.actions.outputs))
    actions = outputs.argmax(axis=1)
    bounds = getattr(ours.action_space, "low", ()), getattr(ours.action_space, "high", ())
    if len(bounds[0]):
        actions = (bounds[1] * np.tanh(outputs)).astype(np.float32)

    # With no weights but its biases, a network chooses these actions.
    rollout, blind = compiled(program, Shape((), True)), outputs.shape[1] * len(program.observation)
    weights = np.c_[np.zeros((300, blind)), outputs]
    episodes = rollout.episodes(
        weights, states[:, None], program.coefficients_for(numbers_of(ours.model)), 1
    )
    rollout.advance(episodes, rollout.setting(*bounds))
    ends = []
    for seed, (state, action, row) in enumerate(zip(states, actions, episodes.table, strict=True)):
        np.testing.assert_allclose(ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0], atol=1e-7)
        ours.state, theirs.state = state.astype(float), state.astype(float)
        (seen, *outcome), (expected, *true_outcome) = ours.step(action), theirs.step(action)
        np.testing.assert_allclose(seen, expected, 1e-6, 1e-7)
        assert outcome == [pytest.approx(true_outcome[0], 1e-6), *true_outcome[1:]]
        in_lanes = ours.model.observe(row[rollout.layout.state].astype(float))
        np.testing.assert_allclose(in_lanes, expected, 1e-4, 1e-3 if "Acro" in name else 1e-5)
        assert row[rollout.layout.total] == pytest.approx(true_outcome[0], 1e-5, 1e-5)
        assert row[rollout.layout.last_reward] == (row[rollout.layout.total] if outcome[1] else 0)
        ends.append(outcome[1])
    assert "Pendulum" in name or 0 < sum(ends) < 300
