"""Numba compilation that is cached where a cache can be written, and works where none can."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numba


def kernel(
    uses: Sequence[ModuleType] = (), **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`numba.njit` without the GIL. `uses` lists the other modules that are compiled into it."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        if uses:
            # Numba watches only the function's own file, but names its cache after the function.
            sources = b"".join(Path(inspect.getfile(module)).read_bytes() for module in uses)
            function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # a read-only install with no home directory
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_lazily
