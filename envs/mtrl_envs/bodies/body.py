"""A MuJoCo model inside a `Model`: MuJoCo steps it on numbers, and a routine when it is traced."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import mujoco
import numpy as np

from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.stepping import Readings, Stepping
from mtrl_envs.bodies.variants import Coefficients, Setting, Variants
from mtrl_envs.compiler.symbols import Graph, Symbol, as_array


@dataclass(frozen=True)
class _Scaled:
    names: tuple[str, ...]

    def __call__(self, values: list[float]) -> Setting:
        return Setting(tuple(zip(self.names, values, strict=True)))


class Body:
    def __init__(self, model: Any) -> None:
        self._variants, self._owner = Variants(model), None
        self.positions, self.speeds, self.size = model.nq, model.nv, model.nq + model.nv
        self.timestep, self.scales = float(model.opt.timestep), self._variants.defaults

    def __eq__(self, other: object) -> bool:
        """Whatever their owners."""
        return isinstance(other, Body) and self._variants is other._variants

    def __hash__(self) -> int:
        return hash(self._variants)

    def of(self, owner: Any) -> Self:
        """With the scales that are the owner's parameters."""
        bound = copy.copy(self)
        bound._owner = owner
        return bound

    def present_scales(self) -> dict[str, Any]:
        return {name: getattr(self._owner, name, usual) for name, usual in self.scales.items()}

    def matches(self, model: Any) -> bool:
        """Whether an MjModel has the same physics."""
        setting, values = self._parameters()
        ours, theirs = self._variants.described(setting(values)), describe(model)
        return ours[0] == theirs[0] and np.allclose(ours[1], theirs[1], rtol=1e-9, atol=0)

    def state_of(self, data: Any, readings: Mapping[str, Any]) -> np.ndarray:
        parts = (np.ravel(getattr(data, name)[index]) for name, index in readings.items())
        return np.concatenate([data.qpos, data.qvel, *parts])

    def places(self, readings: Mapping[str, Any]) -> Readings:
        data = self._variants.simulation(Setting())[1]
        return tuple(
            (name, tuple(np.ravel(_numbered(getattr(data, name))[index]).tolist()))
            for name, index in readings.items()
        )

    def with_readings(self, state: np.ndarray, readings: Mapping[str, Any]) -> np.ndarray:
        """As they are after a reset."""
        if not readings:
            return state
        model, data = self._placed(state)
        mujoco.mj_forward(model, data)
        return self.state_of(data, readings)

    def step(
        self, state: Any, controls: Any, steps: int = 1, readings: Mapping[str, Any] | None = None
    ) -> Any:
        values = [*state[: self.size], *np.ravel(controls)]
        if graph := next((each.graph for each in values if isinstance(each, Symbol)), None):
            return self._traced(graph, values, int(steps), self.places(readings or {}))
        model, data = self._placed(state)
        data.ctrl[:] = controls
        mujoco.mj_step(model, data, nstep=int(steps))
        if readings:
            mujoco.mj_rnePostConstraint(model, data)
        return self.state_of(data, readings or {})

    def _parameters(self) -> tuple[_Scaled, list[Any]]:
        return _Scaled(tuple(self.scales)), list(self.present_scales().values())

    def _placed(self, state: Any) -> tuple[Any, Any]:
        setting, values = self._parameters()
        model, data = self._variants.simulation(setting(values))
        mujoco.mj_resetData(model, data)
        data.qpos[:], data.qvel[:] = state[: self.positions], state[self.positions : self.size]
        return model, data

    def _traced(self, graph: Graph, values: list[Any], steps: int, readings: Readings) -> Any:
        setting, parameters = self._parameters()
        present = setting([graph.present_value(each) for each in parameters])
        mechanism, coefficients = self._variants.described(present)
        usual, unscaled = self._variants.described(Setting())
        in_use = tuple(
            ((coefficients != 0) | (unscaled != 0 if usual == mechanism else False)).tolist()
        )
        callee = Coefficients(self._variants, setting, mechanism, in_use)
        inputs = [*graph.call(callee, parameters, sum(in_use)), *values]
        count = self.size + sum(len(places) for _, places in readings)
        return as_array(graph.call(Stepping(mechanism, in_use, steps, readings), inputs, count))


def _numbered(array: np.ndarray) -> np.ndarray:
    return np.arange(array.size).reshape(array.shape)
