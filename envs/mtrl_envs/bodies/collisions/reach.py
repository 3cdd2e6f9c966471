"""Pairs of geoms that no turn of the joints can bring together, such as the wheels of a cart."""

import functools
import math
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.support import word

_Spheres = dict[int, tuple[np.ndarray, float]]
"""For a geom's body and each above it: in that frame, a sphere that the geom cannot leave."""


def radius_of(model: Any, geom: int) -> float:
    """Of a sphere around it. MuJoCo does not always work its own out again for a new size."""
    size = model.geom_size[geom]
    match word(mujoco.mjtGeom, model.geom_type[geom]):
        case "sphere":
            return float(size[0])
        case "capsule":
            return float(size[0] + size[1])
        case "cylinder":
            return math.hypot(*size[:2])
        case "box" | "ellipsoid":
            return math.hypot(*size)
    return float(model.geom_rbound[geom])


def out_of_reach(model: Any) -> Callable[[int, int], bool]:
    """Says whether two geoms are sure to stay further apart than any margin."""
    spheres = functools.cache(functools.partial(_spheres, model))
    margin = max(2 * model.geom_margin.max(initial=0), model.pair_margin.max(initial=0))

    def answer(first: int, second: int) -> bool:
        if not (shared := spheres(first).keys() & spheres(second).keys()):
            return False
        (one, radius), (other, its_radius) = (spheres(g)[max(shared)] for g in (first, second))
        return math.dist(one, other) > radius + its_radius + margin

    return answer


def _spheres(model: Any, geom: int) -> _Spheres:
    body = int(model.geom_bodyid[geom])
    centre = model.geom_pos[geom]
    radius = radius_of(model, geom)
    found = {body: (centre, radius)} if radius else {}  # a plane has no end
    while found and body:
        for joint in reversed(
            range(first := model.body_jntadr[body], first + model.body_jntnum[body])
        ):
            if (kind := word(mujoco.mjtJoint, model.jnt_type[joint])) not in ("hinge", "ball"):
                return found
            anchor, axis = model.jnt_pos[joint], model.jnt_axis[joint] * (kind == "hinge")
            pivot = anchor + axis * (axis @ (centre - anchor))
            centre, radius = pivot, radius + math.dist(centre, pivot)
        mujoco.mju_rotVecQuat(turned := np.empty(3), centre, model.body_quat[body])
        centre, body = model.body_pos[body] + turned, int(model.body_parentid[body])
        found[body] = centre, radius
    return found
