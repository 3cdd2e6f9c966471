"""Pools that run functions and return futures. A pool has no file system in common with us."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Self

from mtrl.basics.errors import InputError, missing_extra
from mtrl.basics.limits import MAX_WORKERS
from mtrl.workers.cores import ONE_THREAD, tune_memory, usable_cores
from mtrl_solvers.validation import whole_number


class Pool:
    """Runs each function at once, in this process."""

    remote = False

    @property
    def size(self) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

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

    @property
    def size(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import loky

        if self._executor is not None:
            try:
                return self._executor.submit(function, *arguments)
            except BrokenExecutor:
                self.close()
        self._executor = loky.ProcessPoolExecutor(
            self._workers, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD
        )
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def _serve(parent: int) -> None:
    """Leave signals to the parent, which saves first; and never outlive it."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    tune_memory()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class RayPool(Pool):
    """`address` is a cluster's, or "local" to start one. Ray runs a lost function again."""

    remote = True

    def __init__(self, address: str, workers: int | None) -> None:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        try:
            import ray
        except ImportError:
            raise missing_extra("--ray", "ray") from None
        self._ray, self._workers = ray, workers
        self._owned = not ray.is_initialized()
        if self._owned:
            local = {"num_cpus": worker_count(workers), "include_dashboard": False}
            options: dict[str, Any] = local if address == "local" else {}
            _check_reachable(address)
            try:
                ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
            except (OSError, ValueError, RuntimeError) as error:
                raise InputError(f"cannot use the Ray cluster at {address!r}: {error}") from error
        self._call = ray.remote(num_cpus=1, max_retries=3)(_call)

    @property
    def size(self) -> int:
        return self._workers or max(1, int(self._ray.cluster_resources().get("CPU", 1)))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self._call.remote(function, *arguments).future()
        return future

    def close(self) -> None:
        if self._owned:
            self._ray.shutdown()


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    tune_memory()
    return function(*arguments)


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    import socket

    if address in ("local", "auto"):
        return
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"a Ray address is HOST:PORT, auto or local, not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"no Ray cluster answers at {address} ({error}); start one first"
        ) from None


def worker_count(workers: int | None) -> int:
    return usable_cores() if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)


def open_pool(workers: int | None, ray: str | None) -> Pool:
    count = worker_count(workers)
    if ray is not None:
        return RayPool(ray, workers)
    return ProcessPool(count) if count > 1 else Pool()
