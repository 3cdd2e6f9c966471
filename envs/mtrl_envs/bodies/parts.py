"""The parts of a MuJoCo model, by name. It imports no MuJoCo, which is an extra."""

from typing import Any

import numpy as np

from mtrl_envs.compiler.program import UsageError

_ADDRESSES = {"joint": "name_jntadr", "keyframe": "name_keyadr"}
_SLIDE, _HINGE = 2, 3  # of mjtJoint


def as_text(raw: bytes) -> str:
    """MuJoCo passes on a file's bytes, and its own lookups fail on any but UTF-8."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def names_of(model: Any, kind: str) -> list[str]:
    """Of each "body", "geom", "joint", "keyframe" and so on. Some may be empty."""
    names, starts = model.names, getattr(model, _ADDRESSES.get(kind, f"name_{kind}adr")).tolist()
    return [as_text(names[start : names.index(0, start)]) for start in starts]


def number_of(model: Any, name: str | int, *kinds: str) -> tuple[str, int]:
    """The first of the kinds that has this name, and its number. A body's may stand for a name."""
    if kinds[0] == "body" and isinstance(name, int) and 0 <= name < model.nbody:
        return "body", name
    known: list[str] = []
    for kind in kinds:
        if name in (names := names_of(model, kind)) and name:
            return kind, names.index(name)
        known += filter(None, names)
    listed = ", ".join(known) or "none with a name"
    raise UsageError(f"the robot has no {' or '.join(kinds)} {name!r}; it has {listed}")


def hinges_and_slides(model: Any, *names: str) -> list[int]:
    """The numbers of those with these names, or else of all."""
    found = np.flatnonzero((model.jnt_type == _SLIDE) | (model.jnt_type == _HINGE)).tolist()
    named = [number_of(model, name, "joint")[1] for name in names]
    for name in (name for name, index in zip(names, named, strict=True) if index not in found):
        raise UsageError(f"the joint {name!r} is no hinge or slide; ask for its body's position")
    return named or list(found)


def places_of_joints(model: Any, *names: str) -> tuple[np.ndarray, np.ndarray]:
    """Where a state has the positions of `hinges_and_slides`, and where their speeds."""
    joints = hinges_and_slides(model, *names)
    return model.jnt_qposadr[joints], model.nq + model.jnt_dofadr[joints]


def sensor_places(model: Any, names: Any) -> tuple[dict[str, slice], np.ndarray]:
    """Each one's place among the numbers of all, and where `sensordata` has those."""
    if not isinstance(names, list | tuple):
        raise UsageError(f"sensors is a list of the names of sensors, not {names!r}")
    own, places = {}, list[int]()
    for name in dict.fromkeys(names):
        index = number_of(model, name, "sensor")[1]
        first, size = int(model.sensor_adr[index]), int(model.sensor_dim[index])
        own[name] = slice(len(places), len(places) + size)
        places += range(first, first + size)
    return own, np.array(places, int)
