"""Running one kernel in several threads, many times a second.

A virtual machine may take milliseconds to wake a sleeping core. So a thread that is done stays
awake for a moment, as those of OpenMP do.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_POLLS = 20_000  # 10 to 20 ms
_NAP_SECONDS = 1e-4

Work = Callable[[np.ndarray], None]
"""It adds 1 to the counter that it is given, once it has let go of the GIL, to call the others."""


class _Team:
    def __init__(self, count: int) -> None:
        self._pool, self._most = ThreadPoolExecutor(max(1, count - 1)), count
        self._next_begun = _counter()

    def run(self, work: Work, count: int) -> None:
        from mtrl_envs.compiler.intrinsics import count_and_poll  # Numba takes a while to import

        begun, self._next_begun = self._next_begun, _counter()
        next_begun, done, helpers = self._next_begun, _counter(), min(count, self._most) - 1
        errors: list[Exception] = []

        def help_() -> None:
            try:
                work(begun)
            except Exception as error:
                errors.append(error)
            count_and_poll(done, next_begun, 1, _POLLS)

        for _ in range(helpers):
            self._pool.submit(help_)
        try:
            work(begun)
        finally:
            begun[0] = 1
        while not count_and_poll(_counter(), done, helpers, _POLLS):
            time.sleep(_NAP_SECONDS)
        if errors:
            raise errors[0]

    def close(self) -> None:
        self._next_begun[0] = 1
        self._pool.shutdown()


def _counter() -> np.ndarray:
    return np.zeros(1, dtype=np.int64)


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def keeping_threads(count: int) -> Iterator[None]:
    """Threads that were kept for good would make it unsafe to fork the process."""
    token = _team.set(team := _Team(count))
    try:
        yield
    finally:
        _team.reset(token)
        team.close()


def run_in_threads(work: Work, count: int) -> None:
    """This thread is one of them."""
    if count <= 1:
        work(_counter())
    elif team := _team.get():
        team.run(work, count)
    else:
        with keeping_threads(count):
            run_in_threads(work, count)
