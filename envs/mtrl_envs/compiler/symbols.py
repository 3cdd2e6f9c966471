"""Values that write down the arithmetic done with them, instead of doing it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

COMPILED = frozenset(
    {"add", "subtract", "multiply", "divide", "remainder", "power", "negative", "absolute", "sign"}
    | {"floor", "ceil", "rint", "sqrt", "exp", "log", "sin", "cos", "tanh", "arctan2"}
    | {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
    | {"logical_and", "logical_or", "logical_not", "minimum", "maximum"}
    | {"where", "clip", "small_sin", "small_cos"}
)
"""The operations that vector lanes can do, mostly by NumPy's names."""

_MADE_OF_OTHERS: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "fabs": abs,
    "square": lambda x: x * x,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
    "floor_divide": lambda x, y: np.floor(x / y),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "arctan": lambda x: np.arctan2(x, 1.0),
    "arcsin": lambda x: np.arctan2(x, np.sqrt((1 - x) * (1 + x))),
    "arccos": lambda x: np.arctan2(np.sqrt((1 - x) * (1 + x)), x),
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "invert": np.logical_not,
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * (np.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * (180 / np.pi)),
}
_LEAVES = ("constant", "parameter", "state", "action")
_IN_NUMPY: dict[str, Callable[..., Any]] = {"small_sin": np.sin, "small_cos": np.cos}
USE_MATHS = "write it with arithmetic and the functions of mtrl_envs.maths"


class Uncompilable(Exception):
    """Its text says what was done, and what to do instead."""


class Node(NamedTuple):
    operation: str
    arguments: tuple[Any, ...]
    """Earlier nodes' numbers. A leaf has its name, its place, or its value in hexadecimal."""
    fixed: bool
    """Whether it stays the same throughout an episode."""

    @property
    def inputs(self) -> tuple[int, ...]:
        return () if self.operation in _LEAVES else self.arguments


def needed_for(nodes: Sequence[Node], outputs: Sequence[int]) -> list[int]:
    needed = set(outputs)
    for index in range(max(needed, default=-1), -1, -1):
        if index in needed:
            needed.update(nodes[index].inputs)
    return sorted(needed)


def evaluate(
    nodes: Sequence[Node], order: Sequence[int], leaves: Mapping[str, Any]
) -> dict[int, Any]:
    """The nodes in `order`, by NumPy. `leaves` has "parameter", "state" and "action"."""
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for index in order:
            operation, arguments, _ = nodes[index]
            if operation == "constant":
                values[index] = float.fromhex(arguments[0])
            elif operation in _LEAVES:
                values[index] = leaves[operation][arguments[0]]
            else:
                function = _IN_NUMPY.get(operation) or getattr(np, operation)
                values[index] = function(*[values[each] for each in arguments])
    return values


class Graph:
    """What has been written down. The same arithmetic twice is one node."""

    def __init__(self, parameters: Mapping[str, float], place: Callable[[], str]) -> None:
        self.nodes: list[Node] = []
        self.pinned: dict[str, str] = {}
        """Parameters whose very value decided something, and the `place` where it did."""
        self._numbers: dict[Node, int] = {}
        self._parameters, self._place = parameters, place

    def leaf(self, kind: str, key: Any) -> "Symbol":
        return self._symbol(Node(kind, (key,), kind in ("constant", "parameter")))

    def symbol(self, value: Any) -> "Symbol":
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if isinstance(value, Symbol):
            return value
        if not isinstance(value, Real | np.bool_):
            raise Uncompilable(f"{type(value).__name__} stands where one number should")
        return self.leaf("constant", float(value).hex())

    def apply(self, operation: str, *values: Any) -> Any:
        if operation in _MADE_OF_OTHERS:
            return _MADE_OF_OTHERS[operation](*values)
        numbers = tuple(self.symbol(value).number for value in values)
        fixed = all(self.nodes[number].fixed for number in numbers)
        if not (operation in COMPILED or (fixed and hasattr(np, operation))):
            raise Uncompilable(f"{operation} cannot be compiled; {USE_MATHS}")
        return self._symbol(Node(operation, numbers, fixed))

    def value_of(self, number: int, otherwise: str) -> Any:
        """What only the parameters decide can be known now, but only for their present values."""
        if not self.nodes[number].fixed:
            raise Uncompilable(otherwise)
        order = needed_for(self.nodes, [number])
        for node in (self.nodes[index] for index in order):
            if node.operation == "parameter":
                self.pinned.setdefault(node.arguments[0], self._place())
        return evaluate(self.nodes, order, {"parameter": self._parameters})[number]

    def _symbol(self, node: Node) -> "Symbol":
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return Symbol(self, self._numbers[node])


