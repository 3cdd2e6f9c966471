"""Each scale against the force that MuJoCo itself then works out."""

import itertools

import numpy as np
import pytest

from mtrl_envs.bodies import scales

mujoco = pytest.importorskip("mujoco")
pytestmark = pytest.mark.filterwarnings("error")

MUSCLE = '<muscle joint="j" lengthrange="-1 .4" ctrlrange="0 1" {}/>'
MOTOR = '<dcmotor joint="j" motorconst=".5" resistance="2" {}/>'
ACTUATORS = {
    "motor": {"actuator": '<motor joint="j" gear="3"/>'},
    "limited motor": {"actuator": '<motor joint="j" forcerange="-.1 .2"/>'},
    "servo": {"actuator": '<position joint="j" kp="100" kv="7"/>'},
    "damped servo": {"actuator": '<position joint="j" kp="100" dampratio="1"/>'},
    "damper": {"actuator": '<damper joint="j" kv="4" ctrlrange="0 1"/>'},
    "cylinder": {"actuator": '<cylinder joint="j" area="3" bias="1 2 -3"/>'},
    "muscle": {"actuator": MUSCLE.format('force="10"')},
    "fitted muscle": {"actuator": MUSCLE.format("")},
    "joint's limit": {
        "actuator": '<motor joint="j" gear="9"/>',
        "joint": 'actuatorfrcrange="-1 2"',
    },
    "tendon's limit": {"actuator": '<motor tendon="t"/>', "tendon": 'actuatorfrcrange="-.1 .2"'},
    "pid": {"actuator": '<pid joint="j" kp="9" kv="2"/>'},
    "orientation": {"actuator": '<orientation joint="ball" kp="9" kv="2" forcerange="0 2"/>'},
}
ONE_WAY = {
    "integral": {"actuator": '<pid joint="j" kp="9" kv="2" ki="50"/>'},
    "dc motor": {"actuator": MOTOR.format('cogging=".1 3 1" lugre="100 1 .2 .3 .1"')},
    "warm dc motor": {"actuator": MOTOR.format('inductance=".02" thermal="9 .001 0 .1 20 20"')},
}


def rig(actuator="", joint="", tendon="", option=""):
    try:
        return mujoco.MjModel.from_xml_string(
            f"""<mujoco>{option}<worldbody><geom type="plane" size="9 9 1" pos="0 0 -.09"/>
            <body name="sled"><joint name="j" type="slide" axis="1 0 0" {joint}/><geom size=".1"/>
            <body name="head" pos="0 0 1"><joint name="ball" type="ball"/><geom size=".1"/></body>
            </body></worldbody>
            <tendon><fixed name="t" {tendon}><joint joint="j" coef="2"/></fixed></tendon>
            <actuator>{actuator}</actuator></mujoco>"""
        )
    except ValueError:
        if mujoco.mj_version() >= 4_001_000:
            raise
        pytest.skip("this MuJoCo is too old for the model")


def driven(model):
    """After some steps at one place and speed, in which the actuators' own states grow."""
    data = mujoco.MjData(model)
    for _ in range(10):
        data.qpos[:], data.qvel[:], data.ctrl[:] = [0.3, 1, 0, 0, 0], 0.2, 0.7
        mujoco.mj_step(model, data)
    return data


def scaled(values, **parts):
    scales.apply(model := rig(**parts), values)
    return model


@pytest.mark.parametrize("name", ACTUATORS | ONE_WAY)
def test_an_actuators_force_is_multiplied_whatever_the_mass(name):
    parts = (ACTUATORS | ONE_WAY)[name]
    usual = driven(rig(**parts)).qfrc_actuator
    assert usual.any()
    for scale in (0, 0.8, 3) + (-1, -0.5) * (name in ACTUATORS):
        together = scaled({"actuator_scale": scale, "mass_scale": 2}, **parts)
        scales.apply(in_turn := scaled({"actuator_scale": scale}, **parts), {"mass_scale": 2})
        for model in (together, in_turn):
            assert driven(model).qfrc_actuator == pytest.approx(scale * usual, abs=1e-9)


