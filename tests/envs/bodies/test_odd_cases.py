"""Single compiled steps where MuJoCo has a rule of its own, which random states seldom meet."""

import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies.describing import describe  # noqa: E402
from mtrl_envs.bodies.support import Unsupported  # noqa: E402

PLANAR = '<joint type="slide" axis="1 0 0"/><joint type="slide"/><joint axis="0 1 0"/>'


def scene(world, rest=""):
    text = f'<mujoco><option tolerance="0"/><worldbody>{world}</worldbody>{rest}</mujoco>'
    return mujoco.MjModel.from_xml_string(text)


def moving(model, poses=None, count=24):
    """Rows in the file's pose, or in these, with random speeds."""
    poses = np.tile(model.qpos0, (count, 1)) if poses is None else np.array(poses, float)
    return np.c_[poses, np.random.default_rng(0).normal(0, 0.5, (len(poses), model.nv))]


def assert_same_steps(both_steps, model, rows):
    ours, theirs = both_steps(model, rows)["state"]
    np.testing.assert_allclose(ours, theirs, atol=3e-4)


def test_capsules_that_are_parallel_or_whose_axes_meet(both_steps):
    model = scene(
        '<geom type="capsule" size=".05" fromto="-.4 0 0 .4 0 0"/>'
        f'<body>{PLANAR}<geom type="capsule" size=".04" fromto="-.2 0 0 .2 0 0"/></body>'
    )
    parallel = [(x, 0.085, turn) for x in (0, 0.3, -0.5, 0.61) for turn in (0, 5e-5, np.pi)]
    crossing = [(x, 0.03, turn) for x in (0, 0.17) for turn in (0.7, -2.0)]
    ordinary = [(0.1, 0.1, 0.1), (0, 0.085, 1e-3), (0, 1, 0)]
    rows = moving(model, parallel + crossing + ordinary)
    assert_same_steps(both_steps, model, rows)
    together, alone = (both_steps(model, each)["state"][0] for each in (rows, rows[-3:]))
    np.testing.assert_array_equal(together[-3:], alone)


def test_an_upright_capsule_on_a_tilted_plane(both_steps):
    model = scene(
        '<frame euler="25 15 40"><geom type="plane" size="1 1 1" friction=".4"/>'
        '<body pos="0 0 .245"><freejoint/><geom type="capsule" size=".05 .2" friction=".4"/>'
        "</body></frame>"
    )
    assert_same_steps(both_steps, model, moving(model))


def test_friction_that_differs_by_direction_follows_a_capsule(both_steps):
    model = scene(
        f'<geom name="snow" type="plane" size="1 1 1"/><body pos="0 0 .028">{PLANAR}'
        '<geom name="ski" type="capsule" size=".03" fromto="-.3 0 0 .3 0 0"/></body>',
        '<contact><pair geom1="snow" geom2="ski" friction=".1 .9"/></contact>',
    )
    assert_same_steps(both_steps, model, moving(model))


@pytest.mark.parametrize(
    "joint",
    [
        'range="-1e9 .3"',
        'range=".31 1e6" margin=".01"',
        'range="-1 .3" solreflimit=".05 0"',
        'damping="-200"',
    ],
)
def test_unusual_joints(both_steps, joint, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes a log
    model = scene(f'<body><joint type="slide" {joint}/><geom size=".1"/></body>')
    assert_same_steps(both_steps, model, moving(model, np.linspace(0.29, 0.32, 8)[:, None]))


def test_many_pairs_share_loops(both_steps, tumbling):
    shapes = 'type="capsule" size=".05 .1"', 'size=".08"', 'type="capsule" size=".07 .05"'
    bodies = [
        f'<body pos="{0.1 * n} 0 0">{PLANAR}<geom {shape} friction="{0.3 * (n + 1)}"/></body>'
        for n, shape in enumerate([*shapes, 'type="capsule" size=".06 .2" condim="1"'])
    ]
    model = scene("".join(bodies))
    rows, contacts = tumbling(model, 60, steps=1, restart=3)
    assert contacts.min() >= 1 and contacts.max() >= 3
    assert_same_steps(both_steps, model, rows)


def test_a_pair_that_is_listed_twice_is_named():
    pairs = '<pair geom1="a" geom2="b"/><pair geom1="b" geom2="a" margin=".1"/>'
    world = '<geom name="a" size=".1"/><body><freejoint/><geom name="b" size=".1"/></body>'
    with pytest.raises(Unsupported, match="pair of geoms twice"):
        describe(scene(world, f"<contact>{pairs}</contact>"))


def test_a_loose_body_far_from_the_first_one(both_steps):
    ball = '<body pos="{} 0 .009"><freejoint/><geom size=".01"/></body>'
    model = scene('<geom type="plane" size="1 1 1"/>' + ball.format(0) + ball.format(3))
    rows = moving(model)
    ours, theirs = both_steps(model, rows)["state"]
    np.testing.assert_allclose(ours, theirs, atol=5e-3)


@pytest.mark.parametrize(
    ("world", "rest"),
    [
        ('<body pos="0 0 .099"><joint axis="0 1 0"/><geom size=".1"/></body>', ""),
        (
            '<body pos="0 0 1"><freejoint/><geom name="a" size=".1"/><geom name="b" size=".1" '
            'pos=".1 0 0"/></body>',
            '<contact><pair geom1="a" geom2="b"/></contact>',
        ),
        (
            '<body name="hand" mocap="true" pos="0 0 1"/>'
            '<body name="cup" pos="0 0 1"><freejoint/><geom type="box" size=".1 .2 .3"/></body>',
            '<equality><weld body1="hand" body2="cup"/></equality>',
        ),
    ],
    ids=["a roller on a fixed axle", "a pair within one body", "a weld to a mocap body"],
)
def test_constraints_that_little_or_nothing_can_move(both_steps, world, rest):
    model = scene('<geom type="plane" size="1 1 1"/>' + world, rest)
    assert_same_steps(both_steps, model, moving(model))
