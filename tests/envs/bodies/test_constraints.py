"""Whole mechanisms against MuJoCo, and what the solver says when it cannot follow."""

import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import self_contacts, stepping  # noqa: E402
from mtrl_envs.bodies.collisions.candidates import candidates  # noqa: E402
from mtrl_envs.bodies.constraints import solver  # noqa: E402

CART = """<mujoco><option cone="elliptic" impratio="10" integrator="implicitfast" tolerance="0"/>
<default><joint axis="0 1 0" frictionloss=".01"/></default><worldbody>
<geom name="floor" type="plane" size="1 1 1"/><body pos="0 0 .1"><freejoint/>
<geom type="ellipsoid" size=".15 .08 .06" pos=".05 0 0" friction=".2" priority="1"/>
<body pos="0 .12 -.02"><joint name="l"/><geom type="cylinder" size=".08 .02" euler="90 0 0"/></body>
<body pos="0 -.12 -.02"><joint name="r"/><geom type="cylinder" size=".08 .02" euler="90 0 0"
name="wheel" contype="2" conaffinity="2"/></body></body></worldbody>
<contact><pair geom1="floor" geom2="wheel" condim="6" solreffriction=".05 1"/></contact>
<tendon><fixed name="t"><joint joint="l" coef=".5"/><joint joint="r" coef=".5"/></fixed></tendon>
<actuator><velocity tendon="t" kv=".2" ctrlrange="-9 9"/><motor joint="l" gear=".3"/></actuator>
</mujoco>"""
FOUR_BAR = """<mujoco><option tolerance="0"/><default><joint axis="0 1 0" damping=".01"/>
<geom type="capsule" size=".01" contype="0"/></default><worldbody>
<body><joint name="crank"/><geom fromto="0 0 0 0 0 .1"/>
<body name="rod" pos="0 0 .1"><joint/><geom fromto="0 0 0 .3 0 .1"/></body></body>
<body name="rocker" pos=".3 0 0"><joint/><geom fromto="0 0 0 0 0 .2"/></body>
<body name="load" pos=".3 0 .25" euler="20 0 30"><freejoint/><geom fromto="0 0 0 .1 0 0"/></body>
</worldbody><equality><connect body1="rod" body2="rocker" anchor=".3 0 .1"/>
<weld body1="load" body2="rocker" torquescale=".2"/></equality>
<actuator><position joint="crank" kp=".5" timeconst=".05" ctrlrange="-3 3"/></actuator></mujoco>"""
FINGER = """<mujoco><option tolerance="0"/><default><joint axis="0 1 0" range="-5 90" damping=".01"
stiffness=".05" armature=".0001"/><geom type="box" size=".025 .01 .008" pos=".025 0 0"/></default>
<worldbody><site name="a" pos="-.05 0 -.01"/><geom pos=".03 0 -.06" size=".1 .1 .01"/>
<body><joint name="first"/><geom/><site name="b" pos=".03 0 -.01"/><site name="side" pos="0 0 -.1"/>
<geom name="drum" type="cylinder" size=".012 .01" pos="0 0 0" euler="90 0 0" contype="0"
conaffinity="0"/><body pos=".055 0 0"><joint name="second"/><geom/><site name="c" pos=".02 0 -.01"/>
</body></body><body pos="0 0 -.035"><freejoint/><geom size=".015 .015 .015"/></body></worldbody>
<tendon><spatial name="t"><site site="a"/><geom geom="drum" sidesite="side"/><site site="b"/>
<site site="c"/></spatial></tendon>
<equality><joint joint1="second" joint2="first" polycoef="0 .8 .1 0 0"/></equality>
<actuator><motor tendon="t" ctrlrange="-12 0"/></actuator></mujoco>"""
CRATE = """<mujoco><option tolerance="0" cone="{cone}"/><default><geom friction="{friction}"/>
</default><worldbody><geom type="plane" size="1 1 1"/><body pos="0 0 .09"><freejoint/>
<geom type="box" size=".12 .08 .04"/></body></worldbody></mujoco>"""


