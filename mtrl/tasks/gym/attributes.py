"""Changing an environment's parameters after it is made."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium
import numpy as np

from mtrl.basics.ranges import is_number
from mtrl.tasks.gym import signals
from mtrl_envs.bodies import scales
from mtrl_solvers.validation import InputError, finite_number

_READ_AT_EVERY_STEP = {
    "CartPoleEnv": {"gravity", "masscart", "masspole", "length", "force_mag", "tau"},
    "PendulumEnv": {"m", "l", "dt", "max_torque"},
    "AcrobotEnv": {"LINK_LENGTH_1", "LINK_LENGTH_2", "LINK_MOI"}
    | {f"LINK_{name}_{link}" for name in ("MASS", "COM_POS") for link in (1, 2)},
    "MountainCarEnv": {"force", "gravity"},
    "Continuous_MountainCarEnv": {"power"},
}
"""Attributes of Gymnasium's own environments that are safe to set, after `_mend`."""


def settable(core: Any) -> list[str]:
    return [*_of_mujoco(core), *numeric_attributes(core)]


def safe_to_set(core: Any) -> set[str]:
    known = _READ_AT_EVERY_STEP.get(type(core).__name__, ()) if _is_gymnasiums(core) else ()
    return {*known, *_of_mujoco(core)}


def doubts(environment: str, unsafe: Iterable[str]) -> list[str]:
    """A warning for each of the names that are set although they are not `safe_to_set`."""
    return [
        f"{name} is set on {environment} after it is made, so anything that its constructor "
        "derives from it keeps the old value; a constructor keyword is safer"
        for name in sorted(unsafe)
    ]


def set_attributes(core: Any, attributes: Mapping[str, Any]) -> None:
    """Of `settable` names. MuJoCo's scales multiply what the model has now."""
    of_mujoco = _of_mujoco(core)
    for name, value in attributes.items():
        finite_number(name, value)
        if name not in of_mujoco:
            setattr(core, name, value)
    if scaled := {name: value for name, value in attributes.items() if name in of_mujoco}:
        try:
            scales.apply(core.model, scaled)
        except ValueError as error:
            raise InputError(str(error)) from None
    if attributes and _is_gymnasiums(core):
        _mend(core, attributes)


def value_of(core: Any, name: str) -> Any:
    """Of a name that has not been set."""
    of_mujoco = _of_mujoco(core)
    return of_mujoco[name] if name in of_mujoco else getattr(core, name, signals.DEFAULTS.get(name))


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


def _of_mujoco(core: Any) -> dict[str, float]:
    model: Any = getattr(core, "model", None)
    return scales.defaults(model) if hasattr(model, "body_mass") else {}
