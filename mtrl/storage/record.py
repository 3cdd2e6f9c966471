"""The experiment that a directory belongs to."""

import copy
import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError
from mtrl.basics.files import FORMAT_VERSION, read_arrays, write_arrays, write_atomically
from mtrl.basics.limits import MAX_RUNS
from mtrl.experiments.experiment import Experiment, make_experiment, problem_table
from mtrl.experiments.recipes import build_problems
from mtrl.storage.directory import RECORD
from mtrl.storage.run_files import RESULTS_CSV
from mtrl.tasks.problem import Problem

SETTINGS = "settings.toml"
_PACKAGES = ("mtrl-evo", "numpy", "numba", "gymnasium", "torch", "scipy")


def settings_text(experiment: Experiment) -> str:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return tomli_w.dumps(
        {"format_version": FORMAT_VERSION} | experiment.table() | {"versions": versions}
    )


def save_experiment(directory: Path, experiment: Experiment) -> None:
    """The record is what counts. `settings.toml` is its copy for people and for --config."""
    starts = {str(i): start for i, start in enumerate(experiment.starts) if start is not None}
    header = {"experiment": experiment.table(), "is_study": experiment.is_study}
    write_arrays(directory / RECORD, starts, header)
    write_atomically(directory / SETTINGS, settings_text(experiment))


def update_experiment(directory: Path, experiment: Experiment) -> None:
    """Record a raised budget, and keep the results of the old one."""
    recorded = read_record(directory)[1]["experiment"]
    raised = recorded.get("budget") != experiment.table().get("budget")
    if raised and (directory / RESULTS_CSV).exists():
        earlier = directory / f"results-at-{recorded.get('budget', 'default')}.csv"
        write_atomically(earlier, (directory / RESULTS_CSV).read_bytes())
    if raised or not (directory / SETTINGS).exists():
        save_experiment(directory, experiment)


def read_record(directory: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays and the header that `save_experiment` wrote."""
    if not os.path.isfile(directory / RECORD):  # noqa: PTH113 - Path.is_file raises if denied
        if study := next(
            (each for each in directory.parents[3:4] if (each / RECORD).exists()), None
        ):
            raise InputError(f"{directory} is one run of a study; name the study, {study}")
        raise InputError(
            f"{directory} is not the directory of a run or a study: it has no {RECORD}"
        )
    return read_arrays(directory / RECORD, mend=f"start again with --config {directory / SETTINGS}")


def load_experiment(
    directory: Path, problems: Problem | Iterable[Problem] | None = None, budget: int | None = None
) -> Experiment:
    """The directory's experiment. Only its budget may differ from what it was, and only upwards."""
    starts, header = read_record(directory)
    recorded = header["experiment"]
    table = copy.deepcopy(recorded)
    if (directory / SETTINGS).exists():
        from mtrl.experiments.file import read_experiment

        edited = read_experiment(directory / SETTINGS)
        _refuse_changes(recorded, edited, f"in {directory / SETTINGS}")
        if budget is None and edited.get("budget", 0) > recorded.get("budget", 0):
            budget = edited["budget"]
    recipes = table.pop("problems")
    if problems is None:
        listed = [problem for recipe in recipes for problem in build_problems(recipe)]
    else:
        listed = one_or_more("problems", problems, MAX_RUNS)
        given = [problem_table(each) if isinstance(each, Problem) else {} for each in listed]
        _refuse_changes({"problems": recipes}, {"problems": given}, "in the problem given")
    before = table.get("budget") or max(problem.budget for problem in listed)
    if budget is not None:
        table["budget"] = budget
    own_starts = [starts.get(str(index)) for index in range(len(listed))]
    experiment = make_experiment(listed, is_study=header["is_study"], starts=own_starts, **table)
    if (experiment.budget or before) < before:
        raise InputError(f"resuming may raise the budget, which is {before:,}, but not lower it")
    return experiment


def _refuse_changes(before: Mapping[str, Any], after: Mapping[str, Any], where: str) -> None:
    old, new = dict(_flattened(before)), dict(_flattened(after))
    for key in old | new:
        if key != "budget" and old.get(key) != new.get(key):
            raise InputError(
                f"{key} was {old.get(key)!r} and is {new.get(key)!r} {where}; resuming may raise "
                "the budget and change nothing else"
            )


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and key == "problems":
        for index, item in enumerate(value):
            yield from _flattened(item, f"{key}[{index}]")
    else:  # a file may give a list of one as that one value
        yield key, value[0] if isinstance(value, list) and len(value) == 1 else value
