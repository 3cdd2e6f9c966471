"""The files of one run: its checkpoint, its policies or solutions, and its result."""

import dataclasses
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.files import FORMAT_VERSION, read_arrays, write_arrays, write_atomically
from mtrl.controllers.saved import policy_path
from mtrl.experiments.earlier_formats import checkpoint_as_today, problem_as_begun
from mtrl.experiments.experiment import problem_table
from mtrl.learning.plan import new_run
from mtrl.results import Result, TaskResult, TransferOutcomes
from mtrl.storage.csv_text import csv_text
from mtrl.tasks.control import ControlTask
from mtrl.training.plan import Plan
from mtrl_envs.compiler.reports import KINDS
from mtrl_solvers.registry import BUILT_IN

CHECKPOINT, RESULT, RESULTS_CSV = "checkpoint.safetensors", "result.safetensors", "results.csv"
FAILURE = "failure.txt"
_GENERATIONS_THAT_ADD_KEYS = 2
_SOLUTIONS = "solutions.csv"
_NOT_IN_CSV = ("maximize", "stops_when_solved", *KINDS)


def _identity(plan: Plan) -> dict[str, Any]:
    return {"problem": plan.problem.name, "solver": plan.label, "seed": plan.seed}


def save_progress(
    directory: Path,
    plan: Plan,
    made_with: Mapping[str, Any],
    state: Mapping[str, np.ndarray],
    result: Result,
    finished: bool,
) -> None:
    """The result file is written last: a run is finished when it is there."""
    carried = {"made_with": made_with, "version": FORMAT_VERSION}
    write_arrays(directory / CHECKPOINT, state, _identity(plan) | carried)
    points = []
    for index, (policy, solution) in enumerate(zip(result.policies, result.solutions, strict=True)):
        if policy is not None:
            policy.write(directory, index)
        elif finished:
            values = result.fronts[index] if result.fronts else [[result.tasks[index].best]]
            points += [[index, *row] for row in np.c_[values, np.atleast_2d(solution)].tolist()]
    if finished and not all(isinstance(task, ControlTask) for task in plan.problem.tasks):
        header = ["f1", "f2"] if result.fronts else ["best"]
        variables = [f"x{i}" for i in range(max(map(len, points), default=0) - 1 - len(header))]
        write_atomically(
            directory / _SOLUTIONS, csv_text(["task_index", *header, *variables], points)
        )
    if finished:
        recipe = plan.problem.recipe and problem_table(plan.problem)
        _write_result(directory / RESULT, result, carried | {"recipe": recipe})


def load_state(directory: Path, plan: Plan) -> dict[str, np.ndarray] | None:
    if not (directory / CHECKPOINT).exists():
        return None
    state, header = read_arrays(directory / CHECKPOINT)
    version = header.get("version")
    if any(header.get(key) != value for key, value in _identity(plan).items()):
        raise InputError(f"{directory / CHECKPOINT} belongs to another run; move it away")
    new = _new_state(plan, int(state.get("solver.generations", 0)))
    # Versions 1 and 2 wrote no number here, and the later of them only added keys.
    state = dict(checkpoint_as_today(state, version or 1, plan, new))
    free = ("history.",) if plan.solver in BUILT_IN else ("history.", "solver.")
    faults = [f"lacks {key!r}" for key in new if key not in state and not key.startswith("history")]
    faults += [f"has {key!r}" for key in state if key not in new and not key.startswith(free)]
    if faults:
        raise InputError(
            f"{directory / CHECKPOINT} is not the state of this run: it "
            f"{' and '.join(faults[:2])}; to go on from its policies in a new run, use --init-from"
        )
    return state


def _new_state(plan: Plan, generations: int) -> dict[str, np.ndarray]:
    """With the keys that a checkpoint must have. A solver adds some in its first generations.

    One of a user's own may add others at any time, so only its constructor's are known.
    """
    run = new_run(plan)
    if plan.solver not in BUILT_IN:
        del run.solver  # its `restore` checks for those
        return run.state()
    solver, rng = run.solver, np.random.default_rng(0)
    while solver.generations < min(generations, _GENERATIONS_THAT_ADD_KEYS):
        costs = rng.random((len(solver.ask().tasks), plan.problem.objectives))
        solver.tell(costs if plan.problem.objectives == 2 else costs[:, 0])
    return run.state()


