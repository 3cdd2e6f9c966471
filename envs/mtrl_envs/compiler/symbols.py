"""Values that write down the arithmetic done with them, instead of doing it."""

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mtrl_envs.compiler import operations
from mtrl_envs.compiler.operations import Complement, is_truth, is_whole
from mtrl_envs.compiler.tape import LEAVES, Node, Tape, needed_for

USE_MATHS = "write it with arithmetic and the functions of mtrl_envs.maths"

FUNCTIONS: dict[Callable[..., Any], Callable[..., Any] | None] = {}
"""NumPy's functions that can be traced, as `array_functions` lists them. None: by its own code."""


class Uncompilable(Exception):
    """Its text says what was done, and what to do instead."""


class Untrusted(Uncompilable):
    """The model is in order, but its trace might not give what NumPy does."""


class WrongNot(Uncompilable):
    """The model's own arithmetic is wrong, compiled or not."""


def evaluate(
    nodes: Sequence[Node], order: Sequence[int], leaves: Mapping[str, Any], kind: Any = np.float64
) -> dict[int, Any]:
    """The nodes in `order`, by NumPy. `leaves` has "parameter", "state" and "action"."""
    values: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for index in order:
            operation, arguments, _ = nodes[index]
            if operation == "constant":
                values[index] = kind(float.fromhex(arguments[0]))
            elif operation in LEAVES:
                values[index] = kind(leaves[operation][arguments[0]])
            elif operation == "call":
                values[index] = _called(arguments[0], [values[each] for each in arguments[1:]])
            elif operation == "result":
                values[index] = kind(values[arguments[1]][arguments[0]])
            else:
                inputs = [values[each] for each in arguments]
                values[index] = operations.on_floats(operation, *inputs)
    return values


def _called(callee: Any, inputs: Sequence[Any]) -> np.ndarray:
    shape = np.broadcast_shapes(*set(map(np.shape, inputs)))
    rows = np.empty((len(inputs), *shape))
    for row, value in enumerate(inputs):
        rows[row] = value
    return np.reshape(callee.values(rows.reshape(len(inputs), -1)), (-1, *shape))


class Graph(Tape):
    """A tape of a model's own arithmetic, which is written down as NumPy would do it."""

    def __init__(self, parameters: Mapping[str, float], place: Callable[[], str]) -> None:
        super().__init__()
        self.pinned: dict[str, str] = {}
        """Parameters whose very value decided something, and the `place` where it did."""
        self._parameters, self._place, self._complemented = parameters, place, ""

    def leaf(self, leaf: str, key: Any, kind: type = np.float64) -> "Symbol":
        return Symbol(self, self.record(leaf, key), kind)

    def symbol(self, value: Any, bitwise: bool = False) -> "Symbol":
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if isinstance(value, Symbol):
            if value.kind is Complement and not bitwise:
                raise WrongNot(
                    f"the ~ in {self._complemented} is applied to a parameter's truth, and in "
                    "Python ~True is -2, which is true; write `not`, or np.logical_not"
                )
            return value
        if not isinstance(value, Real | np.bool_):
            raise Uncompilable(f"{type(value).__name__} stands where one number should")
        return Symbol(self, self.constant(float(value)), operations.kind_of(value))

    def apply(self, operation: str, *values: Any, by_operator: bool = False) -> "Symbol":
        bitwise = operation in operations.BITWISE or operation == "invert"
        symbols = [self.symbol(value, bitwise) for value in values]
        kinds = tuple(each.kind for each in symbols)
        kind = operations.result_kind(operation, kinds, by_operator)
        if kind is Complement and Complement not in kinds:
            self._complemented = self._place()
        if kind is int and operation == "power":  # Python's 2 ** -1 is a float
            kind = int if isinstance(values[1], int) and values[1] >= 0 else float
        if is_truth(kind):
            operation = operations.OF_TRUTHS.get(operation, operation)
        floats = [Symbol(self, each.number) for each in symbols]
        if operation in operations.MADE_OF_OTHERS:
            result = operations.MADE_OF_OTHERS[operation](*floats)
        elif operation in operations.COMPILED:
            result = self._node(operation, *floats)
        elif kind is tuple or not all(each.fixed for each in symbols):
            raise Uncompilable(f"{operation} cannot be compiled; {USE_MATHS}")
        elif is_whole(kind):  # NumPy may have no such function of floats
            result = self.symbol(operations.in_numpy(operation)(*map(int, symbols)))
        else:
            result = self._node(operation, *floats)
        if kind is np.float16 or issubclass(kind, np.unsignedinteger):
            raise Untrusted(f"NumPy works this out in {kind.__name__}; multiply by 1.0 first")
        if is_whole(kind) and not is_truth(kind):
            result = self._as_for_integers(operation, result, floats[-1])
        return Symbol(self, result.number, kind)

    def call(self, callee: Any, values: Sequence[Any], count: int) -> list["Symbol"]:
        """`callee.values` turns (values, n) into (count, n), and its `repr` says what it does.

        Unless only the parameters decide the values, it also has a `routine` for a step to call.
        """
        call = self.record("call", callee, *(self.symbol(value).number for value in values))
        return [Symbol(self, self.record("result", place, call)) for place in range(count)]

    def present_value(self, value: Any) -> float:
        """Of what the parameters decide. The caller sees to it that other values will do too."""
        order = needed_for(self.nodes, [number := self.symbol(value).number])
        return float(evaluate(self.nodes, order, {"parameter": self._parameters})[number])

    def value_of(self, symbol: "Symbol", otherwise: str) -> Any:
        """What only the parameters decide can be known now, but only for their present values."""
        if not self.symbol(symbol).fixed:
            raise Uncompilable(otherwise)
        order = needed_for(self.nodes, [symbol.number])
        for node in (self.nodes[index] for index in order):
            if node.operation == "parameter":
                self.pinned.setdefault(node.arguments[0], self._place())
        return evaluate(self.nodes, order, {"parameter": self._parameters})[symbol.number]

    def _as_for_integers(self, operation: str, result: "Symbol", last: "Symbol") -> "Symbol":
        if operation in ("floor_divide", "remainder"):
            result = self._node("where", last, result, self.symbol(0))
        if operation == "power":
            result = self._node("rint", result)
        if operation in ("multiply", "negative", "floor_divide", "remainder"):
            result = self._node("add", result, self.symbol(0))  # no integer is -0
        return result

    def _node(self, operation: str, *symbols: "Symbol") -> "Symbol":
        return Symbol(self, self.record(operation, *(each.number for each in symbols)))


