"""Leaving out a robot's contacts with itself. A robot is a child of the world, and all on it."""

import copy
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.compiler.program import UsageError

NEVER = -1e3
"""The margin of a `<pair>` that is left out. An MjModel cannot lose one."""
_BITS = 31
_CHANGED = (
    "pair_margin",
    "pair_gap",
    "geom_contype",
    "geom_conaffinity",
    "body_contype",
    "body_conaffinity",
)


class LeftOut:
    """The contacts of robots with themselves, which this takes out of an MjModel."""

    def __init__(self, model: Any) -> None:
        self._originals = {name: getattr(model, name).copy() for name in _CHANGED}
        self._last: tuple[Any, Any, Any] | None = None
        leave_out(model)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def would_happen(self, model: Any, qpos: np.ndarray) -> bool:
        """`model` is that MjModel, or a variant of it."""
        if self._last is None or self._last[0] is not model:
            whole = copy.copy(model)
            for name, original in self._originals.items():
                getattr(whole, name)[:] = original
            self._last = model, whole, mujoco.MjData(whole)
        _, whole, data = self._last
        data.qpos = qpos
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_collision):
            stage(whole, data)
        touching = data.contact.geom[data.contact.dist < data.contact.includemargin]
        return bool(is_within_a_robot(whole, *touching.T).any())


def leave_out(model: Any) -> None:
    """Change an MjModel in place. All its other contacts stay."""
    own = is_within_a_robot(model, model.pair_geom1, model.pair_geom2)
    model.pair_margin[own], model.pair_gap[own] = NEVER, 0
    solid = np.flatnonzero(model.geom_contype | model.geom_conaffinity)
    bodies = model.geom_bodyid[solid]
    roots, welds = model.body_rootid[bodies], model.body_weldid[bodies]
    robots = [root * (len(set(welds[roots == root])) > 1) for root in roots]
    # Geoms that touch the same others get a bit of their own.
    kinds = np.c_[robots, model.geom_contype[solid], model.geom_conaffinity[solid]].astype(int)
    kinds, kind_of = np.unique(kinds, axis=0, return_inverse=True)
    if len(kinds) > _BITS:
        raise UsageError(
            f'contacts="ground" takes at most {_BITS} combinations of robot, contype and '
            f"conaffinity, and the file has {len(kinds)}; use <exclude> in the file"
        )
    robot, contype, conaffinity = kinds.T
    wanted = (contype[:, None] & conaffinity) != 0
    wanted = (wanted | wanted.T) & ((robot[:, None] != robot) | (robot == 0))
    bits = 1 << np.arange(len(kinds))
    for name, masks in (("contype", bits), ("conaffinity", wanted @ bits)):
        getattr(model, f"geom_{name}")[solid] = masks[kind_of.ravel()]
        getattr(model, f"body_{name}")[:] = 0
        np.bitwise_or.at(getattr(model, f"body_{name}"), bodies, masks[kind_of.ravel()])


def is_within_a_robot(model: Any, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each of these pairs of geoms."""
    one, other = (model.body_rootid[model.geom_bodyid[each]] for each in (first, second))
    return np.asarray((one == other) & (one > 0))
