"""Numba compilation that is cached where a cache can be written, and works where none can."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL. Numba sees changes only in the function's own file."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # a read-only install with no home directory
            return numba.njit(nogil=True, error_model="numpy", **options)(function)

    return compile_lazily
