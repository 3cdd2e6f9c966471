"""One MuJoCo model under the values of a family's parameters."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies import scales
from mtrl_envs.bodies.describing import describe
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.support import Unsupported

_MODELS_KEPT, _DESCRIPTIONS_KEPT = 8, 8192

Change = Callable[[Any], None]


class Setting(NamedTuple):
    """Values of the names in `scales`, and then a change that a model's own parameters make."""

    scales: tuple[tuple[str, float], ...] = ()
    change: Change | None = None


class Variants:
    def __init__(self, model: Any) -> None:
        self.model, self.defaults = model, scales.defaults(model)
        self._simulations: dict[tuple[Setting, int], tuple[Any, Any]] = {}
        self._described: dict[Setting, tuple[Mechanism, np.ndarray]] = {}
        self._mechanisms: dict[Mechanism, Mechanism] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Variants, (self.model,)

    def made(self, setting: Setting) -> Any:
        model = copy.copy(self.model)
        scales.apply(model, {k: value for k, value in setting.scales if value != self.defaults[k]})
        if setting.change is not None:
            setting.change(model)
        return model

    def simulation(self, setting: Setting) -> tuple[Any, Any]:
        """An MjModel, and this thread's MjData for it."""
        key = setting, threading.get_ident()
        if (found := self._simulations.get(key)) is None:
            if len(self._simulations) >= _MODELS_KEPT:
                self._simulations.clear()
            found = self._simulations[key] = (model := self.made(setting)), mujoco.MjData(model)
        return found

    def described(self, setting: Setting) -> tuple[Mechanism, np.ndarray]:
        if (found := self._described.get(setting)) is None:
            if len(self._described) >= _DESCRIPTIONS_KEPT:
                self._described.clear()
            mechanism, values = describe(self.simulation(setting)[0])
            shared = self._mechanisms.setdefault(mechanism, mechanism)
            found = self._described[setting] = shared, values
        return found


@dataclass(frozen=True)
class Coefficients:
    """From parameters to the coefficients in use. MuJoCo works them out, before an episode."""

    variants: Variants = field(repr=False)
    setting: Callable[[list[float]], Setting] = field(repr=False)
    mechanism: Mechanism = field(repr=False)
    in_use: tuple[bool, ...] = field(repr=False)

    def values(self, parameters: np.ndarray) -> np.ndarray:
        found, in_use = [], np.array(self.in_use)
        for own in parameters.T.tolist():
            mechanism, values = self.variants.described(self.setting(own))
            if mechanism != self.mechanism or values[~in_use].any():
                raise Unsupported(
                    "its model changes its shape along a range, and not only its masses, forces "
                    "and friction"
                )
            found.append(values[in_use])
        return np.transpose(found)
