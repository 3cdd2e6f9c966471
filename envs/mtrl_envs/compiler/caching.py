"""Numba compilation that is cached where a cache can be written, and works where none can."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numba

_QUICK_LOAD_TESTED = (0, 68)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`numba.njit` without the GIL. The cache watches only the function's own file."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        with _jit_enabled():
            try:
                compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(
                    function
                )
            except RuntimeError:  # a read-only install with no home directory
                return numba.njit(nogil=True, error_model="numpy", **options)(function)
        if numba.version_info.short == _QUICK_LOAD_TESTED:
            _load_without_the_compiler(compiled._cache)
        compiled.compile = _jit_enabled()(compiled.compile)
        _survive_damage(compiled._cache)
        return compiled

    return compile_lazily


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging other code. Vector lanes have no Python form."""
    config: Any = numba.config
    before, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = before


def _survive_damage(cache: Any) -> None:
    """A cache only saves time, so one that cannot be read or written is done without."""
    load, save = cache.load_overload, cache.save_overload

    def load_overload(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with contextlib.suppress(Exception):
                cache.flush()
            return None

    def save_overload(*arguments: Any) -> None:
        with contextlib.suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_overload, save_overload


def _load_without_the_compiler(cache: Any) -> None:
    """Numba sets up its whole compiler before it reads its cache, which is a third of our start.

    Our kernels need only its memory runtime. This reaches into Numba, hence the version check.
    """
    from numba.core.runtime import rtsys

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load_overload
