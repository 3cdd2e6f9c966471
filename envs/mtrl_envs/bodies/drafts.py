"""One setting after another, quickly. A range needs coefficients and a start for each draw."""

import copy
import re
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.coefficients import OPEN, coefficients, flat
from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.outline import KEYFRAMES, Outline, reset

_PHYSICAL = re.compile(
    "(body|jnt|dof|geom|site|actuator|pair|exclude|tendon|wrap|eq|hfield|key)_|qpos"
)


class Draft:
    """One MjModel that is changed and put back. Only a new shape of it is read in full."""

    def __init__(self, model: Any, keyframe: int | None) -> None:
        self._model, self._keyframe = copy.copy(model), keyframe
        self._data, options = mujoco.MjData(self._model), self._model.opt
        found = {k: getattr(self._model, k) for k in dir(model) if _PHYSICAL.match(k)}
        own = {k: getattr(options, k) for k in dir(options) if k[0] != "_"}
        arrays = {k: v for k, v in (found | own).items() if isinstance(v, np.ndarray) and v.size}
        self._options = {k: v for k, v in own.items() if isinstance(v, int | float)}
        self._originals = [(array, array.copy()) for array in arrays.values()]
        self._shaping = [v.data for k, v in arrays.items() if k not in {*OPEN, *KEYFRAMES}]
        self._starting = [v.data for k, v in arrays.items() if k in KEYFRAMES]
        self._mechanisms: dict[object, Mechanism] = {}
        self._shape: object = None
        self._last: tuple[object, Outline] | None = None

    def change(self, change: Callable[[Any, Any], None]) -> None:
        """From the original. `change` gets the MjModel, and an MjData to use with it."""
        options = self._model.opt
        for array, original in self._originals:
            array[...] = original
        for name, value in self._options.items():
            setattr(options, name, value)
        change(self._model, self._data)
        self._shape = b"".join(self._shaping), *(getattr(options, name) for name in self._options)

    @property
    def has_known_shape(self) -> bool:
        return self._shape in self._mechanisms

    def outline(self) -> Outline:
        deciding = self._shape, b"".join(self._starting)
        if self._last is None or self._last[0] != deciding:
            self._last = deciding, Outline(self._model, self._data, self._keyframe)
        return self._last[1]

    def sensed(self, state: np.ndarray) -> np.ndarray:
        model, data = self._model, self._data
        reset(model, data, self._keyframe)
        data.qpos, data.qvel = state[: model.nq], state[model.nq : model.nq + model.nv]
        mujoco.mj_forward(model, data)
        return np.array(data.sensordata)

    def described(self) -> tuple[Mechanism, np.ndarray]:
        model = self._model
        if (mechanism := self._mechanisms.get(self._shape)) is None:
            self._mechanisms[self._shape], values = describe(model)
            return self._mechanisms[self._shape], values
        return mechanism, flat(coefficients(model))
