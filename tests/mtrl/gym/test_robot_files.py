"""A robot is what its file and `adjust` say, and stays the one that a run began with."""

import importlib
import sys
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pytest

import mtrl

mujoco = pytest.importorskip("mujoco")

from mtrl.tasks.gym.robot_files import same_robots  # noqa: E402
from mtrl_envs import Body, Model  # noqa: E402
from mtrl_envs.bodies import digests  # noqa: E402
from mtrl_envs.compiler.inspection import values_in_lanes  # noqa: E402
from mtrl_envs.compiler.program import numbers_of, trace  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*Overriding environment", "ignore:the threshold")

LIFT = """<mujoco><option {option}/><worldbody>{world}<body name="{name}" pos="0 0 .3">
<joint name="up" type="slide" {joint}/><geom name="cage" size=".1" mass="2"/>{geoms}</body>
</worldbody><actuator><motor joint="up" ctrlrange="-1 1"/></actuator>{rest}</mujoco>"""
FLOOR = '<geom type="plane" size="1 1 1"/>'


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def lift(file="lift.xml", encoding="utf-8", **parts):
    usual = dict.fromkeys(("option", "world", "joint", "geoms", "rest"), "") | {"name": "lift"}
    Path(file).write_text(LIFT.format(**usual | parts), encoding)
    return Path(file).absolute()


def robot(body, **members):
    usual = {
        "body": body,
        "action_space": body.action_space,
        "start": lambda self, rng: self.body.start(rng),
        "step": lambda self, state, action: self.body.step(state, action),
        "reward": lambda self, state, action, after: after[0],
    }
    return type("Robot", (Model,), usual | members)


def both_returns(task):
    weights, seeds = np.zeros((1, task.dimension), np.float32), np.arange(4)[None]
    return [each.play(weights, seeds).episodes for each in (task, task.for_testing())]


def test_adjust_decides_whether_it_compiles_and_may_ask_its_body():
    def adjust(self, model):
        model.opt.cone, model.opt.timestep = 0, self.body.dt / 2
        model.key_qpos[0] += self.height

    key = '<keyframe><key name="k" mpos="0 0 .05"/></keyframe>'
    post = '<body mocap="true" pos="3 0 0"><geom size=".1"/></body>'
    body = Body(lift(option='cone="elliptic"', world=post, rest=key), "k", steps=8)
    kind = robot(body, adjust=adjust, height=0.0)
    (task,) = mtrl.gym_family(kind, {"height": ["0..0.1"]}, horizon=12).tasks
    assert task.compiled and kind().body.dt == 8 * 0.008
    ours, theirs = both_returns(task)
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    assert theirs.min() > -0.8 and theirs.std() > 0.01  # it lands on the post, from its height


def test_a_listed_length_that_float32_cannot_hold():
    def adjust(self, model):
        model.geom("cage").size[0] = self.radius

    kind = robot(Body(lift(world=FLOOR), steps=20), adjust=adjust, radius=0.1)
    (task,) = mtrl.gym_family(kind, {"radius": [0.27], "mass_scale": ["1..2"]}, horizon=9).tasks
    assert task.compiled
    np.testing.assert_allclose(*both_returns(task), atol=1e-4)


def test_gravity_scales_each_files_own_vector():
    first = Body(lift(option='gravity="3 0 -4"', joint='axis="1 0 0"'))
    kind = robot(first, second=Body(lift("moon.xml", option='gravity="0 0 -1.5"')))
    for model, pulls in ((kind(), [3, -1.5]), (kind(gravity=10.0), [6, -3])):
        speeds = [body.step([0, 0], [0])[1] for body in (model.body, model.second)]
        assert speeds == pytest.approx(0.002 * np.array(pulls))


@pytest.mark.parametrize(("geom", "contacts"), [("skin", True), ("cage", False)])
def test_a_geom_that_cannot_collide_touches_what_it_overlaps(geom, contacts):
    skin = '<geom name="skin" type="box" size=".2 .2 .1" contype="0" conaffinity="0"/>'
    body = Body(lift(world=FLOOR, geoms=skin), contacts=contacts)
    model = robot(body, observe=lambda self, state: [self.body.touches(state, geom) * 1.0])()
    states = np.array([[-0.19, 0], [-0.21, 0]])
    assert [model.observe(state)[0] for state in states] == [0, 1]
    compiled = values_in_lanes(trace(model), numbers_of(model), states.T, np.zeros((1, 2)))
    assert compiled[0].tolist() == [0, 1]


