"""Ending a job before its budget does, in good order."""

import math
import time
from collections.abc import Callable
from typing import Any

from mtrl.basics.amounts import seconds
from mtrl.basics.errors import InputError


class Ending:
    """The time counts from when this is made."""

    def __init__(
        self, time_limit: object = None, callback: Callable[[Any], Any] | None = None
    ) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function of the result so far, not {callback!r}")
        limit = math.inf if time_limit is None else seconds("the time limit", time_limit)
        self.deadline, self.callback, self._asked = time.monotonic() + limit, callback, False

    @property
    def due(self) -> bool:
        return self._asked or time.monotonic() >= self.deadline

    def tell(self, result: Callable[[], Any]) -> None:
        if self.callback is not None and self.callback(result()):
            self._asked = True
