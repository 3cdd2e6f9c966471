"""The experiment that a directory belongs to."""

import copy
import dataclasses
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from mtrl.basics.arguments import one_or_more
from mtrl.basics.errors import InputError, RunError
from mtrl.basics.files import FORMAT_VERSION, PARTIAL, read_arrays, write_arrays, write_atomically
from mtrl.basics.limits import MAX_EXPERIMENT_BYTES, MAX_RUNS
from mtrl.basics.literals import restored, stored
from mtrl.basics.text import encodable
from mtrl.experiments.earlier_formats import table_as_begun
from mtrl.experiments.experiment import (
    Experiment,
    make_experiment,
    problem_table,
)
from mtrl.experiments.growth import Growth
from mtrl.experiments.learning_choice import left_to_defaults
from mtrl.experiments.recipes import build_problems, robot_has_changed, with_defaults_of
from mtrl.experiments.solver_code import code_digest
from mtrl.experiments.variant_names import Name
from mtrl.experiments.warm_start import normalising_as
from mtrl.storage.directory import RECORD
from mtrl.storage.run_files import RESULTS_CSV
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.networks import Layers, layers_of, with_layers
from mtrl.tasks.problem import Problem

SETTINGS = "settings.toml"
LIMITS = ("budget", "steps")
_FOLDER = r"problems\[\d+\]\.folder"  # a run may be moved, along with the files that it names
_PACKAGES = ("mtrl-evo", "numpy", "numba", "gymnasium", "torch", "scipy")
_BYTECODE = sys.implementation.cache_tag  # digests of code differ between versions of Python


def settings_text(table: dict[str, Any]) -> str:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | table | {"versions": versions})


def save_experiment(directory: Path, experiment: Experiment) -> None:
    starts = {str(i): start for i, start in enumerate(experiment.starts) if start is not None}
    header: dict[str, Any] = {
        "experiment": experiment.table(),
        "is_study": experiment.is_study,
        "runs_carry_settings": True,
        "code": {_BYTECODE: _digests(experiment)},
        "of_transfer": experiment.of_transfer,
    }
    with suppress(TypeError):  # then solvers that are added later get their defaults
        header["given_settings"] = stored(experiment.given_settings)
    if experiment.learn or experiment.init_from:  # either may have replaced a default network
        header["layers"] = [list(map(layers_of, each.tasks)) for each in experiment.problems]
    for index, problem in enumerate(experiment.problems if starts else ()):
        for place, task in enumerate(problem.tasks):  # as the policies that it starts from had them
            if isinstance(task, ControlTask):
                limit = np.array(task.adapter.observation_limit or 0.0)
                starts |= {
                    f"{index}.{place}.statistics": task.adapter.statistics,
                    f"{index}.{place}.limit": limit,
                }
    _write(directory, starts, header)


def _digests(experiment: Experiment) -> dict[str, str]:
    return {solver.name: code_digest(solver) for solver in experiment.solvers}


def update_experiment(directory: Path, experiment: Experiment) -> None:
    """Record a raised budget, whose old results are kept, and what a study has gained."""
    arrays, header = read_record(directory)
    recorded, wanted = header["experiment"], experiment.table()
    table = recorded | {
        "solvers": recorded["solvers"] + wanted["solvers"][len(recorded["solvers"]) :],
        "settings": wanted["settings"] | recorded["settings"],
        "seeds": wanted["seeds"],
        "with_controls": wanted["with_controls"],
    }
    old, new = ({k: each[k] for k in LIMITS if k in each} for each in (recorded, wanted))
    if old != new:
        if (results := directory / RESULTS_CSV).exists():
            limit = f"{old['steps']}-steps" if "steps" in old else old.get("budget", "default")
            write_atomically(directory / f"results-at-{limit}.csv", results.read_bytes())
        table = new | {key: value for key, value in table.items() if key not in LIMITS}
        header.setdefault("earlier_limits", []).append(old)
    if first_change(recorded, table) or not (directory / SETTINGS).exists():
        code = header.setdefault("code", {})
        new_code = {k: v for k, v in _digests(experiment).items() if k not in _solvers_of(recorded)}
        code[_BYTECODE] = new_code | code.get(_BYTECODE, {})
        header |= {"experiment": table, "of_transfer": experiment.of_transfer}
        _write(directory, arrays, header)


def _solvers_of(table: Mapping[str, Any]) -> set[str]:
    return {Name.read(name).solver for name in table["settings"]}


