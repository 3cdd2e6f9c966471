"""PPO's gradient steps (Schulman et al., 2017), as one kernel that any number of threads can run.

A minibatch is always cut into the same shards, whose gradients are added in order. So the result
does not depend on the threads.
"""

import math
from typing import NamedTuple

import numpy as np

from mtrl.learning.passes import TILE, Layers, backward, forward, take_inputs, transpose
from mtrl.learning.products import ADD, STORE
from mtrl.workers.cores import thread_allowance
from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.intrinsics import add_atomically, give_way
from mtrl_envs.compiler.threads import run_in_threads

SHARDS = 4
"""Of a minibatch, for each of the two networks. So eight threads have work."""
_MEMORY, _SQUARES_MEMORY, _EPSILON = 0.9, 0.999, 1e-8  # Adam's own
_LARGEST_LOG_RATIO = 10.0
_CACHE_LINE = 8  # counters


class Trainee(NamedTuple):
    """A network and what its training needs. The arrays are changed in place."""

    layers: Layers
    weights: np.ndarray
    moments: np.ndarray
    """(2, weights) Adam's."""
    transposed: np.ndarray
    gradients: np.ndarray
    """(SHARDS, weights)."""
    limits: np.ndarray
    """Each weight stays within plus or minus its own."""
    rate: float


class Lesson(NamedTuple):
    """Rows of samples, and the terms of the losses."""

    inputs: np.ndarray
    means: np.ndarray
    noise: np.ndarray
    advantages: np.ndarray
    targets: np.ndarray
    """For the critic."""
    deviation: float
    clip: float
    output_limits: np.ndarray
    output_cost: float
    divergences: np.ndarray
    """It is filled with each sample's KL divergence, when it was last met."""


def train(
    nets: tuple[Trainee, Trainee], lesson: Lesson, minibatches: np.ndarray, steps_before: int
) -> None:
    """A step of Adam for the policy and the critic, on each row of samples in `minibatches`."""
    counters = np.zeros((3, _CACHE_LINE), np.int64)

    def work(begun: np.ndarray) -> None:
        tiles = tuple(net.layers.new_tile() for net in nets)
        _train(nets, lesson, minibatches, steps_before, counters, tiles, begun)

    run_in_threads(work, min(thread_allowance(), 2 * SHARDS))


