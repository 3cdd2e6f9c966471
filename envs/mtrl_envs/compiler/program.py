"""A model's step, traced once into a list of operations."""

import copy
import hashlib
import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from gymnasium import spaces

from mtrl_envs.compiler import array_functions, operations, reports
from mtrl_envs.compiler.symbols import (
    USE_MATHS,
    Graph,
    Uncompilable,
    Untrusted,
    WrongNot,
    as_array,
    converted,
    evaluate,
)
from mtrl_envs.compiler.tape import Node, needed_for

MAX_OPERATIONS = 50_000
_ROUNDING = 1e-6
_HERE = Path(__file__).parent
array_functions.register()
_NOT_THE_MODELS = (
    _HERE,
    *map(_HERE.with_name, ("maths.py", "state_parts.py", "bodies")),
    Path(np.__file__).parent,
)


class ModelError(ValueError):
    """A model's equations cannot be compiled."""


class InexactError(ModelError):
    """The model runs, but compiled it might give something else, so it has to be played itself."""


class UsageError(ModelError):
    """The model is wrong, compiled or not."""


class Actions(NamedTuple):
    """How outputs of a network become an action."""

    kind: str
    """"box", "choice" or "binary"."""
    details: tuple[Any, ...]
    """For each of its numbers: whether it has both bounds, or its count of values and its first."""

    @classmethod
    def of(cls, space: Any) -> "Actions":
        if isinstance(space, spaces.Box) and space.dtype.kind == "f":
            return cls("box", tuple((space.bounded_below & space.bounded_above).ravel().tolist()))
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
            firsts = np.ravel(space.start).tolist()
            return cls("choice", tuple(zip(counts.tolist(), firsts, strict=True)))
        if isinstance(space, spaces.MultiBinary):
            return cls("binary", (None,) * int(np.prod(space.shape)))
        raise ModelError(
            "a model's action_space is a Box of floats, Discrete, MultiDiscrete or MultiBinary, "
            f"not {space!r}"
        )

    @property
    def outputs(self) -> int:
        return sum(each[0] for each in self.details) if self.kind == "choice" else len(self.details)


@dataclass(frozen=True, eq=False)
class Program:
    """Outputs are the numbers of nodes. Programs are equal if their arithmetic is."""

    nodes: tuple[Node, ...]
    actions: Actions
    observation: tuple[int, ...]
    after: tuple[int, ...]
    outcome: tuple[int, ...]
    """The reward, whether the episode has ended and, if the model says, whether it succeeds."""
    at_rest: float
    pinned: Mapping[str, str] = field(repr=False)
    """Parameters whose present value is built in, each with the line that did that."""
    quick: bool = False
    """Products are fused into sums, and a division by a coefficient is a multiplication. Then
    `x / x` need not be 1, nor `x * y - x * y` 0, so it is for models that are known not to mind."""
    guarded: bool = True
    """An episode whose state, observation or reward is not finite ends with a NaN return."""
    reported: Mapping[tuple[str, str], int] = field(default_factory=dict, repr=False)
    """The reward's terms and the model's measures, as in a `Report`. A step leaves them out."""

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(f"{self!r}{self.reported or ''}".encode()).digest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    @cached_property
    def order(self) -> list[int]:
        return needed_for(self.nodes, self.observation + self.after + self.outcome)

    @cached_property
    def coefficients(self) -> list[tuple[int, bool]]:
        """What only the parameters decide is worked out before an episode, and kept in these.

        Each is a node, and whether the step divides by it, so that its reciprocal is kept.
        """
        uses = [(index, False) for index in self.observation + self.after + self.outcome]
        for node in (self.nodes[index] for index in self.order if not self.nodes[index].fixed):
            dividing = self.quick and node.operation == "divide"
            uses += [(index, dividing and place == 1) for place, index in enumerate(node.inputs)]
        fixed = [use for use in dict.fromkeys(uses) if self.nodes[use[0]].fixed]
        return [use for use in fixed if self.nodes[use[0]].operation != "constant"]

    @cached_property
    def calls(self) -> dict[int, Any]:
        """The callee of each node that calls a routine during a step."""
        nodes = {index: self.nodes[index] for index in self.order}
        return {
            k: n.arguments[0] for k, n in nodes.items() if n.operation == "call" and not n.fixed
        }

    @cached_property
    def _orders(self) -> dict[tuple[int, ...], list[int]]:
        return {}

    def values(self, outputs: Sequence[int], count: int, **leaves: Any) -> np.ndarray:
        """(outputs, count) in float64, for a `parameter`, and a `state` and `action` by rows."""
        return self._values(tuple(outputs), count, leaves, np.float64)

    def _values(self, key: tuple[int, ...], count: int, leaves: Any, kind: type) -> np.ndarray:
        if key not in self._orders:
            self._orders[key] = needed_for(self.nodes, key)
        found = evaluate(self.nodes, self._orders[key], leaves, kind)
        rows = np.empty((len(key), count))
        for row, index in enumerate(key):
            rows[row] = found[index]
        return rows

    def coefficients_for(self, parameters: Mapping[str, Any], count: int = 1) -> np.ndarray:
        """(count, coefficients). A parameter is one number, or `count` of them."""
        nodes = tuple(index for index, _ in self.coefficients)
        rows = self.values(nodes, count, parameter=parameters)
        dividing = [row for row, (_, divides) in enumerate(self.coefficients) if divides]
        with np.errstate(all="ignore"):
            rows[dividing] = 1 / rows[dividing]
            if not self.quick:  # rounded as the lanes round, L**2 - x**2 is 0 where x is L
                rounded = self._values(nodes, count, {"parameter": parameters}, np.float32)
                rows = np.where(abs(rounded - rows) <= _ROUNDING * abs(rows), rounded, rows)
            return rows.T.astype(np.float32)


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def numbers_of(model: Any) -> dict[str, float]:
    """The parameters that a program leaves open."""
    return {name: float(value) for name, value in model.parameters().items() if is_number(value)}


