"""Running one function in several threads at once."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

_kept: ContextVar[ThreadPoolExecutor | None] = ContextVar("kept", default=None)


@contextmanager
def keeping_threads(count: int) -> Iterator[None]:
    """A thread takes half a millisecond to start. Keeping it for good would make a fork unsafe."""
    with ThreadPoolExecutor(max(1, count - 1)) as pool:
        token = _kept.set(pool)
        try:
            yield
        finally:
            _kept.reset(token)


def run_in_threads(work: Callable[[], None], count: int) -> None:
    """This thread is one of them."""
    if count <= 1:
        work()
        return
    kept = _kept.get()
    with nullcontext(kept) if kept else ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(work) for _ in range(count - 1)]
        work()
        for other in others:
            other.result()