def predict(layers: Layers, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The first output for each row of `inputs`."""
    values, queue = np.empty(len(inputs)), np.zeros(1, np.int64)

    def work(begun: np.ndarray) -> None:
        _predict(layers, weights, inputs, values, queue, layers.new_tile(), begun)

    run_in_threads(work, min(thread_allowance(), 2 * SHARDS))
    return values


@kernel(_nrt=False)
def _policy_slopes(lesson: Lesson, sample: int, outputs: np.ndarray) -> None:
    """Replace the outputs by the slopes of the clipped surrogate loss, and of the outputs' cost."""
    means, noise, per_deviation = lesson.means[sample], lesson.noise[sample], 1 / lesson.deviation
    log_ratio = divergence = 0.0
    for i in range(len(means)):
        moved = (outputs[i] - means[i]) * per_deviation
        log_ratio, divergence = log_ratio + noise[i] * moved, divergence + moved * moved / 2
    lesson.divergences[sample], advantage = divergence, lesson.advantages[sample]
    ratio = math.exp(min(log_ratio - divergence, _LARGEST_LOG_RATIO))
    clipped = ratio > 1 + lesson.clip if advantage > 0 else ratio < 1 - lesson.clip
    pull = 0.0 if clipped else advantage * ratio * per_deviation
    for i in range(len(means)):
        moved, limit = (outputs[i] - means[i]) * per_deviation, lesson.output_limits[i]
        excess = outputs[i] - min(max(outputs[i], -limit), limit)
        outputs[i] = pull * (moved - noise[i]) + 2 * lesson.output_cost * excess


@kernel(_nrt=False)
def _gradient(
    net: Trainee, is_policy: bool, lesson: Lesson, samples: np.ndarray, shard: int, tile: np.ndarray
) -> None:
    """Of the sum of the samples' losses. The critic's is half its squared error."""
    gradient = net.gradients[shard]
    for index in range(0 if len(samples) else len(gradient)):
        gradient[index] = 0
    for first in range(0, len(samples), TILE):
        own = samples[first : first + TILE]
        for row in range(len(own)):
            take_inputs(net.layers, tile, row, lesson.inputs[own[row]])
        forward(net.layers, net.weights, tile[: len(own)])
        for row in range(len(own)):
            if is_policy:
                _policy_slopes(lesson, own[row], tile[row, net.layers.outputs :])
            else:
                tile[row, net.layers.outputs] -= lesson.targets[own[row]]
        backward(net.layers, net.transposed, tile[: len(own)], gradient, ADD if first else STORE)


@kernel(_nrt=False)
def _adam(net: Trainee, samples: int, step: int) -> None:
    f = np.float32
    total, weights, limits = net.gradients[0], net.weights, net.limits
    means, squares = net.moments[0], net.moments[1]
    for shard in range(1, SHARDS):
        own = net.gradients[shard]
        for i in range(len(total)):
            total[i] += own[i]
    for i in range(len(total)):
        slope = total[i] * f(1 / samples)
        mean = means[i] + f(1 - _MEMORY) * (slope - means[i])
        square = squares[i] + f(1 - _SQUARES_MEMORY) * (slope * slope - squares[i])
        # Those of an idle unit would decay into denormal numbers, which are slow.
        means[i] = f(0) if abs(mean) < f(_EPSILON**2) else mean
        squares[i] = f(0) if square < f(_EPSILON**4) else square
    rate, unbias = f(net.rate / (1 - _MEMORY**step)), f(1 / (1 - _SQUARES_MEMORY**step))
    for i in range(len(total)):
        moved = weights[i] - rate * means[i] / (np.sqrt(unbias * squares[i]) + f(_EPSILON))
        weights[i] = limits[i] if moved > limits[i] else -limits[i] if moved < -limits[i] else moved
    transpose(net.layers, weights, net.transposed)


@kernel(_nrt=False)
def _train(
    nets: tuple[Trainee, Trainee],
    lesson: Lesson,
    minibatches: np.ndarray,
    steps_before: int,
    counters: np.ndarray,
    tiles: tuple[np.ndarray, np.ndarray],
    begun: np.ndarray,
) -> None:
    """Threads take jobs in turn: each network's shards, and then its step.

    A job waits for those that it needs. `counters` has the next job, and each network's finished.
    """
    add_atomically(begun, 1)
    size, jobs = minibatches.shape[1], SHARDS + 1
    while True:
        ticket = add_atomically(counters[0], 1)
        if ticket >= 2 * jobs * len(minibatches):
            return
        (step, job), which = divmod(ticket // 2, jobs), ticket % 2
        while add_atomically(counters[1 + which], 0) < step * jobs + SHARDS * (job == SHARDS):
            give_way()
        if job < SHARDS:
            samples = minibatches[step, size * job // SHARDS : size * (job + 1) // SHARDS]
            _gradient(nets[which], which == 0, lesson, samples, job, tiles[which])
        else:
            _adam(nets[which], size, steps_before + step + 1)
        add_atomically(counters[1 + which], 1)


@kernel(_nrt=False)
def _predict(
    layers: Layers,
    weights: np.ndarray,
    inputs: np.ndarray,
    values: np.ndarray,
    queue: np.ndarray,
    tile: np.ndarray,
    begun: np.ndarray,
) -> None:
    add_atomically(begun, 1)
    while True:
        first = add_atomically(queue, TILE)
        if first >= len(inputs):
            return
        count = min(TILE, len(inputs) - first)
        for row in range(count):
            take_inputs(layers, tile, row, inputs[first + row])
        forward(layers, weights, tile[:count])
        for row in range(count):
            values[first + row] = tile[row, layers.outputs]
