"""A mechanism's step, and whether its geoms touch, as routines that a traced model calls."""

import functools
import hashlib
from collections import defaultdict
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from mtrl_envs.bodies.collisions.nearby import contacts_of
from mtrl_envs.bodies.dynamics import Drive
from mtrl_envs.bodies.integrators import advance
from mtrl_envs.bodies.kinematics import Kinematics
from mtrl_envs.bodies.mechanism import Mechanism, Pair, Sensor, with_coefficients
from mtrl_envs.bodies.readings import reading
from mtrl_envs.bodies.sensors import sensed
from mtrl_envs.bodies.spatial import array, zeros
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.memory import Cell

if TYPE_CHECKING:
    from mtrl_envs.compiler.routine import Routine

Readings = tuple[tuple[str, tuple[int, ...]], ...]
"""Names of arrays of `MjData`, each with the places that are wanted of it when it is flat."""


@dataclass(frozen=True, repr=False)
class _Callee:
    mechanism: Mechanism

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._digest})"

    @functools.cached_property
    def _digest(self) -> str:
        whole = [getattr(self, each.name) for each in fields(self)]
        return hashlib.sha256(repr(whole).encode()).hexdigest()

    @functools.cached_property
    def routine(self) -> "Routine":
        return _routine(self)

    @property
    def operations(self) -> int:
        return self.routine.operations

    def values(self, inputs: np.ndarray) -> np.ndarray:
        return self.routine.values(inputs)

    def trace(self) -> Flow:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "routine"}


@dataclass(frozen=True, repr=False)
class Stepping(_Callee):
    """From the coefficients in use, a state, controls and pushes, to a state and readings."""

    in_use: tuple[bool, ...]
    """The other coefficients are 0, and fold away."""
    steps: int
    readings: Readings = ()
    sensors: tuple[Sensor, ...] = ()
    pushed: tuple[int, ...] = ()
    """Bodies."""

    def trace(self) -> Flow:
        size, controls = self.mechanism.size, len(self.mechanism.actuators)
        tape = Flow(sum(self.in_use) + size + controls + 6 * len(self.pushed))
        inputs = iter(tape.inputs)
        coefficients = [next(inputs) if used else 0.0 for used in self.in_use]
        mechanism = with_coefficients(self.mechanism, coefficients)
        state, given, pushes = np.split(array(list(inputs)), [size, size + controls])
        drive = Drive(given, dict(zip(self.pushed, pushes.reshape(-1, 6), strict=True)))
        state, dynamics = advance(tape, mechanism, state, drive, self.steps, bool(self.sensors))
        tape.output(state)
        for name, places in self.readings:
            tape.output(reading(dynamics, name)[list(places)])
        for sensor in self.sensors:
            tape.output(sensed(dynamics, sensor))
        return tape


@dataclass(frozen=True, repr=False)
class Touching(_Callee):
    """From the positions, to 1 if any of these pairs touches."""

    pairs: tuple[Pair, ...]

    def trace(self) -> Flow:
        tape = Flow(self.mechanism.positions)
        kinematics = Kinematics(self.mechanism, array(tape.inputs), zeros(len(self.mechanism.dofs)))
        found, pairs = Cell(tape), with_coefficients(self.pairs, defaultdict(float))
        for _, contact in contacts_of(tape, kinematics, pairs):
            found.set(1.0, only=contact.touching)
        tape.output([found.get()])
        return tape


@functools.lru_cache(maxsize=64)
def _routine(callee: _Callee) -> "Routine":
    from mtrl_envs.compiler.routine import Routine

    return Routine(callee.trace())
