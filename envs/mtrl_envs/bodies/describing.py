"""Reading a `Mechanism` from MuJoCo's compiled model."""

import functools
import itertools
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.candidates import Touch, candidates, checked_pair, touches_of
from mtrl_envs.bodies.coefficients import DIGITS, coefficients, flat, rotations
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


def describe(model: Any) -> tuple[Mechanism, np.ndarray]:
    """With the values of its coefficients. Raises `Unsupported`."""
    check_support(model)
    pairs = candidates(model)
    touches = touches_of(model, pairs)
    arrays = coefficients(model, pairs, touches)
    return _Reader(model, arrays).mechanism(pairs, touches), flat(arrays)


def overlap(model: Any, *geoms: int) -> Pair:
    """Two geoms that exert no force on each other. Raises `Unsupported`."""
    first, second = (_geom(model, each) for each in checked_pair(model, *geoms))
    return Pair(first, second, 0.0, Softness(*[0.0] * len(Softness._fields)), (), 0.0, False)


def _geom(model: Any, index: int) -> Geom:
    return Geom(
        index,
        word(mujoco.mjtGeom, model.geom_type[index]),
        int(model.geom_bodyid[index]),
        _built_in(model.geom_pos[index]),
        _rotation(model.geom_quat[index]),
        _built_in(model.geom_size[index]),
    )


def _built_in(values: Any) -> Vector:
    return tuple(round(each, DIGITS) + 0.0 for each in np.ravel(values).tolist())


def _rotation(quaternion: np.ndarray) -> Vector:
    return _built_in(rotations(quaternion[None]))


class _Reader:
    def __init__(self, model: Any, arrays: dict[str, np.ndarray]) -> None:
        self.model, self._geom = model, functools.cache(functools.partial(_geom, model))
        ends = itertools.accumulate(each.size for each in arrays.values())
        self._places = {
            name: np.arange(end - each.size, end).reshape(each.shape)
            for (name, each), end in zip(arrays.items(), ends, strict=True)
        }

    def _open(self, name: str, row: Any = ...) -> Vector:
        return tuple(map(Coefficient, np.ravel(self._places[name][row]).tolist()))

    def mechanism(self, pairs: list[tuple[int, int]], touches: list[Touch]) -> Mechanism:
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
            tuple(Site(body, _built_in(at), _rotation(q)) for body, at, q in sites),
            tuple(map(self._pair, itertools.count(), pairs, touches)),
            self._open("gravity"),
            self._open("wind"),
            float(options.timestep),
            integrator,
        )

    def _link(self, body: int) -> Link:
        model, upper, drag = self.model, self._open("inertia", body), None
        weld, first = model.body_weldid[body], model.body_jntadr[body]
        if "viscous" in self._places:
            factors = self._open("viscous", body), self._open("quadratic", body)
            drag = Drag(_rotation(model.body_iquat[body]), *factors)
        return Link(
            int(model.body_parentid[body]),
            int(model.body_rootid[body]),
            int(max(-1, model.body_dofadr[weld] + model.body_dofnum[weld] - 1)),
            _built_in(model.body_pos[body]),
            _rotation(model.body_quat[body]),
            tuple(map(self._joint, range(first, first + model.body_jntnum[body]))),
            self._open("mass", body)[0],
            self._open("centre", body),
            tuple(upper[place] for place in (0, 1, 2, 1, 3, 4, 2, 4, 5)),
            drag,
        )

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
            self._open("stiffness", index)[0],
            float(model.qpos_spring[qpos]),
            limit,
            self._open("joint force", index) if model.jnt_actfrclimited[index] else None,
        )

    def _dof(self, index: int) -> Dof:
        model = self.model
        body = end = int(model.dof_bodyid[index])
        while (end := end + 1) < model.nbody and model.body_parentid[end] >= body:
            pass  # a body's descendants follow it
        names = "armature", "damping", "explicit damping", "dof weight", "dry friction"
        armature, damping, explicit, weight, friction = (self._open(k, index)[0] for k in names)
        softness = self._softness(model.dof_solref[index], model.dof_solimp[index])
        parent = int(model.dof_parentid[index])
        return Dof(
            parent, range(body, end), armature, damping, explicit, weight, friction, softness
        )

    def _actuator(self, index: int) -> Actuator:
        model, joint = self.model, self.model.actuator_trnid[index, 0]
        clamped = model.actuator_ctrllimited[index] and not is_off(model, "CLAMPCTRL")
        limited = model.actuator_forcelimited[index]
        return Actuator(
            int(model.jnt_qposadr[joint]),
            int(model.jnt_dofadr[joint]),
            self._open("gear", index)[0],
            self._open("gain", index),
            self._open("bias", index),
            _built_in(model.actuator_ctrlrange[index]) if clamped else None,
            self._open("force", index) if limited else None,
        )

    def _pair(self, index: int, geoms: tuple[int, int], touch: Touch) -> Pair:
        return Pair(
            self._geom(geoms[0]),
            self._geom(geoms[1]),
            touch.margin,
            self._softness(touch.solref, touch.solimp),
            self._open("friction", index)[: touch.dim - 1],
            self._open("pair weight", index)[0],
            touch.listed,
        )

    def _softness(self, solref: np.ndarray, solimp: np.ndarray) -> Softness:
        (time, ratio), (first, last, width, midpoint, power) = solref.tolist(), solimp.tolist()
        first, last, midpoint = (
            min(max(each, mujoco.mjMINIMP), mujoco.mjMAXIMP) for each in (first, last, midpoint)
        )
        if (time > 0) != (ratio > 0):  # MuJoCo warns of it, and takes its default
            time, ratio = 0.02, 1.0
        if time > 0:
            time = time if is_off(self.model, "REFSAFE") else max(time, 2 * self.model.opt.timestep)
            damping, stiffness = 2 / (last * time), 1 / (last * time * ratio) ** 2
        else:  # they are given directly
            damping, stiffness = -ratio / last, -time / last**2
        if width <= mujoco.mjMINVAL:
            first = last = (first + last) / 2
        return Softness(damping, stiffness, first, last, width, midpoint, max(power, 1))
