"""Python's values as people type them, and as TOML can hold them. No code is ever run."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import Range

_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "nan": math.nan}
_SWITCHES = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)
_TYPE = "python_type"
_UNREADABLE = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)


class _BareWords(ast.NodeTransformer):
    """A shell takes quotes away, so a name stands for its own text."""

    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(_WORDS.get(node.id.lower(), node.id))


def literal(text: str, place: str) -> Any:
    try:
        return ast.literal_eval(_BareWords().visit(ast.parse(text.strip(), mode="eval")))
    except _UNREADABLE:
        raise InputError(
            f"{place}: {text!r} is not a Python value such as (0.7, 2), [1, 2] or {{'a': 1}}"
        ) from None


def call_arguments(text: str, place: str) -> tuple[list[Any], dict[str, Any]]:
    """From "(1, size=2)"."""
    try:
        call = _BareWords().visit(ast.parse("f" + text.strip(), mode="eval")).body
        if not isinstance(call.func, ast.Constant) or any(not k.arg for k in call.keywords):
            raise ValueError
        keywords = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        return [ast.literal_eval(each) for each in call.args], keywords
    except (*_UNREADABLE, AttributeError):
        raise InputError(f"{place} takes plain values such as (4, size=2), not {text}") from None


def switch(name: str, text: str) -> bool:
    if (word := text.strip().lower()) not in _SWITCHES:
        raise InputError(f"{name} must be true or false (or yes, no, on, off), not {text!r}")
    return _SWITCHES[word]


def stored(value: Any) -> Any:
    """In TOML's own types, so that `restored` gives it back. TypeError if it cannot be."""
    if value is None:
        return {_TYPE: "none"}
    if isinstance(value, Range):
        return str(value)
    if isinstance(value, np.generic):
        return stored(value.item())
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {_TYPE: "array", "dtype": value.dtype.str, "items": value.tolist()}
    if isinstance(value, Mapping):
        if _TYPE not in value and all(type(key) is str for key in value):
            return {key: stored(item) for key, item in value.items()}
        return {_TYPE: "dict", "items": [[stored(k), stored(v)] for k, v in value.items()]}
    if type(value) in (tuple, set):
        items = list(value) if isinstance(value, tuple) else sorted(value, key=repr)
        return {_TYPE: type(value).__name__, "items": stored(items)}
    if isinstance(value, list | range):
        return [stored(item) for item in value]
    if type(value) not in (str, int, float, bool):  # an enumeration would come back as another type
        raise TypeError(value)
    return value


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _TYPE not in value:
        return {key: restored(item) for key, item in value.items()}
    makers: dict[str, Any] = {
        "none": lambda _: None,
        "array": lambda items: np.array(items, dtype=value["dtype"]),
        "dict": dict,
        "tuple": tuple,
        "set": set,
    }
    try:
        return makers[value[_TYPE]](restored(value.get("items", [])))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{value} is not a stored {', '.join(makers)}") from None
