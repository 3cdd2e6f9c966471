"""What a run logs as it goes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_solvers.state import Stateful

POINTS = 100
_EARLY_GROWTH = 1.25


class History(Stateful):
    """Rows of named numbers: a hundred over the budget, and closer together at its start."""

    def __init__(self) -> None:
        self._columns: dict[str, list[np.ndarray]] = {"evaluations": []}

    def __len__(self) -> int:
        return len(self._columns["evaluations"])

    def is_due(self, axis: str, spent: int, budget: int) -> bool:
        last = self.last(axis, 0)
        crossed = spent * POINTS // budget > last * POINTS // budget
        return bool(crossed or spent > last * _EARLY_GROWTH)

    def last(self, name: str, otherwise: Any) -> Any:
        return self._columns[name][-1].tolist() if self._columns.get(name) else otherwise

    def add(self, row: Mapping[str, Any]) -> None:
        count = len(self)
        for name, value in row.items():
            value = np.array(value, dtype=np.int64 if name == "evaluations" else float)
            if name not in self._columns:
                self._columns[name] = [value * np.nan] * count
            self._columns[name].append(value)
        for column in self._columns.values():
            if len(column) == count:
                column.append(column[-1] * np.nan)

    def state(self) -> dict[str, np.ndarray]:
        return {name: np.array(column) for name, column in self._columns.items()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._columns = {name: list(array) for name, array in arrays.items()}
