"""Where in its ranges a policy does worst."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mtrl.basics.ranges import Range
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
    ranges = list(task.ranges.items())
    count = _PARTS_OF_ONE if len(ranges) == 1 else _PARTS_OF_A_PAIR
    parts = (shares * count).astype(int)

    def describe(which: int, part: int) -> str:
        name, whole = ranges[which]
        digits = 3 + max(0, int(np.log10(abs(whole.low) / (whole.high - whole.low) + 1)))
        low, high = (f"{whole.at(each / count):.{digits}g}" for each in (part, part + 1))
        return f"{name}={Range(float(low), float(high))}"

    for chosen in itertools.combinations(range(len(ranges)), min(len(ranges), 2)):
        for cell in itertools.product(range(count), repeat=len(chosen)):
            yield ", ".join(map(describe, chosen, cell)), (parts[:, chosen] == cell).all(axis=1)
