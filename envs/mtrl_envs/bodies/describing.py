"""Reading a `Mechanism` from MuJoCo's compiled model."""

import functools
import math
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.candidates import Touch, candidates
from mtrl_envs.bodies.mechanism import (
    Actuator,
    Coefficient,
    Dof,
    Drag,
    Geom,
    Joint,
    Limit,
    Link,
    Mechanism,
    Pair,
    Site,
    Softness,
    Vector,
)
from mtrl_envs.bodies.support import check_support, is_off, word

_DIGITS = 9
"""Rounding to these makes zeros and ones exact, so that they fold away."""
_HARDEST = 1e-3
"""Without friction MuJoCo's pyramids grow so stiff that float32 would lose the body's own mass."""


def describe(model: Any) -> tuple[Mechanism, np.ndarray]:
    """With the values of its coefficients. Raises `Unsupported`."""
    check_support(model)
    reader = _Reader(model)
    return reader.mechanism(), np.array(reader.values)


def _built_in(values: Any) -> Vector:
    return tuple(round(each, _DIGITS) + 0.0 for each in np.ravel(values).tolist())


def _rotation(quaternion: np.ndarray) -> np.ndarray:
    mujoco.mju_quat2Mat(matrix := np.empty(9), quaternion)
    return matrix.reshape(3, 3).round(_DIGITS)


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.values = model, list[float]()
        self._geom = functools.cache(self._read_geom)

    def _open(self, values: Any) -> Vector:
        first = len(self.values)
        self.values += np.ravel(values).tolist()
        return tuple(map(Coefficient, range(first, len(self.values))))

    def mechanism(self) -> Mechanism:
        model, options = self.model, self.model.opt
        integrator = word(mujoco.mjtIntegrator, options.integrator)
        if integrator == "euler" and not is_off(model, "EULERDAMP"):
            integrator = "damped euler"
        if integrator == "rk4" and int(mujoco.__version__.partition(".")[0]) >= 4:
            integrator = "corrected rk4"
        sites = zip(model.site_bodyid.tolist(), model.site_pos, model.site_quat, strict=True)
        return Mechanism(
            model.nq,
            tuple(map(self._link, range(model.nbody))),
            tuple(map(self._dof, range(model.nv))),
            tuple(map(self._actuator, range(model.nu))),
            tuple(Site(body, _built_in(at), _built_in(_rotation(q))) for body, at, q in sites),
            tuple(self._pair(*each) for each in candidates(model)),
            self._open(options.gravity * (not is_off(model, "GRAVITY"))),
            self._open(options.wind),
            float(options.timestep),
            integrator,
        )

    def _link(self, body: int) -> Link:
        model, axes = self.model, _rotation(self.model.body_iquat[body])
        weld, first = model.body_weldid[body], model.body_jntadr[body]
        inertia = axes * model.body_inertia[body] @ axes.T
        inertia[abs(inertia) < 1e-7 * inertia.trace()] = 0
        upper = self._open(inertia[np.triu_indices(3)])
        return Link(
            int(model.body_parentid[body]),
            int(model.body_rootid[body]),
            int(max(-1, model.body_dofadr[weld] + model.body_dofnum[weld] - 1)),
            _built_in(model.body_pos[body]),
            _built_in(_rotation(model.body_quat[body])),
            tuple(map(self._joint, range(first, first + model.body_jntnum[body]))),
            self._open(model.body_mass[body])[0],
            self._open(model.body_ipos[body].round(_DIGITS)),
            tuple(upper[place] for place in (0, 1, 2, 1, 3, 4, 2, 4, 5)),
            self._drag(body, axes),
        )

    def _drag(self, body: int, axes: np.ndarray) -> Drag | None:
        """MuJoCo takes a body for the box that has its inertia."""
        options, mass = self.model.opt, self.model.body_mass[body]
        if not (options.density or options.viscosity) or mass < mujoco.mjMINVAL:
            return None
        moments = self.model.body_inertia[body]
        box = np.sqrt(np.maximum(moments.sum() - 2 * moments, mujoco.mjMINVAL) / mass * 6)
        diameter = box.mean()
        viscous = np.repeat([diameter**3, 3 * diameter], 3) * math.pi * options.viscosity
        quadratic = np.r_[box * ((box**4).sum() - box**4) / 64, box.prod() / box / 2]
        return Drag(_built_in(axes), self._open(viscous), self._open(quadratic * options.density))

    def _joint(self, index: int) -> Joint:
        model, qpos, limit = self.model, int(self.model.jnt_qposadr[index]), None
        kind = word(mujoco.mjtJoint, model.jnt_type[index])
        if model.jnt_limited[index] and kind != "free" and not is_off(model, "CONSTRAINT", "LIMIT"):
            softness = self._softness(model.jnt_solref[index], model.jnt_solimp[index])
            low, high = model.jnt_range[index].tolist()
            limit = Limit(low, high, float(model.jnt_margin[index]), softness)
        return Joint(
            kind,
            qpos,
            int(model.jnt_dofadr[index]),
            _built_in(model.jnt_pos[index]),
            _built_in(model.jnt_axis[index]),
            float(model.qpos0[qpos]),
            self._open(model.jnt_stiffness[index])[0],
            float(model.qpos_spring[qpos]),
            limit,
            self._open(model.jnt_actfrcrange[index]) if model.jnt_actfrclimited[index] else None,
        )

    def _dof(self, index: int) -> Dof:
        model = self.model
        body = end = int(model.dof_bodyid[index])
        while (end := end + 1) < model.nbody and model.body_parentid[end] >= body:
            pass  # a body's descendants follow it
        rubs = not is_off(model, "CONSTRAINT", "FRICTIONLOSS")
        armature, damping, weight, friction = self._open(
            [
                model.dof_armature[index],
                model.dof_damping[index],
                1 / model.dof_invweight0[index],
                model.dof_frictionloss[index] * rubs,
            ]
        )
        softness = self._softness(model.dof_solref[index], model.dof_solimp[index])
        parent = int(model.dof_parentid[index])
        return Dof(parent, range(body, end), armature, damping, weight, friction, softness)

    def _actuator(self, index: int) -> Actuator:
        model, joint = self.model, self.model.actuator_trnid[index, 0]
        affine = word(mujoco.mjtGain, model.actuator_gaintype[index]) == "affine"
        biased = word(mujoco.mjtBias, model.actuator_biastype[index]) == "affine"
        clamped = model.actuator_ctrllimited[index] and not is_off(model, "CLAMPCTRL")
        limited = model.actuator_forcelimited[index]
        return Actuator(
            int(model.jnt_qposadr[joint]),
            int(model.jnt_dofadr[joint]),
            self._open(model.actuator_gear[index, 0])[0],
            self._open(model.actuator_gainprm[index, :3] * [1, affine, affine]),
            self._open(model.actuator_biasprm[index, :3] * biased),
            _built_in(model.actuator_ctrlrange[index]) if clamped else None,
            self._open(model.actuator_forcerange[index]) if limited else None,
        )

    def _read_geom(self, index: int) -> Geom:
        model = self.model
        return Geom(
            index,
            word(mujoco.mjtGeom, model.geom_type[index]),
            int(model.geom_bodyid[index]),
            _built_in(model.geom_pos[index]),
            _built_in(_rotation(model.geom_quat[index])),
            _built_in(model.geom_size[index]),
        )

    def _pair(self, first: int, second: int, touch: Touch) -> Pair:
        geoms, sliding = (self._geom(first), self._geom(second)), touch.friction[0]
        lightness = sum(self.model.body_invweight0[geom.body, 0] for geom in geoms)
        if touch.dim > 1:
            lightness *= max(2 * sliding**2 * (1 + sliding**2) / self.model.opt.impratio, _HARDEST)
        return Pair(
            *geoms,
            touch.margin,
            self._softness(touch.solref, touch.solimp),
            self._open(touch.friction[: touch.dim - 1]),
            self._open(1 / max(lightness, mujoco.mjMINVAL))[0],
        )

    def _softness(self, solref: np.ndarray, solimp: np.ndarray) -> Softness:
        (time, ratio), (first, last, width, midpoint, power) = solref.tolist(), solimp.tolist()
        first, last, midpoint = (
            min(max(each, mujoco.mjMINIMP), mujoco.mjMAXIMP) for each in (first, last, midpoint)
        )
        if time > 0:
            time = time if is_off(self.model, "REFSAFE") else max(time, 2 * self.model.opt.timestep)
            damping, stiffness = 2 / (last * time), 1 / (last * time * ratio) ** 2
        else:  # they are given directly
            damping, stiffness = -ratio / last, -time / last**2
        if width <= mujoco.mjMINVAL:
            first = last = (first + last) / 2
        return Softness(damping, stiffness, first, last, width, midpoint, max(power, 1))
