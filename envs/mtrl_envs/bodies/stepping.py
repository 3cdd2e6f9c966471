"""A mechanism's step as a routine that a traced model calls."""

import functools
import hashlib
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mtrl_envs.bodies.integrators import advance
from mtrl_envs.bodies.mechanism import Mechanism, with_coefficients
from mtrl_envs.bodies.readings import reading
from mtrl_envs.bodies.spatial import array
from mtrl_envs.compiler.flow import Flow

if TYPE_CHECKING:
    from mtrl_envs.compiler.routine import Routine

Readings = tuple[tuple[str, tuple[int, ...]], ...]
"""Names of arrays of `MjData`, each with the places that are wanted of it when it is flat."""


@dataclass(frozen=True)
class Stepping:
    """From the coefficients that are in use, a state and controls, to a state and readings."""

    mechanism: Mechanism = field(repr=False)
    in_use: tuple[bool, ...] = field(repr=False)
    """The other coefficients are 0, and fold away."""
    steps: int
    readings: Readings = ()

    def __repr__(self) -> str:
        return f"Stepping({self._digest})"

    @functools.cached_property
    def _digest(self) -> str:
        whole = self.mechanism, self.in_use, self.steps, self.readings
        return hashlib.sha256(repr(whole).encode()).hexdigest()

    @property
    def routine(self) -> "Routine":
        return _routine(self)

    @property
    def operations(self) -> int:
        return self.routine.operations

    def values(self, inputs: np.ndarray) -> np.ndarray:
        return self.routine.values(inputs)


@functools.lru_cache(maxsize=32)
def _routine(stepping: Stepping) -> "Routine":
    from mtrl_envs.compiler.routine import Routine

    size = stepping.mechanism.positions + len(stepping.mechanism.dofs)
    tape = Flow(sum(stepping.in_use) + size + len(stepping.mechanism.actuators))
    inputs = iter(tape.inputs)
    coefficients = [next(inputs) if used else 0.0 for used in stepping.in_use]
    mechanism, rest = with_coefficients(stepping.mechanism, coefficients), array(list(inputs))
    state, dynamics = advance(tape, mechanism, rest[:size], rest[size:], stepping.steps)
    tape.output(state)
    for name, places in stepping.readings:
        tape.output(reading(dynamics, name)[list(places)])
    return Routine(tape)
