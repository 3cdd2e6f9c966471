"""Values reach an environment as they were meant, and again from a saved run."""

import functools
import tomllib

import gymnasium
import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import mtrl
from mtrl.basics.literals import restored, stored
from mtrl.experiments import lists

SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-99, 99)
    | st.floats(allow_nan=False)
    | st.text(max_size=3)
)
KEYS = st.integers(0, 3) | st.sampled_from(["a", "python_type", (1, 2)])
VALUES = st.recursive(
    SCALARS,
    lambda v: st.lists(v, max_size=3) | st.tuples(v, v) | st.dictionaries(KEYS, v, max_size=2),
)


@given(VALUES)
def test_a_value_keeps_its_type_through_a_file_and_the_command_line(value):
    assert restored(tomllib.loads(tomli_w.dumps({"x": stored(value)}))["x"]) == value
    assert restored(lists.values(f"({value!r},), None", "x")) == [(value,), None]


def test_a_run_gives_its_environment_the_same_values_each_time(boat, register, cli):
    got = []

    def make(**keywords):
        got.append(keywords)
        return boat()

    flags = "--vary 'zone=(0.7,inf),None' --keyword 'map={1: [a, b]}'"
    flags += " --keyword wind=OFF --keyword word=no"
    name = register(make, kwargs={"wind": True})
    wrapper = "--wrapper 'gymnasium.wrappers:FrameStackObservation(stack_size=3)'"
    for line in (
        f"train --env {name} {flags} {wrapper} --budget 50 --workers 1 --out run",
        "resume run --budget 80 --workers 1",
        "evaluate run --episodes 1",
    ):
        got.clear()
        cli(line)
        common = {"map": {1: ["a", "b"]}, "wind": False, "word": "no"}
        assert [got[0], got[1]] == [common | {"zone": (0.7, np.inf)}, common | {"zone": None}]
    assert mtrl.load_policy("run").observation_shape == (3, 1)


def test_an_array_comes_back_as_an_array():
    back = restored(tomllib.loads(tomli_w.dumps(stored({"x": np.float32([[1, 2]])}))))["x"]
    assert (back.dtype, back.tolist()) == (np.float32, [[1, 2]])


@pytest.mark.parametrize(
    "factory",
    [
        functools.partial(gymnasium.make, "Pendulum-v1"),
        lambda **keywords: gymnasium.make("Pendulum-v1", **keywords),
        lambda **_: gymnasium.make("Pendulum-v1"),
    ],
    ids=["partial", "forwarding", "swallowing"],
)
@pytest.mark.filterwarnings("ignore:g is set on")
def test_a_factory_with_open_keywords_gets_keywords_and_attributes(factory):
    (task,) = mtrl.gym_family(factory, {"g": [3.0], "m": [2.0]}).tasks
    core = task.make_env().unwrapped
    assert (core.g, core.m, task.horizon) == (3, 2, 200)
    with pytest.raises(mtrl.InputError, match="did you mean 'max_torque'"):
        mtrl.gym_family(functools.partial(gymnasium.make, "Pendulum-v1"), {"max_torq": [1]})
