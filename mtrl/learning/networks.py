"""A learner's two networks: the policy, which becomes each task's controller, and the critic."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from mtrl.controllers.network import Network
from mtrl.learning import update
from mtrl.learning.passes import Layers, transpose
from mtrl.learning.products import RELU, TANH
from mtrl.learning.settings import SETTINGS
from mtrl_envs.compiler.lanes import aligned_zeros
from mtrl_solvers.state import Stateful

_FIRST_OUTPUTS = 0.01  # times the usual weights, so that the first actions are only noise
_LEAST_CRITIC_UNITS = 64
_TARGETS_MEMORY = 0.9


class _Trained(Stateful):
    given = ("layers",)

    def __init__(self, layers: Layers) -> None:
        self.layers, self.weights = layers, aligned_zeros(layers.size)
        self.moments = np.zeros((2, layers.size), np.float32)
        self._limits = np.full(layers.size, np.inf, np.float32)
        self._scratch = aligned_zeros(layers.size), aligned_zeros(update.SHARDS, layers.size)

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        aligned = self.weights
        super().restore(arrays)
        aligned[:], self.weights = self.weights, aligned

    def _draw(self, sizes: tuple[int, ...], rng: np.random.Generator) -> None:
        """First weights that keep a signal's size from layer to layer."""
        matrices = self.layers.matrices(self.weights)
        gain = 2 if self.layers.activation == RELU else 1
        for matrix, sources, units in zip(matrices, sizes, sizes[1:], strict=False):
            matrix[:sources, :units] = rng.normal(0, math.sqrt(gain / sources), (sources, units))
        matrices[-1] *= _FIRST_OUTPUTS

    def trainee(self, rate: float) -> update.Trainee:
        transposed, gradients = self._scratch
        transpose(self.layers, self.weights, transposed)
        arrays = self.weights, self.moments, transposed, gradients, self._limits
        return update.Trainee(self.layers, *arrays, rate)


class Actor(_Trained):
    """A `Network` that is also told its task, by a code that becomes part of each task's biases."""

    def __init__(self, network: Network, code_size: int, rng: np.random.Generator) -> None:
        inputs, hidden, outputs = network.inputs, network.hidden, network.outputs
        super().__init__(Layers.of(inputs + code_size, hidden, outputs, TANH, network.linear))
        self._network = network
        self._draw((inputs, *hidden, outputs), rng)
        self._of_network, self._biases, self._coded = self._places()
        self.weights[self._coded] = rng.normal(0, SETTINGS.code_weights, self._coded.shape)
        self._limits[:] = 0  # for the weights that the network lacks
        self._limits[self._of_network] = self._limits[self._coded] = network.weight_limit
        self.weights.clip(-self._limits, self._limits, out=self.weights)

    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the network's weights among ours; of its first biases among its own; and of the
        weights (code, units) that are added to those.
        """
        network, ours = self._network, self.layers.matrices(np.arange(self.layers.size))
        theirs = network.split(places := np.zeros(network.size, int))
        for index, (layer, matrix) in enumerate(zip(network.layers, ours, strict=True)):
            theirs[f"{layer.name}.weight"][:] = matrix[: layer.terms[0].size, : layer.units].T
            if network.bias:
                row = self.layers.ones[index] - self.layers.table[index, 0]
                theirs[f"{layer.name}.bias"][:] = matrix[row, : layer.units]
        if network.linear:
            first = self.layers.inputs - self.layers.table[-1, 0]
            theirs["linear.weight"][:] = ours[-1][first:][: network.inputs, : network.outputs].T
        numbered = network.split(np.arange(network.size))
        biases = numbered.get(f"{network.layers[0].name}.bias", places[:0])
        return places, biases, ours[0][network.inputs : -1, : len(biases)]

    def weights_for(self, code: np.ndarray) -> np.ndarray:
        """Those of the `Network` that acts as this does on the task with that code."""
        weights, limit = self.weights[self._of_network], self._network.weight_limit
        weights[self._biases] += (code[:, None] * self.weights[self._coded]).sum(axis=0)
        return np.asarray(weights.clip(-limit, limit))

    def start_from(self, weights: np.ndarray) -> None:
        """A unit that nothing reads keeps its random weights, or no gradient would reach it."""
        network, weights = self._network, weights.copy()
        given, drawn = network.split(weights), network.split(self.weights[self._of_network])
        names = [f"{layer.name}.weight" for layer in network.layers]
        for name, after in itertools.pairwise(names):
            unread = ~given[after].any(axis=0)
            given[name][unread] = drawn[name][unread]
        self.weights[self._of_network], self.weights[self._coded] = weights, 0


class Critic(_Trained):
    """Its targets are normalised, and its last layer follows their scale (van Hasselt's PopArt)."""

    def __init__(self, inputs: int, hidden: tuple[int, ...], rng: np.random.Generator) -> None:
        units = max([_LEAST_CRITIC_UNITS, *hidden])
        super().__init__(Layers.of(inputs, (units, units), 1, RELU))
        self._draw((inputs, units, units, 1), rng)
        self.mean = self.square = self.weight = 0.0
        """Fading sums of the targets, of their squares and of 1."""

    @property
    def _statistics(self) -> tuple[float, float]:
        if not self.weight:
            return 0.0, 0.0
        mean = self.mean / self.weight
        return mean, math.sqrt(max(self.square / self.weight - mean * mean, (1e-4 * mean) ** 2))

    def rescale(self, factor: float) -> None:
        self.mean, self.square = factor * self.mean, factor**2 * self.square

    def values(self, inputs: np.ndarray) -> np.ndarray:
        mean, scale = self._statistics
        return mean + scale * update.predict(self.layers, self.weights, inputs)

    def normalised(self, targets: np.ndarray) -> np.ndarray:
        """It first takes them into its statistics, and keeps the values that it gives."""
        old_mean, old_scale = self._statistics
        self.mean = _TARGETS_MEMORY * self.mean + float(targets.mean())
        self.square = _TARGETS_MEMORY * self.square + float((targets * targets).mean())
        self.weight = _TARGETS_MEMORY * self.weight + 1
        mean, scale = self._statistics
        if not scale:  # nothing has been earned yet
            return targets.astype(np.float32)
        if old_scale:
            last = self.layers.matrices(self.weights)[-1]
            last *= old_scale / scale
            last[-1, 0] += (old_mean - mean) / scale
        return ((targets - mean) / scale).astype(np.float32)
