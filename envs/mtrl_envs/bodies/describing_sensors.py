"""Reading a `Sensor` from MuJoCo's compiled model."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.coefficients import rotations
from mtrl_envs.bodies.mechanism import Mount, Sensor, Site
from mtrl_envs.bodies.parts import names_of
from mtrl_envs.bodies.sensors import SENSORS
from mtrl_envs.bodies.support import Unsupported, is_off, word

_ARRAYS = {"site": ("site_pos", "site_quat"), "geom": ("geom_pos", "geom_quat")}
_ARRAYS |= {"body": ("body_ipos", "body_iquat")}
_CLIPPED = ("real", "positive")
_ONLY_FOUND = 1  # of a contact sensor's bits


def describe_sensors(model: Any, places: Sequence[int]) -> tuple[Sensor, ...]:
    """Those that fill these places of `sensordata`. Raises `Unsupported`."""
    firsts = {place: index for index, place in enumerate(model.sensor_adr.tolist())}
    return tuple(_sensor(model, firsts[place]) for place in places if place in firsts)


def _sensor(model: Any, index: int) -> Sensor:
    kind = word(mujoco.mjtSensor, model.sensor_type[index])
    on, against = (
        word(mujoco.mjtObj, k[index]) for k in (model.sensor_objtype, model.sensor_reftype)
    )
    target, reference = int(model.sensor_objid[index]), int(model.sensor_refid[index])
    if need := _need(model, index, kind, {on, against}):
        name = names_of(model, "sensor")[index]
        raise Unsupported(f"its sensor {name!r} is {need} (leave it out of the Body's sensors)")
    has_cutoff = word(mujoco.mjtDataType, model.sensor_datatype[index]) in _CLIPPED
    shape, size = "", model.opt.magnetic
    if kind == "touch":
        shape, size = word(mujoco.mjtGeom, model.site_type[target]), model.site_size[target]
    return Sensor(
        kind,
        target,
        _mount(model, on, target),
        _mount(model, against, reference),
        float(model.sensor_cutoff[index]) * (has_cutoff and kind != "contact"),
        shape,
        tuple(size.tolist()),
        (target, reference),
    )


def _need(model: Any, index: int, kind: str, objects: set[str]) -> str:
    if kind not in SENSORS:
        return f"of the kind {kind}"
    if is_off(model, "SENSOR"):
        return "switched off"
    if "camera" in objects:
        return "on a camera"
    if any(
        np.any(getattr(model, f"sensor_{k}")[index])
        for k in ("delay", "interval")
        if hasattr(model, f"sensor_{k}")
    ):
        return "delayed or sampled"
    if kind == "contact" and (objects, model.sensor_dim[index], model.sensor_intprm[index, 0]) != (
        {"geom"},
        1,
        _ONLY_FOUND,
    ):
        return 'a contact sensor other than data="found" between two geoms'
    ties = mujoco.mjtEq.mjEQ_CONNECT, mujoco.mjtEq.mjEQ_WELD
    if kind in ("force", "torque") and np.isin(model.eq_type, list(map(int, ties))).any():
        return f"a {kind} sensor in a model with connect or weld"
    return ""


def _mount(model: Any, kind: str, index: int) -> Mount:
    """Whatever has no frame gets the world's."""
    body, position, turn = index * (kind in ("body", "xbody")), np.zeros(3), np.eye(4)[0]
    if kind in _ARRAYS:
        position, turn = (getattr(model, name)[index] for name in _ARRAYS[kind])
        body = body if kind == "body" else int(getattr(model, f"{kind}_bodyid")[index])
    site = Site(body, tuple(position.tolist()), tuple(rotations(turn[None]).ravel().tolist()))
    turns = [(0, tuple(turn.tolist()))]
    while body:
        turns.append((body, tuple(model.body_quat[body].tolist())))
        body = int(model.body_parentid[body])
    return Mount(site, tuple(reversed(turns)))
