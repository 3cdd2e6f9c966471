"""Which values of its ranges an episode gets."""

import functools

import numpy as np

from mtrl.basics.limits import MAX_EPISODES


@functools.cache
def _strides(count: int) -> np.ndarray:
    """Powers of the generalised golden ratio, in units of 2^-64. Their multiples fill a cube."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (count + 1))
    return np.array([int(2**64 / ratio ** (n + 1)) for n in range(count)], dtype=np.uint64)


def shares(seeds: np.ndarray, count: int) -> np.ndarray:
    """(..., count) in [0, 1). Each is uniform, and together they leave smaller gaps than chance.

    That holds for an evaluation's episodes, whose seeds are consecutive, and for a row of
    evaluations, whose seeds are `MAX_EPISODES` apart.
    """
    evaluation, episode = np.divmod(np.asarray(seeds, dtype=np.uint64), np.uint64(MAX_EPISODES))
    turns = (evaluation + episode + np.uint64(1))[..., None] * _strides(count)
    return (turns >> np.uint64(11)) * 2.0**-53
