"""Each stage against MuJoCo's. Those without a choice in them also run on plain floats."""

import gymnasium
import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import collision, smooth  # noqa: E402
from mtrl_envs.bodies.articulated import Articulated  # noqa: E402
from mtrl_envs.bodies.describing import describe  # noqa: E402
from mtrl_envs.bodies.integrators import moved  # noqa: E402
from mtrl_envs.bodies.kinematics import Kinematics  # noqa: E402
from mtrl_envs.bodies.mechanism import with_coefficients  # noqa: E402
from mtrl_envs.bodies.softness import weight_and_spring  # noqa: E402
from mtrl_envs.bodies.spatial import array  # noqa: E402

NAMES = ["Swimmer", "Hopper", "Walker2d", "HalfCheetah", "Ant", "Humanoid", "HumanoidStandup"]
NAMES += ["Reacher", "InvertedPendulum", "InvertedDoublePendulum"]


@pytest.fixture(scope="module", params=NAMES)
def placed(request):
    """A model far from home, with its limbs anywhere, and our kinematics of the same state."""
    model = gymnasium.make(f"{request.param}-v5").unwrapped.model
    data, rng = mujoco.MjData(model), np.random.default_rng(1)
    data.qpos += rng.normal(size=model.nq) * 1.5
    data.qpos[0] += 50
    if model.nv > 5:  # low enough to touch the floor
        mujoco.mj_kinematics(model, data)
        data.qpos[1 if model.nq == model.nv else 2] += 0.11 - data.xpos[1, 2]
    data.qvel, data.ctrl = rng.normal(size=model.nv) * 3, rng.normal(size=model.nu)
    mujoco.mj_forward(model, data)
    mechanism, values = describe(model)
    mechanism = with_coefficients(mechanism, values.tolist())
    return model, data, Kinematics(mechanism, array(data.qpos.tolist()), array(data.qvel.tolist()))


def close(ours, theirs):
    np.testing.assert_allclose(np.array(ours, float), theirs, rtol=1e-5, atol=1e-5)


def test_poses(placed):
    _, data, ours = placed
    close([pose.position + ours.origin for pose in ours.poses], data.xpos)
    close([pose.rotation.ravel() for pose in ours.poses], data.xmat)


def test_motions_and_their_transpose_are_the_jacobian(placed):
    model, data, ours = placed
    jacobian, wrench = np.zeros((6, model.nv)), np.arange(6.0)
    mujoco.mj_jac(
        model, data, jacobian[3:], jacobian[:3], ours.origin.astype(float), model.nbody - 1
    )
    last = ours.mechanism.links[-1].dof
    close(ours.motions[last], jacobian @ data.qvel)
    close(ours.forces([wrench * (dof == last) for dof in range(model.nv + 1)]), wrench @ jacobian)


def test_bias_and_passive_forces(placed):
    _, data, ours = placed
    forces = smooth.inertias_and_forces(ours)[1] + smooth.springs_and_dampers(ours)
    close(forces, data.qfrc_passive - data.qfrc_bias)


def test_actuators(placed):
    _, data, ours = placed
    close(smooth.actuation(ours, array(data.ctrl.tolist()))[0], data.qfrc_actuator)


def test_articulated_bodies_invert_the_mass_matrix(placed):
    model, data, ours = placed
    inertias = smooth.inertias_and_forces(ours)[0]
    bodies = Articulated(ours, inertias, model.dof_armature, data.qfrc_smooth)
    close(bodies.accelerations, data.qacc_smooth)
    mujoco.mj_mulM(model, data, forces := np.zeros(model.nv), data.qvel)
    close(bodies.response(forces), data.qvel)


def test_contacts_and_their_softness(placed):
    model, data, ours = placed
    found = []
    for pair in ours.mechanism.pairs:
        if pair.first.kind == "plane":
            points = collision.ground_points(ours, pair)
            contacts = [(p.position(), p.normal, p.distance) for p in points if p.touching]
        else:
            closest = collision.Closest.of(ours, pair)
            near = collision.within_reach(pair, closest.one.centre, closest.other.centre)
            assert near or not closest.touching
            contacts = [closest.contact()] * closest.touching
        for position, _, distance in contacts:
            weight, _ = weight_and_spring(pair.softness, pair.weight, pair.margin - distance)
            found.append([distance, *(position + ours.origin), weight])
    theirs = [[c.dist, *c.pos, data.efc_D[c.efc_address]] for c in data.contact]
    assert bool(theirs) == (model.nv > 5)
    close(*(sorted(each, key=lambda row: np.round(row, 4).tolist()) for each in (found, theirs)))


def test_positions_are_integrated(placed):
    model, data, ours = placed
    mujoco.mj_integratePos(model, theirs := data.qpos.copy(), data.qvel, 0.1)
    close(moved(ours.mechanism, ours.qpos, ours.qvel * 0.1), theirs)
