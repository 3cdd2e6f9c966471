import numpy as np
import pytest
from gymnasium.spaces import Box

from mtrl_envs import Model


@pytest.fixture(scope="session")
def puck():
    """It is defined here so that workers get it by value."""

    class Puck(Model):
        """Push it to 0. Over 20 steps, drifting earns about -20 and pushing well about -2."""

        action_space = Box(-1, 1, (1,))
        push = 0.5
        pay = 1.0

        def start(self, rng):
            return [rng.uniform(-2, 2)]

        def step(self, state, action):
            return state + self.push * action

        def reward(self, state, action, after):
            return -self.pay * np.abs(after[0])

    return Puck
