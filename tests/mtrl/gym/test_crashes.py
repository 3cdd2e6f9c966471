"""Where every step costs and an episode can end, the search must not learn to crash."""

import numpy as np
import pytest
from gymnasium.spaces import Box

import mtrl
from mtrl.tasks.task import Scores
from mtrl.training.aids.charged_crashes import crash_charges
from mtrl_envs import Model


class Drifter(Model):
    """It is pushed about, so staying costs more in all than leaving at once."""

    action_space = Box(-1, 1, (1,))

    def start(self, rng):
        return [rng.uniform(-0.3, 0.3)]

    def step(self, state, action):
        return state + 0.2 * action + 0.05 * state

    def reward(self, state, action, after):
        return -(0.1 + after[0] ** 2)

    def ended(self, state):
        return abs(state[0]) > 1


class Runner(Drifter):
    """Its end is a goal."""

    def reward(self, state, action, after):
        return -1 - 0.1 * action[0] ** 2


@pytest.mark.parametrize(
    ("model", "options", "ends_early"),
    [(Drifter, {}, 0), (Drifter, {"alive_bonus": 0}, 1), (Runner, {}, 1)],
    ids=["a crash", "switched off", "a goal"],
)
def test_only_a_goal_is_sought(model, options, ends_early):
    problem = mtrl.gym_family(model, horizon=100, **options)
    (row,) = mtrl.train(problem.with_tasks([problem.tasks[0].but(held_out=10)]), steps="100k").tasks
    assert row.ended_early == ends_early
    assert row.best == pytest.approx(-10, abs=0.3) or ends_early


def test_charges_by_hand():
    nan = np.nan
    returns, last = [[-8, -8, -8, -8, 3.0]], [[-5, -2, -2, -5, -5.0]]
    said, lengths = [[nan, nan, 0, 1, nan]], np.full((1, 5), 4)
    scores = Scores(np.zeros(1), None, np.array(returns), np.array(said), None, np.array(last))
    assert crash_charges(scores._replace(lengths=lengths), 10).tolist() == [[30, 0, 12, 0, 0]]
