"""Keeping a Ray cluster that we start from reaching outside the machine.

Ray has no public switch for all of this, so two of its private names are replaced while it starts.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mtrl.basics.errors import InputError

OPTIONS: dict[str, Any] = {
    "include_dashboard": False,
    "resources": {"TPU": 0},  # Ray asks a metadata server about any TPU that it counts
}
"""For `ray.init`."""

_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # On Linux too, this makes Ray take loopback as its address. Otherwise it finds its address by
    # connecting a socket to a public one, and then listens there.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


@contextmanager
def on_loopback() -> Iterator[None]:
    """For starting Ray. It is undone afterwards, as the program may join a real cluster later."""
    # Imported first, since they read the variables once and for all.
    constants = _owner("ray._private.ray_constants", "ENABLE_RAY_CLUSTER")
    node = _owner("ray._private.node", "Node", "start_api_server")
    with ExitStack() as undo:
        for name, value in _VARIABLES.items():
            undo.callback(_set_variable, name, os.environ.get(name))
            _set_variable(name, value)
        _replace(constants, "ENABLE_RAY_CLUSTER", False, undo)
        # Without a dashboard this server has only usage statistics to do. Even when they are off,
        # it asks the clouds' metadata addresses who hosts it.
        _replace(node, "start_api_server", lambda *_, **__: None, undo)
        yield


def _owner(module: str, *names: str) -> Any:
    """What holds the last of the names. A Ray that lacks it is not started."""
    try:
        found = importlib.import_module(module)
        for name in names:
            owner, found = found, getattr(found, name)
    except (ImportError, AttributeError):
        raise InputError(
            "mtrl cannot keep this version of Ray from reaching outside the machine; leave out "
            "--ray, or start a cluster yourself and give its address"
        ) from None
    return owner


def _replace(owner: Any, name: str, value: Any, undo: ExitStack) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
