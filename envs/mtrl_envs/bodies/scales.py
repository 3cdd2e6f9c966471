"""The parameters that every MuJoCo model has: its gravity, and scales of its physics."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mtrl_envs.bodies.parts import names_of

_OF_A_BODY = "_mass_scale"
_LEAST_MASS = 1e-9
_LEAST = {"gravity": 0, "friction_scale": 0, "actuator_scale": -math.inf, "damping_scale": 0}

# An older MuJoCo lacks some of these arrays.
_FRICTIONS = ("geom_friction", "pair_friction", "flex_friction")
_DAMPINGS = (
    *(f"{kind}_damping{part}" for kind in ("dof", "tendon", "actuator") for part in ("", "poly")),
    *("flex_damping", "flex_edgedamping"),
)
_FORCE_LIMITS = ("actuator_forcerange", "jnt_actfrcrange", "tendon_actfrcrange")

# Places in an actuator's parameters
_PEAK_FORCE, _PEAK_ACCELERATION = 2, 3
_FEEDFORWARD = 4  # the bit of that input in `actuator_ctrlspec`


def defaults(model: Any) -> dict[str, float]:
    """Each name that `apply` takes for this MjModel, with the value that changes nothing."""
    scales = ["mass_scale", "friction_scale", "actuator_scale", "damping_scale"]
    scales += [name + _OF_A_BODY for name in names_of(model, "body")[1:] if name]
    return {"gravity": math.hypot(*model.opt.gravity), **dict.fromkeys(scales, 1.0)}


def apply(model: Any, values: Mapping[str, float], data: Any = None) -> None:
    """Change an MjModel in place. Scales multiply what it has now, and their order is immaterial.

    A wrong name or value raises ValueError before anything is changed. `data` is an MjData that
    may be overwritten, which saves making one.
    """
    masses = np.ones(model.nbody)
    for name, value in sorted(values.items()):
        _check(name, value)
        if name not in _LEAST:
            masses[_bodies(model, name)] *= value
    if "gravity" in values:
        size = math.hypot(*model.opt.gravity)
        down = model.opt.gravity / size if size else np.array([0, 0, -1.0])
        model.opt.gravity[:] = down * values["gravity"]
    if "friction_scale" in values:
        _multiply([*_arrays(model, _FRICTIONS), model.opt.o_friction], values["friction_scale"])
    if "damping_scale" in values:
        _multiply(_arrays(model, _DAMPINGS), values["damping_scale"])
    if (masses != 1).any():
        _scale_masses(model, masses, data)
    if values.get("actuator_scale", 1) != 1:
        _scale_actuators(model, values["actuator_scale"])


def _check(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < math.inf:
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < (least := _LEAST.get(name, _LEAST_MASS)):
        raise ValueError(f"{name} must be at least {least}, not {value}")


def _bodies(model: Any, name: str) -> Any:
    if name == "mass_scale":
        return slice(None)
    bodies, body = names_of(model, "body"), name.removesuffix(_OF_A_BODY)
    if body in ("", name) or body not in bodies[1:]:
        raise ValueError(f"this MuJoCo model has no {name}; it has {', '.join(defaults(model))}")
    return bodies.index(body)


def _arrays(model: Any, names: tuple[str, ...]) -> list[np.ndarray]:
    return [getattr(model, name) for name in names if hasattr(model, name)]


def _multiply(arrays: list[np.ndarray], scale: float) -> None:
    for array in arrays:
        array *= scale


def _scale_masses(model: Any, scales: np.ndarray, data: Any) -> None:
    model.body_mass[:] *= scales
    model.body_inertia[:] *= scales[:, None]
    derive_again(model, data)


def derive_again(model: Any, data: Any) -> None:
    """What MuJoCo derives from the masses. But the actuators are not fitted to them."""
    import mujoco

    forces, biases = _muscle_forces(model), model.actuator_biasprm.copy()
    mujoco.mj_setConst(model, data or mujoco.MjData(model))
    model.actuator_biasprm[:] = biases  # it takes a reversed servo's kv for a damping ratio
    _set_muscle_forces(model, forces, 1.0)


def _muscle_forces(model: Any) -> list[tuple[np.ndarray, int, float]]:
    """For the active and the passive part of each muscle: its parameters, actuator and peak."""
    import mujoco

    found = []
    for parameters, muscles in (
        (model.actuator_gainprm, model.actuator_gaintype == int(mujoco.mjtGain.mjGAIN_MUSCLE)),
        (model.actuator_biasprm, model.actuator_biastype == int(mujoco.mjtBias.mjBIAS_MUSCLE)),
    ):
        for index in np.flatnonzero(muscles).tolist():
            own = parameters[index]
            fitted = own[_PEAK_ACCELERATION] / _unit_acceleration(model, index)
            found.append((own, index, fitted if own[_PEAK_FORCE] < 0 else own[_PEAK_FORCE]))
    return found


def _set_muscle_forces(
    model: Any, forces: list[tuple[np.ndarray, int, float]], scale: float
) -> None:
    for parameters, index, force in forces:
        parameters[_PEAK_FORCE] = peak = force * scale
        if peak < 0:  # MuJoCo then works the force out from an acceleration
            parameters[_PEAK_ACCELERATION] = peak * _unit_acceleration(model, index)


def _unit_acceleration(model: Any, index: int) -> float:
    output = model.actuator_outadr[index] if hasattr(model, "actuator_outadr") else index
    return max(float(model.actuator_acc0[output]), 1e-15)


def _scale_actuators(model: Any, scale: float) -> None:
    """Their forces and not their gears, which would also move a servo's goal."""
    import mujoco

    _set_muscle_forces(model, _muscle_forces(model), scale)
    for limits in _arrays(model, _FORCE_LIMITS):
        limits[:] = np.sort(limits * scale, axis=1)
    missed = []
    for index in range(len(model.actuator_gaintype)):
        gain = mujoco.mjtGain(model.actuator_gaintype[index]).name.removeprefix("mjGAIN_")
        bias = mujoco.mjtBias(model.actuator_biastype[index]).name.removeprefix("mjBIAS_")
        if not _scale_actuator(model, index, gain, bias, scale):
            missed.append(names_of(model, "actuator")[index] or index)
    if missed:
        warnings.warn(
            f"actuator_scale does not reach all of the force of the actuators {missed}: MuJoCo has "
            "no factor for a plugin, a callback or a feedforward input, and cannot reverse a DC "
            "motor or an integral gain; change those in the model's file",
            stacklevel=2,
        )