def _write_result(path: Path, result: Result, about: Mapping[str, Any]) -> None:
    arrays = {"transfers": result.transfers}
    if result.transfer_outcomes is not None:
        period, *sums = result.transfer_outcomes
        arrays |= {"transfer_period": np.array(period), "transfer_outcomes": np.array(sums)}
    arrays |= {f"history.{name}": column for name, column in result.history.items()}
    arrays |= {f"solution.{index}": each for index, each in enumerate(result.solutions)}
    arrays |= {f"front.{index}": each for index, each in enumerate(result.fronts)}
    names = (
        "problem",
        "solver",
        "seed",
        "budget",
        "evaluations",
        "invalid_evaluations",
        "steps",
        "step_budget",
        "only_steps",
        "stopped_early",
    )
    header = {name: getattr(result, name) for name in names}
    rows = [dataclasses.asdict(row) for row in result.tasks]
    write_arrays(path, arrays, {"result": header, "tasks": rows, **about})


def read_recipe(directory: Path) -> dict[str, Any] | None:
    """The table of a finished run's problem, if a file can hold it."""
    header = read_arrays(directory / RESULT)[1]
    version = header.get("version", 2 if "steps" in header["result"] else 1)
    return problem_as_begun(header["recipe"], version) if header["recipe"] else None


def _with_shared_names(row: dict[str, Any]) -> dict[str, Any]:
    """A large study repeats its few names a million times."""
    return {key: sys.intern(value) if type(value) is str else value for key, value in row.items()}


def read_result(directory: Path) -> Result:
    arrays, header = read_arrays(directory / RESULT)
    tasks = tuple(TaskResult(**_with_shared_names(row)) for row in header["tasks"])
    outcomes = None
    if "transfer_outcomes" in arrays:
        outcomes = TransferOutcomes(int(arrays["transfer_period"]), *arrays["transfer_outcomes"])
    return Result(
        **{"steps": int(arrays["history.steps"][-1])} | header["result"],
        tasks=tasks,
        solutions=tuple(arrays[f"solution.{index}"] for index in range(len(tasks))),
        fronts=tuple(arrays[f"front.{i}"] for i in range(len(tasks)) if f"front.{i}" in arrays),
        history={
            k.removeprefix("history."): v for k, v in arrays.items() if k.startswith("history.")
        },
        transfers=arrays["transfers"],
        directory=directory,
        transfer_outcomes=outcomes,
    )


def finished_result(directory: Path, plan: Plan) -> Result | None:
    """None if the run has more to do. What is damaged or deleted is made from the checkpoint."""
    try:
        result = read_result(directory)
    except InputError:
        return None
    same = (result.problem, result.solver, result.seed) == tuple(_identity(plan).values())
    whole = all(
        (
            policy_path(directory, index)
            if isinstance(task, ControlTask)
            else directory / _SOLUTIONS
        ).exists()
        for index, task in enumerate(plan.problem.tasks)
    )
    ended = result.limits == (plan.budget, plan.steps) and not result.stopped_early
    return result if same and whole and ended else None


def write_results_csv(directory: Path, results: Iterable[Result]) -> None:
    columns = [
        field.name for field in dataclasses.fields(TaskResult) if field.name not in _NOT_IN_CSV
    ]
    cells = [
        {name: getattr(row, name) for name in columns}
        | {f"{kind}/{k}": v for kind in KINDS for k, v in (getattr(row, kind) or {}).items()}
        for each in results
        for row in each.tasks
    ]
    columns = list(dict.fromkeys([*columns, *(name for row in cells for name in row)]))
    rows = ([row.get(name) for name in columns] for row in cells)
    write_atomically(directory / RESULTS_CSV, csv_text(columns, rows))