def elementwise(operation: str, *values: Any) -> Any:
    """An operation on numbers, on symbols, or on arrays that hold either."""
    if any(isinstance(value, list | tuple) or getattr(value, "ndim", 0) for value in values):
        arrays = [np.asarray(value) for value in values]
        if any(array.dtype == object for array in arrays):
            each = np.frompyfunc(functools.partial(elementwise, operation), len(values), 1)
            return as_array(each(*(np.asarray(as_array(array)) for array in arrays)))
    values = tuple(each[()] if isinstance(each, Symbols) else each for each in values)
    for value in values:
        if isinstance(value, Symbol):
            return value.graph.apply(operation, *values)
    return operations.in_numpy(operation)(*values)


def as_array(values: Any) -> Any:
    """A new array of one kind of number, on which NumPy's functions work if it holds symbols."""
    array = np.array(values)
    if array.dtype != object:
        return array
    if _all_float64(array):
        return array.view(Symbols)
    array.flat[:] = [each[()] if isinstance(each, np.ndarray) else each for each in array.flat]
    return converted(array, common_kind(array))


def _all_float64(array: np.ndarray) -> bool:
    """The usual case, which needs no conversion."""
    return all(
        type(each) is np.float64 or (type(each) is Symbol and each.kind is np.float64)
        for each in array.flat
    )


def common_kind(array: np.ndarray) -> type:
    """Of the array that NumPy would make, if its symbols were numbers."""
    if array.dtype != object:
        return array.dtype.type
    kinds = {each.kind if isinstance(each, Symbol) else type(each) for each in array.flat}
    return Complement if Complement in kinds else np.result_type(*kinds or [float]).type


