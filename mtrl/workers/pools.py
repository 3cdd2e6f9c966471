"""Pools that run functions and return futures. A pool has no file system in common with us."""

import atexit
import concurrent.futures
import contextlib
import functools
import gc
import math
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Self

from mtrl.basics.limits import MAX_WORKERS
from mtrl.basics.text import show_warning
from mtrl.workers.cores import ONE_THREAD, tune_memory, usable_cores
from mtrl_solvers.validation import whole_number

_CLOSING_SECONDS = 10.0


class Pool:
    """Runs each function at once, in this process."""

    remote = False
    shares_our_cores = True

    @property
    def size(self) -> int:
        return 1

    @property
    def places(self) -> int:
        """How many functions of a study to have under way."""
        return self.size

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def wait(
        self, futures: Iterable[Future[Any]], until: str, seconds: float | None = None
    ) -> set[Future[Any]]:
        """Those that are done, as from `concurrent.futures.wait`."""
        return concurrent.futures.wait(futures, seconds, until).done

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class ProcessPool(Pool):
    """Fresh interpreters, started when first needed and again after one has died."""

    remote = True

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executor: Any = None
        self._pending: list[Future[Any]] = []

    @property
    def size(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._submit(_call, False, function, *arguments)

    def warm_up(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """As `submit`, but the worker is still there afterwards, however much it has grown."""
        return self._submit(_call, True, function, *arguments)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import loky

        self._pending = [future for future in self._pending if not future.done()]
        if self._executor is not None:
            try:
                self._pending.append(self._executor.submit(function, *arguments))
                return self._pending[-1]
            except BrokenExecutor:
                self.close()
        self._executor = loky.ProcessPoolExecutor(
            self._workers, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD
        )
        self._pending = [self._executor.submit(function, *arguments)]
        return self._pending[0]

    def close(self) -> None:
        """Idle workers get a moment to close their environments. Busy ones are killed."""
        executor, self._executor = self._executor, None
        if executor is None:
            return
        if not all(future.done() for future in self._pending):
            executor.shutdown(kill_workers=True)
            return
        workers = list(executor._processes or ())
        closing = threading.Timer(_CLOSING_SECONDS, _kill, [workers])
        closing.start()
        try:
            executor.shutdown()
        finally:
            closing.cancel()


def _call(staying: bool, function: Callable[..., Any], *arguments: Any) -> Any:
    """After a call, loky replaces a worker that has grown by 300 MB, taking that for a leak."""
    from loky import process_executor

    usual = _usual_growth()
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf if staying else usual
    return function(*arguments)


@functools.cache
def _usual_growth() -> float:
    from loky import process_executor

    return float(process_executor._MAX_MEMORY_LEAK_SIZE)


def _kill(pids: Iterable[int]) -> None:
    """With their children, which may be simulators."""
    import psutil

    for pid in pids:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            for each in [*process.children(recursive=True), process]:
                with contextlib.suppress(psutil.Error):
                    each.kill()


def _serve(parent: int) -> None:
    """Leave signals to the parent, which saves first; and never outlive it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)  # children would inherit SIG_IGN
    tune_memory()
    warnings.showwarning = show_warning
    atexit.register(gc.freeze)  # or Python would search every object for cycles on its way out
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()


def _end_with(parent: int) -> None:
    """On Windows an orphan keeps its parent's number, so `os.getppid` would not tell."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    _kill([os.getpid()])


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
