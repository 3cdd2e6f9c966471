"""Changing an environment's parameters after it is made."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.ranges import is_number
from mtrl_solvers.validation import finite_number

_READ_AT_EVERY_STEP = {
    "CartPoleEnv": {"gravity", "masscart", "masspole", "length", "force_mag", "tau"},
    "PendulumEnv": {"m", "l", "dt", "max_torque"},
    "AcrobotEnv": {"LINK_LENGTH_1", "LINK_LENGTH_2", "LINK_MOI"}
    | {f"LINK_{name}_{link}" for name in ("MASS", "COM_POS") for link in (1, 2)},
    "MountainCarEnv": {"force", "gravity"},
    "Continuous_MountainCarEnv": {"power"},
}
"""Attributes of Gymnasium's own environments that are safe to set, after `_mend`."""
_MUJOCO = ("gravity", "mass_scale", "friction_scale", "actuator_scale", "damping_scale")
_OF_A_BODY = "_mass_scale"


def settable(core: Any) -> list[str]:
    return [*_mujoco_names(core), *numeric_attributes(core)]


def safe_to_set(core: Any) -> set[str]:
    known = _READ_AT_EVERY_STEP.get(type(core).__name__, ()) if _is_gymnasiums(core) else ()
    return {*known, *_mujoco_names(core)}


def doubts(environment: str, unsafe: Iterable[str]) -> list[str]:
    """A warning for each of the names that are set although they are not `safe_to_set`."""
    return [
        f"{name} is set on {environment} after it is made, so anything that its constructor "
        "derives from it keeps the old value; a constructor keyword is safer"
        for name in sorted(unsafe)
    ]


def set_attributes(core: Any, attributes: Mapping[str, Any]) -> None:
    """Of `settable` names. MuJoCo's scales multiply what the model has now."""
    of_mujoco = _mujoco_names(core)
    for name, value in attributes.items():
        if name in of_mujoco:
            _set_in_mujoco(core, name, value)
        else:
            finite_number(name, value)
            setattr(core, name, value)
    if attributes and _is_gymnasiums(core):
        _mend(core, attributes)


def value_of(core: Any, name: str) -> Any:
    """Of a name that has not been set."""
    if name in _mujoco_names(core):
        return -float(core.model.opt.gravity[2]) if name == "gravity" else 1.0
    return getattr(core, name, None)


def numeric_attributes(core: Any) -> list[str]:
    found = {name: inspect.getattr_static(core, name) for name in dir(core) if name[0] != "_"}
    return [name for name, value in found.items() if is_number(value)]


def _is_gymnasiums(core: Any) -> bool:
    return type(core).__module__.startswith("gymnasium.")


def _mend(core: Any, attributes: Mapping[str, Any]) -> None:
    """Work out again what the constructor derived."""
    if type(core).__name__.startswith("CartPole"):
        core.total_mass = attributes.get("total_mass", core.masspole + core.masscart)
        core.polemass_length = attributes.get("polemass_length", core.masspole * core.length)
    if type(core).__name__ == "PendulumEnv" and "max_torque" in attributes:
        core.action_space = gymnasium.spaces.Box(
            -core.max_torque, core.max_torque, (1,), np.float32
        )


def _mujoco_names(core: Any) -> list[str]:
    model: Any = getattr(core, "model", None)
    if not hasattr(model, "body_mass"):
        return []
    bodies = [model.body(index).name for index in range(1, model.nbody)]
    return [*_MUJOCO, *(name + _OF_A_BODY for name in bodies if name)]


def _set_in_mujoco(core: Any, name: str, value: Any) -> None:
    import mujoco

    model = core.model
    if name == "gravity":
        model.opt.gravity[2] = -finite_number(name, value, 0)
    elif name == "friction_scale":
        model.geom_friction[:] *= finite_number(name, value, 0)
        model.pair_friction[:] *= value
    elif name == "damping_scale":
        model.dof_damping[:] *= finite_number(name, value, 0)
        model.tendon_damping[:] *= value
    elif name == "actuator_scale":  # the force, and not the gear, which also moves a servo's goal
        model.actuator_gainprm[:, :3] *= finite_number(name, value)
        model.actuator_biasprm[:, :3] *= value
        model.actuator_forcerange[:] = np.sort(model.actuator_forcerange * value, axis=1)
    else:
        bodies = slice(None) if name in _MUJOCO else model.body(name.removesuffix(_OF_A_BODY)).id
        model.body_mass[bodies] *= finite_number(name, value, 1e-9)
        model.body_inertia[bodies] *= value
        mujoco.mj_setConst(model, core.data)
