"""A robot's MJCF or URDF file, through MuJoCo."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.compiler.program import ModelError

_INCLUDE = re.compile(rb"""<include\s+file\s*=\s*["']([^"']+)""")


def find(file: str | os.PathLike[str], beside: str | None) -> Path:
    """A relative path counts from the folder of the module `beside`, or else the present one."""
    given = Path(file).expanduser()
    places = [Path(beside).parent / given] if beside else []
    places = [each.absolute() for each in (*places, given)]
    for place in places:
        if os.path.isfile(place):  # noqa: PTH113 - Path.is_file raises if denied
            return place
    raise ModelError(
        f"the robot's file is missing: there is no {' or '.join(dict.fromkeys(map(str, places)))}"
    )


def load(path: Path) -> Any:
    """A file without actuators, as every URDF file is, gets a motor on each hinge and slide."""
    try:
        model = mujoco.MjModel.from_xml_path(str(path))
        return model if model.nu else _with_motors(path, model)
    except (ValueError, mujoco.FatalError) as error:
        raise ModelError(f"MuJoCo cannot load {path}: {' '.join(str(error).split())}") from None


def _with_motors(path: Path, model: Any) -> Any:
    spec = mujoco.MjSpec.from_file(str(path))
    for index in driven_joints(model):
        if name := model.joint(index).name:
            motor = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            if model.jnt_actfrclimited[index]:
                motor.ctrlrange, motor.ctrllimited = model.jnt_actfrcrange[index], True
    return spec.compile()


def driven_joints(model: Any) -> list[int]:
    """The hinges and slides."""
    kinds = [int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE)]
    return list(np.flatnonzero(np.isin(model.jnt_type, kinds)).tolist())


def digest(path: Path) -> str:
    """Of a file that MuJoCo has loaded, and those that it includes. Ends of lines do not count."""
    files, found = [path], hashlib.sha256()
    for file in files:
        found.update(text := file.read_bytes().replace(b"\r", b""))
        for name in map(os.fsdecode, _INCLUDE.findall(text)):
            places = [path.parent / name, file.parent / name]
            files += [each for each in places if each.is_file() and each not in files][:1]
    return found.hexdigest()[:16]


def number_of(model: Any, name: str, *kinds: str) -> tuple[str, int]:
    """The first of the kinds, such as "body" or "site", that has this name, and its number."""
    counts = {"body": model.nbody, "site": model.nsite, "geom": model.ngeom}
    counts |= {"joint": model.njnt, "key": model.nkey}
    for kind in kinds:
        code = getattr(mujoco.mjtObj, f"mjOBJ_{kind.upper()}")
        if isinstance(name, str) and (index := mujoco.mj_name2id(model, code, name)) >= 0:
            return kind, index
    known = [getattr(model, kind)(index).name for kind in kinds for index in range(counts[kind])]
    what = " or ".join(kinds).replace("key", "keyframe")
    listed = ", ".join(filter(None, known)) or "none with a name"
    raise ModelError(f"the robot has no {what} {name!r}; it has {listed}")
