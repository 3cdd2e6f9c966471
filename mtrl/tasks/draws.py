"""Which values of its ranges an episode gets."""

import functools

import numpy as np

from mtrl.basics.limits import MAX_EPISODES


@functools.cache
def _strides(count: int) -> tuple[np.ndarray, np.ndarray]:
    """From one evaluation to the next, and from one episode to the next, in units of 2^-64.

    The multiples of the powers of the generalised golden ratio fill a cube evenly. Each range has
    one for evaluations and another for episodes, so that no two episodes get the same value.
    """
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (count + 1))
    golden = [int(2**64 / ratio ** (n + 1)) for n in range(count)]
    others = [*golden[1:], golden[0]] if count > 1 else [int(2**64 * (2**0.5 - 1))]
    return np.array(golden, dtype=np.uint64), np.array(others, dtype=np.uint64)


def shares(seeds: np.ndarray, count: int) -> np.ndarray:
    """(..., count) in [0, 1). Each is uniform, and together they leave smaller gaps than chance.

    That holds for an evaluation's episodes, whose seeds are consecutive, and for a row of
    evaluations, whose seeds are `MAX_EPISODES` apart.
    """
    evaluation, episode = np.divmod(np.asarray(seeds, dtype=np.uint64), np.uint64(MAX_EPISODES))
    long, short = _strides(count)
    turns = (evaluation + np.uint64(1))[..., None] * long + episode[..., None] * short
    return (turns >> np.uint64(11)) * 2.0**-53
