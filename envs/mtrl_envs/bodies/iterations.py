"""Files that cut MuJoCo's constraint solver short, as those written for a GPU do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import mujoco

_CONVERGED = {
    "solver": mujoco.mjtSolver.mjSOL_NEWTON,
    "iterations": 200,
    "ls_iterations": 100,
    "tolerance": 1e-12,
    "ls_tolerance": 1e-3,
    "ccd_tolerance": 1e-11,  # the usual one leaves the normals on a height field a little off
    "ccd_iterations": 200,
}
_ENOUGH = {"iterations": 20, "ls_iterations": 10}


def cut_short(model: Any) -> str:
    """The options that may stop the solver before it has converged, as a file spells them."""
    given = {name: getattr(model.opt, name) for name in _ENOUGH}
    return " ".join(f'{name}="{count}"' for name, count in given.items() if count < _ENOUGH[name])


@contextmanager
def converged(models: Sequence[Any]) -> Iterator[None]:
    """Meanwhile, MuJoCo solves each step of these models to the end, as the compiled step does."""
    before = [{name: getattr(model.opt, name) for name in _CONVERGED} for model in models]
    try:
        for model in models:
            _set(model, _CONVERGED)
        yield
    finally:
        for model, options in zip(models, before, strict=True):
            _set(model, options)


def _set(model: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        setattr(model.opt, name, value)
