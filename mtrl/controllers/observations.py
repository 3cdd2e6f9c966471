"""From an observation of any space to a flat vector, as `gymnasium.spaces.flatten` makes it.

Spaces are described as in `actions`. There are also the kinds "text", "left_out" for a part that
has no fixed size, and "other" for a space that only Gymnasium can flatten.
"""

import math
from typing import Any

import numpy as np

from mtrl.controllers.actions import Description


def flat_size(described: Description) -> int:
    kind = described["kind"]
    if "parts" in described:
        sizes = [flat_size(part) for part in described["parts"]]
        return 1 + max(sizes) if kind == "one_of" else sum(sizes)
    if kind == "choice":
        return int(sum(described["counts"]))
    return 0 if kind == "left_out" else math.prod(described["shape"])


def flatten(described: Description, observation: Any, space: Any = None) -> np.ndarray:
    """Float32. `space` is the Gymnasium space, which only the kind "other" needs."""
    kind = described["kind"]
    if kind in ("tuple", "dict"):
        keys = described["keys"] if kind == "dict" else range(len(described["parts"]))
        return np.concatenate(
            [
                flatten(part, observation[key], None if space is None else space[key])
                for key, part in zip(keys, described["parts"], strict=True)
                if part["kind"] != "left_out"
            ]
            or [np.empty(0, np.float32)]
        )
    if kind == "choice":
        return _one_hot(described, observation)
    if kind == "one_of":
        index, inner = observation
        part = flatten(described["parts"][index], inner, None if space is None else space[index])
        padding = np.full(flat_size(described) - 1 - len(part), part[0])
        return np.r_[index, part, padding].astype(np.float32)
    if kind == "text":
        letters = described["letters"]
        codes = np.full(described["shape"], len(letters), np.float32)
        codes[: len(observation)] = [letters.index(letter) for letter in observation]
        return codes
    if kind == "other" and space is not None:
        import gymnasium

        observation = gymnasium.spaces.flatten(space, observation)
    return np.asarray(observation, np.float32).ravel()


def _one_hot(described: Description, observation: Any) -> np.ndarray:
    flat, offset = np.zeros(sum(described["counts"]), np.float32), 0
    values = np.ravel(observation).tolist()
    for value, count, start in zip(values, described["counts"], described["starts"], strict=True):
        if not 0 <= value - start < count:
            raise ValueError(f"the observation {value} is not from {start} to {start + count - 1}")
        flat[offset + int(value) - start] = 1
        offset += count
    return flat


def even_chances(described: Description) -> np.ndarray:
    """For each one-hot number, its mean if all values were equally common. NaN for the others."""
    if described["kind"] == "choice":
        return 1 / np.repeat(described["counts"], described["counts"])
    if described["kind"] in ("tuple", "dict"):
        return np.concatenate([np.empty(0), *map(even_chances, described["parts"])])
    return np.full(flat_size(described), np.nan)
