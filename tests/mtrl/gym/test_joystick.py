"""Joystick-v0, on the crawler and on a biped with motors."""

import ctypes
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import mtrl

mujoco = pytest.importorskip("mujoco")

ID = "mtrl_envs:Joystick-v0"
CRAWLER = str(Path(__file__).parents[3] / "examples/crawler.xml")
LEG = """<body pos="0 {y} -.1"><joint name="{side}_hip" axis="0 1 0"/>
<geom type="capsule" fromto="0 0 0 0 0 -.36" size=".02"/>
<body pos="0 0 -.38"><joint name="{side}_ankle" axis="1 0 0"/>
<geom name="{side}_foot" type="box" size=".1 .04 .02"/></body></body>"""
BIPED = """<mujoco><option timestep="0.004"/><default><joint armature=".05"/><geom contype="0"/>
<motor gear="2" ctrlrange="-3 3"/></default>
<worldbody><geom type="plane" size="1 1 1" contype="1"/>
<body name="pelvis" pos="0 0 .5"><freejoint/><geom size=".08" conaffinity="0"/>
<body><joint name="arm" axis="0 1 0"/><geom size=".03" pos="0 .2 0"/></body>{}{}</body></worldbody>
<actuator><motor joint="arm"/><motor joint="left_hip"/><motor joint="left_ankle"/>
<motor joint="right_hip"/><motor joint="right_ankle"/></actuator>
<keyframe><key name="lying" qpos="0 0 .1 .7 0 .7 0 0 0 0 0 0"/>
<key name="home" qpos="0 0 .5 1 0 0 0 .3 0 0 0 0"/></keyframe></mujoco>""".format(
    LEG.format(side="left", y=0.1), LEG.format(side="right", y=-0.1)
)


@pytest.fixture
def biped(tmp_path):
    (file := tmp_path / "biped.xml").write_text(BIPED)
    return str(file)


def test_it_finds_the_feet_the_legs_and_the_home_pose(biped):
    legs = gymnasium.make(ID, xml_file=biped).unwrapped.model.legs
    assert legs.names == ["left_hip", "left_ankle", "right_hip", "right_ankle"]
    assert legs.height == pytest.approx(0.5)
    assert [len(foot.sole) for foot in legs.feet] == [8, 8]
    assert sorted(legs.beats) == [-1, 1]
    front_left, front_right, back_left, back_right = gymnasium.make(
        ID, xml_file=CRAWLER
    ).unwrapped.model.legs.beats
    assert front_left == back_right == -front_right == -back_left  # a trot


def test_motors_get_the_pd_loop_that_the_names_give(biped):
    env = gymnasium.make(ID, xml_file=biped, push_speed=0).unwrapped
    env.reset(seed=0)
    plain = mujoco.MjModel.from_xml_path(biped)
    data = mujoco.MjData(plain)
    data.qpos, data.qvel = env.state[:12], env.state[12:23]
    gains = [re.search(r"kp (.*), kd (.*)\)", name).groups() for name in env.model.action_names]
    kp, kd = np.array(gains, float).T
    targets = np.array([0.6, 0.1, -0.6, 0.0])
    env.step(targets)
    for _ in range(5):
        data.ctrl[1:] = (kp * (targets - data.qpos[8:]) - kd * data.qvel[7:]) / 2
        mujoco.mj_step(plain, data)
    assert abs(kp * targets).max() > 6  # so the limit of the torque acts
    assert env.state[8:12] == pytest.approx(data.qpos[8:], abs=1e-4)
    for _ in range(20):
        env.step(env.model.legs.home)
    assert env.state[7] == pytest.approx(0.3, abs=0.05)  # the arm holds its pose


def test_commands_change_and_some_are_to_stand():
    env = gymnasium.make(ID, xml_file=CRAWLER, command_every=2, top_speed=0.4).unwrapped
    commands = [env.reset(seed=0)[0][-5:-2]]
    commands += [env.step(np.zeros(4))[0][-5:-2] for _ in range(199)]
    assert np.array_equal(commands[::2], commands[1::2])
    assert abs(np.array(commands)).max(axis=0) == pytest.approx([0.4, 0.2, 1], rel=0.1)
    assert 0.05 < np.mean([not each.any() for each in commands]) < 0.3
    env.command = [0.3, 0, -1]
    assert env.step(np.zeros(4))[0][-5:-2] == pytest.approx([0.3, 0, -1])


def test_a_push_changes_the_momentum_by_up_to_its_speed(biped):
    speeds = []
    for seed in range(12):
        env = gymnasium.make(ID, xml_file=biped, push_every=10, gravity=0).unwrapped
        env.reset(seed=seed)
        env.state[2] += 1
        for _ in range(10):
            env.step(env.model.legs.home)
        data = mujoco.MjData(plain := mujoco.MjModel.from_xml_path(biped))
        data.qpos, data.qvel = env.state[:12], env.state[12:23]
        mujoco.mj_forward(plain, data)
        mujoco.mj_subtreeVel(plain, data)
        speeds.append(np.linalg.norm(data.subtree_linvel[1]))
    assert 0.35 < max(speeds) < 0.51
    assert min(speeds) < 0.2


