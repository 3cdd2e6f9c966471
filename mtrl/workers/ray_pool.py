"""A Ray cluster as a pool."""

import concurrent.futures
import contextlib
import logging
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from mtrl.basics.errors import InputError, missing_extra
from mtrl.workers import local_ray
from mtrl.workers.cores import tune_memory
from mtrl.workers.pools import Pool, worker_count


class RayPool(Pool):
    """`address` is a cluster's, or "local" to start one. Ray runs a lost function again."""

    remote, shares_our_cores = True, False

    def __init__(self, address: str, workers: int | None) -> None:
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        try:
            import ray
        except ImportError:
            raise missing_extra("--ray", "ray") from None
        self._ray, self._workers = ray, workers
        self._owned = not ray.is_initialized()
        if self._owned:
            if address == "local":
                with local_ray.on_loopback():
                    _connect(ray, address, num_cpus=worker_count(workers), **local_ray.OPTIONS)
            else:
                _check_reachable(address)
                _connect(ray, address)
        else:
            _check_same_cluster(ray, address)
        self._call = ray.remote(num_cpus=1, max_retries=3)(_call)
        self._references: dict[Future[Any], Any] = {}

    @property
    def size(self) -> int:
        return self._workers or max(1, int(self._ray.cluster_resources().get("CPU", 1)))

    @property
    def places(self) -> int:
        """Work that waits for a CPU is what makes an autoscaler add nodes."""
        return self._workers or self.size + max(1, self.size // 2)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        reference = self._call.remote(function, *arguments)
        future: Future[Any] = reference.future()
        self._references[future] = reference
        return future

    def wait(
        self, futures: Iterable[Future[Any]], until: str, seconds: float | None = None
    ) -> set[Future[Any]]:
        """Only in Ray's own wait does a caller that is itself a Ray task lend out its CPU."""
        by_reference = {self._references[future]: future for future in futures}
        count = len(by_reference) if until == concurrent.futures.ALL_COMPLETED else 1
        ready, _ = self._ray.wait(list(by_reference), num_returns=count, timeout=seconds)
        done = concurrent.futures.wait([by_reference[each] for each in ready]).done
        for future in done:
            del self._references[future]
        return done

    def close(self) -> None:
        if self._owned:
            self._ray.shutdown()


def _connect(ray: Any, address: str, **options: Any) -> None:
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot use the Ray cluster at {address!r}: {error}") from error


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    tune_memory()
    return function(*arguments)


def _check_same_cluster(ray: Any, address: str) -> None:
    """A process can be connected to only one."""
    if address in ("local", "auto") or address.startswith("ray://"):
        return
    current = ray.get_runtime_context().gcs_address
    (host, _, port), (our_host, _, our_port) = address.rpartition(":"), current.rpartition(":")
    same_host = host in (our_host, "localhost", "127.0.0.1")
    if not same_host:
        import socket

        with contextlib.suppress(OSError, UnicodeError):
            same_host = socket.gethostbyname(host) == our_host
    if not (same_host and port == our_port):
        raise InputError(
            f"Ray is already connected to {current}, not {address}; give ray='auto' to use that, "
            "or call ray.shutdown() first"
        )


def _check_reachable(address: str) -> None:
    """Ray itself would retry for minutes."""
    import socket

    if address == "auto":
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
