"""A controller of the user's own, which plays the same episodes as the policies."""

import contextlib
import functools
import importlib
import inspect
import operator
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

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
            if resettable := list(filter(_can_be_reset, _owners(controller))):
                resettable[0].reset()
        except Exception as error:
            raise InputError(f"the baseline {self.name} cannot begin: {error!r}") from error

        def act(observation: Any) -> Any:
            try:
                action = controller(observation)
            except Exception as error:
                raise InputError(f"the baseline {self.name} fails: {error!r}") from error
            try:
                return _fitted(action, action_space)
            except (TypeError, ValueError, LookupError):
                wrong = f"gave {action!r}, which is no action of {action_space}"
                raise InputError(f"the baseline {self.name} {wrong}") from None

        return act

    def play(self, task: ControlTask, seeds: np.ndarray) -> Scores:
        """Episodes from seeds (1, episodes), one after another in the environment itself."""
        task = task.in_environment()
        backend = _Playing(task.simulation, task.controller, task.adapter, self)
        before = self._lasting_state()
        try:
            scores = backend.play(np.zeros((1, 0)), task.cases(seeds))
        finally:
            task.release()
        if self._lasting_state() != before:
            warnings.warn(
                f"the baseline {self.name} uses an object that changes and is not reset between "
                "episodes; give a method of an object that has reset(), or a function without "
                "arguments that makes a new controller",
                stacklevel=1,  # from one place, so that it is shown once
            )
        return scores

    def _lasting_state(self) -> list[str]:
        """The attributes of the objects that it uses and that nothing here resets."""
        if self.makes_controller:
            return []
        owners = list(_owners(self.source))
        if any(map(_can_be_reset, owners)):
            return []
        with contextlib.suppress(TypeError, ValueError):  # it is no plain function
            named = inspect.getclosurevars(owners[-1])
            owners += [*named.nonlocals.values(), *named.globals.values()]
        return [
            repr(getattr(each, "__dict__", "")) for each in owners if not inspect.ismodule(each)
        ]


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
        return operator.attrgetter(name)(importlib.import_module(module))
    except Exception as error:
        raise InputError(f"cannot import the baseline {text!r}: {error}") from None


def _owners(controller: Any) -> Iterator[Any]:
    """The controller, what it wraps, and the object of which that is a method."""
    yield controller
    if isinstance(controller, functools.partial):
        yield from _owners(controller.func)
        name = getattr(controller.func, "__name__", "")  # as in partial(Pid.act, pid)
        yield from (first for first in controller.args[:1] if hasattr(type(first), name))
    elif inspect.ismethod(controller):
        yield controller.__self__
    elif inspect.isfunction(controller) and hasattr(controller, "__wrapped__"):
        yield from _owners(controller.__wrapped__)


def _can_be_reset(owner: Any) -> bool:
    reset = getattr(owner, "reset", None)
    return callable(reset) and (_takes(reset, 0) or inspect.isbuiltin(reset))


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
    """As the environment takes it. What cannot be raises TypeError, ValueError or LookupError."""
    if isinstance(space, spaces.Dict):
        return {key: _fitted(action[key], part) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_fitted(*each) for each in zip(action, space, strict=True))
    if isinstance(space, spaces.OneOf):
        option = _fitted(action[0], spaces.Discrete(len(space)))
        return option, _fitted(action[1], space[option])
    values = np.asarray(action, dtype=float).reshape(space.shape)
    if np.isnan(values).any():
        raise ValueError
    if isinstance(space, spaces.Box):
        values = np.minimum(np.maximum(values, space.low), space.high)
        return np.asarray(values if space.dtype.kind == "f" else values.round(), space.dtype)
    with np.errstate(invalid="ignore"):
        chosen = values.astype(space.dtype)
    if not (np.array_equal(chosen, values) and space.contains(chosen)):
        raise ValueError
    return int(chosen) if isinstance(space, spaces.Discrete) else chosen
