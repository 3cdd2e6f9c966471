"""Steps in MuJoCo itself, from any state, as a plain loop over one `MjData` would take them."""

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import mujoco
import numpy as np

from mtrl_envs.bodies.collisions.candidates import in_place_of_contacts
from mtrl_envs.bodies.outline import reset

Wanted = Mapping[str, Any]
"""Names of arrays of `MjData`, each with the index of the part that is wanted."""

Pushes = Mapping[int, Any]
"""For some bodies, a force and a torque."""
NO_PUSHES: Pushes = {}

_OF_THE_STATE = ("act", "plastic", "plugin_state", "time", "history")
_WHOLE = int(mujoco.mjtState.mjSTATE_INTEGRATION)
_FRAMES = {"body": (mujoco.mjtObj.mjOBJ_XBODY, ""), "site": (mujoco.mjtObj.mjOBJ_SITE, "site_")}
_BLOW_UPS = np.array(
    [int(getattr(mujoco.mjtWarning, f"mjWARN_BAD{k}")) for k in ("QPOS", "QVEL", "QACC", "CTRL")]
)
_STEPS_KEPT = 4096  # more than the episodes that take turns

_left_by_steps: OrderedDict[object, np.ndarray] = OrderedDict()
"""MuJoCo's whole state after recent steps, by their positions.

It has what a model's state leaves out, above all the solver's warm start. That decides little
unless the iterations are few, and in the state it would shift every model's own numbers.
"""


def state_of(data: Any, readings: Wanted) -> np.ndarray:
    parts = (np.atleast_1d(getattr(data, k))[index].ravel() for k, index in readings.items())
    return np.concatenate([data.qpos, data.qvel, *parts])


def has_blown_up(data: Any) -> bool:
    """MuJoCo then puts the robot back in its first pose."""
    return any(data.warning.number[_BLOW_UPS].tolist())


class Simulation:
    """Of one adjusted model, in one thread. Those with the same `identity` have the same model."""

    def __init__(self, model: Any, data: Any, keyframe: int | None, identity: object) -> None:
        self.model, self.data, self._keyframe, self._identity = model, data, keyframe, identity
        self.in_place_of_contacts = functools.cache(functools.partial(in_place_of_contacts, model))
        self._placed, self._frames = b"", dict[tuple[str, int], np.ndarray]()
        """The state that was last looked at, and what was found in it."""

    @functools.cached_property
    def _looked_at(self) -> Any:
        """Apart from `data`, so that a question cannot change a step."""
        return mujoco.MjData(self.model)

    def placed(self, state: np.ndarray) -> tuple[Any, Any]:
        """The MjModel, and an MjData with the positions and motions of the bodies in this state."""
        model, data = self.model, self._looked_at
        if (numbers := state.tobytes()) != self._placed:
            self._placed, self._frames = b"", {}
            self._write(data, state, {})
            for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel):
                stage(model, data)
            if model.nflex:
                mujoco.mj_flex(model, data)
            self._placed = numbers
        return model, data

    def frame(self, state: np.ndarray, kind: str, index: int) -> np.ndarray:
        """The position, rotation, spin and velocity of a body or a site, in one array."""
        model, data = self.placed(state)
        if (found := self._frames.get((kind, index))) is None:
            found = self._frames[kind, index] = np.empty(18)
            code, prefix = _FRAMES[kind]
            found[:3], found[3:12] = (getattr(data, prefix + k)[index] for k in ("xpos", "xmat"))
            mujoco.mj_objectVelocity(model, data, code, index, found[12:], False)
        return found.copy()

    def with_readings(self, state: np.ndarray, readings: Wanted) -> np.ndarray:
        """As they are after a reset."""
        reset(self.model, self.data, self._keyframe)
        self._write(self.data, state, {})
        mujoco.mj_forward(self.model, self.data)
        return state_of(self.data, readings)

    def step(
        self, state: np.ndarray, controls: Any, steps: int, readings: Wanted, pushes: Pushes
    ) -> np.ndarray:
        model, data = self.model, self.data
        before = self._identity, np.asarray(state[: model.nq], float).tobytes()
        if (whole := _left_by_steps.get(before)) is None:
            reset(model, data, self._keyframe)
        else:
            mujoco.mj_setState(model, data, whole, _WHOLE)
        self._write(data, state, readings)
        data.ctrl[:] = controls
        for body, push in pushes.items():
            data.xfrc_applied[body] = push
        mujoco.mj_step(model, data, nstep=steps)
        if "cfrc_ext" in readings:
            mujoco.mj_rnePostConstraint(model, data)
        after = state_of(data, readings)
        if pushes:
            data.xfrc_applied[:] = 0
        if has_blown_up(data):
            reset(model, data, self._keyframe)
            return after * np.nan
        # If nothing has moved, these may be the positions from which the next episode starts.
        if (key := (self._identity, data.qpos.tobytes())) != before:
            whole = np.empty(mujoco.mj_stateSize(model, _WHOLE))
            mujoco.mj_getState(model, data, whole, _WHOLE)
            _left_by_steps.pop(key, None)  # so that it becomes the newest
            _left_by_steps[key] = whole
            if len(_left_by_steps) > _STEPS_KEPT:
                _left_by_steps.popitem(last=False)
        return after

    def _write(self, data: Any, state: np.ndarray, readings: Wanted) -> None:
        start = 0
        for name in ("qpos", "qvel", *(each for each in readings if each in _OF_THE_STATE)):
            part = state[start : (start := start + np.size(getattr(data, name)))]
            setattr(data, name, part[0] if name == "time" else part)
