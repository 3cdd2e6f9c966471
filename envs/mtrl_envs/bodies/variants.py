"""One MuJoCo model under the values of a family's parameters."""

import atexit
import copy
import functools
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies import digests, parts, scales
from mtrl_envs.bodies.drafts import Draft
from mtrl_envs.bodies.mechanism import Mechanism
from mtrl_envs.bodies.outline import Outline
from mtrl_envs.bodies.settings import Setting, Settings
from mtrl_envs.bodies.simulation import Simulation
from mtrl_envs.bodies.support import Unsupported

_MODELS_KEPT, _DRAFTS_KEPT = 8, 8192
_POSE = ("body_pos", "body_quat")
_drafting = threading.Lock()


class Variants:
    """Whatever is asked of a setting is read from the model that `_change` makes of it."""

    def __init__(self, model: Any, keyframe: str | None = None) -> None:
        self.model, self.defaults, self._keyframe_name = model, scales.defaults(model), keyframe
        self.number_of = functools.cache(functools.partial(parts.number_of, model))
        self.places_of_joints = functools.cache(functools.partial(parts.places_of_joints, model))
        self.last_asked: tuple[tuple[object, ...], Any] = (), None
        """A `Body` keeps its `Simulator` here, after what decided it."""
        self._keyframe = None if keyframe is None else self.number_of(keyframe, "keyframe")[1]
        self._simulations: dict[tuple[Setting, int], Simulation] = {}
        self._described: dict[Setting, tuple[Mechanism, np.ndarray]] = {}
        self._outlines: dict[Setting, Outline] = {}
        self._camera: Any = None
        self._identity = object()

    def __reduce__(self) -> tuple[Any, ...]:
        known = {"digest": self.digest} if "digest" in vars(self) else None
        return Variants, (self.model, self._keyframe_name), known

    @functools.cached_property
    def unadjusted(self) -> Outline:
        return Outline(self.model, mujoco.MjData(self.model), self._keyframe)

    @functools.cached_property
    def digest(self) -> str:
        return digests.of_physics(self.model)

    @functools.cached_property
    def _draft(self) -> Draft:
        return Draft(self.model, self._keyframe)

    def _change(self, setting: Setting, model: Any, data: Any) -> None:
        scaled = {name: value for name, value in setting.scales if value != self.defaults[name]}
        scales.apply(model, scaled, data)
        if setting.change is not None:
            setting.change(model, data)
        if self._keyframe is not None and model.nmocap:
            self._place_mocap_bodies(model)

    def _place_mocap_bodies(self, model: Any) -> None:
        """Where the keyframe has them, for good: nothing moves them during an episode."""
        bodies, usual = np.flatnonzero(model.body_mocapid >= 0), self.model
        if any((getattr(model, k) != getattr(usual, k))[bodies].any() for k in _POSE):
            warnings.warn(
                "adjust moves a mocap body that the keyframe puts back; change the keyframe's "
                "mpos and mquat instead",
                stacklevel=1,  # from one place, so that it is shown once
            )
        places = model.body_mocapid[bodies]
        turns = model.key_mquat[self._keyframe].reshape(-1, 4)[places]
        model.body_pos[bodies] = model.key_mpos[self._keyframe].reshape(-1, 3)[places]
        model.body_quat[bodies] = turns / np.linalg.norm(turns, axis=1, keepdims=True)

    def simulation(self, setting: Setting) -> Simulation:
        """This thread's."""
        key = setting, threading.get_ident()
        if (found := self._simulations.get(key)) is None:
            if len(self._simulations) >= _MODELS_KEPT:
                self._simulations.clear()
            data = mujoco.MjData(model := copy.copy(self.model))
            self._change(setting, model, data)
            found = Simulation(model, data, self._keyframe, (self._identity, setting))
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

    def outline(self, setting: Setting) -> Outline:
        if setting.change is None:
            return self.unadjusted
        if (found := self._outlines.get(setting)) is None:
            with _drafting:
                draft = self._drafted(setting)
                found = self._outlines[setting] = draft.outline()
                if draft.has_known_shape:  # an episode's coefficients are asked for next
                    self._described[setting] = draft.described()
        return found

    def described(self, setting: Setting) -> tuple[Mechanism, np.ndarray]:
        if (found := self._described.get(setting)) is None:
            with _drafting:
                draft = self._drafted(setting)
                found = self._described[setting] = draft.described()
                if setting.change is not None:
                    self._outlines[setting] = draft.outline()
        return found

    def sensed(self, setting: Setting, state: np.ndarray) -> np.ndarray:
        """MuJoCo's `sensordata` at the start of an episode."""
        with _drafting:
            return self._drafted(setting).sensed(state)

    def _drafted(self, setting: Setting) -> Draft:
        if max(len(self._described), len(self._outlines)) >= _DRAFTS_KEPT:
            self._described.clear()
            self._outlines.clear()
        self._draft.change(functools.partial(self._change, setting))
        return self._draft


@dataclass(frozen=True)
class Coefficients:
    """From parameters to the coefficients in use. MuJoCo works them out, before an episode."""

    variants: Variants = field(repr=False)
    settings: Settings = field(repr=False)
    traced_with: Sequence[float] = field(repr=False, hash=False)
    mechanism: Mechanism = field(repr=False)
    in_use: tuple[bool, ...] = field(repr=False)

    def values(self, parameters: np.ndarray) -> np.ndarray:
        # It is also asked in float32, and `adjust` would make another shape of a rounded 0.3.
        exact = np.array(self.traced_with, float)[:, None]
        rounded = parameters == exact.astype(np.float32)
        rounded[: len(self.settings.scales)] = False
        found, in_use, checked = [], np.array(self.in_use), None
        for own in np.where(rounded, exact, parameters).T.tolist():
            mechanism, values = self.variants.described(self.settings(own))
            if (mechanism is not checked and mechanism != self.mechanism) or values[~in_use].any():
                raise Unsupported(
                    "its model changes its shape along a range, and not only its masses, forces "
                    "and friction"
                )
            found.append(values[in_use])
            checked = mechanism
        return np.transpose(found)
