"""Where a robot's bodies and sites are in a state, how they move, and which geoms touch.

MuJoCo answers for numbers. For traced values our own kinematics do, and become part of the trace.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Mechanism, Pair
from mtrl_envs.bodies.spatial import array, joined, velocity_at
from mtrl_envs.bodies.stepping import Touching
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.folding import Number
from mtrl_envs.compiler.symbols import Graph, as_array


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


@functools.lru_cache(maxsize=8)
def _kinematics(mechanism: Mechanism) -> tuple[Flow, Kinematics]:
    tape = Flow(mechanism.positions + len(mechanism.dofs))
    state = array(tape.inputs)
    return tape, Kinematics(mechanism, state[: mechanism.positions], state[mechanism.positions :])


def traced_frame(graph: Graph, mechanism: Mechanism, state: Any, kind: str, index: int) -> Frame:
    tape, kinematics = _kinematics(mechanism)
    body = mechanism.sites[index].body if kind == "site" else index
    pose, motion = kinematics.poses[body], kinematics.motions[mechanism.links[body].dof]
    pose = pose.of(mechanism.sites[index]) if kind == "site" else pose
    parts = pose.position + kinematics.origin, pose.rotation.ravel(), motion[:3]
    numbers = joined(*parts, velocity_at(pose.position, motion))
    return Frame.of(_replayed(graph, tape, state, numbers))


def traced_touch(graph: Graph, mechanism: Mechanism, state: Any, pairs: Sequence[Pair]) -> Any:
    if not pairs:
        return graph.symbol(0.0) != 0
    return graph.call(Touching(mechanism, tuple(pairs)), state[: mechanism.positions], 1)[0] != 0


def _replayed(graph: Graph, tape: Flow, inputs: Any, outputs: Sequence[Number]) -> Any:
    return as_array([graph.symbol(each) for each in tape.replay(graph.apply, inputs, outputs)])
