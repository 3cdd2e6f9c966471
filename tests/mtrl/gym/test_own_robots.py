"""Models with a `Body`, against MuJoCo used directly."""

import importlib
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import mtrl

mujoco = pytest.importorskip("mujoco")

from mtrl_envs import Body, Model  # noqa: E402
from mtrl_envs.compiler.inspection import values_in_lanes  # noqa: E402
from mtrl_envs.compiler.program import numbers_of, trace  # noqa: E402

EXAMPLES = Path(__file__).parents[3] / "examples"
pytestmark = pytest.mark.filterwarnings("ignore:.*Overriding environment")


class Tumbler(Model):
    body = Body(EXAMPLES / "crawler.xml", steps=4)
    action_space = body.action_space
    payload = 0.0

    def adjust(self, model):
        model.body("trunk").mass += self.payload

    def start(self, rng):
        state = self.body.start(rng, noise=0.3)
        state[3:7], state[11:17] = rng.normal(size=4), rng.normal(size=6)
        return *state, 0

    def step(self, state, action):
        return *self.body.step(state, action), state[-1] + self.body.dt

    def observe(self, state):
        body = self.body
        parts = [f(state, "trunk") for f in (body.position, body.velocity, body.spin)]
        parts += [body.rotation(state, "trunk").ravel(), [body.touches(state, "belly") * 1.0]]
        parts += [body.joint_positions(state, "back_left", "front_left"), body.joint_speeds(state)]
        return np.concatenate(parts)

    def reward(self, state, action, after):
        return self.body.position(after, "trunk")[2]


def test_the_environment_is_mujoco_with_the_payload_and_the_scales():
    env = Tumbler.Env(payload=0.5, mass_scale=2.0, gravity=5.0)
    model = mujoco.MjModel.from_xml_path(str(EXAMPLES / "crawler.xml"))
    model.body_mass[:], model.body_inertia[:] = model.body_mass * 2, model.body_inertia * 2
    model.body_mass[1], model.opt.gravity[2] = model.body_mass[1] + 0.5, -5
    mujoco.mj_setConst(model, data := mujoco.MjData(model))
    env.reset(options={"state": np.r_[0, 0, 0.1, 0.2, 1, 0.1, 0, np.zeros(15)]})  # on its back
    data.qpos, data.qvel, touches = env.state[:11], env.state[11:21], []
    for _ in range(40):
        seen = env.step(action := env.action_space.sample())[0]
        data.ctrl = action
        mujoco.mj_step(model, data, 4)
        mujoco.mj_forward(model, data)
        rotation, joints = data.xmat[1].reshape(3, 3), data.qpos[[9, 7]]
        touches.append(model.geom("belly").id in data.contact.geom)
        expected = np.r_[data.qpos[:3], data.qvel[:3], rotation @ data.qvel[3:6], rotation.flat]
        np.testing.assert_allclose(
            seen, np.r_[expected, touches[-1], joints, data.qvel[6:]], atol=1e-3
        )
    assert any(touches) and not all(touches)
    assert env.state[-1] == pytest.approx(0.8)


def test_compiled_it_sees_the_same_over_ranges_and_with_late_actions():
    vary = {"payload": ["0..1"], "friction_scale": ["0.3..2"], "action_delay": ["0..1"]}
    (task,) = mtrl.gym_family(Tumbler, vary, horizon=12).tasks
    weights = np.random.default_rng(0).normal(0, 0.05, (1, task.dimension)).astype(np.float32)
    ours, theirs = (t.play(weights, np.arange(30)[None]) for t in (task, task.for_testing()))
    assert task.compiled
    np.testing.assert_allclose(ours.episodes, theirs.episodes, rtol=1e-3)
    np.testing.assert_allclose(ours.moments, theirs.moments, rtol=0.02, atol=0.5)


def robot(file, **how):
    class Robot(Model):
        body = Body(file, **how)
        action_space = body.action_space

        def start(self, rng):
            return self.body.start(rng, noise=0.1)

        def step(self, state, action):
            return self.body.step(state, action)

        def reward(self, state, action, after):
            return after[0]

    return Robot


