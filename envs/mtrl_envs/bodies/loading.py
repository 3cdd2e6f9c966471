"""A robot's MJCF or URDF file, through MuJoCo."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.outline import Outline
from mtrl_envs.bodies.parts import as_text, hinges_and_slides, names_of
from mtrl_envs.bodies.urdf import Urdf
from mtrl_envs.compiler.program import UsageError


class Additions(NamedTuple):
    """The arguments of `Body` that add to a file."""

    free_base: bool | None = None
    floor: bool = False
    driven: Sequence[str] | None = None


class Loaded(NamedTuple):
    model: Any
    doubts: Sequence[str] = ()
    welded: Collection[str] = ()
    """Links that are fixed to the world, though neither the file nor the caller has said so."""


def find(file: str | os.PathLike[str], beside: str | None) -> Path:
    """A relative path counts from the folder of the module `beside`, or else the present one."""
    given = Path(file).expanduser()
    places = [Path(beside).parent / given] if beside else []
    places = [each.absolute() for each in (*places, given)]
    for place in places:
        if os.path.isfile(place):  # noqa: PTH113 - Path.is_file raises if denied
            return place
    raise UsageError(
        f"the robot's file is missing: there is no {' or '.join(dict.fromkeys(map(str, places)))}"
    )


def load(path: Path, additions: Additions) -> Loaded:
    urdf = None
    try:
        text = as_text(path.read_bytes())
        if urdf := Urdf.of(path, text):
            return _from_urdf(_spec(path, text), urdf, additions)
        return Loaded(_from_mjcf(path, text, additions))
    except UnicodeDecodeError:
        cause = "a name in it, or in a file that it includes, is not UTF-8; save them as UTF-8"
    except (OSError, ValueError, mujoco.FatalError) as error:
        cause = " ".join(str(error).split())
    raise UsageError(f"cannot load {path}: {urdf.with_remedy(cause) if urdf else cause}")


def _spec(path: Path, text: str) -> Any:
    """MuJoCo's own reader takes only UTF-8, and only two endings."""
    name = str(path) if path.suffix in (".xml", ".urdf") else f"{path}.xml"
    # An included file keeps its encoding, and the names in both must match.
    content = path.read_bytes() if "<include" in text else text.encode()
    if name == str(path) and content == path.read_bytes():
        return mujoco.MjSpec.from_file(name)
    return mujoco.MjSpec.from_file(name, {name: content})


def _from_mjcf(path: Path, text: str, additions: Additions) -> Any:
    if additions.free_base:
        raise UsageError("free_base is for URDF; in MJCF, give the first body a <freejoint/>")
    model = _spec(path, text).compile()
    if model.nu and additions.driven is not None:
        raise UsageError("driven is for a file without actuators, and this has its own")
    if model.nu and not additions.floor:
        return model
    spec = _spec(path, text)
    if not model.nu:
        _add_motors(spec, model, additions.driven)
    if additions.floor:
        _add_floor(spec.worldbody)
    return spec.compile()


def _from_urdf(spec: Any, urdf: Urdf, additions: Additions) -> Loaded:
    urdf.find_meshes(spec)
    if additions.free_base:
        _free_base(spec)
    model = spec.copy().compile()
    urdf.name_parts(spec, model)
    urdf.let_first_links_turn(spec, model)
    passive = urdf.passive_joints() if additions.driven is None else ()
    _add_motors(spec, model, additions.driven, passive)
    urdf.note_what_is_left_out()
    if additions.floor:  # in the world's own body, it would pass through the first links too
        _add_floor(spec.worldbody.add_body(mocap=True))
    model = spec.compile()
    if additions.floor and additions.free_base:
        _lift_onto_floor(model)
    if additions.free_base is not None or urdf.is_anchored():
        return Loaded(model, urdf.doubts)
    names = np.array(names_of(model, "body") + names_of(model, "site"))
    welds = np.r_[model.body_weldid, model.body_weldid[model.site_bodyid]]
    return Loaded(model, urdf.doubts, set(names[welds == 0].tolist()) - {"world"})


def _free_base(spec: Any) -> None:
    kinds = [joint.type for base in spec.worldbody.bodies for joint in base.joints]
    if len(spec.worldbody.bodies) != 1 or kinds not in ([], [mujoco.mjtJoint.mjJNT_FREE]):
        raise UsageError("free_base needs one base; remove the link `world` and its joints")
    if not kinds:
        spec.worldbody.bodies[0].add_freejoint()


def _add_motors(
    spec: Any, model: Any, driven: Sequence[str] | None, passive: Collection[str] = ()
) -> None:
    """A passive joint keeps its place among the controls, which stored policies count on."""
    names = names_of(model, "joint")
    chosen = [hinges_and_slides(model, name)[0] for name in driven or ()]
    for index in hinges_and_slides(model) if driven is None else chosen:
        if name := names[index]:
            motor = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            motor.gear[0] = name not in passive
            if model.jnt_actfrclimited[index]:
                motor.ctrlrange, motor.ctrllimited = model.jnt_actfrcrange[index], True


def _add_floor(body: Any) -> None:
    body.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], contype=1, conaffinity=1)


def _lift_onto_floor(model: Any) -> None:
    """The base is the first body, and the floor the last geom."""
    data, floor = mujoco.MjData(model), model.ngeom - 1
    data.qpos = Outline(model, data, None).start()[: model.nq]
    mujoco.mj_kinematics(model, data)
    solid = np.flatnonzero(model.geom_contype[:floor] * model.geom_bodyid[:floor])
    depths = [-mujoco.mj_geomDistance(model, data, floor, geom, 1.0, None) for geom in solid]
    for place in (model.qpos0, model.qpos_spring, model.body_pos[1]):
        place[2] += max([0.0, *depths])