def share_that_agrees(both_steps, model, rows):
    ours, theirs = both_steps(model, rows, 2)["state"]
    return (abs(ours - theirs).max(axis=1) < 0.005).mean()


@pytest.mark.parametrize("text", [CART, FOUR_BAR, FINGER], ids=["wheels", "linkage", "finger"])
def test_a_mechanism_steps_as_in_mujoco_whatever_its_neighbours_do(both_steps, tumbling, text):
    model = mujoco.MjModel.from_xml_string(text)
    rows, _ = tumbling(model, 400, steps=10)
    assert share_that_agrees(both_steps, model, rows) >= 0.99
    order = np.random.default_rng(0).permutation(len(rows))[:100]
    together, shuffled = (both_steps(model, each, 2)["state"][0] for each in (rows, rows[order]))
    np.testing.assert_array_equal(together[order], shuffled)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cone", ["pyramidal", "elliptic"])
def test_a_crate_converges_at_any_friction(both_steps, tumbling, cone):
    """Whole Newton steps alone go round in a circle here."""
    for friction in (0.02, 0.08, 0.3, 2):
        model = mujoco.MjModel.from_xml_string(CRATE.format(cone=cone, friction=friction))
        rows, contacts = tumbling(model, 1500, steps=2, restart=100)
        assert share_that_agrees(both_steps, model, rows[contacts > 0]) >= 0.998


def test_steps_that_do_not_converge_are_counted(both_steps, tumbling, monkeypatch):
    monkeypatch.setattr(solver, "MOST_ROUNDS", 2)
    monkeypatch.setattr(stepping, "_routine", stepping._routine.__wrapped__)
    model = mujoco.MjModel.from_xml_string(CRATE.format(cone="pyramidal", friction=0.1))
    with pytest.warns(UserWarning, match=r"in \d+ of the first 300 compiled steps, the solver"):
        both_steps(model, tumbling(model, 300)[0])


def test_steps_with_more_contacts_than_there_is_room_for_are_counted(both_steps):
    balls = "".join(f'<geom size=".05" pos="{n % 9 / 9} {n // 9 / 9} 0"/>' for n in range(70))
    world = f'<geom type="plane" size="1 1 1"/><body><joint type="slide"/>{balls}</body>'
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{world}</worldbody></mujoco>")
    with pytest.warns(UserWarning, match="in 2 of the first 3 compiled steps, over 64 contacts"):
        both_steps(model, np.array([[0.04, 0], [0.06, 0], [0.03, 0]]))


def test_only_a_robots_contacts_with_itself_are_left_out():
    def robot(n):
        tip = f'<body><joint/><geom name="tip{n}" size=".1"/></body>'
        middle = f'<body><joint/><geom size=".1" contype="0" conaffinity="0"/>{tip}</body>'
        base = f'<freejoint/><geom name="base{n}" size=".1"/>'
        return f'<body pos="{n / 20} 0 0">{base}{middle}</body>'

    text = f"""<mujoco><worldbody><geom name="floor" type="plane" size="1 1 1"/>{robot(0)}{robot(1)}
    </worldbody><contact><pair geom1="base1" geom2="tip1"/></contact></mujoco>"""
    model = mujoco.MjModel.from_xml_string(text)
    before, left_out = set(candidates(model)), self_contacts.LeftOut(model)
    lost = {tuple(model.geom(n).name for n in pair) for pair in before - set(candidates(model))}
    assert lost == {("base0", "tip0"), ("base1", "tip1")} and len(before) == 10
    mujoco.mj_forward(model, data := mujoco.MjData(model))
    active = data.contact.geom[data.contact.efc_address >= 0]
    assert {tuple(sorted(pair)) for pair in active.tolist()} == set(candidates(model))
    assert left_out.would_happen(model, model.qpos0)
