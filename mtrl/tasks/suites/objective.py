"""A suite's task as a function of a batch of points."""

import numpy as np

from mtrl.tasks.suites import functions
from mtrl.tasks.suites.generated import Instance
from mtrl.tasks.suites.tables import CEC14_PARTS, CEC14_SCALES, Spec

FRONT_POINTS = 1_000


def on_front(front: str, position: np.ndarray, height: np.ndarray | float) -> np.ndarray:
    """The two objectives (n, 2), from the first variable and 1 + g."""
    if front == "circle":
        angle = np.pi / 2 * position
        return np.column_stack([height * np.cos(angle), height * np.sin(angle)])
    bent = (position / height) ** 2 if front == "concave" else np.sqrt(position / height)
    return np.column_stack([position, height * (1 - bent)])


class Objective:
    """`offset` moves the whole landscape, in the task's own units."""

    def __init__(self, spec: Spec, instance: Instance, offset: np.ndarray | float = 0.0) -> None:
        self.spec, self.shift = spec, instance.shift + offset
        self.shifted, rotation = bool(self.shift.any()), instance.rotation
        if rotation is not None and instance.shuffle is not None:
            rotation = rotation[instance.shuffle]
        self.turn = None if rotation is None else np.ascontiguousarray(rotation.T)
        # Beyond its box Schwefel falls below its optimum, and an offset would reach there.
        self.clipped = bool(spec.front) or (spec.function == "Schwefel" and bool(np.any(offset)))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        spec = self.spec
        z = points[:, 1:] if spec.front else points
        if self.shifted:
            z = z - self.shift
        if self.turn is not None:
            z = z @ self.turn
        if self.clipped:
            z = z.clip(-spec.bound, spec.bound)
        if spec.cec14 is not None:
            return self._cec14(z, spec.cec14)
        value = functions.BY_NAME[spec.function](z)
        return on_front(spec.front, points[:, 0], 1 + value) if spec.front else value

    @staticmethod
    def _cec14(z: np.ndarray, number: int) -> np.ndarray:
        total, start = np.zeros(len(z)), 0
        for name, count in CEC14_PARTS[number].items():
            total += functions.BY_NAME[name](z[:, start : start + count] * CEC14_SCALES[name])
            start += count
        return total + 100 * number

    @property
    def least_value(self) -> float | None:
        """The optimum's value, where there is one objective and it is known."""
        spec = self.spec
        if spec.front:
            return None
        if spec.function != "Schwefel":
            return 100.0 * (spec.cec14 or 0)
        if spec.rotated or spec.shift_range:
            return None
        return spec.dimension * (418.9829 - functions.SCHWEFEL_DEPTH)

    @property
    def best_point(self) -> np.ndarray:
        """Where a one-objective task of known `least_value` takes it."""
        at = {"Rosenbrock": 1.0, "Schwefel": functions.SCHWEFEL_ARGMIN}.get(self.spec.function, 0.0)
        z = np.full(self.spec.variables, at)
        return self.shift + (z if self.turn is None else np.linalg.solve(self.turn.T, z))
