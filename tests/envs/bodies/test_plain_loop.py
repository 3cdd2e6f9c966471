"""An uncompiled `Body` against a plain loop over one `MjData`, to the last digit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

mujoco = pytest.importorskip("mujoco")

from mtrl_envs import Body, Model  # noqa: E402

pytestmark = pytest.mark.skipif(mujoco.mj_version() < 4_001_000, reason="it has no plastic springs")

SCENE = """<mujoco><option timestep=".004" {option}>{flag}</option><worldbody>
<geom type="plane" size="1 1 1"/>
<body name="post" mocap="true" pos=".25 0 .1"><geom type="capsule" size=".05 .1"/></body>
<body name="sled" pos="0 0 .079"><joint name="x" type="slide" axis="1 0 0" {spring}/>
  <joint name="z" type="slide"/><geom size=".08" mass="1" friction=".2"/>
  <body pos="0 0 .1"><joint name="mast" axis="0 1 0" range="-40 40" damping=".02"/>
    <geom type="capsule" size=".02" fromto="0 0 0 0 0 .3"/></body></body></worldbody>
<actuator><general name="push" joint="x" gear="12" ctrlrange="-1 1" {first}/>
  <position joint="mast" kp="3" ctrlrange="-.5 .5" {second}/></actuator>
<sensor><jointpos joint="x" {sensor}/></sensor>
<keyframe><key name="set" time="{time}" qpos=".02 0 .2" qvel=".3 0 0" ctrl=".1 .2"
  mpos="-.2 0 .1" mquat="1 0 .3 0"/></keyframe></mujoco>"""

DELAYS = ["", 'delay=".012" nsample="4"', 'delay=".03" nsample="9" interp="cubic"', 'nsample="6"']
files = st.builds(
    SCENE.format,
    option=st.sampled_from(
        ["", 'iterations="1"', 'integrator="RK4"', 'solver="PGS" iterations="3" cone="elliptic"']
    ),
    flag=st.sampled_from(["", "", '<flag sleep="enable"/>']),
    spring=st.sampled_from(["", 'stiffness="60" damping="3" springyield=".01"']),
    first=st.sampled_from([*DELAYS, 'dyntype="filter" dynprm=".05" delay=".02" nsample="5"']),
    second=st.sampled_from(DELAYS),
    sensor=st.sampled_from(["", 'delay=".008" nsample="2"']),
    time=st.sampled_from([0, 1.5]),
).filter(lambda text: not ("RK4" in text and "sleep" in text))


def change(model, what, amount):
    if "time step" in what:
        model.opt.timestep *= amount
    if "controls" in what:
        model.actuator_ctrlrange[0] *= amount
    if "start" in what:
        model.qpos0[0] += 0.01 * amount
        model.key_qpos[0, 2] -= 0.1 * amount
        model.key_ctrl[0] *= amount
    if "post" in what:
        model.body("post").pos[0] *= amount
        model.key_mpos[0, 0] *= amount
    if "delay" in what and model.actuator_history[0, 0]:
        model.actuator_delay[0] = 0.01 * amount
    if "mass" in what:
        model.body("sled").mass *= amount


def robot(file, keyframe, steps, what):
    class Robot(Model):
        body = Body(file, keyframe, steps=steps)
        action_space, amount = body.action_space, 1.0

        def adjust(self, model):
            change(model, what, self.amount)

        def start(self, rng):
            return *self.body.start(), 0.0

        def step(self, state, action):
            return *self.body.step(state, action), state[-1] + self.body.dt

        def reward(self, state, action, after):
            return self.body.position(after, "post")[0]

    return Robot


@settings(max_examples=40)
@given(
    text=files,
    keyframe=st.sampled_from([None, "set"]),
    steps=st.integers(1, 4),
    what=st.sets(st.sampled_from(["time step", "controls", "start", "post", "delay", "mass"])),
    amount=st.sampled_from([0.7, 1.2]),
)
@pytest.mark.filterwarnings("ignore:adjust moves a mocap body")
def test_a_body_moves_as_in_a_plain_loop(tmp_path_factory, text, keyframe, steps, what, amount):
    (file := tmp_path_factory.getbasetemp() / "sled.xml").write_text(text)
    env = robot(file, keyframe, steps, what).Env(amount=amount)
    change(model := mujoco.MjModel.from_xml_string(text), what, amount)
    mujoco.mj_setConst(model, data := mujoco.MjData(model))
    np.testing.assert_allclose(env.action_space.high, model.actuator_ctrlrange[:, 1], 1e-6)
    rng = np.random.default_rng(0)
    for _ in range(2):  # nothing of one episode may reach the next
        mujoco.mj_resetDataKeyframe(model, data, 0 if keyframe else -1)
        began, _ = data.time, env.reset()
        np.testing.assert_array_equal(env.model.body.home_controls, data.ctrl)
        for action in rng.uniform(-0.45, 0.45, (6, 2)).repeat(4, axis=0):
            seen, reward, *_ = env.step(action)
            data.ctrl = action
            mujoco.mj_step(model, data, steps)
            np.testing.assert_array_equal(env.state[:6], np.r_[data.qpos, data.qvel])
            assert reward == data.mocap_pos[0, 0]
        np.testing.assert_allclose(seen, [*env.state[:6], *data.act, data.time - began], 1e-6)


@pytest.fixture
def late(tmp_path):
    parts = {"option": 'iterations="1"', "first": DELAYS[2], "time": 0}
    empty = dict.fromkeys(("flag", "spring", "second", "sensor"), "")
    (tmp_path / "late.xml").write_text(SCENE.format(**parts, **empty))
    return robot(tmp_path / "late.xml", None, 2, ())


def test_episodes_that_take_turns_keep_their_own_histories(late, tmp_path):
    vector, actions = late.VectorEnv(3), np.random.default_rng(0).uniform(-0.5, 0.5, (20, 3, 2))
    vector.reset(seed=0)
    for each in actions:
        vector.step(each)
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "late.xml"))
    for place, state in enumerate(vector.state):
        data = mujoco.MjData(model)
        for data.ctrl in actions[:, place]:
            mujoco.mj_step(model, data, 2)
        np.testing.assert_array_equal(state[:3], data.qpos)


def test_a_state_without_the_history_still_steps_and_is_told(late):
    with pytest.warns(UserWarning, match="delays .* start anew at each step; use body.start"):
        assert len(late.body.step(np.zeros(6), [1, 0])) == 6
