"""The numbers of a MuJoCo model that a task may vary, in the form that the equations use."""

import math
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.support import is_off, word

DIGITS = 9
"""Rounding to these makes zeros and ones exact, so that they fold away."""
_SOME_FRICTION = 1e-12
"""Less than MuJoCo's least. It keeps a friction of 0 open to change."""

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
    | {"actuator_acc0", "tendon_invweight0", "tendon_stiffness", "tendon_damping"}
    | {"tendon_frictionloss", "body_gravcomp", "actuator_dynprm"}
)
"""The arrays and options that decide nothing but these, with what MuJoCo derives from them."""


def rotations(quaternions: np.ndarray) -> np.ndarray:
    matrices = np.empty((len(quaternions), 9))
    for matrix, quaternion in zip(matrices, quaternions, strict=True):
        mujoco.mju_quat2Mat(matrix, quaternion)
    return matrices.reshape(-1, 3, 3).round(DIGITS)


def coefficients(model: Any) -> dict[str, np.ndarray]:
    axes = rotations(model.body_iquat)
    inertia = axes * model.body_inertia[:, None] @ axes.transpose(0, 2, 1)
    inertia[abs(inertia) < 1e-7 * model.body_inertia.sum(axis=1)[:, None, None]] = 0
    affine = model.actuator_gaintype == int(mujoco.mjtGain.mjGAIN_AFFINE)
    biased = model.actuator_biastype == int(mujoco.mjtBias.mjBIAS_AFFINE)
    euler = model.opt.integrator == int(mujoco.mjtIntegrator.mjINT_EULER)
    gains = model.actuator_gainprm[:, :3].copy()
    gains[~affine, 1:] = 0
    rubs = not is_off(model, "CONSTRAINT", "FRICTIONLOSS")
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
        "dry friction": model.dof_frictionloss * rubs,
        "lifted mass": model.body_mass * model.body_gravcomp,
        "tendon stiffness": model.tendon_stiffness,
        "tendon damping": model.tendon_damping,
        "tendon weight": _inverse(model.tendon_invweight0)
        * (model.tendon_limited | (model.tendon_frictionloss > 0)),
        "tendon friction": model.tendon_frictionloss * rubs,
        "equality weights": _inverse(
            np.reshape([_lightness(model, n) for n in range(model.neq)], (-1, 2))
        ),
        "gear": model.actuator_gear,
        "gain": gains,
        "bias": model.actuator_biasprm[:, :3] * biased[:, None],
        "force": model.actuator_forcerange * model.actuator_forcelimited[:, None],
        **_of_activations(model),
        **_of_contacts(model),
        **(_of_the_fluid(model) if model.opt.density or model.opt.viscosity else {}),
    }


def flat(arrays: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([each.ravel() for each in arrays.values()])


def _inverse(lightness: np.ndarray) -> np.ndarray:
    return np.asarray((lightness > 0) / np.maximum(lightness, mujoco.mjMINVAL))


def _lightness(model: Any, equality: int) -> Any:
    """Against forces, and against torques."""
    parts = [each for each in (model.eq_obj1id[equality], model.eq_obj2id[equality]) if each >= 0]
    match word(mujoco.mjtEq, model.eq_type[equality]):
        case "joint":
            return model.dof_invweight0[model.jnt_dofadr[parts]].sum(), 0
        case "tendon":
            return model.tendon_invweight0[parts].sum(), 0
    of_sites = word(mujoco.mjtObj, model.eq_objtype[equality]) == "site"
    return model.body_invweight0[model.site_bodyid[parts] if of_sites else parts].sum(axis=0)


def _of_activations(model: Any) -> dict[str, np.ndarray]:
    time, step = np.maximum(model.actuator_dynprm[:, 0], mujoco.mjMINVAL), model.opt.timestep
    exact = model.actuator_dyntype == int(mujoco.mjtDyn.mjDYN_FILTEREXACT)
    seconds = np.where(exact, time * -np.expm1(-step / time), step)
    return {"activation": np.c_[1 / time, seconds] * (model.actuator_actnum > 0)[:, None]}


def _of_contacts(model: Any) -> dict[str, np.ndarray]:
    """Those that no contact can use are 0."""
    solid = (model.geom_contype | model.geom_conaffinity) != 0
    of_geoms = solid[:, None] & (model.geom_condim[solid].max(initial=0) > np.array([1, 3, 4]))
    of_pairs = model.pair_dim[:, None] > np.arange(1, 6)
    solid[model.pair_geom1] = solid[model.pair_geom2] = True
    touches = np.bincount(model.geom_bodyid[solid], minlength=model.nbody) > 0
    return {
        "geom friction": np.maximum(model.geom_friction, _SOME_FRICTION) * of_geoms,
        "pair friction": np.maximum(model.pair_friction, _SOME_FRICTION) * of_pairs,
        "lightness": model.body_invweight0[:, 0] * touches,
    }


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
