"""How many cores a process may use, and keeping libraries to one of them."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_threads: ContextVar[int] = ContextVar("threads", default=0)


@cache
def usable_cores() -> int:
    """Within the CPU affinity and a container's quota."""
    import loky

    return int(loky.cpu_count())


def thread_allowance() -> int:
    """For a compiled rollout."""
    return _threads.get() or usable_cores()


@contextmanager
def allowing_threads(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads would change how sums round, and are slower on matrices this small."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), one_torch_thread():
        yield


@contextmanager
def one_torch_thread() -> Iterator[None]:
    torch = sys.modules.get("torch")
    before = torch and torch.get_num_threads()
    if torch:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if torch:
            torch.set_num_threads(before)


def tune_memory() -> None:
    """Only for mtrl's own processes, since it changes how the whole process behaves."""
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    # glibc would hand each generation's arrays back, and fault every page in again.
    if sys.platform == "linux" and "CS_GNU_LIBC_VERSION" in os.confstr_names:
        import ctypes

        trim_threshold, mmap_threshold = -1, -3
        libc = ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 64 * 2**20)
        libc.mallopt(mmap_threshold, 32 * 2**20)
