"""Where a robot's bodies and sites are in a state, how they move, and which geoms touch.

MuJoCo answers for numbers. For traced values our own kinematics do, and become part of the trace.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Mechanism, Pair
from mtrl_envs.bodies.spatial import array, joined, velocity_at
from mtrl_envs.bodies.stepping import Touching
from mtrl_envs.compiler.folding import Value, node_of
from mtrl_envs.compiler.symbols import Graph, Symbol, as_array


class Frame(NamedTuple):
    """All along the world's axes."""

    position: Any
    rotation: Any
    spin: Any
    velocity: Any

    @classmethod
    def of(cls, numbers: Any) -> "Frame":
        return cls(numbers[:3], numbers[3:12].reshape(3, 3), numbers[12:15], numbers[15:])


def touches_in_mujoco(model: Any, data: Any, geom: int, others: list[int] | None) -> np.bool_:
    """With `others`, whether it overlaps one of those."""
    if others is not None:
        gaps = [mujoco.mj_geomDistance(model, data, geom, each, 1e-3, None) for each in others]
        return np.any(np.less(gaps, 0))
    mujoco.mj_collision(model, data)
    contacts = data.contact
    return np.any((contacts.geom == geom).any(axis=1) & (contacts.dist < contacts.includemargin))


def traced_frame(graph: Graph, mechanism: Mechanism, state: Any, kind: str, index: int) -> Frame:
    values = array([Value(graph, graph.symbol(each).number) for each in state])
    kinematics = Kinematics(mechanism, *mechanism.parts_of(values)[:2])
    body = mechanism.sites[index].body if kind == "site" else index
    pose, motion = kinematics.poses[body], kinematics.motions[mechanism.links[body].dof]
    pose = pose.of(mechanism.sites[index]) if kind == "site" else pose
    parts = pose.position + kinematics.origin, pose.rotation.ravel(), motion[:3]
    numbers = joined(*parts, velocity_at(pose.position, motion))
    return Frame.of(as_array([Symbol(graph, node_of(graph, each)) for each in numbers]))


def traced_touch(graph: Graph, mechanism: Mechanism, state: Any, pairs: Sequence[Pair]) -> Any:
    if not pairs:
        return graph.symbol(0.0) != 0
    return graph.call(Touching(mechanism, tuple(pairs)), state[: mechanism.positions], 1)[0] != 0