def elementwise(operation: str, *values: Any) -> Any:
    """An operation on numbers, on symbols, or on arrays that hold either."""
    if any(isinstance(value, list | tuple) or getattr(value, "ndim", 0) for value in values):
        arrays = [np.asarray(value) for value in values]
        if any(array.dtype == object for array in arrays):
            each = np.frompyfunc(functools.partial(elementwise, operation), len(values), 1)
            return as_array(each(*arrays))
    for value in values:
        if isinstance(value, Symbol):
            return value.graph.apply(operation, *values)
    result = (_IN_NUMPY.get(operation) or getattr(np, operation))(*values)
    return result[()] if operation == "where" else result


def as_array(values: Any) -> Any:
    """A new array, on which NumPy's functions work even if it holds symbols."""
    array = np.array(values)
    return array.view(Symbols) if array.dtype == object else array


class Symbols(np.ndarray):
    """NumPy would ask each element of a plain array for its truth, as in a comparison."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *values: Any, **keywords: Any) -> Any:
        (target,), name = keywords.pop("out", (None,)), ufunc.__name__
        plain = [np.asarray(each) if isinstance(each, Symbols) else each for each in values]
        if method == "__call__" and ufunc.signature is None:
            result = elementwise(name, *plain)
        elif method == "reduce" and name != "add" and keywords.get("axis") in (None, 0):
            rows = plain[0].flat if keywords.get("axis") is None else plain[0]
            result = functools.reduce(functools.partial(elementwise, name), rows)
        else:
            result = getattr(ufunc, method)(*plain, **keywords)
        if target is not None:
            target[...] = result
            return target
        return as_array(result) if isinstance(result, np.ndarray) else result

    def __array_function__(self, function: Any, kinds: Any, values: Any, keywords: Any) -> Any:
        if function in (np.where, np.clip) and len(values) == 3 and not keywords:
            return elementwise(function.__name__, *values)
        result = super().__array_function__(function, kinds, values, keywords)
        return as_array(result) if type(result) is np.ndarray else result


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Python's operators and NumPy's functions all arrive at `__array_ufunc__`."""

    def __init__(self, graph: Graph, number: int) -> None:
        self.graph, self.number = graph, number

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *values: Any, **keywords: Any) -> Any:
        if method == "reduce" and ufunc in (np.add, np.multiply, np.minimum, np.maximum):
            return self
        result = elementwise(ufunc.__name__, *values) if method == "__call__" else None
        (target,) = keywords.pop("out", (self,))
        if result is None or keywords:
            raise Uncompilable(f"this use of {ufunc.__name__} cannot be compiled; {USE_MATHS}")
        if isinstance(target, np.ndarray):
            target[...] = result
        return result  # `x += y` gives x a new symbol, as it would a new number

    def __array_function__(self, function: Any, _: Any, values: Any, keywords: Any) -> Any:
        if function in (np.where, np.clip) and len(values) == 3 and not keywords:
            return elementwise(function.__name__, *values)
        raise Uncompilable(f"numpy.{function.__name__} cannot be compiled; {USE_MATHS}")

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a function to an array of objects by calling their method of its name."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(f"a number has no {name} here")
        return functools.partial(self.graph.apply, name, self)

    def __bool__(self) -> bool:
        mend = (
            "this chooses by a value that changes in an episode, as if, while, and, or, not, min "
            "and max do; use maths.where(condition, a, b), &, |, ~, maths.min, maths.max or "
            "maths.clip"
        )
        return bool(self.graph.value_of(self.number, mend))

    def __float__(self) -> float:
        mend = (
            "this needs a plain number, as float(), the math module and an array of floats do; "
            "use mtrl_envs.maths, and keep values in a list or in np.zeros_like(state)"
        )
        return float(self.graph.value_of(self.number, mend))

    def __int__(self) -> int:
        mend = (
            "this needs a whole number, as an index and int() do; choose with "
            "maths.where(action == 0, a, b), or round with maths.floor"
        )
        return int(self.graph.value_of(self.number, mend))

    __index__ = __int__

    def __hash__(self) -> int:
        return hash(float(self))
