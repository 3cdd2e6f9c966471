"""`make_vec`, held against Gymnasium's own vector environment."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit
from gymnasium.wrappers.vector import RecordEpisodeStatistics

import mtrl
from mtrl_envs import DelayAndNoise, Model, maths


class Slider(Model):
    action_space = Box(-1, 1, (1,))
    push = 0.5

    def start(self, rng):
        return [rng.uniform(-1, 1)]

    def step(self, state, action):
        return maths.where(action[0] == 0.125, np.nan, state + self.push * action)

    def reward(self, state, action, after):
        return after[0]

    def ended(self, state):
        return abs(state[0]) > 1

    def succeeded(self, state):
        return state[0] > 0.5


def assert_alike(ours, theirs, tolerance):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        pairs = [(ours[key], theirs[key]) for key in theirs]
    elif isinstance(theirs, tuple) or (isinstance(theirs, np.ndarray) and theirs.dtype == object):
        pairs = zip(ours, theirs, strict=True)
    elif theirs is None:
        assert ours is None
        return
    else:
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=tolerance)
        return
    for pair in pairs:
        assert_alike(*pair, tolerance)


def play_both(ours, theirs, steps=40, tolerance=1e-4, parts=5, compiled=True):
    """Returns how many episodes ended."""
    assert isinstance(ours, SyncVectorEnv) != compiled
    assert ours.action_space == theirs.action_space
    assert ours.observation_space == theirs.observation_space
    theirs.action_space.seed(0)
    ends = 0
    for seed in (3, None, [None, 8, *[None] * (ours.num_envs - 2)]):
        assert_alike(ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0], tolerance)
        for _ in range(steps):
            actions = theirs.action_space.sample()
            outcome = ours.step(actions)
            assert_alike(outcome[:parts], theirs.step(actions)[:parts], tolerance)
            ends += (ended := outcome[2] | outcome[3]).sum()
            if ended.any() and ours.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
                seen = (each.reset(options={"reset_mask": ended})[0] for each in (ours, theirs))
                assert_alike(*seen, tolerance)
    return ends


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_lists_delay_and_noise_give_the_episodes_of_gymnasiums_own(mode):
    def maker(push, delay):
        return lambda: DelayAndNoise(TimeLimit(Slider.Env(push=push), 6), delay, 0.1)

    vary = {"push": [0.3, 0.9], "action_delay": [0, 2]}
    keywords = {"observation_noise": 0.1, "max_episode_steps": 6, "autoreset_mode": mode}
    ours = mtrl.make_vec(Slider, 19, vary, **keywords)
    variants = [(push, delay) for push in (0.3, 0.9) for delay in (0, 2)] * 5
    theirs = SyncVectorEnv([maker(*each) for each in variants[:19]], autoreset_mode=mode)
    assert play_both(ours, theirs) > 300
    assert ours.get_attr("push") == tuple(push for push, _ in variants[:19])


@pytest.mark.parametrize(
    "name",
    ["CartPole-v1", "Pendulum-v1", "Acrobot-v1", "mtrl_envs:DoubleCartPole-v0", "Hopper-v5"],
)
def test_it_moves_as_the_environment_does(name):
    if "v5" in name:
        pytest.importorskip("mujoco")
    ours = mtrl.make_vec(name, 3, max_episode_steps=9)
    theirs = SyncVectorEnv([lambda: gymnasium.make(name, max_episode_steps=9)] * 3)
    assert play_both(ours, theirs, 25, tolerance=5e-3, parts=4) >= 18


@pytest.mark.filterwarnings("ignore:.*is not compiled")
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_range_is_drawn_for_each_episode_and_repeats_from_the_seed(wrapped):
    def pushes(seed):
        env.reset(seed=seed)
        found = []
        for _ in range(20):
            before = env.reset()[0]
            found.append((env.step(np.full((4, 1), 0.5))[0] - before)[:, 0] / 0.5)
            np.testing.assert_allclose(found[-1], env.get_attr("push"), atol=1e-5)
        return np.array(found)

    def own(push=0.5):
        return gymnasium.Wrapper(Slider.Env(push=push))

    env = mtrl.make_vec(own if wrapped else Slider, 4, {"push": mtrl.Range(1, 3)})
    assert isinstance(env, SyncVectorEnv) == wrapped
    first = pushes(5)
    np.testing.assert_array_equal(first, pushes(5))
    assert len(np.unique(first)) == 80 and (first != pushes(50)).all()
    assert np.histogram(first, 4, (1, 3))[0].min() > 10


def test_what_is_not_compiled_gets_gymnasiums_own_and_the_reason(boat):
    with pytest.warns(UserWarning, match="Boat is not compiled, since mtrl has no equations"):
        ours = mtrl.make_vec(boat, 3, {"oar": [0.2, 0.4]}, max_episode_steps=5)
    theirs = [lambda oar=oar: TimeLimit(boat(oar), 5) for oar in (0.2, 0.4, 0.2)]
    assert play_both(ours, SyncVectorEnv(theirs), 12, compiled=False)
    with pytest.warns(UserWarning, match="it has the wrapper ClipAction"):
        mtrl.make_vec(lambda: gymnasium.wrappers.ClipAction(gymnasium.make("Pendulum-v1")), 2)


def test_gymnasiums_wrappers_take_it():
    env = RecordEpisodeStatistics(mtrl.make_vec("Pendulum-v1", 2, max_episode_steps=3))
    env.reset(seed=0)
    outcomes = [env.step(np.zeros((2, 1))) for _ in range(3)]
    np.testing.assert_allclose(outcomes[-1][4]["episode"]["r"], sum(each[1] for each in outcomes))


def test_a_step_that_is_not_finite_ends_only_its_own_episode():
    env = mtrl.make_vec(Slider, 2, push=1e-3)
    env.reset(seed=0)
    _, rewards, terminated, *_ = env.step([[0.125], [0.0]])
    assert np.isnan(rewards).tolist() == terminated.tolist() == [True, False]
    assert np.isfinite(env.step([[0.0], [0.0]])[0]).all()


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: mtrl.make_vec(Slider, 0), "num_envs"),
        (lambda: mtrl.make_vec(Slider, 10**9), "num_envs"),
        (lambda: mtrl.make_vec(Slider, 2, {"push": [1, 2, 3]}), "3 variants"),
        (lambda: mtrl.make_vec(Slider, 2, puhs=1), "push"),
        (lambda: mtrl.make_vec(Slider, 2, autoreset_mode="never"), "NextStep"),
        (lambda: mtrl.make_vec(["CartPole-v1", "Pendulum-v1"], 2), "same spaces"),
        (lambda: mtrl.make_vec(Slider, 2).reset(seed=[1]), "1 seeds"),
        (lambda: mtrl.make_vec(Slider, 2).reset(seed=-1), "seed"),
        (lambda: mtrl.make_vec(Slider, 2).reset(options={"low": 0}), "reset_mask"),
    ],
)
def test_a_wrong_call_is_named(call, named):
    with pytest.raises(mtrl.InputError, match=named):
        call()


def test_wrong_actions_are_refused():
    env = mtrl.make_vec("CartPole-v1", 2)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 1])
    env.reset(seed=0)
    for actions in ([0, 2], [0.5, 1], [0], [[0], [1]], ["a", "b"]):
        with pytest.raises(mtrl.InputError, match="2 actions of Discrete"):
            env.step(actions)
    with pytest.raises(mtrl.InputError, match="differ in shape"):
        env.step([0, [1, 0]])


@pytest.mark.filterwarnings("ignore:.*is not compiled")
@pytest.mark.parametrize(
    ("name", "limit", "action", "first_cut"),
    [
        ("CliffWalking-v1", None, [0], None),
        ("Pendulum-v1", None, [[0.0]], 200),
        ("Pendulum-v1", -1, [[0.0]], None),
        ("Pendulum-v1", 1_050, [[0.0]], 1_050),
    ],
)
def test_only_a_limit_that_gymnasium_has_cuts_an_episode(name, limit, action, first_cut):
    env = mtrl.make_vec(name, 1, max_episode_steps=limit)
    env.reset(seed=0)
    cuts = (step for step in range(1, 1_100) if env.step(np.array(action))[3][0])
    assert next(cuts, None) == first_cut
