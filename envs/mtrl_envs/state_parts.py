"""Parts of a model's state by name, and random numbers during an episode."""

import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs import maths
from mtrl_envs.compiler.program import UsageError
from mtrl_envs.compiler.symbols import as_array, elementwise

MAX_NUMBERS = 4_096
"""Of one part, and of one draw."""
_EXACT = 2**24  # a compiled state is a float32


class Parts:
    """The end of a model's state, by name. What comes before it, such as a body's, is its front.

    Each keyword gives a part's size: 1 for a number, and otherwise the shape of an array. Two more
    numbers follow them, the key of the episode's random draws and the count of its steps.

    >>> parts = Parts(goal=2, fuel=1)
    >>> state = parts.start(np.random.default_rng(0), [7.0], fuel=10)
    >>> state = parts.next(state, [8.0], fuel=parts.read(state).fuel - 1)
    >>> now = parts.read(state)
    >>> now.front, now.goal, float(now.fuel), float(now.steps)
    (array([8.]), array([0., 0.]), 9.0, 1.0)
    """

    def __init__(self, **sizes: int | tuple[int, ...]) -> None:
        self._shapes = {name: () if size == 1 else _shape(size) for name, size in sizes.items()}
        for name in sizes.keys() & {*dir(Named), "self", "rng", "state", "front", "steps"}:
            raise UsageError(f"a part cannot be called {name}; choose another name")
        self.size = sum(map(math.prod, self._shapes.values())) + 2

    def __set_name__(self, model_class: Any, _: str) -> None:
        model_class._unseen = 2

    def start(self, rng: np.random.Generator, front: Any = (), **values: Any) -> Any:
        """A first state. A part that is not given is 0."""
        zeros = dict.fromkeys(self._shapes, 0.0)
        return self._joined(front, zeros | values, float(rng.integers(_EXACT)), 0.0)

    def next(self, state: Any, front: Any = None, **values: Any) -> Any:
        """The state a step later. What is not given stays as it is."""
        now = self.read(state)
        kept = {name: getattr(now, name) for name in self._shapes}
        front = now.front if front is None else front
        return self._joined(front, kept | values, now._key, now.steps + 1)

    def read(self, state: Any) -> "Named":
        if (start := len(state) - self.size) < 0:
            raise UsageError(f"this state has only {len(state)} numbers; make it with parts.start")
        state = as_array(state)
        found = {"front": state[:start], "_key": state[-2], "steps": state[-1]}
        for name, shape in self._shapes.items():
            found[name] = state[start : (start := start + math.prod(shape))].reshape(shape)[()]
        return Named(found)

    def _joined(self, front: Any, values: Mapping[str, Any], *last: Any) -> Any:
        numbers = [*np.ravel(as_array(front))]
        for name, value in values.items():
            if (shape := self._shapes.get(name)) is None:
                raise UsageError(f"there is no part {name}; the parts are {[*self._shapes]}")
            given, size = [*np.ravel(as_array(value))], math.prod(shape)
            if len(given) not in (1, size):
                raise UsageError(f"the part {name} has {size} number(s), not {len(given)}")
            numbers += given * (size // len(given))
        return as_array([*numbers, *last])


class Named:
    """A state's `front`, its `steps` so far, and each part under its name.

    A draw follows from the episode's seed, the step and the `name` that you give it. So all methods
    that ask for it in one state get the same numbers. With `every`, it stays for so many steps.
    """

    front: Any
    steps: Any
    _key: Any

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(each for each in vars(self) if each[0] != "_")
        raise AttributeError(f"the state has no part {name}; it has {known}")

    def normal(self, name: str, size: Any = (), every: Any = 1) -> Any:
        """With a mean of 0 and a deviation of 1."""
        return self._normals(name, size, every, 1)[0]

    def uniform(
        self, name: str, low: Any = 0, high: Any = 1, size: Any = (), every: Any = 1
    ) -> Any:
        """`low` and `high` may be arrays."""
        shape = np.broadcast_shapes(np.shape(low), np.shape(high), _shape(size))
        share = maths.atan2(*self._normals(name, shape, every, 2)) / (2 * maths.pi) + 0.5
        return as_array(low) + (as_array(high) - as_array(low)) * share

    def _normals(self, name: str, size: Any, every: Any, count: int) -> Any:
        if isinstance(every, int | float) and not every >= 1:
            raise UsageError(f"every is a number of steps from 1 up, not {every!r}")
        turn, shape = self.steps // every, (count, *_shape(size))
        plain = isinstance(self._key, float) and isinstance(turn, float)
        return as_array((_kept_normals if plain else _normals)(self._key, turn, name, shape))


def _normals(key: Any, turn: Any, name: str, shape: tuple[int, ...]) -> Any:
    first = zlib.crc32(str(name).encode()) % (_EXACT - 2 * MAX_NUMBERS)
    places = first + np.arange(math.prod(shape), dtype=float).reshape(shape)
    return elementwise("standard_normal", key, turn, places)


_kept_normals = functools.lru_cache(maxsize=64)(_normals)
"""In NumPy, a draw takes as long as MuJoCo's step."""


def _shape(size: Any) -> tuple[int, ...]:
    shape = size if isinstance(size, tuple) else (size,)
    whole = all(isinstance(each, int | np.integer) and each > 0 for each in shape)
    if not (whole and math.prod(shape) <= MAX_NUMBERS):
        raise UsageError(f"a size is 1 to {MAX_NUMBERS:,} numbers, or such a shape, not {size!r}")
    return shape
