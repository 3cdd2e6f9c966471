"""Reading a `Mechanism` from MuJoCo's compiled model."""

import functools
import itertools
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.coefficients import DIGITS, coefficients, flat, rotations
from mtrl_envs.bodies.collisions.candidates import (
    Touch,
    candidates,
    in_order,
    obstacles_of_contacts,
    obstacles_of_kinds,
    touches_of,
)
from mtrl_envs.bodies.collisions.hulls import Hull
from mtrl_envs.bodies.collisions.reach import radius_of
from mtrl_envs.bodies.collisions.terrain import HeightField
from mtrl_envs.bodies.mechanism import (
    Activation,
    Actuator,
    Coefficient,
    Coupling,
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
    Tendon,
    Tie,
    Vector,
    Wrap,
)
from mtrl_envs.bodies.support import Unsupported, is_off, obstacles, too_many_geoms, word

_RELEASE = tuple(map(int, mujoco.__version__.split(".")[:2]))


def describe(model: Any) -> tuple[Mechanism, np.ndarray]:
    """With the values of its coefficients. Raises `Unsupported`."""
    pairs = [] if too_many_geoms(model) else candidates(model)
    if found := obstacles(model) + obstacles_of_contacts(model, pairs):
        raise Unsupported(*found)
    touches = touches_of(model, pairs)
    arrays = coefficients(model)
    return _Reader(model, arrays).mechanism(pairs, touches), flat(arrays)


def overlap(model: Any, geoms: tuple[int, int]) -> Pair:
    """Two geoms that exert no force on each other. Raises `Unsupported`."""
    (pair,) = in_order(model, [geoms])
    if found := obstacles_of_kinds(model, [pair]):
        raise Unsupported(*found)
    first, second = (_geom(model, each) for each in pair)
    return Pair(
        first, second, 0.0, Softness(*[0.0] * len(Softness._fields)), 0.0, 1, ((), ()), False
    )


def _geom(model: Any, index: int) -> Geom:
    kind, carrier = word(mujoco.mjtGeom, model.geom_type[index]), int(model.geom_bodyid[index])
    position, rotation = model.geom_pos[index], rotations(model.geom_quat[index][None])[0]
    while carrier and not model.body_jntnum[carrier]:
        turn = rotations(model.body_quat[carrier][None])[0]
        position, rotation = model.body_pos[carrier] + turn @ position, turn @ rotation
        carrier = int(model.body_parentid[carrier])
    asset: Any = {"mesh": Hull, "hfield": HeightField}.get(kind)
    return Geom(
        index,
        kind,
        int(model.geom_bodyid[index]),
        carrier,
        _built_in(position),
        _built_in(rotation),
        _built_in(model.geom_size[index]),
        round(radius_of(model, index), DIGITS),
        asset and asset.of(model, model.geom_dataid[index]),
    )


def _site(model: Any, index: int) -> Site:
    position, rotation = _built_in(model.site_pos[index]), _rotation(model.site_quat[index])
    return Site(int(model.site_bodyid[index]), position, rotation)


def _built_in(values: Any) -> Vector:
    return tuple(round(each, DIGITS) + 0.0 for each in np.ravel(values).tolist())


def _rotation(quaternion: np.ndarray) -> Vector:
    return _built_in(rotations(quaternion[None]))


