"""Steps of a MuJoCo model: by MuJoCo on numbers, and as a call of a routine on traced values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.stepping import Readings, Stepping
from mtrl_envs.bodies.variants import Coefficients, Setting, Variants
from mtrl_envs.compiler.symbols import Graph, Symbol, as_array

Wanted = Mapping[str, Any]
"""Names of arrays of `MjData`, each with the index of the part that is wanted."""


def graph_of(values: Any) -> Graph | None:
    return next((each.graph for each in values if isinstance(each, Symbol)), None)


def state_of(data: Any, readings: Wanted) -> np.ndarray:
    parts = (np.ravel(getattr(data, name)[index]) for name, index in readings.items())
    return np.concatenate([data.qpos, data.qvel, *parts])


class Simulator:
    """`setting` turns the values of `parameters`, which may be traced, into a variant's setting."""

    def __init__(
        self, variants: Variants, setting: Callable[[Any], Setting], parameters: Sequence[Any]
    ) -> None:
        self._variants, self._setting, self._parameters = variants, setting, parameters
        self._positions, self._size = variants.model.nq, variants.model.nq + variants.model.nv

    def described(self) -> tuple[Mechanism, np.ndarray]:
        graph, values = graph_of(self._parameters), self._parameters
        present = [graph.present_value(each) for each in values] if graph else values
        return self._variants.described(self._setting(present))

    def matches(self, model: Any) -> bool:
        """Whether an MjModel has the same physics."""
        ours, theirs = self.described(), describe(model)
        return ours[0] == theirs[0] and np.allclose(ours[1], theirs[1], rtol=1e-9, atol=0)

    def has_contacts(self) -> bool:
        return bool(self._variants.simulation(self._setting(self._parameters))[1].ncon)

    def placed(self, state: Any) -> tuple[Any, Any]:
        """An MjModel, and an MjData with this state and the positions and motions of the bodies."""
        model, data = self._variants.simulation(self._setting(self._parameters))
        data.qpos[:], data.qvel[:] = state[: self._positions], state[self._positions : self._size]
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel):
            stage(model, data)
        return model, data

    def _reset_to(self, state: Any) -> tuple[Any, Any]:
        """Nothing of an earlier step is left, so the state alone decides the next."""
        model, data = self._variants.simulation(self._setting(self._parameters))
        mujoco.mj_resetData(model, data)
        data.qpos[:], data.qvel[:] = state[: self._positions], state[self._positions : self._size]
        data.act[:] = state[self._size : self._size + model.na]
        return model, data

    def places(self, readings: Wanted) -> Readings:
        data, found = self._variants.simulation(Setting())[1], []
        for name, index in readings.items():
            numbered = np.arange((array := getattr(data, name)).size).reshape(array.shape)
            found.append((name, tuple(np.ravel(numbered[index]).tolist())))
        return tuple(found)

    def with_readings(self, state: np.ndarray, readings: Wanted) -> np.ndarray:
        """As they are after a reset."""
        model, data = self._reset_to(state)
        mujoco.mj_forward(model, data)
        return state_of(data, readings)

    def step(self, state: Any, controls: Any, steps: int, readings: Wanted) -> Any:
        """The next state, and then the readings from the last evaluation of the dynamics."""
        values = [*state[: self._size], *controls]
        if graph := graph_of(values):
            return self._traced(graph, values, steps, readings)
        model, data = self._reset_to(state)
        data.ctrl[:] = controls
        mujoco.mj_step(model, data, nstep=steps)
        if "cfrc_ext" in readings:
            mujoco.mj_rnePostConstraint(model, data)
        after = state_of(data, readings)
        return after * np.nan if has_blown_up(data) else after

    def _traced(self, graph: Graph, values: list[Any], steps: int, readings: Wanted) -> Any:
        (mechanism, present), (usual, unscaled) = (
            self.described(),
            self._variants.described(Setting()),
        )
        # A scale of 0 then needs no code of its own.
        in_use = tuple(((present != 0) | (unscaled != 0 if usual == mechanism else False)).tolist())
        callee = Coefficients(self._variants, self._setting, mechanism, in_use)
        inputs = [*graph.call(callee, self._parameters, sum(in_use)), *values]
        stepping = Stepping(mechanism, in_use, steps, self.places(readings))
        count = self._size + sum(len(places) for _, places in stepping.readings)
        return as_array(graph.call(stepping, inputs, count))


def has_blown_up(data: Any) -> bool:
    """MuJoCo then puts the robot back in its first pose."""
    kinds = mujoco.mjtWarning
    bad = kinds.mjWARN_BADQPOS, kinds.mjWARN_BADQVEL, kinds.mjWARN_BADQACC, kinds.mjWARN_BADCTRL
    return bool(data.warning.number[list(map(int, bad))].any())
