"""Episode seeds. Search, validation and held-out episodes have ranges that never meet."""

import hashlib

import numpy as np

from mtrl.basics.limits import MAX_EPISODES

# All lie between 2**28 and 2**31, clear of the small seeds with which users test.
_FIRST = {"search": 1 << 28, "validation": 2 << 28, "held-out": 3 << 28, "test": 4 << 28}
_PLACES = (1 << 28) // MAX_EPISODES


def evaluation_seeds(purpose: str, key: object, count: int) -> np.ndarray:
    """Different seeds for `count` evaluations, each with room after it for its episodes."""
    first = int.from_bytes(hashlib.sha256(f"{purpose} {key}".encode()).digest()[:8])
    return _FIRST[purpose] + (first % _PLACES + np.arange(count)) % _PLACES * MAX_EPISODES
