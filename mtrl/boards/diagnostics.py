"""The curves that a history's diagnostics make, whatever their shapes."""

import warnings
from collections.abc import Sequence

import numpy as np

from mtrl.boards.events import task_tag
from mtrl.results import TaskResult

DIAGNOSTICS = ("solver/", "search/", "learning/", "reward_terms/", "measures/")
"""How the names of those columns of a history begin."""
_MOST_ALONG_AN_AXIS = 12  # of a matrix: TensorBoard cannot show a chart for each of many pairs


def group_of(name: str) -> str:
    return name.replace("/", "_", 1)


def curves_of(name: str, column: np.ndarray, tasks: Sequence[TaskResult]) -> dict[str, np.ndarray]:
    """One for each entry of a column (points, ...), by the entry's tasks or indices."""
    whole = column.shape[1:]
    shown = whole if len(whole) == 1 else tuple(min(size, _MOST_ALONG_AN_AXIS) for size in whole)
    if shown != whole:
        warnings.warn(
            f"TensorBoard shows the first {_MOST_ALONG_AN_AXIS} rows and columns of {name}; "
            "a result's history has them all",
            stacklevel=1,  # from one place, so that it is shown once
        )

    def label(index: int, size: int) -> str:
        return task_tag(tasks[index], size) if size == len(tasks) else str(index)

    return {" & ".join(map(label, entry, whole)): column[:, *entry] for entry in np.ndindex(shown)}