def _write(directory: Path, arrays: Mapping[str, np.ndarray], header: dict[str, Any]) -> None:
    """The record is what counts. `settings.toml` is its copy for people and for --config.

    A kill in between leaves no copy, which `resume` makes again; an old one would pass for an edit.
    """
    try:
        text = settings_text(header["experiment"])
    except TypeError as error:
        raise InputError(f"a setting cannot be stored in {SETTINGS}: {error}") from None
    is_too_large = len(encodable(text).encode()) > MAX_EXPERIMENT_BYTES
    if is_too_large and len(header["experiment"]["solvers"]) > 1:
        raise InputError(
            f"{SETTINGS} would be over the limit of {MAX_EXPERIMENT_BYTES:,} bytes; split the "
            "study, and join the parts with `mtrl report`"
        )
    aside = directory / PARTIAL.replace("*", "settings")
    with suppress(FileNotFoundError):
        (directory / SETTINGS).rename(aside)
    try:
        write_arrays(directory / RECORD, arrays, header | {"version": FORMAT_VERSION})
    except RunError:
        with suppress(FileNotFoundError):
            aside.rename(directory / SETTINGS)
        raise
    aside.unlink(missing_ok=True)
    write_atomically(directory / SETTINGS, text)


def study_of(directory: Path) -> Path | None:
    """The study of which it is a run, if any."""
    above = (*directory.parents[3:4], *Path(os.path.realpath(directory)).parents[3:4])
    return next((each for each in above if os.path.isfile(each / RECORD)), None)  # noqa: PTH113


