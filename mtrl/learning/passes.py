"""A network as a table of matrix products, and its forward and backward passes over a tile.

A tile has a row for each sample, and is small enough to stay in the cache. Its columns are each
hidden layer's units, then the inputs, and then the outputs. A layer weighs one span of columns.
So a bias is the weight of a column of ones, and a linear path is a span that takes in the inputs.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtrl.learning.products import COLUMNS, STORE, TANH, THROUGH_RELU, THROUGH_TANH, product
from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.lanes import aligned_zeros

TILE = 48


class Layers(NamedTuple):
    table: np.ndarray
    """For each layer: its first source column, their count, its first own column, their count,
    and where its weights (sources, units) begin."""
    activation: int
    inputs: int
    outputs: int
    """The first columns of those."""
    ones: np.ndarray
    """The columns that are always 1."""

    @classmethod
    def of(
        cls, inputs: int, hidden: Sequence[int], outputs: int, activation: int, linear: bool = False
    ) -> "Layers":
        """Units are padded with some whose weights are 0, and which no gradient reaches."""
        units = [_padded(size) for size in (*hidden, outputs)]
        spans = [size + COLUMNS for size in units[:-1]]
        *firsts, first_input = itertools.accumulate(spans, initial=0)
        sources = [(first_input, inputs + 1)]
        sources += [(first, size + 1) for first, size in zip(firsts, units, strict=False)]
        if linear:
            sources[-1] = firsts[-1], spans[-1] + inputs
        targets = [*firsts, first_input + _padded(inputs + 1)]
        sizes = [depth * size for (_, depth), size in zip(sources, units, strict=True)]
        columns = *zip(*sources, strict=True), targets, units, np.cumsum(sizes) - sizes
        ones = [first_input + inputs, *map(sum, zip(firsts, units, strict=False))]
        return cls(np.array(columns).T.copy(), activation, first_input, targets[-1], np.array(ones))

    @property
    def size(self) -> int:
        _, depth, _, units, offset = self.table[-1]
        return int(offset + depth * units)

    def matrices(self, weights: np.ndarray) -> list[np.ndarray]:
        """Views (sources, units) of each layer's."""
        return [weights[o : o + d * u].reshape(d, u) for _, d, _, u, o in self.table.tolist()]

    def new_tile(self) -> np.ndarray:
        tile = aligned_zeros(TILE, self.outputs + int(self.table[-1, 3]))
        tile[:, self.ones] = 1
        return tile


def _padded(count: int) -> int:
    return -(-count // COLUMNS) * COLUMNS


@kernel(_nrt=False)
def take_inputs(layers: Layers, tile: np.ndarray, row: int, inputs: np.ndarray) -> None:
    into = tile[row, layers.inputs :]
    for column in range(len(inputs)):
        into[column] = inputs[column]


@kernel(_nrt=False)
def forward(layers: Layers, weights: np.ndarray, tile: np.ndarray) -> None:
    for index in range(len(layers.table)):
        source, depth, first, units, offset = layers.table[index]
        matrix = weights[offset : offset + depth * units].reshape(depth, units)
        finish = layers.activation if index + 1 < len(layers.table) else STORE
        product(tile[:, first : first + units], tile[:, source : source + depth], matrix, finish)


@kernel(_nrt=False)
def backward(
    layers: Layers, transposed: np.ndarray, tile: np.ndarray, gradient: np.ndarray, finish: int
) -> None:
    """The outputs hold the loss's slopes. Each layer's signals give way to its slopes in turn.

    `finish` stores the result in `gradient`, or adds it.
    """
    through = THROUGH_TANH if layers.activation == TANH else THROUGH_RELU
    for index in range(len(layers.table) - 1, -1, -1):
        source, depth, first, units, offset = layers.table[index]
        slopes = tile[:, first : first + units]
        own = gradient[offset : offset + depth * units].reshape(depth, units)
        product(own, tile[:, source : source + depth].T, slopes, finish)
        if index:
            below = layers.table[index - 1, 3]
            matrix = transposed[offset : offset + units * below].reshape(units, below)
            product(tile[:, source : source + below], slopes, matrix, through)


@kernel(_nrt=False)
def transpose(layers: Layers, weights: np.ndarray, transposed: np.ndarray) -> None:
    """What `backward` needs of the weights."""
    for index in range(1, len(layers.table)):
        units, offset = layers.table[index, 3], layers.table[index, 4]
        below = layers.table[index - 1, 3]
        for unit in range(units):
            into, column = transposed[offset + unit * below :], weights[offset + unit :: units]
            for source in range(below):
                into[source] = column[source]