def test_each_term_has_its_weight(biped):
    def terms(**weights):
        env = gymnasium.make(ID, xml_file=biped, command=(0, 0, 0), **weights)
        env.reset(seed=0)
        return env.step(np.full(4, 0.2, np.float32))[4]["reward_terms"]

    usual, model = terms(), gymnasium.make(ID, xml_file=biped).unwrapped.model
    doubled = terms(**{f"{name}_weight": 2 * getattr(model, f"{name}_weight") for name in usual})
    assert doubled == pytest.approx({name: 2 * value for name, value in usual.items()})
    assert all(usual.values())


def test_a_run_has_ranges_unasked_and_its_header_drives_a_plain_loop(cli, compile_c):
    Path("robot.xml").write_text(Path(CRAWLER).read_text())
    line = f"train --env {ID} --keyword xml_file=robot.xml --keyword payload=0.1 --horizon 10"
    said = cli(f"{line} --learn 1 --steps 3k --workers 1 --out run")
    assert "compiled equations that matched" in said.out + said.err
    assert "friction_scale=0.6..1.4, actuator_scale=0.85..1.15, action_delay=0..1" in said.out
    assert "measures/speed_error" in Path("run/results.csv").read_text()
    (header,) = mtrl.export("run", kind="c")
    assert "angle of front_left (qpos[7])" in header.read_text()
    act = "void act(float *seen, float *action) { mtrl_task_0_act(seen, action, 0); }"
    Path("act.c").write_text(f'#include "{header.absolute()}"\n{act}\n')
    library, policy = compile_c("act.c"), mtrl.load_policy("run")

    command, plain = (0.3, 0.1, 0.5), mujoco.MjModel.from_xml_path("robot.xml")
    env = gymnasium.make(ID, xml_file="robot.xml", command=command, push_speed=0).unwrapped
    seen, data, targets = env.reset(seed=0)[0], mujoco.MjData(plain), np.zeros(4, np.float32)
    data.qpos, axes = env.state[:11], np.zeros((3, 3))
    rate = float(re.search(r"sin\(2 pi (\S+) t\)", header.read_text())[1])
    for _ in range(30):
        mujoco.mju_quat2Mat(axes.ravel(), data.qpos[3:7])
        trunk, phase = (data.qvel[:3] @ axes, data.qvel[3:6], axes[2]), 2 * np.pi * rate * data.time
        joints, clock = (data.qpos[7:], data.qvel[6:], targets), (np.sin(phase), np.cos(phase))
        ours = np.concatenate([*trunk, *joints, command, clock], dtype=np.float32)
        assert ours == pytest.approx(seen, abs=1e-3)
        library.act(*(each.ctypes.data_as(ctypes.c_void_p) for each in (ours, targets)))
        data.ctrl = targets
        mujoco.mj_step(plain, data, 4)
        seen = env.step(policy.act(seen))[0]

    Path("robot.xml").write_text(Path(CRAWLER).read_text().replace('mass="0.6"', 'mass="0.9"'))
    assert "changed" in cli("resume run --steps 6k", 2).err


def test_make_vec_has_no_ranges_and_a_worker_gets_the_robot(biped):
    import cloudpickle

    assert mtrl.make_vec(ID, 2, xml_file=biped).get_attr("friction_scale") == (1, 1)
    task = mtrl.gym_family(ID, keywords={"xml_file": biped}, compiled=False).tasks[0]
    sent = cloudpickle.dumps(task.environment)
    Path(biped).unlink()
    assert cloudpickle.loads(sent).make().reset(seed=0)[0].shape == (26,)


@pytest.mark.parametrize(
    ("keywords", "change", "cause"),
    [
        ({"xml_file": None}, None, "needs the keyword xml_file"),
        ({"xml_file": "no.xml"}, None, "file is missing"),
        ({"keyframe": "lying"}, None, "give the keyword keyframe"),
        ({"keyframe": "up"}, None, "no keyframe 'up'"),
        ({"feet": "left_foot"}, None, "stands on 1 leg"),
        ({"feet": ["left_foot", "pelvis"]}, None, "must be on a leg"),
        ({"trunk": "world"}, None, "has no free joint"),
        ({"contacts": "some"}, None, "all or ground"),
        ({"command": (1, 0)}, None, r"command is \(forward, sideways, turn\)"),
        ({}, ('<motor joint="left_hip"', '<velocity joint="left_hip"'), "neither a <position>"),
    ],
)
def test_what_it_cannot_find_is_named(biped, keywords, change, cause):
    Path(biped).write_text(BIPED.replace(*change) if change else BIPED)
    with pytest.raises(mtrl.InputError, match=cause):
        mtrl.gym_family(ID, keywords={"xml_file": biped} | keywords)
