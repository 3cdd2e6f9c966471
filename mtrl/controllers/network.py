"""Controllers as flat weight vectors. Nothing here imports torch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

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


class Term(NamedTuple):
    """A matrix of weights, on "input", "memory" or an earlier layer of so many numbers."""

    name: str
    source: str
    size: int


class Layer(NamedTuple):
    """A sum of terms. The first has the layer's name, and any bias."""

    name: str
    units: int
    terms: tuple[Term, ...]
    squashed: bool
    """By tanh."""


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
    def layers(self) -> list[Layer]:
        """The one description. The forms in NumPy, torch and C are made from it."""
        layers, below = [], ("input", self.inputs)
        for index, units in enumerate(self.hidden):
            name = f"hidden.{index}"
            own = [Term("feedback", "memory", units)] * (self.recurrent and not index)
            layers.append(Layer(name, units, (Term(name, *below), *own), squashed=True))
            below = name, units
        direct = [Term("linear", "input", self.inputs)] * self.linear
        return [*layers, Layer("output", self.outputs, (Term("output", *below), *direct), False)]

    @property
    def memory_size(self) -> int:
        """The memory is the first layer's units of the step before."""
        return self.hidden[0] if self.recurrent else 0

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        blocks: dict[str, tuple[int, ...]] = {}
        for name, units, terms, _ in self.layers:
            blocks[f"{name}.weight"] = (units, terms[0].size)
            if self.bias:
                blocks[f"{name}.bias"] = (units,)
        further = ((layer.units, term) for layer in self.layers for term in layer.terms[1:])
        return blocks | {f"{term.name}.weight": (units, term.size) for units, term in further}

    def signals(
        self, weigh: Callable[[str, Any], Any], tanh: Callable[[Any], Any], inputs: Any, memory: Any
    ) -> dict[str, Any]:
        """Each layer's, by its name. `weigh` applies a term's weights and any bias."""
        signals = {"input": inputs, "memory": memory}
        for name, _, terms, squashed in self.layers:
            first, *others = (weigh(term.name, signals[term.source]) for term in terms)
            signals[name] = tanh(sum(others, first)) if squashed else sum(others, first)
        return signals

    def population(self, weights: np.ndarray) -> Forward:
        running = self.split(weights)
        memory = np.zeros((len(weights), self.memory_size), np.float32)

        def weigh(name: str, signal: np.ndarray) -> np.ndarray:
            total = np.einsum("noi,ni->no", running[f"{name}.weight"], signal)
            return total + running[f"{name}.bias"] if f"{name}.bias" in running else total

        def forward(observations: np.ndarray, episodes: np.ndarray) -> np.ndarray:
            nonlocal running
            if len(episodes) != len(running["output.weight"]):
                running = self.split(weights[episodes])
            signals = self.signals(weigh, np.tanh, observations, memory[episodes])
            if self.recurrent:
                memory[episodes] = signals[self.layers[0].name]
            return np.asarray(signals["output"])

        return forward

    def description(self) -> dict[str, Any]:
        return {"network": asdict(self)}


def checked_weight_limit(limit: object) -> float:
    return finite_number("weight_limit", limit, 1e-6, 1e6)