@pytest.mark.parametrize(
    ("actuator", "scale"),
    [
        *((parts["actuator"], -1) for parts in ONE_WAY.values()),
        ('<general joint="j" gaintype="user"/>', 2),
        ('<pid joint="j" kp="9" input="pos ff"/>', 2),
    ],
)
def test_a_force_that_cannot_be_scaled_is_named(actuator, scale):
    with pytest.warns(UserWarning, match=r"actuator_scale does not reach .*\['odd'\]"):
        scaled({"actuator_scale": scale}, actuator=actuator.replace("/>", ' name="odd"/>'))


@pytest.mark.parametrize(
    "parts",
    [
        {"joint": 'damping="2"'},
        {"joint": 'damping="2 3 4"'},
        {"tendon": 'damping="2 3 4"'},
        {"actuator": '<motor joint="j" damping="2 3 4"/>'},
    ],
    ids=str,
)
def test_all_damping_is_multiplied(parts):
    usual = driven(rig(**parts)).qfrc_passive
    assert usual.any()
    assert driven(scaled({"damping_scale": 3}, **parts)).qfrc_passive == pytest.approx(3 * usual)


@pytest.mark.parametrize(
    "scene",
    [
        '<body><freejoint/><geom size=".1"/></body></worldbody>',
        '<body><freejoint/><geom size=".1"/></body></worldbody>'
        '<option><flag override="enable"/></option>',
        '<body><freejoint/><geom name="b" size=".1"/></body></worldbody>'
        '<contact><pair geom1="a" geom2="b" friction="2 2"/></contact>',
        '<flexcomp name="f" type="grid" count="2 2 1" spacing=".3 .3 .3" dim="2" radius=".1">'
        '<contact friction="3"/><edge equality="true"/></flexcomp></worldbody>',
    ],
    ids=["geoms", "override", "pair", "flex"],
)
def test_the_friction_of_every_contact_is_multiplied(scene):
    floor = '<geom name="a" type="plane" size="9 9 1" pos="0 0 -.09"/>'
    model, frictions = (
        mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{floor}{scene}</mujoco>"),
        [],
    )
    for scale in (1, 0.5):
        scales.apply(model, {"friction_scale": scale})
        mujoco.mj_forward(model, data := mujoco.MjData(model))
        frictions.append(data.contact.friction.copy())
    assert frictions[0].size
    assert frictions[1] == pytest.approx(frictions[0] / 2)


def test_masses_multiply_in_any_order_and_what_follows_from_them_is_renewed():
    usual, values = rig(), {"mass_scale": 2, "head_mass_scale": 3, "gravity": 1.6}
    for order in itertools.permutations(values.items()):
        model = scaled(dict(order))
        assert model.body_mass == pytest.approx(usual.body_mass * [1, 2, 6])
        assert model.body_inertia[2] == pytest.approx(6 * usual.body_inertia[2])
        assert model.body_subtreemass[1] == pytest.approx(model.body_mass.sum())
        assert model.opt.gravity.tolist() == [0, 0, -1.6]


def test_the_defaults_change_nothing():
    found = scales.defaults(rig())
    assert len(found) == 7
    assert {"sled_mass_scale": 1, "gravity": 9.81}.items() <= found.items()
    parts = ACTUATORS["servo"]
    assert np.array_equal(driven(scaled(found, **parts)).qacc, driven(rig(**parts)).qacc)


@pytest.mark.parametrize(
    "wrong",
    [{"tail_mass_scale": 2}, {"sled": 2}, {"mass_scale": 0}, {"friction_scale": np.nan}],
    ids=str,
)
def test_a_wrong_name_or_value_changes_nothing(wrong):
    model = rig()
    with pytest.raises(ValueError, match=min(wrong)):
        scales.apply(model, {"gravity": 1, **wrong})
    assert model.opt.gravity[2] == -9.81