URDF = """<robot name="arm"><link name="base"/>{}</robot>"""
LINK = """<link name="link{n}"><inertial><origin xyz="0 0 0.15"/><mass value="1"/>
<inertia ixx="0.01" iyy="0.012" izz="0.003" ixy="0.001" ixz="0" iyz="0"/></inertial>
<collision><origin xyz="0 0 0.15"/><geometry><cylinder radius="0.03" length="0.25"/></geometry>
</collision></link><joint name="joint{n}" type="revolute"><parent link="{parent}"/>
<child link="link{n}"/><origin xyz="0 0 0.3" rpy="0.1 0 0.3"/><axis xyz="{axis}"/>
<limit lower="-1" upper="1" effort="{n}0" velocity="3"/><dynamics damping="0.5" friction="0.1"/>
</joint>"""


def test_a_urdf_arm_gets_motors_and_is_compiled_without_its_contacts(tmp_path):
    links = [("base", "0 0 1"), ("link1", "0 1 0"), ("link2", "1 0 0")]
    text = "".join(LINK.format(n=n, parent=p, axis=a) for n, (p, a) in enumerate(links, start=1))
    (file := tmp_path / "arm.urdf").write_text(URDF.format(text))
    as_it_is = mtrl.gym_family(robot(file), horizon=20)
    assert not as_it_is.tasks[0].compiled and 'contacts="ground"' in as_it_is.notes[0]
    arm = robot(file, contacts=False, steps=5)
    assert arm.action_space.high.tolist() == [10, 20, 30]
    assert mtrl.gym_family(arm, horizon=20).tasks[0].compiled


def test_contacts_with_the_ground_alone_and_how_often_others_would_have_happened(tmp_path):
    """A can falls through the one that carries it, which it is clear of after 0.3 m."""
    can = '<geom type="cylinder" size=".1 .15"/>'
    (file := tmp_path / "can.xml").write_text(
        f"""<mujoco><worldbody><geom type="plane" size="1 1 1"/><body pos="0 0 1">{can}
        <body><joint name="up" type="slide"/>{can}</body></body></worldbody>
        <actuator><motor joint="up" gear=".001"/></actuator></mujoco>"""
    )
    assert not mtrl.gym_family(robot(file), horizon=50).tasks[0].compiled
    problem = mtrl.gym_family(robot(file, contacts="ground", steps=5), horizon=50)
    (row,) = mtrl.train(problem, steps=200, workers=1, out=tmp_path / "run").tasks
    assert problem.tasks[0].compiled
    assert row.self_contacts == pytest.approx(np.sqrt(2 * 0.3 / 9.81) / 0.5, abs=0.1)
    assert "self_contacts" in (tmp_path / "run" / "results.csv").read_text()
    with pytest.raises(ValueError, match='True, False or "ground"'):
        Body(file, contacts="floor")


ARM = """<mujoco><asset><mesh name="looks" vertex="0 0 0 1 0 0 0 1 0 0 0 1"/></asset><worldbody>
<body name="arm"><joint name="elbow" axis="0 1 0"/><site name="tip" pos="0.5 0 0" euler="0 0 90"/>
<geom type="mesh" mesh="looks" contype="0" conaffinity="0"/></body></worldbody>
<actuator>{}</actuator><keyframe><key name="up" qpos="-1.5" ctrl="0.2"/></keyframe></mujoco>"""


@pytest.fixture
def arm_file(tmp_path):
    (tmp_path / "arm.xml").write_text(ARM.format('<motor joint="elbow"/>'))
    return tmp_path / "arm.xml"


def test_a_mesh_for_looks_a_keyframe_and_a_site(arm_file):
    class Arm(robot(arm_file, keyframe="up")):
        def observe(self, state):
            body = self.body
            return (
                *body.position(state, "tip"),
                *body.velocity(state, "tip"),
                *body.rotation(state, "tip")[:, 1],
            )

    arm, angle, speed = Arm(), 0.7, 2.0
    assert (arm.body.start().tolist(), arm.body.home_controls.tolist()) == ([-1.5, 0], [0.2])
    along, across = np.array(
        [[np.cos(angle), 0, -np.sin(angle)], [-np.sin(angle), 0, -np.cos(angle)]]
    )
    expected, state = np.r_[0.5 * along, 0.5 * speed * across, -along], np.array([angle, speed])
    np.testing.assert_allclose(arm.observe(state), expected, atol=1e-12)
    compiled = values_in_lanes(trace(arm), numbers_of(arm), state[:, None], np.zeros((1, 1)))
    np.testing.assert_allclose(compiled[:9, 0], expected, atol=1e-6)
    assert mtrl.gym_family(Arm, horizon=20).tasks[0].compiled


