"""Each collision function finds MuJoCo's contacts."""

import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies.collisions.table import COLLIDERS  # noqa: E402

RNG = np.random.default_rng(0)
ANGLES = np.sort(RNG.uniform(0, 2 * np.pi, 11))
DRUM = [[0.12 * np.cos(a), 0.08 * np.sin(a), z] for z in (-0.04, 0.04) for a in ANGLES]
VERTICES = np.r_[DRUM, RNG.normal([0, 0, 0.06], [0.03, 0.03, 0.01], (60, 3))]
HEIGHTS = " ".join(map(str, RNG.random(72)))
ASSETS = f"""<asset><mesh name="m" vertex="{" ".join(map(str, VERTICES.ravel()))}"/>
<hfield name="h" nrow="9" ncol="8" size=".6 .7 .08 1" elevation="{HEIGHTS}"/>
</asset>"""
OWN = {"mesh": 'mesh="m"', "hfield": 'hfield="h"'}


def two_geoms(first, second):
    one, other = (
        f'type="{kind}" ' + OWN.get(kind, f'size="{size}"')
        for kind, size in ((first, ".07 .1 .13"), (second, ".06 .11 .08"))
    )
    return mujoco.MjModel.from_xml_string(
        f"""<mujoco><option ccd_tolerance="1e-11" ccd_iterations="200"/>{ASSETS}<worldbody>
        <geom {one} euler="10 -5 30"/><body><freejoint/><geom {other} margin=".004"/></body>
        </worldbody></mujoco>"""
    )


def shallow_poses(model, count):
    """With contacts that are no deeper than a robot's get."""
    data, rng, poses = mujoco.MjData(model), np.random.default_rng(1), []
    while len(poses) < count:
        tilt = rng.choice([0.1, 10])  # some lie nearly flat
        data.qpos = np.r_[rng.uniform(-0.25, 0.25, 3), 1, rng.normal(size=3) * tilt]
        mujoco.mj_fwdPosition(model, data)
        if data.ncon and data.contact.dist.min() > -0.04:
            poses.append(data.qpos.copy())
    return np.array(poses)


def alike(ours, theirs):
    apart = abs(ours[:, None] - theirs).max(axis=2)
    return len(ours) == len(theirs) and (apart.min(axis=0, initial=1) < 1e-3).all()


@pytest.mark.parametrize("kinds", list(COLLIDERS), ids="-".join)
def test_the_contacts_are_mujocos(both_contacts, kinds):
    model = two_geoms(*kinds)
    found = list(both_contacts(model, shallow_poses(model, 300), room=16))
    assert sum(not alike(*each) for each in found) <= 2
    assert 1 <= max(len(ours) for ours, _ in found) <= COLLIDERS[kinds].most


def test_equal_boxes_that_are_stacked_touch_at_four_corners(both_contacts):
    box = '<geom type="box" size=".1 .07 .05"/>'
    text = f"<mujoco><worldbody>{box}<body><freejoint/>{box}</body></worldbody></mujoco>"
    poses = np.array([[x, 0, 0.099, 1, 0, 0, 0] for x in (0, 0.03, -0.15)])
    found = list(both_contacts(mujoco.MjModel.from_xml_string(text), poses))
    assert all(alike(*each) and len(each[0]) == 4 for each in found)
