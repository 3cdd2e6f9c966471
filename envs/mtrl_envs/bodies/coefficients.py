"""The numbers of a MuJoCo model that a task may vary, in the form that the equations use."""

import math
from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.candidates import Touch
from mtrl_envs.bodies.support import is_off

DIGITS = 9
"""Rounding to these makes zeros and ones exact, so that they fold away."""
_HARDEST = 1e-3
"""Without friction MuJoCo's pyramids grow so stiff that float32 would lose the body's own mass."""

OPEN = frozenset(
    {"body_mass", "body_ipos", "body_inertia", "jnt_stiffness", "jnt_actfrcrange", "geom_friction"}
    | {"dof_armature", "dof_damping", "dof_frictionloss", "pair_friction", "actuator_gear"}
    | {
        "actuator_gainprm",
        "actuator_biasprm",
        "actuator_forcerange",
        "gravity",
        "wind",
        "o_friction",
    }
    | {"body_subtreemass", "body_invweight0", "dof_invweight0", "dof_M0", "dof_length"}
    | {"actuator_acc0", "tendon_invweight0"}
)
"""The arrays and options that decide nothing but these, with what MuJoCo derives from them."""


def rotations(quaternions: np.ndarray) -> np.ndarray:
    matrices = np.empty((len(quaternions), 9))
    for matrix, quaternion in zip(matrices, quaternions, strict=True):
        mujoco.mju_quat2Mat(matrix, quaternion)
    return matrices.reshape(-1, 3, 3).round(DIGITS)


def coefficients(
    model: Any, pairs: Sequence[tuple[int, int]], touches: Sequence[Touch]
) -> dict[str, np.ndarray]:
    axes = rotations(model.body_iquat)
    inertia = axes * model.body_inertia[:, None] @ axes.transpose(0, 2, 1)
    inertia[abs(inertia) < 1e-7 * model.body_inertia.sum(axis=1)[:, None, None]] = 0
    affine = model.actuator_gaintype == int(mujoco.mjtGain.mjGAIN_AFFINE)
    biased = model.actuator_biastype == int(mujoco.mjtBias.mjBIAS_AFFINE)
    euler = model.opt.integrator == int(mujoco.mjtIntegrator.mjINT_EULER)
    gains = model.actuator_gainprm[:, :3].copy()
    gains[~affine, 1:] = 0
    return {
        "gravity": model.opt.gravity * (not is_off(model, "GRAVITY")),
        "wind": model.opt.wind,
        "mass": model.body_mass,
        "centre": model.body_ipos.round(DIGITS),
        "inertia": inertia.reshape(-1, 9)[:, [0, 1, 2, 4, 5, 8]],
        "stiffness": model.jnt_stiffness,
        "joint force": model.jnt_actfrcrange * model.jnt_actfrclimited[:, None],
        "armature": model.dof_armature,
        "damping": model.dof_damping,
        "explicit damping": model.dof_damping * (euler and model.dof_damping.max() <= 0),
        "dof weight": 1 / model.dof_invweight0,
        "dry friction": model.dof_frictionloss * (not is_off(model, "CONSTRAINT", "FRICTIONLOSS")),
        "gear": model.actuator_gear[:, 0],
        "gain": gains,
        "bias": model.actuator_biasprm[:, :3] * biased[:, None],
        "force": model.actuator_forcerange * model.actuator_forcelimited[:, None],
        **_of_contacts(model, pairs, touches),
        **(_of_the_fluid(model) if model.opt.density or model.opt.viscosity else {}),
    }


def flat(arrays: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([each.ravel() for each in arrays.values()])


def _of_contacts(
    model: Any, pairs: Sequence[tuple[int, int]], touches: Sequence[Touch]
) -> dict[str, np.ndarray]:
    dims = np.array([touch.dim for touch in touches])
    friction = np.reshape([touch.friction for touch in touches], (-1, 5))
    friction = friction * (np.arange(5) < dims[:, None] - 1)
    bodies, sliding = model.geom_bodyid[np.array(pairs, int).reshape(-1, 2)], friction[:, 0] ** 2
    pyramid = np.maximum(2 * sliding * (1 + sliding) / model.opt.impratio, _HARDEST)
    lightness = model.body_invweight0[bodies, 0].sum(axis=1) * np.where(dims > 1, pyramid, 1)
    return {"friction": friction, "pair weight": 1 / np.maximum(lightness, mujoco.mjMINVAL)}


def _of_the_fluid(model: Any) -> dict[str, np.ndarray]:
    """MuJoCo takes a body for the box that has its inertia."""
    moments, mass = model.body_inertia, model.body_mass[:, None]
    squares = np.maximum(moments.sum(axis=1, keepdims=True) - 2 * moments, mujoco.mjMINVAL)
    box = np.sqrt(squares / np.maximum(mass, mujoco.mjMINVAL) * 6)
    diameter, has_mass = box.mean(axis=1, keepdims=True), mass >= mujoco.mjMINVAL
    viscous = np.hstack([diameter**3, 3 * diameter]).repeat(3, axis=1) * math.pi
    spinning = box * ((box**4).sum(axis=1, keepdims=True) - box**4) / 64
    quadratic = np.hstack([spinning, box.prod(axis=1, keepdims=True) / box / 2])
    return {
        "viscous": viscous * model.opt.viscosity * has_mass,
        "quadratic": quadratic * model.opt.density * has_mass,
    }
