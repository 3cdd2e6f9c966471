"""A model's step, traced once into a list of operations."""

import copy
import hashlib
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from gymnasium import spaces

from mtrl_envs.compiler.symbols import (
    USE_MATHS,
    Graph,
    Node,
    Uncompilable,
    as_array,
    evaluate,
    needed_for,
)

MAX_OPERATIONS = 50_000
_HERE = Path(__file__).parent
_NOT_THE_MODELS = (_HERE, _HERE.with_name("maths.py"), Path(np.__file__).parent)


class ModelError(ValueError):
    """A model's equations cannot be compiled."""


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

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(repr(self).encode()).digest()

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
            dividing = node.operation == "divide"
            uses += [(index, dividing and place == 1) for place, index in enumerate(node.inputs)]
        fixed = [use for use in dict.fromkeys(uses) if self.nodes[use[0]].fixed]
        return [use for use in fixed if self.nodes[use[0]].operation != "constant"]

    @cached_property
    def _orders(self) -> dict[tuple[int, ...], list[int]]:
        return {}

    def values(self, outputs: Sequence[int], count: int, **leaves: Any) -> np.ndarray:
        """(outputs, count) in float64, for a `parameter`, and a `state` and `action` by rows."""
        if (key := tuple(outputs)) not in self._orders:
            self._orders[key] = needed_for(self.nodes, key)
        found, rows = evaluate(self.nodes, self._orders[key], leaves), np.empty((len(key), count))
        for row, index in enumerate(key):
            rows[row] = found[index]
        return rows

    def coefficients_for(self, parameters: Mapping[str, Any], count: int = 1) -> np.ndarray:
        """(count, coefficients). A parameter is one number, or `count` of them."""
        rows = self.values([index for index, _ in self.coefficients], count, parameter=parameters)
        dividing = [row for row, (_, divides) in enumerate(self.coefficients) if divides]
        with np.errstate(all="ignore"):
            rows[dividing] = 1 / rows[dividing]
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
    program, name = _trace(model, clip), type(model).__name__
    if program != _trace(model, clip):
        raise ModelError(
            f"{name} does other arithmetic each time that it is stepped; draw random numbers only "
            "in start, and keep all that changes in the state"
        )
    if len(program.order) > MAX_OPERATIONS:
        raise ModelError(
            f"a step of {name} has {len(program.order):,} operations, over the limit of "
            f"{MAX_OPERATIONS:,}; use fewer substeps"
        )
    return program


def _trace(model: Any, clip: bool) -> Program:
    name, space, numbers = type(model).__name__, model.action_space, numbers_of(model)
    started = copy.copy(model)
    actions, size = Actions.of(space), np.size(started.start(np.random.default_rng(0)))
    _check_unchanged(started, vars(model), "start")
    graph = Graph(numbers, lambda: _line(traceback.extract_stack()))
    traced = copy.copy(model)
    vars(traced).update({key: graph.leaf("parameter", key) for key in numbers})
    attributes = dict(vars(traced))

    def leaves(kind: str, count: int) -> Any:
        return as_array([graph.leaf(kind, place) for place in range(count)])

    def call(method: str, count: int | None, *arguments: np.ndarray) -> Any:
        try:
            given = getattr(traced, method)(*(each.copy()[()] for each in arguments))
            symbols = as_array([graph.symbol(each) for each in np.array(given, object).flat])
        except Exception as error:
            mend = error if isinstance(error, Uncompilable) else f"{error!r}; {USE_MATHS}"
            if "linalg" in traceback.extract_tb(error.__traceback__)[-1].filename:
                mend = "numpy.linalg cannot be compiled; use maths.solve(matrix, vector)"
            line = _line(traceback.extract_tb(error.__traceback__)) or f"in what {method} returns"
            raise ModelError(f"{name} cannot be compiled, {line}: {mend}") from error
        if count not in (None, len(symbols)):
            raise ModelError(f"{name}.{method} must give {count} number(s), not {len(symbols)}")
        return symbols

    state, action = leaves("state", size), leaves("action", len(actions.details))
    action = action.reshape(space.shape)
    if clip and actions.kind == "box":
        action = as_array(action.clip(space.low, space.high))
    observation, after = call("observe", None, state), call("step", size, state, action)
    outcome = [*call("reward", 1, state, action, after), *call("ended", 1, after)]
    if hasattr(model, "succeeded"):
        outcome += [*call("succeeded", 1, after)]
    _check_unchanged(traced, attributes, "a step")
    outputs = (tuple(each.number for each in part) for part in (observation, after, outcome))
    observed, moved, judged = outputs
    return Program(
        tuple(graph.nodes), actions, observed, moved, judged, model._at_rest, graph.pinned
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
