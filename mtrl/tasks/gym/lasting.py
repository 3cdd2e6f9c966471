"""Whether a value that is set on an environment outlasts its resets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs.bodies.parts import names_of

_NOTE = "_mtrl_as_set"
_SCALED = {
    "mass_scale": ("body_mass",),
    "friction_scale": ("geom_friction", "pair_friction"),
    "damping_scale": ("dof_damping", "tendon_damping"),
    "actuator_scale": ("actuator_gainprm", "actuator_biasprm", "actuator_gear"),
}
"""The arrays of a MuJoCo model in which each shows."""


def remember(core: Any, values: Mapping[str, Any]) -> None:
    """Call it when the values have just been set. A scale of 1 has nothing to lose."""
    names = [name for name, value in values.items() if not (name.endswith("_scale") and value == 1)]
    if names:
        vars(core)[_NOTE] = {name: _reading(core, name) for name in names}


def undone(core: Any) -> list[str]:
    """The names whose values the environment has changed since."""
    noted = vars(core).get(_NOTE, {}).items()
    return [name for name, then in noted if not np.array_equal(then, _reading(core, name))]


def _reading(core: Any, name: str) -> np.ndarray:
    model: Any = getattr(core, "model", None)
    if hasattr(model, "body_mass"):
        if name == "gravity":
            return np.array(model.opt.gravity)
        if name in _SCALED:
            return np.concatenate([np.ravel(getattr(model, each)) for each in _SCALED[name]])
        for index, body in enumerate(names_of(model, "body") if "_mass_scale" in name else ()):
            if name == f"{body}_mass_scale":
                return np.array(model.body_mass[index])
    return np.array(getattr(core, name, None))
