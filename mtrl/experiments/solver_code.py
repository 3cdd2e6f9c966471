"""A digest of a solver's code, by which a resumed run notices that it has changed.

It is taken from what is loaded, so it works in a notebook too. Comments, and the rest of a script
that defines the solver, are no part of it.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mtrl_solvers.solver import Solver

_LIBRARIES = tuple({sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib")})
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, type(None))
_WRAPPED = ("fget", "func", "__func__", "py_func", "__wrapped__")


def code_digest(solver: type[Solver]) -> str:
    """Of its methods and attributes, and of the functions and constants that they name."""
    parts = _Walk(solver).parts(solver)
    return hashlib.sha256(ascii(list(parts)).encode()).hexdigest()[:16]


class _Walk:
    """It enters the solver's own packages and the user's files, and no other library."""

    def __init__(self, solver: type[Solver]) -> None:
        self._packages = {each.__module__.partition(".")[0] for each in solver.__mro__[:-1]}
        self._seen: dict[int, object] = {}

    def _enters(self, module: str | None) -> bool:
        file = getattr(sys.modules.get(module or ""), "__file__", None)
        own = (module or "").partition(".")[0] in self._packages
        return own or bool(file and not file.startswith(_LIBRARIES))

    def parts(self, thing: Any) -> Iterator[object]:
        if isinstance(thing, _PLAIN):
            yield thing
        elif isinstance(thing, np.ndarray):
            yield thing.shape if thing.dtype.hasobject else hashlib.sha256(thing.tobytes()).digest()
        elif isinstance(thing, set | frozenset):
            yield sorted(ascii(each) for each in thing if isinstance(each, _PLAIN))
        elif id(thing) not in self._seen or isinstance(thing, tuple):
            self._seen[id(thing)] = thing  # kept, so that no other object gets its id
            yield getattr(thing, "__name__", "") if callable(thing) else type(thing).__name__
            for each in self._within(thing):
                yield from self.parts(each)

    def _within(self, thing: Any) -> Iterable[Any]:
        if isinstance(thing, list | tuple):
            return thing
        if isinstance(thing, dict):
            return list(thing.items())
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_names, thing.co_consts
        if isinstance(thing, type):
            members = vars(thing).items() if self._enters(thing.__module__) else ()
            return [*thing.__bases__, *(each for each in members if _is_written(*each))]
        if isinstance(thing, FunctionType):
            return self._of_function(thing) if self._enters(thing.__module__) else ()
        if isinstance(thing, partial):
            return thing.func, thing.args, thing.keywords
        wraps = isinstance(thing, property | cached_property | classmethod) or callable(thing)
        if wraps and (inner := [getattr(thing, name) for name in _WRAPPED if hasattr(thing, name)]):
            return inner
        if self._enters(type(thing).__module__):
            return type(thing), getattr(thing, "__dict__", None)
        return ()

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        constants = [None if each is function.__doc__ else each for each in code.co_consts]
        yield code.co_code, code.co_names, constants, function.__defaults__, function.__kwdefaults__
        names = list(dict.fromkeys(_names_in(code)))
        for each in (function.__globals__.get(name) for name in names):
            if not isinstance(each, ModuleType):
                yield each
            elif self._enters(each.__name__):
                yield [vars(each).get(name) for name in names]
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # it is still empty
                continue


def _is_written(name: str, member: Any) -> bool:
    """Python adds attributes such as __doc__ and __slotnames__, and some only later."""
    return not name.startswith("__") or isinstance(member, FunctionType)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