def trace(model: Any, clip: bool = True) -> Program:
    """It is done twice, since a random number would otherwise be taken for a constant.

    With `clip`, actions are clipped to the model's present Box, as its environment does.
    """
    check_negations(model)
    if reports.has_measures(model):
        try:
            return _traced_twice(model, clip, True)
        except ModelError as error:
            return without_measures(model, clip, error)
    return _traced_twice(model, clip, False)


def without_measures(model: Any, clip: bool, reason: object) -> Program:
    """Training does not need them, so they are no reason to do without compiling."""
    program = _traced_twice(model, clip, False)
    warnings.warn(f"measures are in the results, but have no curves: {reason}", stacklevel=1)
    return program


def _traced_twice(model: Any, clip: bool, measures: bool) -> Program:
    program, name = _trace(model, clip, measures=measures), type(model).__name__
    if program != _trace(model, clip, measures=measures):
        raise ModelError(
            f"{name} does other arithmetic each time that it is stepped; draw random numbers "
            "in start or with Parts, and keep all that changes in the state"
        )
    if len(program.order) > MAX_OPERATIONS:
        raise ModelError(
            f"a step of {name} has {len(program.order):,} operations, over the limit of "
            f"{MAX_OPERATIONS:,}; use fewer substeps"
        )
    return program


def check_negations(model: Any, numbers_too: bool = False) -> None:
    """Refuse `~` for `not` on a parameter. Nothing else that cannot be compiled matters here."""
    switches = [name for name, value in model.parameters().items() if isinstance(value, bool)]
    if (switches or numbers_too) and not _own(model, "_quick"):
        try:
            _trace(model, False, switches)
        except ModelError as error:
            if isinstance(error.__cause__, WrongNot):
                raise


def _own(model: Any, flag: str) -> bool:
    """What a class says of its own equations need not hold for a subclass."""
    return bool(vars(type(model)).get(flag))


