"""The environments that are open in this process. They outlive the copies of a task that are sent
to a worker, so each task is made once.
"""

import atexit
import contextlib
import random
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mtrl.basics.limits import MAX_TASKS

_open: dict[tuple[str, int], tuple[Any, object]] = {}


def kept(key: str, make: Callable[[], Any], alone: bool = False, version: object = None) -> Any:
    """The instance of a task in this thread. With `alone`, no other stays open beside it.

    One that was made for another `version` is replaced.
    """
    place = key, threading.get_ident()
    if place in _open and _open[place][1] != version:
        _close(place)
    if place not in _open:
        if alone or len(_open) >= 2 * MAX_TASKS:
            close_all(place[1])
        _open[place] = make(), version
    return _open[place][0]


def close(key: str) -> None:
    for place in [place for place in list(_open) if place[0] == key]:
        _close(place)


@atexit.register
def close_all(thread: int | None = None) -> None:
    for place in [place for place in list(_open) if thread in (None, place[1])]:
        _close(place)


def _close(place: tuple[str, int]) -> None:
    with contextlib.suppress(Exception):  # the others must still be closed
        _open.pop(place)[0].close()


@contextlib.contextmanager
def own_generators() -> Iterator[Callable[[int], None]]:
    """A function that seeds the global generators, which are put back afterwards.

    Some environments draw from them, and not from their own.
    """
    torch = getattr(sys.modules.get("torch"), "default_generator", None)
    before = random.getstate(), np.random.get_state(), torch and torch.get_state()  # noqa: NPY002

    def seed(number: int) -> None:
        random.seed(number)
        np.random.seed(number % 2**32)  # noqa: NPY002
        if torch is not None:
            torch.manual_seed(number)

    try:
        yield seed
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])  # noqa: NPY002
        if torch is not None:
            torch.set_state(before[2])
