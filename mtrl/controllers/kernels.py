"""One step of one policy, compiled. NumPy's cost for each call would rival the simulator's."""

import numpy as np

from mtrl_envs.compiler.caching import kernel

BIAS, RECURRENT, LINEAR, SQUASH = 1, 2, 4, 8
"""Bits of the first number of a layout."""


@kernel()
def observe(seen: np.ndarray, moments: np.ndarray) -> None:
    """Normalise `seen[0]` in place by the rows mean, scale and limit that follow it.

    Its distance from the mean, and the square of that, are added to `moments`. If it is not
    finite, FloatingPointError is raised, since no action could be made of it.
    """
    for i in range(seen.shape[1]):
        apart, limit = seen[0, i] - seen[1, i], seen[3, i]
        if not np.isfinite(apart):
            raise FloatingPointError("an observation is NaN or infinite")
        moments[0, i] += apart
        moments[1, i] += np.float64(apart) * apart
        scaled = apart / seen[2, i]
        seen[0, i] = limit if scaled > limit else -limit if scaled < -limit else scaled


@kernel(fastmath={"reassoc", "contract"})
def _add_product(total: np.ndarray, weights: np.ndarray, start: int, signal: np.ndarray) -> None:
    for unit in range(len(total)):
        row, value = weights[start + unit * len(signal) :], np.float32(0)
        for i in range(len(signal)):
            value += row[i] * signal[i]
        total[unit] += value


@kernel()
def act(
    seen: np.ndarray,
    moments: np.ndarray,
    layout: np.ndarray,
    weights: np.ndarray,
    memory: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """`observe`, and then the outputs of a `Network`.

    `layout` is the bits and then each layer's units. With SQUASH the outputs become the action of
    a Box, whose `bounds` have the rows low, high, centre, reach and bounded.
    """
    observe(seen, moments)
    bits, signal, start = layout[0], seen[0], 0
    linear_start = len(weights) - (layout[-1] * len(signal) if bits & LINEAR else 0)
    for layer in range(1, len(layout)):
        total = np.zeros(layout[layer], np.float32)
        _add_product(total, weights, start, signal)
        start += len(total) * len(signal)
        if bits & BIAS:
            for unit in range(len(total)):
                total[unit] += weights[start + unit]
            start += len(total)
        remembers = layer == 1 and bits & RECURRENT
        if remembers:
            _add_product(total, weights, linear_start - len(total) ** 2, memory)
        for unit in range(len(total) if layer < len(layout) - 1 else 0):
            total[unit] = np.tanh(total[unit])
            if remembers:
                memory[unit] = total[unit]
        signal = total
    if bits & LINEAR:
        _add_product(signal, weights, linear_start, seen[0])
    for i in range(len(signal) if bits & SQUASH else 0):
        value = bounds[2, i] + bounds[3, i] * np.tanh(signal[i]) if bounds[4, i] else signal[i]
        low, high = bounds[0, i], bounds[1, i]
        signal[i] = low if value < low else high if value > high else value
    return signal
