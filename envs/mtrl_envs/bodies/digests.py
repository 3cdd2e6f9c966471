"""Short texts by which a later command notices that a robot has changed."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mtrl_envs.bodies.parts import names_of

_ASKED_BY_NAME = "body", "joint", "geom", "site", "actuator", "tendon", "keyframe"
_INCLUDE = re.compile(rb"""<include\s+file\s*=\s*["']([^"']+)""")
_PHYSICAL = re.compile(
    r"(body|jnt|dof|geom|site|pair|exclude|eq|tendon|wrap|actuator|flex|hfield|key)_|qpos"
    r"|(mesh_vert|mesh_face|plugin_attr|numeric_data|tree_sleep_policy)$"
)
_LOOKS_OR_DERIVED = re.compile(
    r"rgba|matid|texcoord|castshadow|pathadr|(jnt|geom|site|tendon|flex)_group|tendon_width"
    r"|invweight0|acc0"
)


def of_text(path: Path) -> str:
    """Of a file that MuJoCo has loaded, and those that it includes. Ends of lines do not count."""
    files, found = [path], hashlib.sha256()
    for file in files:
        found.update(text := file.read_bytes().replace(b"\r", b""))
        for name in map(os.fsdecode, _INCLUDE.findall(text)):
            places = [path.parent / name, file.parent / name]
            files += [each for each in places if each.is_file() and each not in files][:1]
    return found.hexdigest()[:16]


def of_physics(model: Any) -> str:
    """Of an MjModel, whichever files it came from. Another release of MuJoCo gives another."""
    names = [k for k in dir(model) if _PHYSICAL.match(k) and not _LOOKS_OR_DERIVED.search(k)]
    options = [getattr(model.opt, name) for name in dir(model.opt) if name[0] != "_"]
    found = hashlib.sha256(repr([names_of(model, kind) for kind in _ASKED_BY_NAME]).encode())
    for each in (*(getattr(model, name) for name in names), *options):
        if (values := np.asarray(each)).dtype.kind == "f":  # processors differ in the last digits
            with np.errstate(over="ignore"):
                values = (values.astype(float).round(12) + 0.0).astype(np.float32)
        if values.dtype != object:
            found.update(repr(values.shape).encode() + values.tobytes())
    return found.hexdigest()[:16]
