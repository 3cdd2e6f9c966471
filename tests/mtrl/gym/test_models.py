"""Users' models and Gymnasium's classic control, from the equations to a trained policy."""

import math
import pickle

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from gymnasium.envs.classic_control import AcrobotEnv, CartPoleEnv, PendulumEnv
from gymnasium.utils.env_checker import check_env

import mtrl
from mtrl.controllers.policy import to_module
from mtrl.tasks.task import DEAR_STEP
from mtrl_envs import Model, maths


class Sledge(Model):
    mass, drag = 1.0, 0.2
    substeps, on_ice = 1, False
    action_space = spaces.Box(np.float32([-1, 0]), np.float32([2, np.inf]))

    def start(self, rng):
        return rng.uniform(-1, 1) * self.mass, 0

    def push(self, action):
        return action[0] - maths.min(action[1], 1.0)

    def step(self, state, action):
        drag = 0 if self.on_ice else self.drag
        rates = np.array([[0, 1], [0, -1]]) * np.array([1, drag])

        def slope(now):
            return now[1], (rates @ now)[1] + self.push(action) / self.mass

        return maths.rk4(slope, state, 0.2, self.substeps)

    def observe(self, state):
        return np.sin(state[0]), *state

    def reward(self, state, action, after):
        total = -np.sum(after**2)
        total += maths.where(self.ended(after), -5, 0.1)
        return total

    def ended(self, state):
        return abs(state[0]) > 3

    def succeeded(self, state):
        return abs(state[0]) < 0.05


def pushed(space, push):
    return type("Pushed", (Sledge,), {"action_space": space, "push": lambda _, a: push(a)})


KINDS = {
    "box": Sledge,
    "discrete": pushed(spaces.Discrete(3, start=-1), lambda a: a),
    "choices": pushed(spaces.MultiDiscrete([2, 3], start=[0, 1]), lambda a: a[0] - a[1] / 3),
    "switches": pushed(spaces.MultiBinary(2), lambda a: a[0] - a[1]),
}


def agree(task, env_for, rows=12):
    """A task's scores against the torch policy in a plain loop."""
    genes = np.random.default_rng(0).normal(0.5, 0.04, (rows, task.dimension))
    scores, moments = task.score(genes, np.arange(rows)), []
    for row in range(rows):
        policy, seen, rewards, succeeded = (
            to_module(task.policy(task.decode(genes[row]))),
            [],
            [],
            0,
        )
        env, ended = env_for(row), False
        observation = env.reset(seed=row)[0]
        while not ended and len(rewards) < task.horizon:
            seen.append(observation - task.adapter.observation_mean)
            observation, reward, ended, _, info = env.step(policy.act(observation))
            rewards.append(reward)
            succeeded |= info.get("is_success", 0)
        returns = [sum(rewards[: math.ceil(task.horizon * part)]) for part in (0.25, 0.5, 1)]
        np.testing.assert_allclose(scores.parts[row, 0], returns, 1e-3, 1e-3)
        assert (scores.steps[row], np.nan_to_num(scores.successes[row])) == (len(seen), succeeded)
        moments.append([np.sum(seen, axis=0), np.sum(np.square(seen), axis=0)])
    np.testing.assert_allclose(scores.moments, moments, 2e-3, 2e-3)
    assert mtrl.Problem([task]).evaluate(genes, seed=rows - 1)[-1] == pytest.approx(
        -scores.values[-1], rel=0 if task.divisible else 1e-4
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in KINDS),
        ("box", {"controller": "recurrent", "hidden": [3, 2], "bias": False}),
        ("box", {"hidden": [], "normalise": False}),
        ("discrete", {"hidden": [40], "linear": False, "weight_limit": 2}),
        ("box", {"controller": torch.nn.Linear(3, 2)}),
    ],
)
def test_training_plays_what_a_plain_loop_does(kind, options):
    values = {"mass": 1.5, "substeps": 2}
    (task,) = mtrl.gym_family(KINDS[kind], keywords=values, horizon=21, **options).tasks
    assert task.simulation.stand_in and task.compiled is isinstance(
        options.get("controller", ""), str
    )
    agree(task, lambda _: KINDS[kind].Env(**values))


