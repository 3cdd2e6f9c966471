"""URDF files as exporters write them."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("mujoco")

from mtrl_envs import Body

pytestmark = pytest.mark.filterwarnings("error")

MASS = """<inertial><mass value="1"/>
<inertia ixx=".02" iyy=".02" izz=".02" ixy="0" ixz="0" iyz="0"/></inertial>"""
BALL = '<sphere radius=".1"/>'
MESH = "v 0 0 0\nv .1 0 0\nv 0 .1 0\nv 0 0 .1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def link(name, shape="", parent="base", kind="continuous", at="0 0 0", limit="", more=""):
    """With the joint that carries it, which has the name `to_` and its own."""
    solid = f'<collision><origin xyz="0 0 .01"/><geometry>{shape}</geometry></collision>'
    own = f'<link name="{name}">{MASS}{solid * bool(shape)}</link>'
    ends = f'<parent link="{parent}"/><child link="{name}"/><origin xyz="{at}"/><axis xyz="0 1 0"/>'
    limits = f"<limit {limit}/>" * bool(limit)
    joint = f'<joint name="to_{name}" type="{kind}">{ends}{limits}{more}</joint>'
    return own + joint * (name != "base")


def urdf(*parts, name="robot.urdf", base=""):
    (path := Path(name).absolute()).parent.mkdir(parents=True, exist_ok=True)
    text = f'<robot name="r">{link("base", base)}{"".join(parts)}</robot>'
    path.write_text(f'<?xml version="1.0"?><!-- <xacro:macro/> was here -->\n{text}')
    return path


def after(body, controls, steps=10):
    state = body.start()
    for _ in range(steps):
        state = body.step(state, controls)
    return state


def test_passive_joints_are_not_driven():
    file = urdf(
        link("a", limit='effort="3"'),
        link("b", limit='effort="0"'),
        link("c", limit='effort="5"', more='<mimic joint="to_a" multiplier="-1"/>'),
        "<gazebo><sensor:camera/></gazebo>",
    )
    with pytest.warns(UserWarning, match="controls of to_b, to_c do nothing.*driven="):
        body = Body(file)
    assert not after(body, [0, 1, 5]).any()
    chosen = Body(file, driven=["to_a"], steps=10)
    assert chosen.action_space.high.tolist() == [3]
    a, b, c = chosen.joint_speeds(after(chosen, [3]))
    assert (a, b, c) == pytest.approx((3 / 0.04 * 0.2, 0, -a), rel=0.02)


@pytest.mark.parametrize(
    ("part", "line"),
    [
        (link("a", limit='effort="0" velocity="0"'), 'all its joints have effort="0"'),
        (link("a", limit='effort="1" velocity="4"'), "velocity limits .* to_a, are left out"),
        (link("a") + '<xacro:leg side="left"/>', "xacro macros are left out"),
        (link("a") + "<gazebo>this & that</gazebo>", "not well-formed"),
    ],
)
def test_what_is_left_out_gets_a_line(part, line):
    with pytest.warns(UserWarning, match=line):
        assert after(Body(urdf(part)), [1])[1] > 0


@pytest.mark.parametrize("name", ["robot.URDF", "robot.urdf.xacro"])
def test_the_first_link_turns_inside_its_base_and_meets_the_floor(name):
    file = urdf(link("a", BALL, at="0 0 .05"), base=BALL, name=name)
    free = after(Body(file, contacts=False), [1])
    np.testing.assert_array_equal(after(Body(file), [1]), free)
    assert Body(file, floor=True).touches([0, 0], "a") and free[1] > 0.9


def test_fixed_links_keep_their_frames():
    parts = link("arm"), link("hand", parent="arm", kind="fixed", at="0 0 .5")
    file = urdf(*parts, link("camera", kind="fixed", at="1 0 0"))
    body, state = Body(file), [np.pi / 2, 2.0]
    assert body.position(state, "hand") == pytest.approx([0.5, 0, 0])
    assert body.velocity(state, "hand") == pytest.approx([0, 0, -1])
    with pytest.warns(UserWarning, match="'base' is fixed to the world.*free_base=True"):
        body.velocity(state, "base")
    assert Body(file, free_base=False).position(state, "camera") == pytest.approx([1, 0, 0])


def test_a_cart_with_a_free_base_stands_on_the_floor_and_drives():
    places = {"a": ".3 .2 -.2", "b": ".3 -.2 -.2", "c": "-.3 .2 -.2", "d": "-.3 -.2 -.2"}
    file = urdf(*(link(name, BALL, at=at) for name, at in places.items()))
    body = Body(file, steps=20, free_base=True, floor=True, driven=["to_c", "to_d"])
    assert body.position(body.start(), "base") == pytest.approx([0, 0, 0.29])
    x, _, height = body.position(after(body, [0.5, 0.5]), "base")
    assert x > 0.02 and height == pytest.approx(0.29, abs=0.03)


@pytest.mark.parametrize(
    ("file", "folder"),
    [
        ("arm/urdf/robot.urdf", "arm"),
        ("src/robots/urdf/robot.urdf", "src/arm"),
        ("arm-main/urdf/robot.urdf", "arm-main"),
        ("robot.urdf", "far/away/arm"),
    ],
)
def test_meshes_are_found_in_their_package(file, folder, monkeypatch):
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(Path("far/away").absolute()))
    path = urdf(link("a", '<mesh filename="package://arm/meshes/a.obj"/>'), name=file)
    with pytest.raises(ValueError, match="put the folder that holds arm in ROS_PACKAGE_PATH"):
        Body(path)
    Path(folder, "meshes").mkdir(parents=True)
    Path(folder, "meshes", "a.obj").write_text(MESH)
    assert Body(path).size == 2


@pytest.mark.parametrize("name", ["package://a.obj", "package:///a.obj"])
def test_a_mesh_with_no_package_is_beside_the_file(name):
    path = urdf(link("a", f'<mesh filename="{name}"/>'), name="arm/robot.urdf")
    Path("arm/a.obj").write_text(MESH)
    assert Body(path).size == 2


@pytest.mark.parametrize(
    ("part", "how", "cause"),
    [
        (link("a", '<mesh filename="a.dae"/>'), {}, "a.dae; convert it to STL"),
        (link("a", at="${reach} 0 0"), {}, "xacro macros; expand them"),
        (link("a").replace(MASS, ""), {}, "each link that moves needs an <inertial>"),
        (link("a").replace('izz=".02"', 'izz="9"'), {}, "balanceinertia=.* in <robot>"),
        (link("a"), {"driven": ["to_b"]}, "no joint 'to_b'; it has to_a"),
        (link("a"), {"driven": "to_a"}, "a list of the names"),
    ],
)
def test_a_refusal_has_the_remedy(part, how, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        Body(urdf(part), **how)
    assert "\n" not in str(caught.value)


def test_mjcf_of_any_ending_gets_motors_and_a_floor():
    Path("leg.xml").write_text(
        '<mujoco><worldbody><body pos="0 0 .2"><joint name="up" type="slide"/><geom size=".1"/>'
        "</body></worldbody></mujoco>"
    )
    Path("scene.mjcf").write_text('<mujoco><include file="leg.xml"/></mujoco>')
    body = Body(Path("scene.mjcf").absolute(), steps=50, floor=True)
    assert after(body, [0])[0] == pytest.approx(-0.1, abs=0.002)
