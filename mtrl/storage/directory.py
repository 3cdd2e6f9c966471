"""An output directory: its lock, and the experiment that it belongs to."""

import copy
import itertools
import os
import platform
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import tomli_w

from mtrl.errors import InputError
from mtrl.experiments.experiment import Experiment, make_experiment, problem_table
from mtrl.experiments.recipes import build_problems
from mtrl.storage.files import FORMAT_VERSION, PARTIAL, read_arrays, write_arrays, write_atomically
from mtrl.storage.run_files import RESULTS_CSV
from mtrl.tasks.problem import Problem

SETTINGS, _RECORD, _LOCK = "settings.toml", "experiment.safetensors", ".lock"
_PACKAGES = ("mtrl-evo", "numpy", "numba", "gymnasium", "torch", "scipy")


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "unnamed"


def fresh_directory(name: str) -> Path:
    """A path under runs/ that is not taken, even by a process that starts in the same second."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{slug(name)}-{os.getpid() % 4096:03x}"
    paths = (Path("runs", stem + f"-{number}" * (number > 1)) for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def check_unused(directory: Path) -> None:
    try:
        names = {path.name for path in directory.iterdir() if not path.match(PARTIAL)} - {_LOCK}
    except FileNotFoundError:
        return
    except (OSError, ValueError) as error:
        raise _unusable(directory, error) from None
    if names:
        resumable = f", or continue it with `mtrl resume {directory}`" * (_RECORD in names)
        raise InputError(f"{directory} is not empty; choose another --out{resumable}")


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    lock = filelock.FileLock(directory / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another process is working in {directory}; wait for it or stop it"
        ) from None
    except OSError as error:
        raise _unusable(directory, error) from None
    try:
        for leftover in directory.rglob(PARTIAL):  # of a process that was killed
            leftover.unlink()
        yield
    finally:
        lock.release()


@contextmanager
def created(directory: Path, experiment: Experiment) -> Iterator[None]:
    check_unused(directory)
    with locked(directory):
        check_unused(directory)
        save_experiment(directory, experiment)
        yield


def _unusable(directory: Path, error: Exception) -> InputError:
    return InputError(f"cannot use {directory} as a directory: {getattr(error, 'strerror', error)}")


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
    write_arrays(directory / _RECORD, starts, header)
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
    if not os.path.isfile(directory / _RECORD):  # noqa: PTH113 - Path.is_file raises if denied
        raise InputError(
            f"{directory} is not the directory of a run or a study: it has no {_RECORD}"
        )
    return read_arrays(
        directory / _RECORD, mend=f"start again with --config {directory / SETTINGS}"
    )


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
        listed = list(problems) if isinstance(problems, Iterable) else [problems]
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
