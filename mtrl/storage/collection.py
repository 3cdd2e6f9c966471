"""The results in a directory, and which of them a report may count."""

import dataclasses
import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.results import Result
from mtrl.storage.directory import RECORD
from mtrl.storage.provenance import Provenance
from mtrl.storage.run_files import FAILURE, RESULT, read_result
from mtrl.storage.series import Series
from mtrl_solvers.registry import CONTROL_SUFFIX


def finished_runs(directory: Path) -> list[Result]:
    return [result for series in read_series(directory) for result in series.counted]


def read_series(directory: Path) -> list[Series]:
    """In the order of the experiment. It builds no problem, so it needs none of the user's code."""
    if (directory / RESULT).exists():
        if (directory / RECORD).exists():  # a study's run has none
            Provenance(directory).check(RESULT)
        return [Series.alone(read_result(directory))]
    provenance = Provenance(directory)
    provenance.check(RESULT)
    table = provenance.table
    seeds = range(table["seed"], table["seed"] + table["seeds"])
    problems = [
        {solver: Series(_name_of(problem), solver, seeds) for solver in provenance.solvers}
        for problem in table["problems"]
    ]
    for folder, (index, solver, seed) in provenance.runs():
        if index not in range(len(problems)):
            continue
        own = problems[index]
        series = own.setdefault(solver, Series(_name_of(table["problems"][index]), solver, seeds))
        if (folder / FAILURE).exists():
            series.failed.add(seed)
        elif (folder / RESULT).exists():
            try:
                series.finished[seed] = read_result(folder)
            except InputError as error:
                warnings.warn(f"left out: {error}", stacklevel=2)
    wanted = table.get("budget"), table.get("steps")
    found = [each for own in problems for each in _of_one_budget(list(own.values()), wanted)]
    if not any(series.finished for series in found):
        raise InputError(f"no run in {directory} has finished; continue with `mtrl resume`")
    return [_completed(series, table) for series in found]


def _completed(series: Series, table: Mapping[str, Any]) -> Series:
    ended = series.finished.keys() | series.failed
    gap = next(seed for seed in itertools.count(table["seed"]) if seed not in ended)
    name = series.solver.removesuffix(CONTROL_SUFFIX)
    return dataclasses.replace(
        series,
        held_back={seed for seed in series.finished if not table["seed"] <= seed < gap},
        settings={"learn": table.get("learn") or 0.0} | table["settings"][name],
        control=name + CONTROL_SUFFIX if table["with_controls"] and name == series.solver else None,
    )


def _name_of(problem: Mapping[str, Any]) -> str:
    if "suite" in problem:
        return f"{problem['suite']}-{problem['number']}"
    return str(problem.get("name") or problem.get("python"))


def _of_one_budget(listed: list[Series], wanted: tuple[Any, Any]) -> list[Series]:
    """After a study is resumed with a larger budget, some results may still be of the old one."""
    if not (results := [result for series in listed for result in series.finished.values()]):
        return listed
    latest = max(results, key=lambda r: (r.limits == wanted, r.step_budget or 0, r.budget))
    return [
        dataclasses.replace(
            series,
            problem=latest.problem,
            finished={
                n: each for n, each in series.finished.items() if each.limits == latest.limits
            },
        )
        for series in listed
    ]
