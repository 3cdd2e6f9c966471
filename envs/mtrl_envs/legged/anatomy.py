"""Finding a robot's trunk, feet and legs in its MuJoCo model."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.parts import hinges_and_slides, names_of, number_of
from mtrl_envs.compiler.program import UsageError

_NEAR_THE_GROUND = 0.1  # of the trunk's height
_MOST_POINTS = 12  # of a sole
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


class Foot(NamedTuple):
    body: int
    sole: np.ndarray
    """(points, 3) in the body's frame."""
    rests: np.ndarray
    """Each point's height when the foot stands on the ground."""
    place: np.ndarray
    """Ahead of the trunk and to its left, in the home pose."""


def home_keyframe(model: Any) -> str | None:
    names = [name for name in names_of(model, "keyframe") if name]
    return "home" if "home" in names else next(iter(names), None)


def find_trunk(model: Any, name: str | None) -> int:
    """Of the bodies that have a free joint, the one that carries actuators."""
    free = model.jnt_bodyid[model.jnt_type == mujoco.mjtJoint.mjJNT_FREE].tolist()
    if name is not None:
        if (named := number_of(model, name, "body")[1]) not in free:
            raise UsageError(f"trunk={name} has no free joint; name the robot's first body")
        return named
    carrying = {*free} & {*model.body_rootid[model.jnt_bodyid[[*driven_joints(model).values()]]]}
    if not carrying:
        raise UsageError(
            "the file has no robot that can walk: a body with a <freejoint/>, and with actuators "
            "on its joints"
        )
    if len(carrying) > 1:
        names = ", ".join(names_of(model, "body")[body] for body in sorted(carrying))
        raise UsageError(f"the file has several robots; give the keyword trunk, one of {names}")
    return int(carrying.pop())


def driven_joints(model: Any) -> dict[int, int]:
    """The hinge or slide of each actuator that has one."""
    simple, joints = hinges_and_slides(model), model.actuator_trnid[:, 0].tolist()
    return {
        actuator: joints[actuator]
        for actuator in np.flatnonzero(model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT).tolist()
        if joints[actuator] in simple
    }


def find_feet(model: Any, data: Any, trunk: int, names: Sequence[str] | None) -> list[Foot]:
    """Those that are named, or else the lowest parts in the pose of `data`."""
    points: dict[int, list[np.ndarray]] = {}
    listed = {*model.pair_geom1, *model.pair_geom2}
    for geom in np.flatnonzero(model.body_rootid[model.geom_bodyid] == trunk).tolist():
        if model.geom_contype[geom] or model.geom_conaffinity[geom] or geom in listed:
            body = int(model.body_weldid[model.geom_bodyid[geom]])
            points.setdefault(body, []).extend(_outline(model, data, geom))
    lowest = {body: min(each[2] - each[3] for each in own) for body, own in points.items()}
    ground = min(lowest.values(), default=0.0)
    near = _NEAR_THE_GROUND * (data.xpos[trunk, 2] - ground)
    if names is None:
        low = [body for body in points if lowest[body] < ground + near and body != trunk]
        bodies = list[int]()  # of a shin, a foot and its toes, the first that is as low as any
        for body in sorted(low, key=lambda each: lowest[each] > ground + near / 5):
            if not any(k in _above(model, body) or body in _above(model, k) for k in bodies):
                bodies.append(body)
    else:
        bodies = list(dict.fromkeys(_body_of(model, name) for name in names))
        if not {*bodies} <= points.keys() - {trunk}:
            raise UsageError(f"feet={names}: each must be on a leg, and able to touch the ground")
    if len(bodies) < 2:
        raise UsageError(
            f"the robot stands on {len(bodies)} leg(s) in its home pose; give the keyword keyframe "
            "for a pose in which it stands, or feet with the names of two or more geoms or bodies"
        )
    feet = []
    for body in bodies:
        own = np.array(sorted(points[body], key=lambda each: each[2] - each[3])[:_MOST_POINTS])
        own = own[own[:, 2] - own[:, 3] <= lowest[body] + abs(near), :3]
        sole = (own - data.xpos[body]) @ data.xmat[body].reshape(3, 3)
        place = (own.mean(axis=0) - data.xpos[trunk]) @ data.xmat[trunk].reshape(3, 3)
        feet.append(Foot(body, sole, own[:, 2] - lowest[body], place[:2]))
    return feet


def leg_actuators(model: Any, feet: Sequence[Foot]) -> list[int]:
    """A leg is all that hangs from a link which leads to only one foot."""
    paths = [_above(model, foot.body) for foot in feet]
    legs = {body for path in paths for body in path if sum(body in each for each in paths) == 1}
    joints = driven_joints(model)
    if found := [k for k in joints if legs & {*_above(model, model.jnt_bodyid[joints[k]])}]:
        return found
    raise UsageError("no actuator is on a hinge or slide of the legs; give the keyword feet")


def _above(model: Any, body: int) -> list[int]:
    """A body, and all that it hangs from."""
    return [int(body), *_above(model, model.body_parentid[body])] if body else []


def _body_of(model: Any, name: str) -> int:
    kind, index = number_of(model, name, "geom", "body", "site")
    body = index if kind == "body" else getattr(model, f"{kind}_bodyid")[index]
    return int(model.body_weldid[body])


def _outline(model: Any, data: Any, geom: int) -> np.ndarray:
    """(points, 4) centres in the world, each with a radius."""
    kind, (radius, half, _), box = (
        model.geom_type[geom],
        model.geom_size[geom],
        model.geom_aabb[geom],
    )
    if kind == mujoco.mjtGeom.mjGEOM_SPHERE:
        own = np.zeros((1, 3))
    elif kind == mujoco.mjtGeom.mjGEOM_CAPSULE:
        own = np.array([[0, 0, -half], [0, 0, half]])
    else:
        own, radius = box[:3] + _CORNERS * box[3:], 0.0
    placed = data.geom_xpos[geom] + own @ data.geom_xmat[geom].reshape(3, 3).T
    return np.asarray(np.c_[placed, np.full(len(own), radius)])
