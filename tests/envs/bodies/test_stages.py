"""Each stage against MuJoCo's. Those without a choice in them also run on plain floats."""

import gymnasium
import numpy as np
import pytest

mujoco = pytest.importorskip("mujoco")

from mtrl_envs.bodies import matrices, smooth  # noqa: E402
from mtrl_envs.bodies.actuation import actuation  # noqa: E402
from mtrl_envs.bodies.describing import describe  # noqa: E402
from mtrl_envs.bodies.integrators import moved  # noqa: E402
from mtrl_envs.bodies.kinematics import Kinematics  # noqa: E402
from mtrl_envs.bodies.mechanism import with_coefficients  # noqa: E402
from mtrl_envs.bodies.spatial import array, zeros  # noqa: E402
from mtrl_envs.bodies.tendons import length_of  # noqa: E402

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
    tendons = [length_of(ours, each) for each in ours.mechanism.tendons]
    close([each.value for each in tendons], data.ten_length)
    forces = smooth.masses_and_forces(ours)[1] + smooth.springs_and_dampers(ours, tendons)[0]
    close(forces, data.qfrc_passive - data.qfrc_bias)


def test_actuators(placed):
    _, data, ours = placed
    found = actuation(ours, [], zeros(0), array(data.ctrl.tolist()), zeros(len(data.qvel)))
    close(found.forces, data.qfrc_actuator)


def test_the_mass_matrix_and_its_inverse(placed):
    model, data, ours = placed
    mass = matrices.mass_matrix(ours, smooth.masses_and_forces(ours)[0])
    mujoco.mj_mulM(model, data, momentum := np.zeros(model.nv), data.qvel)
    close(mass @ data.qvel, momentum)
    close(matrices.Factors(mass).solve(array(data.qfrc_smooth.tolist())), data.qacc_smooth)


def test_positions_are_integrated(placed):
    model, data, ours = placed
    mujoco.mj_integratePos(model, theirs := data.qpos.copy(), data.qvel, 0.1)
    close(moved(ours.mechanism, ours.qpos, ours.qvel * 0.1), theirs)