def converted(values: Any, kind: type) -> Any:
    """As `astype` would give them."""
    array = np.array(values, dtype=object)
    if kind not in (np.object_, Complement):
        for place, each in enumerate(array.flat):
            array.flat[place] = each.astype(kind) if isinstance(each, Symbol) else kind(each)
    return array.view(Symbols)


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *values: Any, **keywords: Any) -> Any:
    (target, *others), name = keywords.pop("out", (None,)), ufunc.__name__
    if (dtype := keywords.pop("dtype", None)) is not None and np.dtype(dtype) != object:
        if np.dtype(dtype).kind != "f" and method == "__call__":
            raise Untrusted(f"{name} with dtype= cannot be compiled; use astype")
        values = tuple(converted(each, np.dtype(dtype).type) for each in values)
    if method == "__call__" and ufunc.signature is None and not others:
        chosen = keywords.pop("where", True)
        if keywords.keys() - {"subok", "casting", "order"} or (
            chosen is not True and target is None
        ):
            raise Untrusted(f"this use of {name} cannot be compiled; {USE_MATHS}")
        result = elementwise(name, *values)
        if chosen is not True:
            result = elementwise("where", chosen, result, target)
    elif method in ("reduce", "accumulate"):
        array = as_array(values[0])
        if name in ("add", "multiply") and is_truth(common_kind(array)) and dtype is None:
            array = converted(array, np.int64)
        result = (_reduce if method == "reduce" else _accumulate)(ufunc, array, **keywords)
    elif method == "outer" and not keywords:
        first, second = map(as_array, values)
        result = elementwise(name, first[(..., *[None] * second.ndim)], second)
    else:
        result = getattr(ufunc, method)(*(np.asarray(as_array(v)) for v in values), **keywords)
        if method != "__call__":
            raise Untrusted(f"{name}.{method} cannot be compiled; write a loop")
        result = summed_from_zero(result)
    if isinstance(target, np.ndarray):
        target[...] = result
        return target
    return as_array(result)[()] if isinstance(result, np.ndarray) else result


