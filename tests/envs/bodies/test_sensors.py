"""Sensors and applied forces, in MuJoCo and compiled, against a plain MuJoCo loop."""

import numpy as np
import pytest
from gymnasium.spaces import Box

mujoco = pytest.importorskip("mujoco")

from mtrl_envs import Body, Model  # noqa: E402
from mtrl_envs.bodies.parts import names_of  # noqa: E402
from mtrl_envs.bodies.sensors import SENSORS  # noqa: E402
from mtrl_envs.compiler.inspection import values_in_lanes  # noqa: E402
from mtrl_envs.compiler.program import numbers_of, trace  # noqa: E402

FRAMES = ["pos", "quat", "xaxis", "yaxis", "zaxis", "linvel", "angvel"]
ZONES = ["sphere", "box", "capsule", "cylinder", "ellipsoid"]
DECLARED = [
    *(f'{k} site="imu"' for k in ("gyro", "velocimeter", "accelerometer", "magnetometer")),
    *(f'{k} site="hip"' for k in ("force", "torque")),
    *(f'{k} joint="knee"' for k in ("jointpos", "jointvel", "jointactuatorfrc")),
    *(f'{k} joint="hip"' for k in ("ballquat", "ballangvel")),
    *(f'{k} tendon="cord"' for k in ("tendonpos", "tendonvel")),
    *(f'actuator{k} actuator="servo"' for k in ("pos", "vel", "frc")),
    *(f'subtree{k} body="thigh"' for k in ("com", "linvel")),
    *(f'frame{k} objtype="geom" objname="foot"' for k in [*FRAMES, "linacc", "angacc"]),
    *(f'frame{k} objtype="body" objname="shin" reftype="site" refname="imu"' for k in FRAMES),
    'framequat objtype="xbody" objname="thigh"',
    'gyro site="hip" cutoff="0.5"',
    'contact geom1="floor" geom2="belly" data="found" reduce="mindist"',
    *(f'touch site="{zone}"' for zone in [*ZONES, "toe"]),
]
XML = """<mujoco><option integrator="{integrator}" cone="{cone}" timestep="0.004"/>
<worldbody><geom name="floor" type="plane" size="1 1 1"/>
<body name="trunk" pos="0 0 .1"><freejoint/><geom name="belly" type="box" size=".1 .08 .04"/>
<site name="imu" pos=".03 .02 .01" euler="20 30 40"/>{zones}
<body name="thigh" pos=".13 0 0" quat="-.9 .1 .2 .3"><joint name="hip" type="ball" damping=".02"/>
<geom type="capsule" fromto="0 0 0 .1 0 0" size=".02"/>
<site name="hip" pos=".01 0 0" euler="0 9 50"/>
<body name="shin" pos=".1 0 0"><joint name="knee" axis="0 1 0" ref="10" armature=".01"/>
<geom name="foot" pos=".1 .01 0" size=".04" euler="10 0 70"/>
<site name="toe" pos=".1 0 0" size=".06"/>
</body></body></body></worldbody>
<tendon><spatial name="cord"><site site="imu"/><site site="toe"/></spatial></tendon>
<actuator><position name="servo" joint="knee" kp="2" gear="1.5" forcerange="-1 1"/></actuator>
<sensor>{sensors}</sensor></mujoco>"""
ZONE = '<site name="{0}" type="{0}" pos=".08 .06 0" size=".05 .04 .06" euler="70 20 0"/>'


def robot(integrator="Euler", cone="pyramidal", declared=DECLARED):
    sensors = "".join(f'<{each} name="s{n}"/>' for n, each in enumerate(declared))
    zones = "".join(map(ZONE.format, ZONES))
    xml = XML.format(integrator=integrator, cone=cone, zones=zones, sensors=sensors)
    names = names_of(plain := mujoco.MjModel.from_xml_string(xml), "sensor")

    class Sensing(Model):
        body = Body(mujoco.MjModel.from_xml_string(xml), steps=3, sensors=names[::-1])
        action_space = Box(-1, 1, (10,))

        def start(self, rng):
            return self.body.start(rng, noise=0.5)

        def step(self, state, action):
            forces = {"trunk": action[1:7] * [9, 9, 9, 3, 3, 3], "shin": 3 * action[7:]}
            return self.body.step(state, action[:1], forces)

        def observe(self, state):
            return np.concatenate([self.body.sensor(state, name) for name in names])

        def reward(self, state, action, after):
            return 0.0

    return plain, Sensing()


@pytest.mark.parametrize(("integrator", "cone"), [("Euler", "pyramidal"), ("RK4", "elliptic")])
def test_every_sensor_and_force_is_mujocos(integrator, cone):
    plain, model = robot(integrator, cone)
    kinds = {mujoco.mjtSensor(each).name[7:].lower() for each in plain.sensor_type}
    assert kinds == SENSORS.keys()
    rng, data, rows = np.random.default_rng(0), mujoco.MjData(plain), []
    state = model.start(rng)
    data.qpos = state[: plain.nq]
    mujoco.mj_forward(plain, data)
    assert model.observe(state) == pytest.approx(data.sensordata)
    mujoco.mj_resetData(plain, data)
    data.qpos = state[: plain.nq]
    for action in rng.uniform(-1, 1, (60, 10)).repeat(8, axis=0):
        data.ctrl, data.xfrc_applied[1] = action[:1], action[1:7] * [9, 9, 9, 3, 3, 3]
        data.xfrc_applied[3, :3] = 3 * action[7:]
        mujoco.mj_step(plain, data, 3)
        rows.append((state, action, data.sensordata.copy()))
        state = model.step(state, action)
        assert np.array_equal(model.observe(state), data.sensordata)

    states, actions, expected = map(np.array, zip(*rows, strict=True))
    found = values_in_lanes(trace(model), numbers_of(model), states.T, actions.T).T
    ours = np.array([model.observe(row[plain.nsensordata : -2]) for row in found])
    assert (expected.std(axis=0) > 0).all()
    wrong = abs(ours - expected) > 0.003 * (abs(expected) + expected.std(axis=0))
    owners = np.repeat(DECLARED, plain.sensor_dim)
    assert owners[wrong.mean(axis=0) > 0.01].tolist() == []


def test_a_sensor_that_is_not_compiled_is_named_and_read_in_mujoco():
    _, model = robot(declared=['rangefinder site="imu"'])
    assert model.observe(model.start(np.random.default_rng(0))).shape == (1,)
    with pytest.raises(ValueError, match="its sensor 's0' is of the kind rangefinder"):
        trace(model)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda plain, _: Body(plain, sensors="s0"), "a list of the names"),
        (lambda plain, _: Body(plain, sensors=["gyro"]), "no sensor 'gyro'; it has s0"),
        (lambda plain, state: Body(plain).sensor(state, "s0"), r"give the Body sensors=\['s0'\]"),
        (lambda plain, state: Body(plain).step(state, [0], {"trunk": [1, 2]}), "has 3 numbers"),
        (lambda plain, state: Body(plain).step(state, [0], {"tail": [0, 0, 1]}), "no body 'tail'"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    plain, model = robot(declared=DECLARED[:1])
    with pytest.raises(ValueError, match=cause):
        mistake(plain, model.start(np.random.default_rng(0)))