def _scale_actuator(model: Any, index: int, gain: str, bias: str, scale: float) -> bool:
    """Returns whether all of its force is scaled."""
    gains, biases = model.actuator_gainprm[index], model.actuator_biasprm[index]
    if model.actuator_plugin[index] >= 0:
        return False
    if gain == "DCMOTOR":
        _scale_dc_motor(gains, biases, model.actuator_dynprm[index], max(abs(scale), 1e-12))
        return scale >= 0
    if bias in ("AFFINE", "SO3"):
        biases[:3] *= scale
    if gain in ("FIXED", "AFFINE", "SO3", "PID"):
        gains[:3] *= scale
    if gain == "SO3" and scale < 0:  # its limit is on the torque's size
        model.actuator_forcerange[index] = -model.actuator_forcerange[index, ::-1]
    if gain == "PID":
        return not (gains[0] < 0 or model.actuator_ctrlspec[index] & _FEEDFORWARD)
    return gain in ("FIXED", "AFFINE", "SO3", "MUSCLE") and bias != "USER"


def _scale_dc_motor(gains: Any, biases: Any, dynamics: Any, scale: float) -> None:
    """As if there were `scale` such motors side by side."""
    gains[0] /= scale  # electrical resistance
    dynamics[2] /= scale  # thermal resistance
    dynamics[[1, 3, 5, 6]] *= scale  # the current's rate, heat capacity, and the bristles' two
    biases[[0, 3, 4]] *= scale  # cogging, sliding friction and static friction
