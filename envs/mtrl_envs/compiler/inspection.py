"""Single steps of a program's machine code, to hold it against what it stands for."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs.compiler.program import Actions, Program
from mtrl_envs.compiler.rollout import compiled
from mtrl_envs.compiler.step import Shape


def values_in_lanes(
    program: Program, parameter: Mapping[str, Any], state: np.ndarray, action: np.ndarray
) -> np.ndarray:
    """What `program.values` gives for `observation + after + outcome`, but by the machine code."""
    outputs, (size, count) = program.observation + program.after + program.outcome, state.shape
    # Every output is kept as a state, and a network with no inputs gives its biases as the action.
    exposed = dataclasses.replace(
        program,
        actions=Actions("box", (False,) * len(action)),
        observation=(),
        after=outputs,
        at_rest=-1.0,
        guarded=False,
    )
    rollout, starts = compiled(exposed, Shape((), bias=True)), np.zeros((count, 1, len(outputs)))
    starts[:, 0, :size] = state.T
    coefficients = exposed.coefficients_for(parameter, count)[:, None]
    with np.errstate(over="ignore"):
        episodes = rollout.episodes(action.T.astype(np.float32), starts, coefficients, 1)
    rollout.advance(episodes, rollout.setting([-np.inf] * len(action), [np.inf] * len(action)))
    return episodes.table[:, rollout.layout.state].T.astype(float)
