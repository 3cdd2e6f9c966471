"""Keys that change a model's `command`."""

import queue
from typing import Any

import numpy as np

from mtrl_envs.environments import ModelEnv

KEYS = "Up and Down: forward.  Left and Right: turn.  Home and End: sideways.  Space: stop."
# As GLFW numbers them. The viewer has its own use for nearly all letters and signs.
_SPACE, _RIGHT, _LEFT, _DOWN, _UP, _HOME, _END = 32, 262, 263, 264, 265, 268, 269
_CHANGES = {
    _UP: (0.1, 0, 0),
    _DOWN: (-0.1, 0, 0),
    _HOME: (0, 0.1, 0),
    _END: (0, -0.1, 0),
    _LEFT: (0, 0, 0.2),
    _RIGHT: (0, 0, -0.2),
}


class Steering:
    def __init__(self, core: Any) -> None:
        self._core, self._pressed = core, queue.SimpleQueue[int]()
        self.possible = (
            isinstance(core, ModelEnv)
            and "command" in core.model.defaults()
            and (core.model.command is None or np.shape(core.model.command) == (3,))
        )

    def press(self, key: int) -> None:
        """The viewer calls this from a thread of its own."""
        if self.possible and (key == _SPACE or key in _CHANGES):
            self._pressed.put(key)

    def apply(self) -> bool:
        """Between steps. Returns whether any key was pressed."""
        if self._pressed.empty():
            return False
        command = np.zeros(3) if self._core.command is None else np.array(self._core.command, float)
        while not self._pressed.empty():
            key = self._pressed.get()
            command = np.zeros(3) if key == _SPACE else command + _CHANGES[key]
        self._core.command = tuple((command.round(6) + 0.0).tolist())  # never -0
        return True

    def __str__(self) -> str:
        if (command := self._core.command) is None:
            return "Command: drawn at random, until you press a key"
        return "Command: forward {:g} m/s, sideways {:g} m/s, turn {:g} rad/s".format(*command)
