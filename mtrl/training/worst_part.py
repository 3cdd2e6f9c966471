"""Where in its ranges a policy does worst."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mtrl.tasks.control import ControlTask

_PARTS_OF_ONE, _PARTS_OF_A_PAIR = 5, 3


def worst_part(
    task: ControlTask, seeds: np.ndarray, returns: np.ndarray, hits: np.ndarray | None
) -> dict[str, Any]:
    """A result's fields, from each episode's seed, return and success. Successes count first."""
    if not task.ranges:
        return {}
    found = []
    for name, inside in _parts(task, task.shares(seeds.ravel())):
        if inside.any():
            success = None if hits is None else float(hits[inside].mean())
            mean = float(returns[inside].mean())
            found.append((success or 0, np.nan_to_num(mean, nan=-np.inf), name, mean, success))
    *_, name, mean, success = min(found)
    return {"worst_part": name, "worst_part_return": mean, "worst_part_success": success}


def _parts(task: ControlTask, shares: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Fifths of one range, or for each pair of several, the nine cells of their thirds."""
    count = _PARTS_OF_ONE if len(task.ranges) == 1 else _PARTS_OF_A_PAIR
    divided = []
    for own, (name, whole) in zip(shares.T, task.ranges.items(), strict=True):
        texts, parts = whole.parts(count, own)
        divided.append([(f"{name}={text}", parts == part) for part, text in enumerate(texts)])
    for chosen in itertools.combinations(divided, min(len(divided), 2)):
        for cell in itertools.product(*chosen):
            names, insides = zip(*cell, strict=True)
            yield ", ".join(names), np.all(insides, axis=0)
