"""Suite problems, from the tables and an instance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.keywords import refuse_unknown, takes
from mtrl.tasks.functions.task import FunctionTask
from mtrl.tasks.problem import Problem
from mtrl.tasks.suites import generated, official, upstream
from mtrl.tasks.suites.generated import Instance
from mtrl.tasks.suites.objective import FRONT_POINTS, Objective, on_front
from mtrl.tasks.suites.options import SuiteOptions
from mtrl.tasks.suites.tables import SUITES, Spec, Suite
from mtrl_solvers.validation import unknown_name, whole_number

_FURTHEST_OFFSET = 0.3
_MARGIN = 0.02  # keeps a moved optimum off the box's faces, where clipping would find it


@takes(SuiteOptions)
def suite(name: str, problem: int = 1, **options: Any) -> Problem:
    """A problem of a benchmark suite.

    Args:
        name: the suite; `mtrl list` shows them.
        problem: its number, from 1.
    """
    refuse_unknown(suite, options)
    chosen = SuiteOptions(**options)
    instances, off_centre, tasks = chosen.instances, chosen.off_centre, chosen.tasks
    table = table_of(name)
    problem = whole_number(f"the problem number of {name}", problem, 1, len(table.problems))
    specs = table.problems[problem - 1]
    count = len(specs) if tasks is None else whole_number(f"tasks of {name}", tasks, 1, len(specs))
    if off_centre and not table.centred:
        centred = " and ".join(each for each in SUITES if SUITES[each].centred)
        raise InputError(f"the optima of {name} are off the centre already; only {centred} move")
    if instances is None:
        instances = "official" if official.is_imported(name, problem) else "generated"

    placed = list(zip(specs, _instances(name, problem, specs, instances), strict=True))
    offset = _offset(f"{name}/{problem}", placed) if off_centre else np.zeros(specs[0].dimension)
    built = Problem(
        [_task(spec, instance, offset, chosen.tolerance) for spec, instance in placed[:count]],
        name=f"{name}-{problem}" + "-off-centre" * off_centre,
        budget=table.budget * count // len(specs),
    )
    built.instances = instances
    resolved = vars(chosen) | {"instances": instances, "tasks": count}
    built.recipe = {"suite": name, "number": problem}
    built.recipe |= {key: value for key, value in resolved.items() if value is not None}
    return built


def table_of(name: str) -> Suite:
    if name not in SUITES:
        raise unknown_name("suite", name, SUITES)
    return SUITES[name]


def _instances(name: str, problem: int, specs: Sequence[Spec], kind: str) -> list[Instance]:
    numbered = list(enumerate(specs, start=1))
    if kind == "generated":
        return [generated.instance(name, problem, task, spec) for task, spec in numbered]
    if not SUITES[name].has_official_data:
        raise InputError(f"{name} has no official data; use generated instances")
    arrays = official.load(name, problem)
    return [upstream.to_instance(arrays, task, spec) for task, spec in numbered]


def _offset(key: str, placed: Sequence[tuple[Spec, Instance]]) -> np.ndarray:
    """One move in the unit cube for all tasks, which leaves every optimum inside."""
    size = max(spec.dimension for spec, _ in placed)
    low, high = np.full(size, -_FURTHEST_OFFSET), np.full(size, _FURTHEST_OFFSET)
    for spec, instance in placed:
        best = 0.5 + Objective(spec, instance).best_point / (2 * spec.bound)
        low[: len(best)] = np.maximum(low[: len(best)], _MARGIN - best)
        high[: len(best)] = np.minimum(high[: len(best)], 1 - _MARGIN - best)
    return low + (high - low) * generated.uniform(f"{key}/offset", size)


def _task(spec: Spec, instance: Instance, offset: np.ndarray, tolerance: float) -> FunctionTask:
    objective = Objective(spec, instance, 2 * spec.bound * offset[: spec.variables])
    lower, upper = (
        np.full(spec.dimension, -spec.bound, float),
        np.full(spec.dimension, spec.bound, float),
    )
    front = None
    if spec.front:
        lower[0], upper[0] = 0, 1
        front = on_front(spec.front, np.linspace(0, 1, FRONT_POINTS), 1.0)
    least = objective.least_value
    return FunctionTask(
        objective,
        lower,
        upper,
        name=spec.function,
        batched=True,
        target=None if least is None else least + tolerance,
        stop_at_target=False,  # the papers report the value at the full budget
        objectives=2 if spec.front else 1,
        reference_front=front,
    )
