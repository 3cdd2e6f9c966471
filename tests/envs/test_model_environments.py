"""What a model's single and vector environments promise beyond its equations."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import SyncVectorEnv

from mtrl_envs import Model, maths
from mtrl_envs.compiler.program import InexactError, trace
from mtrl_envs.trial import check_machine_code

pytestmark = pytest.mark.filterwarnings("error")


class Tank(Model):
    """The level falls by 1 in a step. `broken` names what takes its root."""

    broken, level, reach = "", 1.5, 1.0
    action_space = property(lambda self: Box(-self.reach, self.reach, (1,)))

    def root(self, part, level):
        return maths.sqrt(level) if self.broken == part else 1.0

    def start(self, rng):
        return self.level, 0

    def step(self, state, action):
        return state[0] - 1, self.root("state", state[0] - 1)

    def observe(self, state):
        return self.root("observation", state[0]), state[0]

    def reward(self, state, action, after):
        return action[0] * self.root("reward", after[0])

    def succeeded(self, state):
        return True


def variant(**attributes):
    return type("Variant", (Tank,), attributes)


def both(kind, **parameters):
    return kind.VectorEnv(2, **parameters), SyncVectorEnv([lambda: kind.Env(**parameters)] * 2)


@pytest.mark.parametrize("broken", ["state", "observation", "reward"])
def test_a_step_that_leaves_the_numbers_fails_its_episode_and_the_next_one_begins(broken):
    for env in both(Tank, broken=broken):
        seen, steps = env.reset(seed=0)[0], []
        for _ in range(4):
            seen, reward, ended, _, info = env.step(1 + 0 * seen[:, :1])
            steps.append((np.isnan(reward[0]), ended[0], info.get("is_success", [False])[0]))
        assert steps == [(0, 0, 1), (1, 1, 0), (0, 0, 0), (0, 0, 1)]


def test_a_first_observation_that_is_nan_fails_and_any_other_nan_action_is_refused():
    for env in both(Tank, broken="observation", level=-1):
        assert env.step(env.reset()[0][:, :1])[2].all()
    for env in both(Tank):
        with pytest.raises(ValueError, match="an action is"):
            env.step(env.reset()[0][:, :1] * np.nan)


def test_each_instance_has_spaces_of_its_own():
    kind = variant(action_space=Box(-1, 1, (1,)), observation_space=Box(-9, 9, (2,)))
    for name in ("action_space", "observation_space"):
        spaces = [getattr(kind.Env(), name), getattr(kind.Env(), name)]
        spaces.append(getattr(kind.VectorEnv(2), "single_" + name))
        for space in spaces:
            space.seed(0)
        assert len({space.sample().tobytes() for space in spaces}) == 1


@pytest.mark.parametrize(
    "space", [Box(-9, 9, (2, 1)), Box(-9, 9, (2,), np.float64), Box(-9, 9, (2,), int), Discrete(5)]
)
def test_an_observation_has_the_shape_and_type_of_its_space(space):
    seen = (lambda _, state: state) if space.shape else (lambda _, state: state[0])
    kind = variant(observation_space=space, observe=seen, level=3)
    for env in (kind.Env(), kind.VectorEnv(2)):
        for observation in (env.reset()[0], env.step(env.action_space.sample())[0]):
            assert observation in env.observation_space
            assert observation.dtype == space.dtype


def test_a_space_that_does_not_fit_the_observation_gets_a_warning():
    with pytest.warns(UserWarning, match="observe gives 2 numbers"):
        variant(observation_space=Box(-1, 1, (3,))).Env()


@pytest.mark.parametrize("reach", [3, 1e-9])
def test_the_clip_follows_a_parameter(reach):
    for env in (Tank.Env(reach=2e-9), Tank.VectorEnv(1, reach=2e-9)):
        env.reset()
        env.reach = reach
        assert (env.action_space.high.item(), env.step([9.0])[1]) == pytest.approx(
            (reach,) * 2, abs=0, rel=1e-6
        )
        env.model.reach = 5
        assert env.step([9.0])[1] == 5


@pytest.mark.parametrize(
    ("reward", "cause"),
    [
        (lambda s: np.nan_to_num(np.array([s[0] / s[0]]))[0], "reward is nan and not 0"),
        (lambda s: np.array([s[0] > 0, s[1] > -1]).cumsum()[1], "reward is 1 and not 2"),
        (lambda s: np.real_if_close(s)[0], "line .*real_if_close"),
    ],
)
def test_what_is_not_traced_exactly_is_stepped_by_the_model_itself(reward, cause):
    kind = variant(reward=lambda _, state, action, after: reward(state), level=1.0)
    with pytest.warns(UserWarning, match=cause):
        vector, plain = both(kind)
    np.testing.assert_array_equal(vector.reset()[0], plain.reset()[0])
    for _ in range(3):
        np.testing.assert_equal(*(env.step(np.zeros((2, 1))) for env in (vector, plain)))


def held(reward, levels):
    program = trace(variant(reward=lambda _, state, action, after: reward(state[0]))())
    states = np.array([levels, levels], float)
    check_machine_code(program, {}, states, 0 * states[:1])


@pytest.mark.parametrize(
    "reward",
    [
        lambda x: maths.log(1 + maths.exp(99 + x)),
        lambda x: (x + 1e7) - 1e7,
        lambda x: maths.small_sin(3 * x),
        lambda x: maths.sqrt(0.4**2 - maths.min(x, 0.4) ** 2),
    ],
)
def test_machine_code_that_strays_is_caught(reward):
    with pytest.raises(InexactError, match="in float32, reward is"):
        held(reward, np.linspace(0, 2, 9))


@pytest.mark.parametrize("reward", [lambda x: x // 0.1, lambda x: x > 0.3, lambda x: x**2, np.log])
def test_rounding_at_a_threshold_and_a_plant_that_has_blown_up_are_let_pass(reward):
    held(reward, [0.1, 0.1 + 0.2, 0.7, 0.5, 0, -1, 1e30])
    with pytest.raises(InexactError):
        held(lambda x: reward(x) + maths.exp(99 + x), [0.1])
