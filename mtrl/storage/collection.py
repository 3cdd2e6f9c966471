"""The results in a directory, and which of them a report may count."""

import dataclasses
import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.files import read_header
from mtrl.experiments.variant_names import Name
from mtrl.results import Result
from mtrl.storage.directory import RECORD
from mtrl.storage.on_disk import left_on_disk
from mtrl.storage.provenance import Place, Provenance
from mtrl.storage.record import study_of
from mtrl.storage.run_files import FAILURE, RESULT, read_recipe, read_result
from mtrl.storage.series import Series

BYTES_IN_MEMORY = 250_000_000
"""Of a study's results. The arrays of any further ones are read when they are needed."""


def finished_runs(directory: Path) -> list[Result]:
    return [result for series in read_series(directory) for result in series.counted]


def read_series(directory: Path) -> list[Series]:
    """In the order of the experiment. It builds no problem, so it needs none of the user's code."""
    if (directory / RESULT).exists() and not (directory / RECORD).exists():
        return [_run_of_a_study(directory)]
    provenance = Provenance(directory)
    provenance.check(RESULT)
    problems = [
        {each.label: _planned(provenance, index, each.label) for each in provenance.entrants}
        for index in range(len(provenance.table["problems"]))
    ]
    room = BYTES_IN_MEMORY
    for folder, (index, solver, seed) in provenance.runs():
        if index not in range(len(problems)):
            continue
        if solver not in problems[index]:
            problems[index][solver] = _planned(provenance, index, solver)
        series = problems[index][solver]
        if (folder / FAILURE).exists():
            series.failed.add(seed)
        elif (folder / RESULT).exists():
            try:
                result, room = read_result(folder), room - (folder / RESULT).stat().st_size
                series.finished[seed] = result if room > 0 else left_on_disk(result)
            except InputError as error:
                if folder == directory:
                    raise
                warnings.warn(f"left out: {error}", stacklevel=2)
    wanted = provenance.table.get("budget"), provenance.table.get("steps")
    found = [each for own in problems for each in _of_one_budget(list(own.values()), wanted)]
    if not any(series.finished for series in found):
        raise InputError(f"no run in {directory} has finished; continue with `mtrl resume`")
    return list(map(_up_to_the_first_gap, found))


def _run_of_a_study(folder: Path) -> Series:
    """Its study tells its settings, unless it has been moved out of that."""
    alone, header = Series.alone(read_result(folder)), read_header(folder / RESULT)
    if study := study_of(folder):
        provenance = Provenance(study)
        for path, (index, solver, _) in provenance.runs():
            if path.samefile(folder) and index in range(len(provenance.table["problems"])):
                planned = _planned(provenance, index, solver)
                alone = dataclasses.replace(
                    planned, problem=alone.problem, seeds=alone.seeds, finished=alone.finished
                )
    recipe = {"problems": [read_recipe(folder) or {"python": alone.problem}]}
    return dataclasses.replace(alone, made_with=header.get("made_with", alone.made_with or recipe))


def _planned(provenance: Provenance, index: int, solver: str) -> Series:
    table, entrant = provenance.table, provenance.by_label[solver]
    name = Name.read(entrant.variant)
    settings = {"learn": table.get("learn") or 0.0} | table["settings"][entrant.variant]
    unused = provenance.of_transfer.get(name.solver, ()) if solver != entrant.variant else ()
    return Series(
        _name_of(table["problems"][index]),
        solver,
        range(table["seed"], table["seed"] + table["seeds"]),
        settings={key: value for key, value in settings.items() if key not in unused},
        base=name.solver,
        varied=tuple(key for key in name.changes if key not in unused),
        made_with=provenance.of(Place(index, solver, table["seed"])),
        control=entrant.control,
    )


def _up_to_the_first_gap(series: Series) -> Series:
    ended, first = series.finished.keys() | series.failed, series.seeds[0]
    gap = next(seed for seed in itertools.count(first) if seed not in ended)
    held_back = {seed for seed in series.finished if not first <= seed < gap}
    return dataclasses.replace(series, held_back=held_back)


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
