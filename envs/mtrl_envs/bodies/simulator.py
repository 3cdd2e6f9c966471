"""Steps of a MuJoCo model: by MuJoCo on numbers, and as a call of a routine on traced values."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.describing_sensors import describe_sensors
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.outline import Outline
from mtrl_envs.bodies.settings import Setting, Settings
from mtrl_envs.bodies.simulation import NO_PUSHES, Pushes, Simulation, Wanted
from mtrl_envs.bodies.stepping import Readings, Stepping
from mtrl_envs.bodies.support import Unsupported, check_callbacks
from mtrl_envs.bodies.variants import Coefficients, Variants
from mtrl_envs.compiler.symbols import Graph, Symbol, as_array


def graph_of(values: Any) -> Graph | None:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return None
    return next((each.graph for each in values if isinstance(each, Symbol)), None)


class Simulator:
    """The variant that `settings` makes of the values of `parameters`, which may be traced."""

    def __init__(self, variants: Variants, settings: Settings, parameters: Sequence[Any]) -> None:
        self._variants, self._settings, self._parameters = variants, settings, parameters
        graph, model = graph_of(parameters), variants.model
        self._size = model.nq + model.nv + model.na
        self._present = [*map(graph.present_value, parameters)] if graph else [*parameters]
        self._setting = settings(self._present)

    @functools.cached_property
    def outline(self) -> Outline:
        return self._variants.outline(self._setting)

    @property
    def simulation(self) -> Simulation:
        return self._variants.simulation(self._setting)

    def described(self) -> tuple[Mechanism, np.ndarray]:
        check_callbacks()
        return self._variants.described(self._setting)

    def matches(self, model: Any) -> bool:
        """Whether an MjModel has the same physics."""
        ours, theirs = self.described(), describe(model)
        return ours[0] == theirs[0] and np.allclose(ours[1], theirs[1], rtol=1e-9, atol=0)

    def places(self, readings: Wanted) -> Readings:
        data, found = self._variants.simulation(Setting()).data, []
        for name, index in readings.items():
            numbered = np.arange((array := getattr(data, name)).size).reshape(array.shape)
            found.append((name, tuple(np.ravel(numbered[index]).tolist())))
        return tuple(found)

    def sensed(self, state: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self._variants.sensed(self._setting, state)[places]

    def step(
        self, state: Any, controls: Any, steps: int, readings: Wanted, pushes: Pushes = NO_PUSHES
    ) -> Any:
        """The next state, and then the readings from the last evaluation of the dynamics."""
        parts = state[: self._size], controls, *pushes.values()
        if graph := next(filter(None, map(graph_of, parts)), None):
            values = [each for part in parts for each in part]
            return self._traced(graph, values, steps, readings, tuple(pushes))
        return self.simulation.step(state, controls, steps, readings, pushes)

    def _traced(
        self, graph: Graph, values: list[Any], steps: int, readings: Wanted, pushed: tuple[int, ...]
    ) -> Any:
        mechanism, present = self.described()
        if self._variants.model.na and "act" not in readings:
            raise Unsupported("its actuators have a state, which only a Body keeps")
        if "cfrc_ext" in readings and mechanism.ties_bodies:
            raise Unsupported("it reads cfrc_ext, and has a connect, a weld or a spatial tendon")
        readings, used = {k: index for k, index in readings.items() if k != "act"}, present != 0
        with contextlib.suppress(Unsupported):  # `adjust` may be what lets it compile
            usual, unscaled = self._variants.described(Setting())
            if usual == mechanism:  # a scale of 0 then needs no code of its own
                used |= unscaled != 0
        in_use = tuple(used.tolist())
        callee = Coefficients(self._variants, self._settings, self._present, mechanism, in_use)
        inputs = [*graph.call(callee, self._parameters, sum(in_use)), *values]
        sensed = readings.pop("sensordata", ())
        sensors = describe_sensors(self.simulation.model, sensed) if len(sensed) else ()
        stepping = Stepping(mechanism, in_use, steps, self.places(readings), sensors, pushed)
        count = self._size + sum(len(places) for _, places in stepping.readings) + len(sensed)
        return as_array(graph.call(stepping, inputs, count))
