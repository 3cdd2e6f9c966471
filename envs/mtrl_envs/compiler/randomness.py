"""Gaussian numbers that are a function of two whole numbers, so a step needs no generator.

The two are hashed, and the Box-Muller transform is applied. Both must be from 0 to 2**24, which
float32 holds exactly. `functions.standard_normal` is the same in vector lanes.
"""

from typing import Any

import numpy as np

SALT = 0x9E3779B9
ROUNDS = ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1))
"""MurmurHash3's finaliser: in each round a shift that is folded in, and a factor."""
BITS = 23
"""Of each uniform number. No result is beyond 5.8 deviations."""


def standard_normal(key: Any, counter: Any) -> Any:
    with np.errstate(all="ignore"):
        key, counter = (np.asarray(each).astype(np.int64) for each in (key, counter))
        first = _mixed(_mixed(key + SALT) ^ counter)
        size, turn = ((each >> 32 - BITS) + 0.5 for each in (first, _mixed(first + SALT)))
    return np.sqrt(-2 * np.log(size / 2**BITS)) * np.sin(np.pi * (turn / 2**BITS - 0.5))


def _mixed(bits: Any) -> Any:
    bits = bits % 2**32
    for shift, factor in ROUNDS:
        bits = (bits ^ bits >> shift) * factor % 2**32
    return bits
