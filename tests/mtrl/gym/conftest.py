import itertools
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mtrl

_numbers = itertools.count()


@pytest.fixture(scope="session")
def boat():
    """An environment to derive others from. It is defined here so that workers get it by value."""

    class Boat(gymnasium.Env):
        """Row to the buoy at 0. Over 8 steps, drifting earns about -8 and rowing well about -1."""

        observation_space, action_space = spaces.Box(-np.inf, np.inf, (1,)), spaces.Box(-1, 1, (1,))
        metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012

        def __init__(self, oar=0.6, render_mode=None):
            self.oar, self.render_mode = oar, render_mode

        def launch(self):
            return self.np_random.uniform(-2, 2)

        def stroke(self, action):
            return float(action[0])

        def look(self):
            return np.array([self.place], np.float32)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.place, self.clock = self.launch(), 0
            return self.look(), {}

        def step(self, action):
            self.place += self.oar * self.stroke(action)
            self.clock += 1
            return self.look(), -abs(self.place), False, False, self.report()

        def report(self):
            return {}

        def render(self):
            return np.full((20, 40, 3), 30 * self.clock, np.uint8) if self.render_mode else None

    return Boat


@pytest.fixture
def register():
    names = []

    def add(creator, limit=8, **spec):
        names.append(f"Own{next(_numbers)}-v0")
        gymnasium.register(names[-1], creator, max_episode_steps=limit, **spec)
        return names[-1]

    yield add
    for name in names:
        del gymnasium.registry[name]


@pytest.fixture(scope="session")
def fit():
    """Trains a family. Gives the result, and all that was said about the environment."""

    def train(env, vary=None, budget=500, workers=1, out=None, **keywords):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            problem = mtrl.gym_family(env, vary, **keywords)
        said = " ".join([*problem.notes, *(str(each.message) for each in heard)])
        return mtrl.train(problem, budget=budget, workers=workers, out=out), said

    return train


@pytest.fixture(scope="session")
def own_loop():
    """A user's loop over one instance: each episode's return, and its infos."""

    def play(env, policy, episodes=100):
        returns, infos = np.zeros(episodes), []
        for episode in range(episodes):
            policy.reset()
            observation, ended = env.reset(seed=episode)[0], False
            infos.append([])
            while not ended:
                observation, reward, *ends, info = env.step(policy.act(observation))
                returns[episode] += np.sum(reward)
                infos[-1].append(info)
                ended = any(ends)
        return returns, infos

    return play


@pytest.fixture(scope="session")
def confirm(own_loop):
    """Holds a result's figure against a user's loop."""

    def check(result, env, task=0):
        returns, _ = own_loop(env, result.policy(task))
        error = np.hypot(returns.std(), result.tasks[task].best_spread) / 10
        assert result.tasks[task].best == pytest.approx(returns.mean(), abs=3 * error + 1e-6)
        return returns.mean()

    return check