def read_record(directory: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays and the header that `save_experiment` wrote."""
    if not os.path.isfile(directory / RECORD):  # noqa: PTH113 - Path.is_file raises if denied
        if study := study_of(directory):
            raise InputError(f"{directory} is one run of a study; name the study, {study}")
        raise InputError(
            f"{directory} is not the directory of a run or a study: it has no {RECORD}"
        )
    arrays, header = read_arrays(
        directory / RECORD, f"start again with --config {directory / SETTINGS}"
    )
    header["experiment"] = table_as_begun(header["experiment"], header.get("version", 1))
    return arrays, header


def load_experiment(
    directory: Path,
    problems: Problem | Iterable[Problem] | None = None,
    growth: Growth | None = None,
    **limits: Any,
) -> Experiment:
    """The directory's experiment. It may grow, and `budget` and `steps` may rise.

    Where either of those is given, the other no longer applies.
    """
    starts, header = read_record(directory)
    recorded = header["experiment"]
    table = copy.deepcopy(recorded)
    if growth:
        growth.prepare(recorded, header["is_study"])
    limits = {name: limit for name, limit in limits.items() if limit is not None}
    if (directory / SETTINGS).exists():
        from mtrl.experiments.file import read_experiment

        edited = read_experiment(directory / SETTINGS)
        _refuse_changes(recorded, edited, f"in {directory / SETTINGS}")
        if not limits and any(edited.get(name, 0) > recorded.get(name, 0) for name in LIMITS):
            limits = {name: edited[name] for name in LIMITS if name in edited}
    recipes = table.pop("problems")
    if problems is None:
        listed = [problem for recipe in recipes for problem in build_problems(recipe)]
    else:
        given = one_or_more("problems", problems, MAX_RUNS)
        listed = _as_recorded(given, recipes, header.get("layers"))
    if any(map(robot_has_changed, recipes, listed)):
        raise InputError(
            "the robot has changed, and a run cannot be resumed on another robot; put the old "
            "file back, or go on from these policies in a new run with --init-from"
        )
    listed = [_normalising_as_recorded(*each, starts) for each in enumerate(listed)]
    own_starts = [starts.get(str(index)) for index in range(len(listed))]

    def made(others: Mapping[str, Any]) -> Experiment:
        return make_experiment(
            listed, is_study=header["is_study"], starts=own_starts, **table | others
        )

    before, raised = made({}), dict.fromkeys(LIMITS) | limits if limits else {}
    after = made(raised) if raised else before
    for problem in listed:
        for name, old, new in zip(
            LIMITS, before.limits(problem), after.limits(problem), strict=True
        ):
            if old and new and new < old:
                raise InputError(f"resuming may raise the {name} from {old:,}, but not lower it")
    if growth:
        given = restored(header.get("given_settings", recorded["settings"]))
        after = growth.of(
            after, lambda solvers: made(raised | {"solvers": solvers, "settings": given})
        )
    # The controls that it has stay as they are, even if a solver now declares otherwise.
    of_transfer = {**after.of_transfer, **header.get("of_transfer", {})}
    after = dataclasses.replace(after, of_transfer=of_transfer)
    digests = header.get("code", {}).get(_BYTECODE, {})
    for solver in after.solvers:
        if solver.name in digests and digests[solver.name] != code_digest(solver):
            warnings.warn(
                f"the code of the solver {solver.name} has changed since {directory} was begun, so "
                "its results may mix both versions; for those of one, start again",
                stacklevel=4,
            )
    return after


def _as_recorded(
    problems: list[Any], recipes: list[dict[str, Any]], layers: list[list[Layers]] | None
) -> list[Problem]:
    """The problems given, with the defaults that they had when the run began."""
    if len(problems) != len(recipes) or not all(isinstance(each, Problem) for each in problems):
        raise InputError(f"give the {len(recipes)} problem(s) that the run was begun with")
    chosen = []
    for index, (problem, recipe) in enumerate(zip(problems, recipes, strict=True)):
        own = _with_recorded_defaults(problem, recipe)
        if layers and len(layers[index]) == len(own.tasks):
            own = with_layers(own, [each and (tuple(each[0]), each[1]) for each in layers[index]])
        # Digests that differ may be of the same robot, which `robot_has_changed` decides.
        given = problem_table(own) | {"robot_digest": recipe.get("robot_digest")}
        if "defaults" in recipe and "python" not in recipe:  # it did not have all of today's keys
            given = {key: value for key, value in given.items() if key in recipe or value}
        given = {k: v for k, v in given.items() if k in recipe or k not in left_to_defaults(own)}
        place, dated = f"problems[{index}]", {"defaults": own.defaults}
        _refuse_changes({place: recipe | dated}, {place: given | dated}, "in the problem given")
        own.recipe = None if "python" in recipe else recipe
        chosen.append(own)
    return chosen


def _with_recorded_defaults(problem: Problem, recipe: Mapping[str, Any]) -> Problem:
    """A copy, which has no recipe of its own if the run had none."""

    def as_of(version: int | None) -> Problem:
        own = with_defaults_of(version, problem) if version else problem.with_tasks(problem.tasks)
        own.recipe = None if "python" in recipe else own.recipe
        return own

    own = as_of(recipe.get("defaults"))
    # A version 1 run of Python objects that version 2 resumed does not say that it is that old.
    if "python" in recipe and own.defaults == 2 and problem_table(own) != recipe:
        first = as_of(1)
        return first if problem_table(first) == {**recipe, "defaults": 1} else own
    return own


def _normalising_as_recorded(
    index: int, problem: Problem, arrays: Mapping[str, np.ndarray]
) -> Problem:
    tasks = list(problem.tasks)
    for place, task in enumerate(tasks):
        if isinstance(task, ControlTask) and (key := f"{index}.{place}.statistics") in arrays:
            limit = float(arrays[f"{index}.{place}.limit"]) or None
            adapter = dataclasses.replace(task.adapter, observation_limit=limit)
            tasks[place] = normalising_as(task, adapter.with_statistics(arrays[key]))
    return problem.with_tasks(tasks)


def _refuse_changes(before: Mapping[str, Any], after: Mapping[str, Any], where: str) -> None:
    if change := first_change(before, {**after, **{name: before.get(name) for name in LIMITS}}):
        key, old, new = change
        raise InputError(
            f"{key} was {old!r} and is {new!r} {where}; resuming may raise the budget, or add "
            "--solvers or --seeds, and change nothing else. To go on from these policies in a new "
            "run, use --init-from"
        )


def first_change(
    before: Mapping[str, Any], after: Mapping[str, Any]
) -> tuple[str, Any, Any] | None:
    return next(changes(before, after), None)


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Between two tables of experiments: each key, and its two values."""
    if before == after:
        return
    old, new = (dict(_flattened(restored(dict(each)))) for each in (before, after))
    for key in old | new:
        was, now = old.get(key), new.get(key)
        if was != now and repr(was) != repr(now) and not re.fullmatch(_FOLDER, key):  # as with NaN
            yield key, was, now


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and key == "problems":
        for index, item in enumerate(value):
            yield from _flattened(item, f"{key}[{index}]")
    else:  # a file may give a list of one as that one value
        value = _in_lists(value)
        yield key, value[0] if isinstance(value, list) and len(value) == 1 else value


def _in_lists(value: Any) -> Any:
    """As settings.toml has it. Format version 1 held tuples and arrays as lists."""
    if isinstance(value, str):
        return encodable(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _in_lists(item) for key, item in value.items()}
    return [_in_lists(item) for item in value] if isinstance(value, list | tuple) else value
