"""What cannot be compiled is refused by name, and no field of MuJoCo's model is overlooked."""

import contextlib
import copy
import time

import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import fields, support  # noqa: E402
from mtrl_envs.bodies.describing import describe  # noqa: E402

SHELL = """<mujoco><option {option}>{flag}</option><worldbody>
<geom name="floor" type="plane" size="1 1 1"/><site name="a" pos="1 0 1"/>{world}
<body name="arm" pos="0 0 0.1"><joint name="j" {joint}/><joint type="slide"/><geom name="g" {geom}/>
<site name="b"/></body></worldbody>{more}</mujoco>"""
CYLINDER = 'type="cylinder" size="0.1 0.1"'


def model_with(**parts):
    usual = dict.fromkeys(("option", "flag", "more", "world"), "")
    usual |= {"joint": 'axis="0 1 0"', "geom": 'size="0.1"'}
    return mujoco.MjModel.from_xml_string(SHELL.format(**usual | parts))


def driven(actuator):
    return {"more": f"<actuator>{actuator}</actuator>"}


@pytest.mark.parametrize(
    ("parts", "need"),
    [
        ({"geom": CYLINDER, "world": f"<geom {CYLINDER}/>"}, "a cylinder of world and a cylinder"),
        ({"option": 'integrator="implicit"'}, "the implicit integrator"),
        ({"option": 'integrator="implicitfast" density="1"'}, "a fluid under implicitfast"),
        ({"option": 'noslip_iterations="3"'}, "noslip"),
        ({"flag": '<flag override="enable"/>'}, 'override="enable"'),
        (driven('<muscle joint="j" lengthrange="0 1"/>'), "muscle actuators"),
        (driven('<motor site="b" refsite="a"/>'), "refsite"),
        (driven('<adhesion body="arm" ctrlrange="0 1"/>'), "actuators on a body"),
        (
            {"more": '<tendon><fixed armature="1"><joint joint="j" coef="1"/></fixed></tendon>'},
            "armature on a tendon",
        ),
    ],
)
def test_what_is_not_supported_is_named(parts, need):
    with pytest.raises(support.Unsupported, match=need):
        describe(model_with(**parts))


def test_all_obstacles_come_at_once_and_each_has_a_remedy():
    option = 'integrator="implicit" noslip_iterations="3"'
    with pytest.raises(support.Unsupported) as refusal:
        describe(model_with(option=option, geom=CYLINDER, world=f"<geom {CYLINDER}/>"))
    assert [each.endswith(")") for each in refusal.value.obstacles] == [True] * 3


@pytest.mark.parametrize(
    ("bodies", "geoms", "cause"),
    [
        (11, 1, "66 degrees of freedom, over the limit of 64"),
        (2, 500, "250,000 pairs of geoms"),
        (2, 1001, "2,002 geoms"),
    ],
)
def test_a_model_past_the_size_is_refused_within_seconds(bodies, geoms, cause):
    body = "<body><freejoint/>" + '<geom size="0.1"/>' * geoms + "</body>"
    text = f"<mujoco><worldbody>{body * bodies}</worldbody></mujoco>"
    model, began = mujoco.MjModel.from_xml_string(text), time.process_time()
    with pytest.raises(support.Unsupported, match=cause):
        describe(model)
    assert time.process_time() - began < 5


def fields_of(model):
    found = {name: (model, name) for name in dir(model)}
    found |= {f"opt_{name}": (model.opt, name) for name in dir(model.opt) if name[0] != "_"}
    return {k: own for k, own in found.items() if k[0] != "_" and not callable(getattr(*own))}


def test_every_field_of_the_installed_mujoco_is_accounted_for():
    """If this fails, find out what the new field does, and list it in `fields.py`."""
    assert [name for name in fields_of(model_with()) if not fields.is_known(name)] == []
    assert not fields.is_known("geom_stickiness") and not fields.is_known("opt_new")


def test_a_number_that_changes_mujocos_step_changes_ours_or_is_refused():
    more = """<tendon><spatial name="t" stiffness="5" range="0 1"><site site="a"/><site site="b"/>
    </spatial></tendon><equality><joint joint1="j"/></equality>
    <contact><pair geom1="floor" geom2="g"/></contact>
    <actuator><general tendon="t" dyntype="filter" biastype="affine"/></actuator>"""
    world = '<geom type="box" size=".1 .1 .1" pos=".15 0 .1"/>'
    first = model_with(more=more, world=world, joint='axis="0 1 0" range="1 2" stiffness="1"')

    def stepped(model):
        data = mujoco.MjData(model)
        data.qvel, data.act, data.ctrl = 0.5, 0.3, 0.2
        mujoco.mj_step(model, data, 2)
        return np.r_[data.qpos, data.qvel, data.act].round(7).tolist()

    def described(model):
        try:
            mechanism, values = describe(model)
        except support.Unsupported:
            return None
        return mechanism, values.tolist()

    usual, felt = (stepped(first), described(first)), set()
    for name, (owner, field) in fields_of(first).items():
        if np.asarray(value := getattr(owner, field)).dtype.kind == "f" and np.size(value):
            model = copy.copy(first)
            setattr(model if owner is first else model.opt, field, value * 1.05 + 0.01)
            if name not in fields.REFUSED and stepped(model) == usual[0]:
                continue
            felt |= {name} if described(model) == usual[1] else set()
    # MuJoCo's bounding boxes, its solver's own tolerances, and a sum of the masses
    assert felt <= {
        "geom_aabb",
        "bvh_aabb",
        "opt_tolerance",
        "opt_ls_tolerance",
        "body_subtreemass",
        "dof_M0",
    }


@pytest.mark.parametrize(("track", "compiles"), [(0.15, True), (0.05, False)])
def test_wheels_that_cannot_reach_each_other_need_no_collision_function(track, compiles):
    wheel = '<body pos="0 {} 0"><joint axis="0 1 0"/><geom {} pos=".02 0 0" euler="90 0 0"/></body>'
    wheels = "".join(wheel.format(y, 'type="cylinder" size=".05 .02"') for y in (track, -track))
    text = f"""<mujoco><worldbody><geom type="plane" size="1 1 1"/><body><freejoint/>
    <geom type="box" size=".1 .1 .1"/>{wheels}</body></worldbody></mujoco>"""
    with contextlib.nullcontext() if compiles else pytest.raises(support.Unsupported):
        pairs = describe(mujoco.MjModel.from_xml_string(text))[0].pairs
        assert [pair.first.kind for pair in pairs] == ["plane"] * 3


def test_too_much_terrain_is_refused():
    more = '<asset><hfield name="h" nrow="1100" ncol="1100" size="1 1 1 1"/></asset>'
    with pytest.raises(support.Unsupported, match="1,210,000 points of height fields"):
        describe(model_with(more=more, world='<geom type="hfield" hfield="h"/>'))