@pytest.mark.parametrize(
    "options", [{}, {"controller": torch.nn.Linear(3, 2)}, {"compiled": False}]
)
def test_each_episode_has_its_own_values_of_the_ranges(options):
    ranges = {"mass": mtrl.Range(0.5, 2), "drag": mtrl.Range(0, 1)}
    (task,) = mtrl.gym_family(Sledge, keywords=ranges, horizon=20, **options).tasks
    drawn = task.drawn(np.arange(12))
    assert len(set(drawn["mass"])) == 12 and bool(task.simulation.stand_in) is options.get(
        "compiled", True
    )
    agree(task, lambda row: Sledge.Env(**{name: each[row] for name, each in drawn.items()}))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_the_environments_keep_gymnasiums_contract_and_agree(kind):
    KINDS[kind].register("Sledge-v0", max_episode_steps=7)
    check_env(gymnasium.make("Sledge-v0").unwrapped)
    ours, plain = (
        gymnasium.make_vec("Sledge-v0", 3, mode, mass=0.3)
        for mode in ("vector_entry_point", "sync")
    )
    del gymnasium.registry["Sledge-v0"]
    ours.action_space.seed(0)
    np.testing.assert_array_equal(ours.reset(seed=4)[0], plain.reset(seed=4)[0])
    for step in range(30):
        if step == 10:
            for env in (ours, *plain.envs):
                env.unwrapped.on_ice = True
        actions = ours.action_space.sample()
        (*got, info), (*expected, said) = ours.step(actions), plain.step(actions)
        for one, other in zip(got, expected, strict=True):
            np.testing.assert_allclose(one, other, 1e-6)
        assert info["is_success"].tolist() == list(said.get("is_success", [False] * 3))


def test_an_environment_can_be_pickled_and_refuses_what_is_wrong():
    assert pickle.loads(pickle.dumps(Sledge.Env(mass=2))).mass == 2
    with pytest.raises(TypeError, match="weight"):
        Sledge.Env(weight=2)
    with pytest.raises(ValueError, match="mass must be a finite number"):
        Sledge.Env(mass="heavy")
    env = KINDS["discrete"].Env()
    env.reset()
    with pytest.raises(ValueError, match="one of Discrete"):
        env.step(2)


class Counting(Sledge):
    clock = 0

    def push(self, action):
        self.clock += 1
        return action[0]


@pytest.mark.parametrize(
    ("push", "line", "mend"),
    [
        (lambda a: 1 if a[0] > 0 else -1, "1 if a[0] > 0", "maths.where"),
        (lambda a: max(a[0], 0), "max(a[0], 0)", "maths.max"),
        (lambda a: np.clip([a[0]], 0, 1)[0], "np.clip([a[0]], 0, 1)", "maths.clip"),
        (lambda a: math.sin(a[0]), "math.sin(a[0])", "mtrl_envs.maths"),
        (lambda a: np.arcsinh(a[0]), "np.arcsinh(a[0])", "arcsinh cannot be compiled; write it"),
        (lambda a: np.interp(a[0], [1, 0], [0, 2]), "np.interp(", "in rising order"),
        (lambda a: np.linalg.solve(np.eye(2), a)[0], "np.linalg.solve(", "maths.solve"),
        (lambda a: [1, 2][int(a[0] > 0)], "[1, 2][int(", "maths.where(action == 0"),
    ],
)
def test_what_cannot_be_compiled_is_named_with_its_line_and_the_mend(push, line, mend):
    kind = pushed(Sledge.action_space, push)
    with pytest.raises(mtrl.InputError) as caught:
        mtrl.gym_family(kind)
    for part in (f"test_models.py line {push.__code__.co_firstlineno} `", line, mend):
        assert part in str(caught.value)
    assert mtrl.gym_family(kind, compiled=False).tasks[0].step_cost >= DEAR_STEP


@pytest.mark.filterwarnings("ignore")
def test_hidden_state_and_random_numbers_are_not_taken_for_constants():
    with pytest.raises(mtrl.InputError, match=r"changes self\.clock in a step"):
        mtrl.gym_family(Counting)
    noise = np.random.default_rng(0)
    with pytest.raises(mtrl.InputError, match="random numbers in start or with Parts"):
        mtrl.gym_family(pushed(Sledge.action_space, lambda a: a[0] + noise.normal()))


