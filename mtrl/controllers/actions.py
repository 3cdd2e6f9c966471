"""From a controller's outputs to an action of any space, at any nesting.

A space is described in plain JSON values, so that a policy file can hold it. Each description has
a "kind": "box", "choice" (Discrete and MultiDiscrete), "binary", "tuple", "dict" or "one_of".
"""

import itertools
import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

Description = dict[str, Any]
_LARGEST_WHOLE = 2.0**52


class Actions(ABC):
    size: int
    """The outputs that an action takes."""
    shape: tuple[int, ...]

    @abstractmethod
    def of(self, outputs: np.ndarray) -> Any:
        """What `env.step` takes, from outputs (size,). A space with no parts also takes a batch."""

    @property
    def numbers(self) -> int:
        """Of an action. A choice is one, however many values it has."""
        return math.prod(self.shape)

    def squared_changes(self, before: Any, after: Any) -> np.ndarray:
        """(batch,) summed over an action's numbers. A choice or a switch that changes counts 1."""
        return np.asarray(np.not_equal(before, after).reshape(-1, self.numbers).sum(axis=1))


class BoxActions(Actions):
    """An output is squashed by tanh between its bounds if it has both, and otherwise clipped."""

    def __init__(self, described: Description) -> None:
        self.shape, self.dtype = tuple(described["shape"]), np.dtype(described["dtype"])
        self.size, self.whole = math.prod(self.shape), self.dtype.kind != "f"
        low, high = (np.array(described[name], dtype=float) for name in ("low", "high"))
        self.bounded = ~(np.isnan(low) | np.isnan(high))
        half_low, half_high = (np.where(self.bounded, each, 0) / 2 for each in (low, high))
        least, most = _range_of(self.dtype)
        self.low, self.high, self.centre, self.reach = (
            each.astype(np.float32 if self.dtype == np.float32 else np.float64)
            for each in (
                np.fmax(low, least),
                np.fmin(high, most),
                half_high + half_low,
                half_high - half_low + self.whole / 2,  # the end values get a full share too
            )
        )

    def of(self, outputs: np.ndarray) -> np.ndarray:
        values = np.where(self.bounded, self.centre + self.reach * np.tanh(outputs), outputs)
        values = np.minimum(
            np.maximum(values.round() if self.whole else values, self.low), self.high
        )
        return values.astype(self.dtype, copy=False).reshape(outputs.shape[:-1] + self.shape)

    @cached_property
    def widths(self) -> np.ndarray:
        """From each number's lower bound to its upper; 1 where that is infinite or 0."""
        with np.errstate(over="ignore"):
            widths = np.subtract(self.high, self.low, dtype=float)
        return np.where(self.bounded & (widths > 0), widths, 1)

    def squared_changes(self, before: Any, after: Any) -> np.ndarray:
        """Each as a share of its width."""
        shares = np.subtract(after, before, dtype=float).reshape(-1, self.size) / self.widths
        return np.asarray((shares * shares).sum(axis=1))


def _range_of(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    if dtype.kind == "b":
        return 0, 1
    return max(np.iinfo(dtype).min, -_LARGEST_WHOLE), min(np.iinfo(dtype).max, _LARGEST_WHOLE)


class Choices(Actions):
    """Each choice has an output for each of its values, and takes the largest."""

    def __init__(self, described: Description) -> None:
        self.shape, self.dtype = tuple(described["shape"]), np.dtype(described["dtype"])
        self.spans, self.starts = _spans(described["counts"]), described["starts"]
        self.size = sum(described["counts"])

    def of(self, outputs: np.ndarray) -> Any:
        if not self.shape and outputs.ndim == 1:
            chosen = int(outputs.argmax()) + self.starts[0]
            return chosen if self.dtype == np.int64 else self.dtype.type(chosen)
        each = np.stack([outputs[..., span].argmax(axis=-1) for span in self.spans], axis=-1)
        return (each + self.starts).astype(self.dtype).reshape(outputs.shape[:-1] + self.shape)


class Switches(Actions):
    """A switch is on where its output is above 0."""

    def __init__(self, described: Description) -> None:
        self.shape = tuple(described["shape"])
        self.size = math.prod(self.shape)

    def of(self, outputs: np.ndarray) -> np.ndarray:
        return (outputs > 0).astype(np.int8).reshape(outputs.shape[:-1] + self.shape)


class Nested(Actions):
    """The parts take their outputs in turn. A "one_of" has the choice among them as its first."""

    def __init__(self, described: Description) -> None:
        self.kind, self.keys = described["kind"], described.get("keys", [])
        self.parts = [actions_from(part) for part in described["parts"]]
        if self.kind == "one_of":
            self.parts.insert(0, Choices(discrete(len(self.parts))))
        self.spans = _spans([part.size for part in self.parts])
        self.size = sum(part.size for part in self.parts)

    def of(self, outputs: np.ndarray) -> Any:
        values = [part.of(outputs[span]) for part, span in zip(self.parts, self.spans, strict=True)]
        if self.kind == "one_of":
            return values[0], values[1 + values[0]]
        return dict(zip(self.keys, values, strict=True)) if self.kind == "dict" else tuple(values)

    @property
    def numbers(self) -> int:
        return sum(part.numbers for part in self.parts)

    def squared_changes(self, before: Any, after: Any) -> np.ndarray:
        if self.kind == "one_of":
            if before[0] != after[0]:
                return np.ones(1)
            return self.parts[1 + after[0]].squared_changes(before[1], after[1])
        keyed = zip(self.keys or range(len(self.parts)), self.parts, strict=True)
        return np.asarray(sum(part.squared_changes(before[k], after[k]) for k, part in keyed))


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *itertools.accumulate(sizes)])]


def actions_from(described: Description) -> Actions:
    kinds: dict[str, Any] = {"box": BoxActions, "choice": Choices, "binary": Switches}
    return kinds.get(described["kind"], Nested)(described)


def discrete(count: int, start: int = 0) -> Description:
    return {"kind": "choice", "shape": [], "dtype": "int64", "counts": [count], "starts": [start]}


def box(low: np.ndarray, high: np.ndarray, dtype: Any) -> Description:
    """An infinite bound is stored as None, which JSON has."""
    bounds = {
        name: [value if math.isfinite(value) else None for value in np.ravel(each).tolist()]
        for name, each in (("low", low), ("high", high))
    }
    return {"kind": "box", "shape": list(low.shape), "dtype": np.dtype(dtype).name} | bounds