class _Reader:
    def __init__(self, model: Any, arrays: dict[str, np.ndarray]) -> None:
        self.model, self._geom = model, functools.cache(self._solid_geom)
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
        if integrator == "rk4" and _RELEASE >= (4, 0):
            integrator = "corrected rk4"
        active = np.flatnonzero(model.eq_active0 * (not is_off(model, "CONSTRAINT", "EQUALITY")))
        return Mechanism(
            model.nq,
            tuple(map(self._link, range(model.nbody))),
            tuple(map(self._dof, range(model.nv))),
            tuple(map(self._actuator, range(model.nu))),
            tuple(_site(model, index) for index in range(model.nsite)),
            tuple(map(self._pair, pairs, touches)),
            tuple(map(self._tendon, range(model.ntendon))),
            tuple(map(self._equality, active.tolist())),
            self._open("gravity"),
            self._open("wind"),
            float(options.timestep),
            integrator,
            word(mujoco.mjtCone, options.cone) == "elliptic",
            float(options.impratio),
            word(mujoco.mjtFricMix, options.fricmix) if hasattr(options, "fricmix") else "max",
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
            self._open("lifted mass", body)[0],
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
            _built_in(model.qpos_spring[qpos:][: {"free": 7, "ball": 4}.get(kind, 1)]),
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
        return Dof(
            int(model.dof_parentid[index]),
            range(body, end),
            armature,
            damping,
            explicit,
            weight,
            friction,
            softness,
            bool(model.dof_simplenum[index]),
            bool(model.jnt_actgravcomp[model.dof_jntid[index]]),
        )

    def _actuator(self, index: int) -> Actuator:
        model, activation = self.model, None
        clamped = model.actuator_ctrllimited[index] and not is_off(model, "CLAMPCTRL")
        if model.actuator_actnum[index]:
            quickness, seconds = self._open("activation", index)
            activation = Activation(
                int(model.actuator_actadr[index]),
                word(mujoco.mjtDyn, model.actuator_dyntype[index]) == "integrator",
                quickness,
                seconds,
                _built_in(model.actuator_actrange[index])
                if model.actuator_actlimited[index]
                else None,
                bool(model.actuator_actearly[index]),
            )
        return Actuator(
            word(mujoco.mjtTrn, model.actuator_trntype[index]).removesuffix("inparent"),
            int(model.actuator_trnid[index, 0]),
            self._open("gear", index),
            self._open("gain", index),
            self._open("bias", index),
            _built_in(model.actuator_ctrlrange[index]) if clamped else None,
            self._open("force", index) if model.actuator_forcelimited[index] else None,
            activation,
        )

    def _tendon(self, index: int) -> Tendon:
        model, limit, joints = self.model, None, []
        branches: list[tuple[float, list[Site | Wrap]]] = [(1.0, [])]
        for place in range(
            model.tendon_adr[index], model.tendon_adr[index] + model.tendon_num[index]
        ):
            part, number = int(model.wrap_objid[place]), float(model.wrap_prm[place])
            match kind := word(mujoco.mjtWrap, model.wrap_type[place]):
                case "joint":
                    joints.append((part, number))
                case "pulley":
                    branches.append((number, []))
                case "site":
                    branches[-1][1].append(_site(model, part))
                case _:
                    geom = _geom(model, part)
                    sides = (_site(model, round(number)),) if number >= 0 else ()
                    centre = Site(geom.carrier, geom.position, geom.rotation)
                    branches[-1][1].append(Wrap(centre, geom.size[0], kind == "sphere", sides))
        if model.tendon_limited[index] and not is_off(model, "CONSTRAINT", "LIMIT"):
            softness = self._softness(
                model.tendon_solref_lim[index], model.tendon_solimp_lim[index]
            )
            low, high = model.tendon_range[index].tolist()
            limit = Limit(low, high, float(model.tendon_margin[index]), softness)
        slack = _built_in(model.tendon_lengthspring[index])
        names = ("stiffness", "damping", "weight", "friction")
        stiffness, damping, weight, friction = (self._open(f"tendon {k}", index)[0] for k in names)
        return Tendon(
            tuple(joints),
            tuple((divisor, tuple(path)) for divisor, path in branches),
            stiffness,
            damping,
            slack,
            not joints and slack[0] == 0 < slack[1] and _RELEASE >= (4, 1),
            limit,
            weight,
            friction,
            self._softness(model.tendon_solref_fri[index], model.tendon_solimp_fri[index]),
        )

    def _equality(self, index: int) -> Coupling | Tie:
        model, data = self.model, self.model.eq_data[index]
        kind = word(mujoco.mjtEq, model.eq_type[index])
        weights = self._open("equality weights", index)
        parts = [
            int(each[index]) for each in (model.eq_obj1id, model.eq_obj2id) if each[index] >= 0
        ]
        softness = self._softness(model.eq_solref[index], model.eq_solimp[index])
        if kind in ("joint", "tendon"):
            zeros = model.tendon_length0 if kind == "tendon" else model.qpos0[model.jnt_qposadr]
            numbers = _built_in(zeros[parts]), _built_in(data[:5])
            return Coupling(kind == "tendon", tuple(parts), *numbers, softness, weights)
        level = _built_in(np.eye(3))
        if word(mujoco.mjtObj, model.eq_objtype[index]) == "site":
            ends = _site(model, parts[0]), _site(model, parts[1])
        elif kind == "connect":
            ends = (
                Site(parts[0], _built_in(data[:3]), level),
                Site(parts[1], _built_in(data[3:6]), level),
            )
        else:
            first = Site(parts[0], _built_in(data[3:6]), _rotation(data[6:10]))
            ends = first, Site(parts[1], _built_in(data[:3]), level)
        return Tie(ends, float(data[10]) * (kind == "weld"), softness, weights)

    def _solid_geom(self, index: int) -> Geom:
        geom = _geom(self.model, index)
        return geom._replace(lightness=self._open("lightness", geom.body)[0])

    def _pair(self, geoms: tuple[int, int], touch: Touch) -> Pair:
        model, softness = self.model, self._softness(touch.solref, touch.solimp)
        damping = softness.damping
        if touch.listed is None:
            top = max(model.geom_priority[geom] for geom in geoms)
            owns = [self._open("geom friction", g) for g in geoms if model.geom_priority[g] == top]
            frictions = [tuple(own[n] for n in (0, 0, 1, 2, 2)) for own in owns]
        else:
            frictions = [self._open("pair friction", touch.listed)]
            solref = model.pair_solreffriction[touch.listed]
            if solref.any() and word(mujoco.mjtCone, model.opt.cone) == "elliptic":
                damping = self._softness(solref, touch.solimp).damping
        first, second = map(self._geom, geoms)
        mixed = frictions[0], frictions[-1]
        return Pair(
            first,
            second,
            touch.margin,
            softness,
            damping,
            touch.dim,
            mixed,
            touch.listed is not None,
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