def test_a_changed_equation_is_compiled_anew():
    gain = [1.0]
    kind = pushed(Sledge.action_space, lambda a: gain[0] * a[0])
    for gain[0] in (1.0, -0.5):
        (task,) = mtrl.gym_family(kind, horizon=9).tasks
        assert task.compiled
        agree(task, lambda _: kind.Env(), 3)


@pytest.mark.parametrize(
    "push",
    [
        lambda a: np.clip(a, 0.2, 0.7).sum() - np.maximum(a, 0.5)[1] * np.sign(a - 0.6)[0],
        lambda a: np.where(a > 0.5, a, -a).max() + np.any(abs(a) > 1) - np.linalg.norm(a),
        lambda a: maths.atan2(1.0, a).mean() - maths.solve([[2, a[1]], [a[1], 99]], a)[0],
    ],
)
def test_numpy_works_on_whole_arrays(push):
    kind = pushed(Sledge.action_space, push)
    (task,) = mtrl.gym_family(kind, horizon=9).tasks
    assert task.compiled
    agree(task, lambda _: kind.Env(), 4)


def test_a_policy_with_wider_bounds_is_clipped_as_the_environment_does():
    space = property(lambda self: spaces.Box(-self.drag, self.drag, (2,)))
    kind = type("Limited", (Sledge,), {"action_space": space})
    wide, narrow = mtrl.gym_family(kind, {"drag": [2, 0.1]}, horizon=9).tasks
    assert narrow.compiled and not mtrl.gym_family(kind, {"drag": ["1..2"]}).tasks[0].compiled
    agree(narrow.but(adapter=wide.adapter), lambda _: kind.Env(drag=0.1), 4)


def test_a_draw_that_start_keeps_outside_the_state_is_refused():
    kind = type(
        "Windy", (Sledge,), {"start": lambda s, rng: (setattr(s, "wind", rng.random()) or 0, 0)}
    )
    with pytest.raises(ValueError, match=r"changes self\.wind in start"):
        kind.VectorEnv(2)


def test_compiled_returns_that_the_environment_does_not_confirm_get_a_warning(monkeypatch):
    overflowing = {"reward": lambda _, s, a, after: maths.log(1 + maths.exp(99 + s[0])) / 99}
    monkeypatch.setattr("mtrl.tasks.stand_ins.comparison.check_machine_code", lambda *_: None)
    problem = mtrl.gym_family(type("Soft", (Sledge,), overflowing), horizon=3)
    with pytest.warns(Warning) as heard:
        assert mtrl.train(problem, budget=50).tasks[0].best == pytest.approx(3, 0.05)
    assert any("float32" in str(each.message) for each in heard)


def paying(pay):
    return type("Paying", (Sledge,), {"reward": lambda self, state, *_: pay(self, state)})


@pytest.mark.filterwarnings("ignore")
def test_a_model_that_now_and_then_leaves_the_numbers_is_still_compiled():
    assert "not compiled" not in mtrl.gym_family(paying(lambda m, s: np.sqrt(s[0]))).notes[0]


@pytest.mark.parametrize("compiled", [True, False])
def test_a_tilde_on_a_parameter_is_refused_where_it_would_choose_wrongly(compiled):
    class Wrong(Sledge):
        def push(self, action):
            return maths.where(~self.on_ice, action[0], 0)

    with pytest.raises(mtrl.InputError, match=r"~ in test_models.py line .*write `not`"):
        mtrl.gym_family(Wrong, compiled=compiled)


def test_a_table_may_hold_a_parameter_that_is_a_range():
    kind = paying(lambda m, s: np.interp(s[0], [-1, 0, m.mass], [0, m.drag, -1]))
    (task,) = mtrl.gym_family(kind, keywords={"mass": "1..2"}, horizon=9).tasks
    assert task.compiled
    agree(task, lambda row: kind.Env(mass=task.drawn(np.arange(4))["mass"][row]), 4)


class Thermal(Sledge):
    def start(self, rng):
        return 1e8, 0

    def ended(self, state):
        return False


