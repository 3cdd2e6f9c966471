"""Coefficients for one setting after another. A range needs them for each episode's draw."""

import copy
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.candidates import touches_of
from mtrl_envs.bodies.coefficients import OPEN, coefficients, flat
from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.mechanism import Mechanism

_PHYSICAL = ("body_", "jnt_", "dof_", "geom_", "site_", "actuator_", "pair_", "tendon_", "qpos")


class Draft:
    """One MjModel that is changed and put back. Only a new shape of it is read in full."""

    def __init__(self, model: Any) -> None:
        self._model = copy.copy(model)
        self._data, options = mujoco.MjData(self._model), self._model.opt
        found = {k: getattr(self._model, k) for k in dir(model) if k.startswith(_PHYSICAL)}
        own = {k: getattr(options, k) for k in dir(options) if k[0] != "_"}
        arrays = {k: v for k, v in (found | own).items() if isinstance(v, np.ndarray) and v.size}
        self._options = {k: v for k, v in own.items() if isinstance(v, int | float)}
        self._originals = [(array, array.copy()) for array in arrays.values()]
        self._shaping = [array.data for name, array in arrays.items() if name not in OPEN]
        self._mechanisms: dict[object, Mechanism] = {}

    def described(self, change: Callable[[Any, Any], None]) -> tuple[Mechanism, np.ndarray]:
        """`change` gets the MjModel, and an MjData to use with it."""
        model, options = self._model, self._model.opt
        for array, original in self._originals:
            array[...] = original
        for name, value in self._options.items():
            setattr(options, name, value)
        change(model, self._data)
        shape = b"".join(self._shaping), *(getattr(options, name) for name in self._options)
        if (mechanism := self._mechanisms.get(shape)) is None:
            self._mechanisms[shape], values = describe(model)
            return self._mechanisms[shape], values
        pairs = [(pair.first.number, pair.second.number) for pair in mechanism.pairs]
        return mechanism, flat(coefficients(model, pairs, touches_of(model, pairs)))
