"""One MuJoCo model under the values of a family's parameters."""

import atexit
import copy
import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mujoco
import numpy as np

from mtrl_envs.bodies import scales
from mtrl_envs.bodies.drafts import Draft
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.support import Unsupported
from mtrl_envs.compiler.program import is_number

_MODELS_KEPT, _DESCRIPTIONS_KEPT = 8, 8192
_drafting = threading.Lock()

Change = Callable[[Any, Any], None]


class Setting(NamedTuple):
    """Values of the names in `scales`, and then a change that a model's own parameters make."""

    scales: tuple[tuple[str, float], ...] = ()
    change: Change | None = None


@dataclass(frozen=True)
class Settings:
    """From the values of the scales, and then of a model's numbers if it adjusts the body."""

    scales: tuple[str, ...]
    numbers: tuple[str, ...] = ()
    model_class: Any = field(default=None, repr=False)
    others: tuple[tuple[str, Any], ...] = ()

    def __call__(self, values: list[float]) -> Setting:
        own = (*zip(self.numbers, values[len(self.scales) :], strict=True), *self.others)
        adjustment = self.model_class and _Adjustment(self.model_class, own)
        return Setting(tuple(zip(self.scales, values, strict=False)), adjustment)


@dataclass(frozen=True)
class _Adjustment:
    model_class: Any
    parameters: tuple[tuple[str, Any], ...]

    def __call__(self, model: Any, data: Any) -> None:
        usual = self.model_class.defaults()
        whole = {
            k for k, v in self.parameters if type(usual[k]) is int and is_number(v) and not v % 1
        }
        self.model_class(**{k: int(v) if k in whole else v for k, v in self.parameters}).adjust(
            model
        )
        scales.derive_again(model, data)


class Variants:
    def __init__(self, model: Any) -> None:
        self.model, self.defaults = model, scales.defaults(model)
        self._simulations: dict[tuple[Setting, int], tuple[Any, Any]] = {}
        self._described: dict[Setting, tuple[Mechanism, np.ndarray]] = {}
        self._camera: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Variants, (self.model,)

    @functools.cached_property
    def _draft(self) -> Draft:
        return Draft(self.model)

    def _change(self, setting: Setting, model: Any, data: Any) -> None:
        scaled = {name: value for name, value in setting.scales if value != self.defaults[name]}
        scales.apply(model, scaled, data)
        if setting.change is not None:
            setting.change(model, data)

    def simulation(self, setting: Setting) -> tuple[Any, Any]:
        """An MjModel, and this thread's MjData for it."""
        key = setting, threading.get_ident()
        if (found := self._simulations.get(key)) is None:
            if len(self._simulations) >= _MODELS_KEPT:
                self._simulations.clear()
            found = (model := copy.copy(self.model)), mujoco.MjData(model)
            self._change(setting, *found)
            self._simulations[key] = found
        return found

    def camera(self, model: Any) -> Any:
        """One at a time, since each holds a context of OpenGL."""
        from mtrl_envs.bodies.drawing import Camera

        if self._camera is None or self._camera.model is not model:
            if self._camera is not None:
                self._camera.close()
            self._camera = Camera(model)
            atexit.register(self._camera.close)  # while OpenGL is still there
        return self._camera

    def described(self, setting: Setting) -> tuple[Mechanism, np.ndarray]:
        if (found := self._described.get(setting)) is None:
            if len(self._described) >= _DESCRIPTIONS_KEPT:
                self._described.clear()
            with _drafting:
                found = self._draft.described(functools.partial(self._change, setting))
            self._described[setting] = found
        return found


@dataclass(frozen=True)
class Coefficients:
    """From parameters to the coefficients in use. MuJoCo works them out, before an episode."""

    variants: Variants = field(repr=False)
    setting: Callable[[list[float]], Setting] = field(repr=False)
    mechanism: Mechanism = field(repr=False)
    in_use: tuple[bool, ...] = field(repr=False)

    def values(self, parameters: np.ndarray) -> np.ndarray:
        found, in_use, checked = [], np.array(self.in_use), None
        for own in parameters.T.tolist():
            mechanism, values = self.variants.described(self.setting(own))
            if (mechanism is not checked and mechanism != self.mechanism) or values[~in_use].any():
                raise Unsupported(
                    "its model changes its shape along a range, and not only its masses, forces "
                    "and friction"
                )
            found.append(values[in_use])
            checked = mechanism
        return np.transpose(found)
