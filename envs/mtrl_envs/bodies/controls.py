"""An `action_space` that follows its model's `adjust`."""

import functools
from typing import Any

import numpy as np
from gymnasium.spaces import Box


class Controls(Box):
    """A file's ranges of controls. A class statement takes them before any `adjust` has run.

    So, as an attribute of a model, this gives the adjusted ranges if those are others.
    """

    def __init__(self, of_the_file: Box, token: object) -> None:
        """`token` is that of its `Body`."""
        super().__init__(of_the_file.low.copy(), of_the_file.high.copy(), dtype=np.float32)
        self._of_the_file, self._token = of_the_file, token

    def __get__(self, owner: Any, _: type | None = None) -> Box:
        for body in (getattr(owner, name) for name in getattr(owner, "_bodies", ())):
            if body._token is self._token:
                own, first = body.action_space, self._of_the_file
                if not np.array_equal([own.low, own.high], [first.low, first.high]):
                    return own
        return self if owner is None else self._plain

    @functools.cached_property
    def _plain(self) -> Box:
        return Box(self.low, self.high)
