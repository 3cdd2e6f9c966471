"""Instances that need no data. They come from a hash, so no NumPy release can change them."""

import hashlib
from typing import NamedTuple

import numpy as np

from mtrl.tasks.suites.tables import Spec


class Instance(NamedTuple):
    """What makes a `Spec` one particular function."""

    shift: np.ndarray
    rotation: np.ndarray | None = None
    shuffle: np.ndarray | None = None


def uniform(key: str, count: int) -> np.ndarray:
    """Numbers in (0, 1) that depend on `key` alone."""
    words = np.frombuffer(hashlib.shake_256(key.encode()).digest(8 * count), dtype="<u8")
    return ((words >> 12) + 0.5) / 2**52


def fixed_shift(spec: Spec) -> np.ndarray:
    return np.where(np.arange(spec.variables) < spec.variables // 2, *spec.shift).astype(float)


def instance(suite: str, problem: int, task: int, spec: Spec) -> Instance:
    key, size = f"{suite}/{problem}/{task}", spec.variables
    shift = fixed_shift(spec) + spec.shift_range * (2 * uniform(f"{key}/shift", size) - 1)
    rotation = shuffle = None
    if spec.rotated:
        radius, turn = uniform(f"{key}/rotation", 2 * size * size).reshape(2, size, size)
        basis, triangle = np.linalg.qr(np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn))
        rotation = basis * np.sign(triangle.diagonal())  # the signs make QR unique
    if spec.shuffled:
        shuffle = uniform(f"{suite}/shuffle/{spec.cec14}", size).argsort()
    return Instance(shift, rotation, shuffle)
