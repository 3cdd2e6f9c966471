"""What a MuJoCo model may need that cannot be compiled."""

from collections.abc import Iterator
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.compiler.program import InexactError, UsageError

MAX_DOFS, MAX_BODIES, MAX_PAIRS = 48, 96, 400

_COUNTS = {
    "neq": "equality constraints",
    "na": "actuators that have a state of their own",
    "nflex": "deformable bodies",
    "nplugin": "plugins",
    "nplastic": "plastic springs",
}
_ARRAYS = {
    "body_gravcomp": "gravity compensation",
    "geom_fluid": "the ellipsoid model of fluids",
    "geom_adhesion": "adhesion",
    "pair_adhesion": "adhesion",
    "geom_surfacevel": "moving surfaces",
    "dof_dampingpoly": "polynomial damping",
    "jnt_stiffnesspoly": "polynomial springs",
    **dict.fromkeys(("actuator_damping", "actuator_dampingpoly"), "damping on an actuator"),
    "actuator_armature": "armature on an actuator",
    "actuator_delay": "delayed actuators",
    **{
        f"tendon_{name}": "tendons that exert a force"
        for name in ("limited", "stiffness", "stiffnesspoly", "damping", "dampingpoly", "armature")
    },
    "tendon_frictionloss": "tendons that exert a force",
}
_MAY_BE_OFF = {"CONSTRAINT", "EQUALITY", "FRICTIONLOSS", "LIMIT", "CONTACT", "GRAVITY", "CLAMPCTRL"}
_MAY_BE_OFF |= {"WARMSTART", "FILTERPARENT", "REFSAFE", "SENSOR", "MIDPHASE", "EULERDAMP"}
_MAY_BE_OFF |= {"AUTORESET", "NATIVECCD", "ISLAND", "MULTICCD"}
_MAY_BE_ON = {"ENERGY", "FWDINV", "INVDISCRETE", "MULTICCD"}


class Unsupported(InexactError):
    """The model has to run in MuJoCo. The text names what it needs."""


def word(kind: Any, value: Any) -> str:
    """A member of one of MuJoCo's enumerations, as a file spells it."""
    return str(kind(int(value)).name.partition("_")[2].lower())


def is_off(model: Any, *flags: str) -> bool:
    return any(model.opt.disableflags & getattr(mujoco.mjtDisableBit, f"mjDSBL_{f}") for f in flags)


def check_size(what: str, count: int, most: int) -> None:
    if count > most:
        raise Unsupported(f"its model has {count:,} {what}, over the limit of {most:,}")


def check_time_step(model: Any) -> None:
    if not 0 < (seconds := model.opt.timestep) < np.inf:
        raise UsageError(f"the robot's timestep is {seconds:g}; give it one above 0, such as 0.002")


def callbacks() -> list[str]:
    """Those that are set, and may change the physics of every model in this process."""
    kinds = ("passive", "control", "contactfilter", "act_dyn", "act_gain", "act_bias")
    return [f"mjcb_{kind}" for kind in kinds if getattr(mujoco, f"get_mjcb_{kind}")()]


def check_callbacks() -> None:
    if names := callbacks():
        raise Unsupported(f"MuJoCo has the callback {', '.join(names)}")


def check_support(model: Any) -> None:
    check_size("degrees of freedom", model.nv, MAX_DOFS)
    check_size("bodies", model.nbody - 1, MAX_BODIES)
    if not model.nv:
        raise Unsupported("its model has no joint")
    if needs := list(dict.fromkeys([*_of_options(model), *_of_parts(model)])):
        raise Unsupported(f"its model needs {', '.join(needs)}")


def _of_options(model: Any) -> Iterator[str]:
    options = model.opt
    integrator = word(mujoco.mjtIntegrator, options.integrator)
    if integrator not in ("euler", "rk4", "implicitfast"):
        yield f'the {integrator} integrator (try integrator="implicitfast")'
    if integrator == "implicitfast":
        if options.density or options.viscosity:
            yield 'a fluid under implicitfast (try integrator="Euler")'
        trees = np.bincount(model.body_rootid[model.jnt_bodyid])
        free = model.jnt_bodyid[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE]
        if (trees[model.body_rootid[free]] == 1).any():
            yield 'a loose body under implicitfast (try integrator="Euler")'
    if options.noslip_iterations:
        yield "the noslip solver"
    if options.disableactuator:
        yield "disabled groups of actuators"
    for kind, flags, allowed, state in (
        (mujoco.mjtDisableBit, options.disableflags, _MAY_BE_OFF, "disable"),
        (mujoco.mjtEnableBit, options.enableflags, _MAY_BE_ON, "enable"),
    ):
        for name, bit in kind.__members__.items():
            if (flag := name.partition("_")[2]) and flags & int(bit) and flag not in allowed:
                yield f'the flag {flag.lower()}="{state}"'


def _of_parts(model: Any) -> Iterator[str]:
    yield from (need for name, need in _COUNTS.items() if getattr(model, name, 0))
    yield from (need for name, need in _ARRAYS.items() if np.any(getattr(model, name, 0)))
    kinds = np.array([word(mujoco.mjtJoint, each) for each in model.jnt_type])
    if "ball" in kinds:
        yield "ball joints"
    if model.jnt_stiffness[kinds == "free"].any():
        yield "a spring on a free joint"
    if (model.jnt_limited & (np.diff(model.jnt_range)[:, 0] < 2 * model.jnt_margin)).any():
        yield "a joint that is within the margins of both its limits"
    for index, target in enumerate(model.actuator_trnid[:, 0]):
        through = word(mujoco.mjtTrn, model.actuator_trntype[index])
        if not through.startswith("joint"):
            yield f"actuators on a {through}"
        elif kinds[target] == "free":
            yield "actuators on a free joint"
        gain = word(mujoco.mjtGain, model.actuator_gaintype[index])
        bias = word(mujoco.mjtBias, model.actuator_biastype[index])
        yield from (f"{each} actuators" for each in {gain, bias} - {"fixed", "none", "affine"})
