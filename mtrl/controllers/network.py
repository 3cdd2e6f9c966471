"""Controllers as flat weight vectors. Nothing here imports torch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_DIMENSION, MAX_LAYERS
from mtrl_solvers.validation import finite_number, whole_number

Forward = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From observations (m, inputs) and the episodes (m,) that made them, to outputs (m, outputs)."""


class Controller(ABC):
    """A function of flat weights in [-weight_limit, weight_limit], in torch's parameter order."""

    weight_limit: float

    @property
    @abstractmethod
    def blocks(self) -> dict[str, tuple[int, ...]]:
        """Each parameter's name and shape."""

    @abstractmethod
    def population(self, weights: np.ndarray) -> Forward:
        """A forward pass for episodes that have their own weights (episodes, size) and memory."""

    def single(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """One episode's pass from (inputs,) to (outputs,). A `Network` has a kernel instead."""
        raise NotImplementedError

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """What a policy file needs to build the torch module again."""

    def buffers(self) -> dict[str, np.ndarray]:
        return {}

    @cached_property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.blocks.values())

    def decode(self, genes: np.ndarray) -> np.ndarray:
        return (2 * self.weight_limit * genes - self.weight_limit).astype(np.float32)

    def encode(self, weights: np.ndarray) -> np.ndarray:
        return (np.asarray(weights, dtype=float) + self.weight_limit) / (2 * self.weight_limit)

    def split(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Weights (..., size) by parameter."""
        parts, start = {}, 0
        for name, shape in self.blocks.items():
            end = start + math.prod(shape)
            parts[name], start = weights[..., start:end].reshape(weights.shape[:-1] + shape), end
        return parts


@dataclass(frozen=True)
class Network(Controller):
    """Hidden layers of tanh units and a linear output. If recurrent, the first feeds itself.

    With `linear`, the inputs also go straight to the output.
    """

    inputs: int
    outputs: int
    hidden: tuple[int, ...]
    bias: bool
    recurrent: bool
    weight_limit: float
    linear: bool = False

    def __post_init__(self) -> None:
        sizes = tuple(self.hidden) if isinstance(self.hidden, Iterable) else (self.hidden,)
        whole_number("the number of hidden layers", len(sizes), int(self.recurrent), MAX_LAYERS)
        hidden = tuple(whole_number("a hidden size", size, 1, MAX_DIMENSION) for size in sizes)
        object.__setattr__(self, "hidden", hidden)
        object.__setattr__(self, "linear", bool(self.linear and hidden))
        object.__setattr__(self, "weight_limit", checked_weight_limit(self.weight_limit))
        if not isinstance(self.bias, bool):
            raise InputError(f"bias must be true or false, not {self.bias!r}")
        whole_number("the number of weights", self.size, 1, MAX_DIMENSION)

    @cached_property
    def layers(self) -> list[str]:
        return [*(f"hidden.{index}" for index in range(len(self.hidden))), "output"]

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        sizes = (self.inputs, *self.hidden, self.outputs)
        blocks: dict[str, tuple[int, ...]] = {}
        for layer, inputs, units in zip(self.layers, sizes, sizes[1:], strict=False):
            blocks[f"{layer}.weight"] = (units, inputs)
            if self.bias:
                blocks[f"{layer}.bias"] = (units,)
        if self.recurrent:
            blocks["feedback.weight"] = (self.hidden[0], self.hidden[0])
        if self.linear:
            blocks["linear.weight"] = (self.outputs, self.inputs)
        return blocks

    def population(self, weights: np.ndarray) -> Forward:
        running = self.split(weights)
        memory = np.zeros((len(weights), self.hidden[0] if self.recurrent else 0), np.float32)

        def forward(observations: np.ndarray, episodes: np.ndarray) -> np.ndarray:
            nonlocal running
            if len(episodes) != len(running["output.weight"]):
                running = self.split(weights[episodes])
            signal = observations
            for index, layer in enumerate(self.layers):
                signal = np.einsum("noi,ni->no", running[f"{layer}.weight"], signal)
                if self.bias:
                    signal += running[f"{layer}.bias"]
                if index == 0 and self.recurrent:
                    signal += np.einsum("noi,ni->no", running["feedback.weight"], memory[episodes])
                    memory[episodes] = signal = np.tanh(signal)
                elif layer != "output":
                    signal = np.tanh(signal)
            if self.linear:
                signal += np.einsum("noi,ni->no", running["linear.weight"], observations)
            return signal

        return forward

    def description(self) -> dict[str, Any]:
        return {"network": asdict(self)}


def checked_weight_limit(limit: object) -> float:
    return finite_number("weight_limit", limit, 1e-6, 1e6)
