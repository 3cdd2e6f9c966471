"""What this machine can draw with. It needs no MuJoCo, so that asking is quick."""

import ctypes.util
import functools
import os
import sys
from pathlib import Path

_DEVICES = ("dri/renderD*", "nvidia[0-9]*", "dxg")


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def backend() -> str:
    """As `MUJOCO_GL` names it. Where that is unset and there is no display, one that needs none."""
    if (given := os.environ.get("MUJOCO_GL", "").strip().lower()) or has_display():
        return given
    libraries = ("EGL", "OSMesa") if _has_gpu() else ("OSMesa", "EGL")
    return next((name.lower() for name in libraries if _has_library(name)), "")


def draws_slowly() -> bool:
    """Whether the processor has to do it."""
    return backend() == "osmesa" or not _has_gpu()


def _has_gpu() -> bool:
    devices = (path for pattern in _DEVICES for path in Path("/dev").glob(pattern))
    return sys.platform != "linux" or any(os.access(path, os.W_OK) for path in devices)


@functools.cache
def _has_library(name: str) -> bool:
    return ctypes.util.find_library(name) is not None