@pytest.mark.parametrize("more", ["", 'armature="0.1"'])
def test_an_actuator_with_a_state_trains_compiled_or_else_in_mujoco(arm_file, more):
    servo = f'<intvelocity joint="elbow" kp="500" actrange="-1 1" {more}/>'
    arm_file.write_text(ARM.format(servo))
    problem = mtrl.gym_family(arm := robot(arm_file), horizon=5)
    assert problem.tasks[0].compiled == (not more)
    assert ("its model needs armature on an actuator" in "".join(problem.notes)) == bool(more)
    assert arm.body.step([0, 0, 0.5], [1.0])[2] == pytest.approx(0.502)
    assert np.isfinite(mtrl.train(problem, budget=50, workers=1).tasks[0].best)


def test_a_parameter_may_change_the_shape_in_a_list_but_not_in_a_range(arm_file):
    class Tilted(robot(arm_file)):
        tilt = 0.0

        def adjust(self, model):
            model.jnt_axis[0] = np.sin(self.tilt), np.cos(self.tilt), 0

    listed = mtrl.gym_family(Tilted, {"tilt": [0.0, 1.0]}, horizon=9)
    assert all(task.compiled for task in listed.tasks)
    ranged = mtrl.gym_family(Tilted, {"tilt": ["0..1"]}, horizon=9)
    assert not ranged.tasks[0].compiled and "shape" in ranged.notes[0]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda file: Body("nowhere.xml"), r"file is missing: there is no .*gym/nowhere.xml or "),
        (
            lambda file: Body(file.write_text("<mujoco><body") and file),
            "cannot load .*arm.xml: XML",
        ),
        (lambda file: Body(file, keyframe="down"), "no keyframe 'down'; it has up"),
        (lambda file: Body(file, steps=0), "steps is a whole number"),
        (
            lambda file: Body(file).position([0, 0], "top"),
            "no body or site 'top'; it has .*arm, tip",
        ),
        (lambda file: Body(file).joint_speeds([0, 0], "knee"), "no joint 'knee'; it has elbow"),
        (lambda file: Body(file).step([0, 0], [1, 2]), r"takes 1 control\(s\), not 2"),
        (lambda file: Body(file).step([0], [1]), "begins with the body's 2 numbers; it has 1"),
    ],
)
def test_a_mistake_gets_one_line(arm_file, mistake, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        mistake(arm_file)
    assert "\n" not in str(caught.value)


def test_a_robot_that_blows_up_has_failed(arm_file, monkeypatch):
    monkeypatch.chdir(arm_file.parent)  # MuJoCo writes a log
    env = robot(arm_file).Env(actuator_scale=1e15)
    env.reset(seed=0)
    _, reward, ended, *_ = env.step([1.0])
    assert ended and np.isnan(reward)


def test_a_run_finds_its_file_from_elsewhere_and_notices_a_change(cli, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("crawler.py", "crawler.xml"):
        shutil.copy(EXAMPLES / name, home)
    monkeypatch.syspath_prepend(home)
    monkeypatch.delitem(sys.modules, "crawler", raising=False)
    cli("train --env crawler:Crawler-v0 --horizon 5 --budget 50 --workers 1 --out run")
    assert "changed" not in cli("evaluate run --episodes 2").err
    (home / "crawler.xml").write_text((home / "crawler.xml").read_text().replace("0.6", "0.7"))
    importlib.reload(sys.modules["crawler"])
    assert "has changed since the run began" in cli("evaluate run --episodes 2").err
    assert "another robot" in cli("resume run --budget 99", status=2).err
    del sys.modules["crawler"], gymnasium.registry["Crawler-v0"]


def test_answers_follow_the_state_and_the_parameters_though_the_last_ones_are_kept():
    model, other = Tumbler(), Tumbler(gravity=0.0)
    state = np.array(model.start(np.random.default_rng(0)))
    state[2], state[11:] = 5, 0
    model.body.position(state, "trunk")[:] = 0  # a caller may change what it was given
    assert model.body.position(state, "trunk")[2] == 5
    state[2] = 6
    assert model.body.position(state, "trunk")[2] == 6

    def falling(each):
        return -each.body.step(state, np.zeros(4))[13] / each.body.dt

    assert falling(model) - falling(other) == pytest.approx(9.81)
    other.gravity = 5.0
    assert falling(model) - falling(other) == pytest.approx(4.81)
