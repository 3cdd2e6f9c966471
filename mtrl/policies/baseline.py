"""A controller of the user's own, which plays the same episodes as the policies."""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from mtrl.basics.errors import InputError
from mtrl.tasks.backends.plain import Plain
from mtrl.tasks.control import ControlTask
from mtrl.tasks.task import Scores


@dataclass(frozen=True)
class Baseline:
    name: str
    source: Callable[..., Any]
    makes_controller: bool
    """Whether the source takes no observation, and gives a new controller when it is called."""

    @classmethod
    def of(cls, given: Any) -> "Baseline":
        """From a callable, or the text "module:name"."""
        source = _imported(given) if isinstance(given, str) else given
        if not callable(source):
            raise InputError(f"a baseline is a function from observation to action, not {given!r}")
        name = (
            given if isinstance(given, str) else getattr(source, "__name__", type(source).__name__)
        )
        if not (_takes(source, 0) or (_takes(source, 1) and not isinstance(source, type))):
            raise InputError(
                f"the baseline {name} must take one observation, or else nothing and give a "
                "function that does"
            )
        return cls(name, source, isinstance(source, type) or not _needs_or_takes_one(source))

    def begin(self, action_space: Any) -> Callable[[Any], Any]:
        """A new episode. Actions are clipped to a Box, within which a policy has to stay too."""
        try:
            controller = self.source() if self.makes_controller else self.source
            getattr(controller, "reset", lambda: None)()
        except Exception as error:
            raise InputError(f"the baseline {self.name} cannot begin: {error!r}") from error

        def act(observation: Any) -> Any:
            try:
                return _fitted(controller(observation), action_space)
            except Exception as error:
                cause = error if isinstance(error, InputError) else repr(error)
                raise InputError(f"the baseline {self.name} fails: {cause}") from error

        return act

    def play(self, task: ControlTask, seeds: np.ndarray) -> Scores:
        """Episodes from seeds (1, episodes), one after another in the environment itself."""
        task = task.in_environment()
        backend = _Playing(task.simulation, task.controller, task.adapter, self)
        try:
            return backend.play(np.zeros((1, 0)), task.cases(seeds))
        finally:
            task.release()


@dataclass(frozen=True, eq=False)
class _Playing(Plain):
    baseline: Baseline

    def _beginning(self) -> Any:
        return lambda env, *_: self.baseline.begin(env.action_space)


def _imported(text: str) -> Any:
    module, _, name = text.partition(":")
    if not name or module.endswith(".py"):
        raise InputError(f"a baseline is named as module:function, without .py, not as {text!r}")
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(f"cannot import the baseline {text!r}: {error}") from None


def _takes(source: Any, arguments: int) -> bool:
    try:
        inspect.signature(source).bind(*[None] * arguments)
    except TypeError:
        return False
    except ValueError:  # a built-in may have no signature
        return arguments == 1
    return True


def _needs_or_takes_one(source: Any) -> bool:
    """`def lqr(weight=1.0)` makes a controller; `def act(*arguments)` is one."""
    if not _takes(source, 0):
        return True
    return any(p.kind is p.VAR_POSITIONAL for p in inspect.signature(source).parameters.values())


def _fitted(action: Any, space: Any) -> Any:
    if not isinstance(space, Box):
        if action is None:
            raise InputError(f"it gave None, which is no action of {space}")
        return action
    values = np.asarray(action, dtype=float)
    if values.size != space.low.size or np.isnan(values).any():
        raise InputError(f"it gave {action!r}, which is no action of {space}")
    values = np.minimum(np.maximum(values.reshape(space.shape), space.low), space.high)
    return (values if space.dtype.kind == "f" else values.round()).astype(space.dtype)