class Deriving(Sledge):
    def __init__(self, **parameters):
        super().__init__(**parameters)
        self.power = 2 * self.mass

    def push(self, action):
        return self.power * action[0]


class Slippery(Sledge):
    def push(self, action):
        return action[0] if self.drag > 0.1 else 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (paying(lambda m, s: maths.log(1 + maths.exp(99 + s[0]))), {}, "in float32, reward is"),
        (
            paying(lambda m, s: np.log(np.exp(50 * m.mass + s[0]))),
            {"keywords": {"mass": "1..2"}},
            "in float32",
        ),
        (paying(lambda m, s: np.nan_to_num([s[1] / s[1]])[0]), {}, "traced, reward is nan"),
        (paying(lambda m, s: np.real_if_close(s)[0]), {}, "test_models.py line"),
        (Thermal, {}, "float32 would lose"),
        (Deriving, {"keywords": {"mass": "1..2"}}, "changes along a range"),
        (Slippery, {"keywords": {"drag": "0..1"}}, "needs one value of drag"),
        ("Acrobot-v1", {"keywords": {"torque_noise_max": 0.1}}, "differed from its equations"),
        (type("Mine", (CartPoleEnv,), {}), {}, "Mine is a subclass"),
        ("Pendulum-v1", {"wrappers": [gymnasium.wrappers.ClipAction]}, "the wrapper ClipAction"),
        (lambda: gymnasium.make("Pendulum-v1", 5), {"horizon": 9}, "a shorter time limit"),
    ],
)
def test_what_a_model_cannot_stand_for_is_played_itself(source, options, reason):
    problem = mtrl.gym_family(source, **options)
    assert problem.tasks[0].simulation.stand_in is None and reason in problem.notes[0]


@pytest.mark.parametrize("kind", [Deriving, Slippery])
def test_tasks_whose_values_are_built_in_get_their_own_code(kind):
    problem = mtrl.gym_family(kind, tasks=[{"mass": 1, "drag": 0}, {"mass": 2}], horizon=9)
    assert all(task.compiled for task in problem.tasks)
    agree(problem.tasks[1], lambda _: kind.Env(mass=2), 3)


@pytest.mark.parametrize("change", ["goal", "start"])
def test_a_later_change_to_gymnasium_is_noticed(change, monkeypatch):
    if change == "goal":  # random actions never get that high
        monkeypatch.setattr(AcrobotEnv, "_terminal", lambda self: -np.cos(self.state[0]) > 0.9)
    else:
        reset, narrow = AcrobotEnv.reset, {"low": -0.05, "high": 0.05}
        monkeypatch.setattr(
            AcrobotEnv, "reset", lambda s, seed, **_: reset(s, seed=seed, options=narrow)
        )
    assert mtrl.gym_family("Acrobot-v1").tasks[0].simulation.stand_in is None


def test_gymnasium_plays_the_held_out_episodes_and_none_of_the_search(monkeypatch):
    problem, steps, step = mtrl.gym_family("Pendulum-v1", horizon=10), [], PendulumEnv.step
    assert "compiled equations" in problem.notes[0]
    monkeypatch.setattr(
        PendulumEnv, "step", lambda s, u: (step(s, u)[0], steps.append(1) or 7, 0, 0, {})
    )
    with pytest.warns(UserWarning, match="the environment returns 70"):
        result = mtrl.train(problem, steps=5000)
    assert (len(steps), result.tasks[0].best) == (100 * 10, 70)


def test_the_flag_turns_compiling_off_and_is_kept_with_the_run(cli):
    said = cli(
        "train --env MountainCar-v0 --no-compiled --horizon 5 --budget 50 --workers 1 --out r"
    )
    assert "compiled" not in said.err + cli("resume r --budget 80 --workers 1").err


def test_a_model_is_learnt_with_the_same_result_on_any_workers(fit, confirm):
    runs = [fit(Sledge, {"mass": [1, 2]}, 3000, n, horizon=20, threshold=0)[0] for n in (1, 2)]
    assert [row.best for row in runs[0].tasks] == [row.best for row in runs[1].tasks]
    assert confirm(runs[0], gymnasium.wrappers.TimeLimit(Sledge.Env(), 20)) > 0