def _reduce(
    ufunc: np.ufunc,
    array: Any,
    axis: Any = 0,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    name, given = ufunc.__name__, isinstance(initial, Symbol | Real | np.bool_)
    if name.startswith("logical"):
        array = converted(array, np.bool_)
    axes = range(array.ndim) if axis is None or not array.ndim else np.ravel(axis).tolist()
    axes = [each % array.ndim for each in axes]
    shape = [1 if place in axes else size for place, size in enumerate(array.shape)]
    kept = [size for place, size in enumerate(array.shape) if place not in axes]
    count = int(np.prod([array.shape[each] for each in axes]))

    def rows(values: Any) -> list[Any]:
        whole = np.broadcast_to(np.asarray(values), array.shape)
        return list(np.moveaxis(whole, axes, range(len(axes))).reshape(count, *kept))

    terms, masks = rows(array), rows(where)
    if given or where is not True or not terms or name == "add":  # so that no sum is -0
        if not given and ufunc.identity is None:
            raise ValueError(f"this reduction by {name} needs initial=")
        first = np.full(kept, initial if given else ufunc.identity, object)
        total = converted(first, common_kind(array))[()]
    else:
        total, *terms = terms
    for term, mask in zip(terms, masks, strict=False):
        more = elementwise(name, total, term)
        total = more if where is True else elementwise("where", mask, more, total)
    return as_array(total).reshape(shape) if keepdims else total


def summed_from_zero(products: Any) -> Any:
    """NumPy begins a sum of numbers at 0, but one of objects at its first term, which may be -0."""
    array = as_array(products)
    return elementwise("add", array, common_kind(array)(0))


def _accumulate(ufunc: np.ufunc, array: Any, axis: int = 0) -> Any:
    rows = np.moveaxis(np.asarray(array), axis, 0).copy()
    for place in range(1, len(rows)):
        rows[place] = elementwise(ufunc.__name__, rows[place - 1], rows[place])
    return np.moveaxis(rows, 0, axis)


def _function(_: Any, function: Any, kinds: Any, values: Any, keywords: Any, /) -> Any:
    if (ours := FUNCTIONS.get(function)) is not None:
        return ours(*values, **keywords)
    lone, name = any(isinstance(each, Symbol) for each in values), function.__name__
    try:
        values = [as_array(each) if isinstance(each, Symbol) else each for each in values]
        result = by_own_code(function, *values, **keywords)
    except Exception:
        if function in FUNCTIONS or not lone:
            raise
        raise Uncompilable(f"numpy.{name} cannot be compiled; {USE_MATHS}") from None
    if function not in FUNCTIONS:
        raise Untrusted(f"numpy.{name} cannot be compiled; {USE_MATHS}")
    if not isinstance(result, np.ndarray):
        return result
    viewed = result.dtype == object and any(result.base is _base(each) for each in values)
    result = result.view(Symbols) if viewed else as_array(result)
    return result[()] if lone and not result.ndim else result


def by_own_code(function: Any, *values: Any, **keywords: Any) -> Any:
    return np.empty(0).__array_function__(function, (np.ndarray,), values, keywords)


def _base(array: Any) -> Any:
    return array if getattr(array, "base", None) is None else array.base


class Symbols(np.ndarray):
    """NumPy would ask each element of a plain array for its truth, as in a comparison."""

    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _function

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return converted(self, np.dtype(dtype).type)

    def mean(self, axis: Any = None, dtype: Any = None, out: Any = None, **how: Any) -> Any:
        total = np.sum(self.astype(float), axis, dtype, out, **how)
        return np.divide(total, np.sum(np.ones_like(self, float), axis, **how), out=out)

    def var(self, *values: Any, **keywords: Any) -> Any:
        return np.ndarray.var(self.astype(float), *values, **keywords)

    def std(self, *values: Any, **keywords: Any) -> Any:
        return np.sqrt(self.var(*values, **keywords))

    def __setitem__(self, key: Any, values: Any) -> None:
        super().__setitem__(key, converted(values, common_kind(self))[()])


class Symbol:
    """A node, and the `kind` of number that the model's own code would have in its place."""

    __array_ufunc__, __array_function__ = _ufunc, _function

    def __init__(self, graph: Graph, number: int, kind: type = np.float64) -> None:
        self.graph, self.number, self.kind = graph, number, kind

    @property
    def fixed(self) -> bool:
        return self.graph.nodes[self.number].fixed

    def astype(self, dtype: Any) -> "Symbol":
        kind, value = np.dtype(dtype).type, self.graph.symbol(self)
        if is_truth(kind) and not is_truth(self.kind):
            value = self.graph.apply("not_equal", self, 0)
        elif is_whole(kind) and not (is_whole(self.kind) or is_truth(self.kind)):
            value = self.graph.apply("add", self.graph.apply("trunc", self), 0.0)
        return Symbol(self.graph, value.number, kind)

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a function to an array of objects by calling their method of its name."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(f"a number has no {name} here")
        return functools.partial(self.graph.apply, name, self)

    def __divmod__(self, other: Any) -> Any:
        return np.floor_divide(self, other), np.remainder(self, other)

    def __bool__(self) -> bool:
        mend = (
            "this chooses by a value that changes in an episode, as if, while, and, or, not, min "
            "and max do; use maths.where(condition, a, b), &, |, ~, maths.min, maths.max or "
            "maths.clip"
        )
        return bool(self.graph.value_of(self, mend))

    def __float__(self) -> float:
        mend = (
            "this needs a plain number, as float(), the math module and an array of floats do; "
            "use mtrl_envs.maths, and keep values in a list or in np.zeros_like(state)"
        )
        return float(self.graph.value_of(self, mend))

    def __int__(self) -> int:
        mend = (
            "this needs a whole number, as an index and int() do; choose with "
            "maths.where(action == 0, a, b), or round with maths.floor"
        )
        return int(self.graph.value_of(self, mend))

    __index__ = __int__

    def __hash__(self) -> int:
        return hash(float(self))


def _operator(operation: str, reflected: bool) -> Callable[..., Any]:
    def method(symbol: Symbol, *others: Any) -> Any:
        values = (*others, symbol) if reflected else (symbol, *others)
        if any(isinstance(each, list | tuple | np.ndarray) for each in others):
            sequence = not isinstance(others[0], np.ndarray)
            if sequence and operation == "multiply" and is_whole(symbol.kind):
                return others[0] * int(symbol)
            return elementwise(operation, *values)
        # Two truths add up to an `or`, but NumPy's sum counts them, of a list of symbols too.
        if is_truth(symbol.kind) and operation in ("add", "multiply"):
            caller = sys._getframe(1).f_globals.get("__name__", "")
            if caller.startswith("numpy."):
                values = symbol.astype(int), *others
        return symbol.graph.apply(operation, *values, by_operator=True)

    return method


for _operation, _name in operations.OPERATORS.items():
    setattr(Symbol, f"__{_name}__", _operator(_operation, reflected=False))
    if hasattr(int, f"__r{_name}__"):
        setattr(Symbol, f"__r{_name}__", _operator(_operation, reflected=True))