def _trace(model: Any, clip: bool, switches: Sequence[str] = (), measures: bool = False) -> Program:
    name, space, numbers = type(model).__name__, model.action_space, numbers_of(model)
    started = copy.copy(model)
    actions, size = Actions.of(space), np.size(started.start(np.random.default_rng(0)))
    _check_unchanged(started, vars(model), "start")
    graph = Graph(numbers, lambda: _line(traceback.extract_stack()))
    traced = copy.copy(model)
    for key in numbers:
        vars(traced)[key] = graph.leaf("parameter", key, operations.kind_of(getattr(model, key)))
    vars(traced).update({key: graph.symbol(getattr(model, key)) for key in switches})
    attributes, reported = dict(vars(traced)), reports.Report()

    def leaves(leaf: str, count: int, kind: type = np.float64) -> Any:
        return as_array([graph.leaf(leaf, place, kind) for place in range(count)])

    def floats(given: Any) -> Any:
        return converted([graph.symbol(each) for each in np.array(given, object).flat], np.float64)

    def noted(kind: str, given: Mapping[str, Any]) -> list[Any]:
        own = {key: floats(value) for key, value in reports.named(kind, given).items()}
        for (_, label), symbols in own.items():
            if len(symbols) != 1:
                raise UsageError(f"each of the {kind} is one number, and {label!r} is not")
        reported.update({key: symbols[0].number for key, symbols in own.items()})
        return [symbols[0] for symbols in own.values()]

    def call(method: str, count: int | None, *arguments: np.ndarray) -> Any:
        try:
            given = getattr(traced, method)(*(each.copy()[()] for each in arguments))
            if method == "measures":
                given = noted(reports.MEASURES, given)
            elif method == "reward" and isinstance(given, Mapping):
                given = reports.total(noted(reports.TERMS, given))
            symbols = floats(given)
        except (InexactError, UsageError):
            raise
        except reports.ReportError as error:
            raise UsageError(f"{name}: {error}") from None
        except Exception as error:
            mend = (
                error if isinstance(error, Uncompilable | ModelError) else f"{error!r}; {USE_MATHS}"
            )
            if "linalg" in traceback.extract_tb(error.__traceback__)[-1].filename:
                mend = "numpy.linalg cannot be compiled; use maths.solve(matrix, vector)"
            line = _line(traceback.extract_tb(error.__traceback__)) or f"in what {method} returns"
            refusal = InexactError if isinstance(error, Untrusted) else ModelError
            raise refusal(f"{name} cannot be compiled, {line}: {mend}") from error
        if count not in (None, len(symbols)):
            raise ModelError(f"{name}.{method} must give {count} number(s), not {len(symbols)}")
        return symbols

    state, kind = leaves("state", size), np.float64 if actions.kind == "box" else np.int64
    action = leaves("action", len(actions.details), kind).reshape(space.shape)
    if clip and actions.kind == "box":
        action = as_array(action.clip(space.low, space.high))
    observation, after = call("observe", None, state), call("step", size, state, action)
    outcome = [*call("reward", 1, state, action, after), *call("ended", 1, after)]
    if hasattr(model, "succeeded"):
        outcome += [*call("succeeded", 1, after)]
    if measures:
        call("measures", None, state, action, after)
    _check_unchanged(traced, attributes, "a step")
    outputs = (tuple(each.number for each in part) for part in (observation, after, outcome))
    observed, moved, judged = outputs
    nodes, how = tuple(graph.nodes), (_own(model, "_quick"), not _own(model, "_ends_if_not_finite"))
    return Program(
        nodes, actions, observed, moved, judged, model._at_rest, graph.pinned, *how, reported
    )


def _check_unchanged(model: Any, before: Mapping[str, Any], where: str) -> None:
    for key, value in vars(model).items():
        if key not in before or before[key] is not value:
            raise ModelError(
                f"{type(model).__name__} changes self.{key} in {where}; keep what changes in the "
                "state, and make what is derived a plain @property"
            )


def _line(frames: Sequence[traceback.FrameSummary]) -> str:
    """The innermost line that is the model's own."""
    for frame in reversed(frames):
        if not any(Path(frame.filename).is_relative_to(each) for each in _NOT_THE_MODELS):
            code = f" `{frame.line}`" if frame.line else ""
            return f"{Path(frame.filename).name} line {frame.lineno}{code}"
    return ""