def test_touching_a_flex_or_nothing():
    sheet = """<flexcomp name="sheet" type="grid" dim="2" count="2 2 1" spacing=".5 .5 .5"
    radius=".01" pos="0 0 .15"><edge equality="true"/></flexcomp>"""
    body = Body(lift(world=sheet))
    (lowered := body.start())[body._variants.model.joint("up").qposadr] = -0.1
    assert [body.touches(each, "cage") for each in (body.start(), lowered)] == [False, True]
    with pytest.warns(UserWarning, match="'cage' can never touch"):
        Body(lift()).touches([0, 0], "cage")


def test_a_start_stays_within_the_limits():
    body, rng = Body(lift(joint='range=".2 .3"')), np.random.default_rng(0)
    starts = [body.start(rng, noise=0.5)[0] for _ in range(50)]
    assert (body.start()[0], min(starts), max(starts)) == (0.2, 0.2, 0.3)


def test_a_callback_keeps_a_robot_in_mujoco_and_in_this_process():
    kind = robot(Body(lift()))
    mujoco.set_mjcb_control(lambda model, data: None)
    try:
        problem = mtrl.gym_family(kind, horizon=5)
    finally:
        mujoco.set_mjcb_control(None)
    assert "not compiled, since MuJoCo has the callback mjcb_control" in problem.notes[0]
    assert problem.tasks[0].one_process


def test_a_map_that_differs_for_another_reason_does_not_blame_float32():
    pay = {"bonus": 0.0}

    class Shifting(Model):
        size, action_space = 1.0, gymnasium.spaces.Box(-1, 1, (1,))

        def start(self, rng):
            return [0.0]

        def step(self, state, action):
            return state + 1

        def reward(self, state, action, after):
            late = isinstance(after[0], float) and after[0] > 55  # which no trace sees
            return self.size + late * pay["bonus"]

    problem = mtrl.gym_family(Shifting, horizon=60)
    mtrl.train(problem, budget=9, out="run", workers=1)
    pay["bonus"] = 100.0
    with pytest.warns(UserWarning, match="does not follow the equations") as heard:
        mtrl.sweep("run", {"size": [1, 2]}, problem, episodes=2)
    assert "float32" not in str(heard[0].message)


def test_a_name_in_latin_1():
    kind = robot(Body(lift(name="Aufzüge", encoding="latin-1")))
    assert kind(Aufzüge_mass_scale=2).body.position([0.1, 0], "Aufzüge")[2] == pytest.approx(0.4)


def pendulum(old="", new="", encoding="utf-8"):
    stock = Path(gymnasium.make("InvertedPendulum-v5").unwrapped.fullpath).read_text()
    assert old in stock
    Path("mine.xml").write_text(stock.replace(old, new), encoding)
    return mtrl.gym_family("InvertedPendulum-v5", keywords={"xml_file": "./mine.xml"}, horizon=9)


