"""A task made from any function of a real vector."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtrl.basics.arguments import floats, truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_DIMENSION
from mtrl.tasks.task import Scores, Task
from mtrl_solvers.validation import finite_number, whole_number


class FunctionTask(Task):
    """Optimise `function` over the box from `lower` to `upper`.

    Args:
        function: takes one point (dimension,) and returns a number, or two for two objectives.
        lower, upper: one bound per variable. A single number stands for all of them.
        dimension: the number of variables, needed only if both bounds are single numbers.
        name: how logs and tables call the task. The default is the function's name.
        batched: `function` takes (n, dimension) and returns (n,), or (n, 2).
        maximize: larger values are better.
        target: the value that solves the task.
        stop_at_target: a solved task leaves the rest of the budget to the others.
        noisy: `function` may return another value for the same point.
        objectives: 1 or 2.
        reference_front: (points, 2) the true front, against which IGD is measured.
        reference_point: the corner up to which hypervolume is measured. The default lies a tenth
            beyond `reference_front`, or else at the worst values of the run's first batch.
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        dimension: int | None = None,
        name: str | None = None,
        batched: bool = False,
        maximize: bool = False,
        target: float | None = None,
        stop_at_target: bool = True,
        noisy: bool = False,
        objectives: int = 1,
        reference_front: ArrayLike | None = None,
        reference_point: ArrayLike | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"a FunctionTask needs a function, not {function!r}")
        self.function = function
        self.lower, self.upper = _box(lower, upper, dimension)
        self.dimension, width = len(self.lower), self.upper - self.lower
        self._overshoots = bool((self.lower + width > self.upper).any())  # by rounding
        # Single numbers are several times quicker than a row of equal ones.
        alike = not (np.ptp(self.lower) or np.ptp(width))
        self._low: Any = self.lower[0] if alike else self.lower
        self._width: Any = width[0] if alike else width
        self.name = str(name or getattr(function, "__name__", "function").strip("<>"))
        self.batched = truth("batched", batched)
        self.maximize = truth("maximize", maximize)
        self.target = None if target is None else finite_number("target", target)
        self.stop_at_target = truth("stop_at_target", stop_at_target)
        self.noisy = truth("noisy", noisy)
        self.objectives = whole_number("objectives", objectives, 1, 2)
        if objectives == 2 and (noisy or target is not None):
            raise InputError("a task with two objectives can be neither noisy nor have a target")
        if reference_front is not None:
            self.reference_front = floats("reference_front", reference_front).copy()
            if objectives != 2 or self.reference_front.shape[1:] != (2,):
                raise InputError("reference_front needs objectives=2 and the shape (points, 2)")
        if reference_point is not None:
            self.reference_point = floats("reference_point", reference_point).copy()
            if objectives != 2 or self.reference_point.shape != (2,):
                raise InputError("reference_point needs objectives=2 and two numbers")

    def fingerprint(self) -> list[object]:
        return [*super().fingerprint(), self.lower.tolist(), self.upper.tolist()]

    def decode(self, genes: np.ndarray) -> np.ndarray:
        points = genes * self._width
        points += self._low
        return np.minimum(points, self.upper, out=points) if self._overshoots else points

    def score(self, genes: np.ndarray, seeds: np.ndarray, checking: bool = False) -> Scores:
        points = self.decode(genes)
        returned = self.function(points) if self.batched else [self.function(x) for x in points]
        if not self.batched and any(value is None for value in returned):
            raise TypeError("the function returned None, not a number")
        values = np.array(returned, dtype=float)
        expected = (len(points),) if self.objectives == 1 else (len(points), 2)
        if values.shape not in (expected, (*expected, 1)):
            raise ValueError(
                f"{len(points)} points gave values of shape {values.shape}, not {expected}; "
                f"check batched={self.batched} and objectives={self.objectives}"
            )
        return Scores(values.reshape(expected))


def _box(
    lower: ArrayLike, upper: ArrayLike, dimension: int | None
) -> tuple[np.ndarray, np.ndarray]:
    shape = () if dimension is None else (whole_number("dimension", dimension, 1, MAX_DIMENSION),)
    try:
        low, high, _ = np.broadcast_arrays(
            np.asarray(lower, dtype=float), np.asarray(upper, dtype=float), np.empty(shape)
        )
    except (TypeError, ValueError):
        raise InputError("lower and upper must be numbers, one of each per variable") from None
    if low.ndim != 1:
        raise InputError("give lower and upper as flat lists, or as numbers with dimension=")
    whole_number("the number of variables", len(low), 1, MAX_DIMENSION)
    with np.errstate(over="ignore", invalid="ignore"):
        width = high - low
    for variable in np.flatnonzero(~(np.isfinite(width) & (width >= 0))):
        raise InputError(
            f"variable {variable} has the bounds {low[variable]} and {high[variable]}; "
            "they must be finite, the lower first"
        )
    return low.copy(), high.copy()
