"""Episodes that have met NaN or infinity. They have failed, whatever they go on to earn."""

import contextlib
from typing import Any

import numpy as np

_BLOW_UPS = slice(-4, -1)
"""Among MuJoCo's warnings: bad positions, speeds and accelerations. After each it starts anew."""
_LARGEST = float(np.finfo(np.float32).max)  # a policy sees anything larger as infinite


def is_mujoco(core: Any) -> bool:
    return hasattr(getattr(getattr(core, "data", None), "warning", None), "number")


class Watch:
    """Of one episode. Make it just after the reset."""

    def __init__(self, env: Any) -> None:
        core = self._core = env.unwrapped
        self._blow_ups = core.data.warning.number[_BLOW_UPS] if is_mujoco(core) else np.zeros(0)
        self._blow_ups[:] = 0
        # Some keep NaN in their state for what is not there yet.
        self._has_state = _is_finite(getattr(core, "state", np.nan), np.inf)

    def failed(self, observation: Any, total: float) -> bool:
        """By now, with this latest observation and return."""
        if self._blow_ups.any() or not (np.isfinite(total) and _is_finite(observation, _LARGEST)):
            return True
        return self._has_state and not _is_finite(self._core.state, np.inf)


def _is_finite(value: Any, limit: float) -> bool:
    """Whatever is no number counts as finite."""
    if isinstance(value, dict | tuple | list):
        parts = value.values() if isinstance(value, dict) else value
        return all(_is_finite(each, limit) for each in parts)
    with contextlib.suppress(Exception):
        if (numbers := np.asarray(value)).dtype.kind == "f":
            return bool(np.isfinite(numbers).all() and (abs(numbers.astype(float)) <= limit).all())
    return True


def causes(mujoco: bool) -> str:
    """What a failed episode may have met, for a warning."""
    if mujoco:
        return "gave NaN or infinity, or MuJoCo became unstable (try a smaller time step)"
    return "gave NaN or infinity"