def misspelt(**members):
    return mtrl.gym_family(robot(Body(lift()), **members), horizon=5)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: Body(lift(option='timestep="0"')), "timestep is 0; give it one above 0"),
        (lambda: pendulum('timestep="0.02"', 'timestep="-1"'), "timestep is -1"),
        (lambda: misspelt(adjust=lambda _, m: setattr(m.opt, "timestep", 0)), "timestep is 0"),
        (
            lambda: pendulum(
                '<motor ctrllimited="true" ctrlrange="-3 3"', '<motor ctrlrange="0 0"'
            ),
            r"actions \[0\].*a ctrlrange",
        ),
        (lambda: misspelt(action_space=gymnasium.spaces.Box(1, 1, (1,))), "have no width"),
        (lambda: misspelt(ended=lambda m, s: m.body.touches(s, "cave")), "^the robot has no geom"),
        (lambda: misspelt(adjust=lambda _, model: model.body("loft")), "adjust failed.*loft.*lift"),
        (lambda: Body(lift(), free_base=True), "<freejoint/>"),
        (lambda: Body(lift(), driven=["up"]), "has its own"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*maximum and minimum values are equal")
def test_a_mistake_gets_one_line_that_does_not_blame_compiling(mistake, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        mistake()
    assert "\n" not in str(caught.value) and "compil" not in str(caught.value).split("/")[0]


def test_an_xml_file_that_is_saved_during_a_run():
    problem = pendulum('name="pole"', 'name="Stäbchen"', "latin-1")
    before = both_returns(problem.tasks[0])[1]
    mtrl.train(problem, budget=9, out="run", workers=1)
    heavier = pendulum('gravity="0 0 -9.81"', 'gravity="0 0 -900"')
    assert both_returns(heavier.tasks[0])[1].sum() < before.sum()
    np.testing.assert_array_equal(both_returns(problem.tasks[0])[1], before)
    with pytest.warns(UserWarning, match="has changed since"):
        mtrl.evaluate("run", episodes=1)
    with pytest.raises(mtrl.InputError, match="another robot"):
        mtrl.resume("run", heavier, budget=20)
    in_other_bytes = pendulum('name="pole"', 'name = "Stäbchen"')
    mtrl.resume("run", in_other_bytes, budget=20, workers=1)


SCENE = """<mujoco><asset><model name="part" file="part.xml"/></asset>
<worldbody><attach model="part" body="weight" prefix="a_"/></worldbody></mujoco>"""
PART = """<mujoco><asset><mesh name="m" file="m.obj"/></asset><worldbody><body name="weight">
<joint name="up" type="slide" damping="{}"/><geom type="mesh" mesh="m"/></body></worldbody>
</mujoco>"""
MESH = "v 0 0 0\nv {} 0 0\nv 0 .1 0\nv 0 0 .1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
MODULE = """from mtrl_envs import Body, Model
class Weight(Model):
    body = Body("scene.xml", steps=5)
    action_space = body.action_space
    def start(self, rng): return self.body.start()
    def step(self, state, action): return self.body.step(state, action)
    def reward(self, state, action, after): return after[1]
"""


@pytest.mark.parametrize(
    ("file", "text"), [("part.xml", PART.format(5)), ("m.obj", MESH.format(0.25))]
)
def test_a_changed_part_is_noticed_and_reaches_no_worker(file, text, monkeypatch):
    files = {"scene.xml": SCENE, "part.xml": PART.format(1), "m.obj": MESH.format(0.1)}
    for name, content in (files | {"weight.py": MODULE}).items():
        Path(name).write_text(content)

    def imported_anew():
        monkeypatch.delitem(sys.modules, "weight", raising=False)
        importlib.invalidate_caches()
        return mtrl.gym_family(importlib.import_module("weight").Weight, horizon=5, compiled=False)

    problem = imported_anew()
    mtrl.train(problem, budget=9, out="run", workers=1)
    before, sent = both_returns(problem.tasks[0])[1], cloudpickle.dumps(problem.tasks[0])
    problem.tasks[0].release()
    Path(file).write_text(text)
    mujoco.mj_clearCache(mujoco.mj_getCache())  # it goes by the second of the last change
    changed = imported_anew()
    assert (both_returns(changed.tasks[0])[1] != before).all()
    with pytest.warns(UserWarning, match="has changed since"):
        mtrl.evaluate("run", changed, episodes=1)
    with pytest.raises(mtrl.InputError, match="another robot"):
        mtrl.resume("run", changed, budget=20)
    np.testing.assert_array_equal(both_returns(cloudpickle.loads(sent))[1], before)
    del sys.modules["weight"]


def test_parts_that_swap_their_names_make_another_robot():
    text = '<mujoco><worldbody><site name="{}"/><site name="{}" pos="1 0 0"/></worldbody></mujoco>'
    models = (mujoco.MjModel.from_xml_string(text.format(*names)) for names in ("ab", "ba", "ab"))
    first, swapped, same = map(digests.of_physics, models)
    assert swapped != first == same


def test_after_an_update_of_mujoco_or_mtrl_the_text_decides():
    assert same_robots("text one 3.9", "text two 4.1") and same_robots("text", "texts two 4.1")
    assert not same_robots("text one 3.9", "other one 4.1")
