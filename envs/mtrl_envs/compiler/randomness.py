"""Gaussian numbers that are a function of three whole numbers, so a step needs no generator.

A key, a counter and a place are hashed, and the hash is taken for the probability of a tail. Each
must be from 0 to 2**24, which float32 holds exactly. Numbers that differ only in their place share
most of the work. `functions.standard_normal` is the same in vector lanes.
"""

from typing import Any

import numpy as np

SALT = 0x9E3779B9
ROUNDS = ((16, 0x85EBCA6B), (13, 0xC2B2AE35))
"""Of MurmurHash3's finaliser: in each round a shift that is folded in, and a factor."""

# Fits, highest power first. With them a number is within 0.001 of the exact quantile, and at most
# 6.4, at a third of the cost of the Box-Muller transform.
LOG2 = (-0.078440676, 0.62603218, -2.0783352, 4.0292114, -2.4983531)
"""From 1 to 2."""
QUANTILE = (-0.00092434028, 0.017409706, -0.13153174, 1.7062565, -1.3901593)
"""In the root of OFFSET - log2(p), where p is the probability of both tails."""
OFFSET = 0.75


def standard_normal(key: Any, counter: Any, place: Any) -> Any:
    with np.errstate(all="ignore"):
        key, counter, place = (np.asarray(each).astype(np.int64) for each in (key, counter, place))
        bits = _mixed(_mixed(_mixed(key + SALT) ^ counter) + place * SALT)
    signed = np.asarray(bits).astype(np.int32).astype(np.float32)
    half_mantissa, exponent = np.frexp(abs(signed) + np.float32(0.5))
    log2 = np.polyval(LOG2, 2 * half_mantissa.astype(float)) + (exponent - 1 - 31)
    return np.copysign(np.polyval(QUANTILE, np.sqrt(OFFSET - log2)), signed)


def _mixed(bits: Any) -> Any:
    bits = bits % 2**32
    for shift, factor in ROUNDS:
        bits = (bits ^ bits >> shift) * factor % 2**32
    return bits
