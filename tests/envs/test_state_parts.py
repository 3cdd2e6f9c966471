"""Named parts of a state, and draws during an episode."""

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mtrl
from mtrl_envs import Model, Parts


class Kite(Model):
    parts = Parts(goal=2, effort=1)
    action_space = Box(-1, 1, (2,))
    gust, patience = 0.1, 5

    def start(self, rng):
        return self.parts.start(rng, rng.uniform(-1, 1, 2))

    def step(self, state, action):
        now = self.parts.read(state)
        place = 0.9 * now.front + 0.1 * action + self.gust * now.normal("wind", 2)
        goal = now.uniform("goal", [0, -3], [1, -2], every=self.patience)
        return self.parts.next(state, place, goal=goal, effort=now.effort + action @ action)

    def reward(self, state, action, after):
        now = self.parts.read(after)
        return -abs(now.front - now.goal).sum()


def episode(seed, steps=20, **parameters):
    env = Kite.Env(**parameters)
    env.reset(seed=seed)
    return np.array([env.step([0.0, 0.5])[0] for _ in range(steps)])


def test_parts_and_draws_repeat_from_the_seed():
    seen = episode(3)
    assert seen.shape == (20, 5)  # the key and the count are not seen
    assert np.array_equal(seen, episode(3))
    assert not np.isin(seen[:, :4], episode(4)).any()
    assert seen[:, 4] == pytest.approx(0.25 * np.arange(1, 21))
    assert np.flatnonzero(np.diff(seen[:, 2])).tolist() == [4, 9, 14]


def test_draws_have_their_distributions_and_are_independent():
    parts, rows = Parts(), []
    for seed in range(20):
        state = parts.start(np.random.default_rng(seed))
        for _ in range(50):
            now, state = parts.read(state), parts.next(state)
            rows.append([*now.normal("a", 2), now.normal("b"), *now.uniform("c", 2, [3, 6])])
            assert now.normal("b") == rows[-1][2]
    laws = [stats.norm()] * 3 + [stats.uniform(2, 1), stats.uniform(2, 4)]
    for column, law in zip(np.transpose(rows), laws, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 0.01
    successive = np.hstack([rows[1:], rows[:-1]])
    assert abs(np.corrcoef(successive.T) - np.eye(10)).max() < 0.11


def test_compiled_episodes_have_the_same_draws():
    copies = mtrl.make_vec(Kite, 4, {"patience": [3, 7]}, max_episode_steps=50)
    assert type(copies).__name__ == "CompiledVectorEnv"
    copies.reset(seed=10)
    seen = np.array([copies.step(np.tile([0.0, 0.5], (4, 1)))[0] for _ in range(20)])
    for copy in range(4):
        own = episode(10 + copy, patience=(3, 7)[copy % 2])
        assert seen[:, copy] == pytest.approx(own, abs=1e-4)


@given(st.lists(st.lists(st.integers(1, 3), min_size=1, max_size=2), max_size=4), st.integers(0, 3))
def test_each_part_keeps_its_own_values(shapes, front):
    rng = np.random.default_rng(0)
    values = {f"part{n}": rng.random(shape) for n, shape in enumerate(shapes)}
    parts = Parts(**{name: each.shape for name, each in values.items()})
    state = parts.start(rng, np.arange(front), **dict(reversed(values.items())))
    changes = {name: -values[name] for name in list(values)[::2]}
    now = parts.read(parts.next(state, **changes))
    assert now.front.tolist() == list(range(front))
    for name, expected in (values | changes).items():
        assert np.array_equal(getattr(now, name), expected)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda *_: Parts(goal=0), "a size is 1 to 4,096"),
        (lambda *_: Parts(steps=1), "cannot be called steps"),
        (lambda parts, state: parts.next(state, gaol=1), "no part gaol"),
        (lambda parts, state: parts.read(state).gaol, "no part gaol; it has front, steps, goal"),
        (lambda parts, state: parts.next(state, goal=[1, 2, 3]), "has 2 number.s., not 3"),
        (lambda parts, _: parts.read([0.0]), "make it with parts.start"),
        (lambda parts, state: parts.read(state).normal("a", every=0), "from 1 up"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises((ValueError, AttributeError), match=cause):
        mistake(Kite.parts, Kite().start(np.random.default_rng(0)))
