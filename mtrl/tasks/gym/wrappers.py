"""Users' wrappers, given as objects or by name."""

import functools
from collections.abc import Callable
from typing import Any

import gymnasium

from mtrl.basics.errors import InputError
from mtrl.basics.importing import import_subclass, importable_name
from mtrl.basics.literals import call_arguments


def load_wrapper(wrapper: Any) -> Callable[[Any], Any]:
    """From a callable, "module:Class", or "module:Class(literal, name=literal)"."""
    if callable(wrapper):
        return wrapper
    if not (isinstance(wrapper, str) and ":" in wrapper):
        raise InputError(
            f"a wrapper is module:Class, such as gymnasium.wrappers:ClipAction, not {wrapper!r}"
        )
    name, bracket, rest = wrapper.partition("(")
    found = import_subclass(name.strip(), "wrapper", gymnasium.Wrapper, "gymnasium.Wrapper")
    if not bracket:
        return found
    return functools.partial(_wrap, found, *call_arguments(bracket + rest, f"the wrapper {name}"))


def wrapper_name(wrapper: Any) -> Any:
    """What a file can hold of it, if anything; otherwise the wrapper itself."""
    return (_is_wrapper(wrapper) and importable_name(wrapper)) or wrapper


def _is_wrapper(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, gymnasium.Wrapper)


def _wrap(kind: Any, arguments: list[Any], keywords: dict[str, Any], env: Any) -> Any:
    return kind(env, *arguments, **keywords)
