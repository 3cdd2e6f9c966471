"""Several directories' series as one report's: pooled where they agree, and else set apart."""

import copy
import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from mtrl.basics.options import Group, declared
from mtrl.basics.text import shortened
from mtrl.results import Result
from mtrl.storage.record import LIMITS, changes
from mtrl.storage.series import Series
from mtrl.tasks.gym.robot_files import same_robots
from mtrl.tasks.options import DEFAULT_HIDDEN_UNITS, ControlOptions
from mtrl_solvers.registry import CONTROL_SUFFIX

_OF_THE_SEARCH = {
    *(name for name, each in declared(ControlOptions).items() if each.group == Group.CONTROLLER),
    *("linear", "episodes", "normalise", "running_statistics", "short_episodes", "alive_bonus"),
    *("change_cost", "defaults"),
}
"""Keys of a problem that learning, or another release, chooses otherwise for the same tasks."""
_NO_MATTER = {"name", "folder", "compiled"}
_OF_A_METHOD = ("stepping_stones", "init_from", "evaluation_limit")
_MOST_DIFFERENCES = 4


def apart(name: str, source: str) -> str:
    """A control's name keeps its ending."""
    stem = name.removesuffix(CONTROL_SUFFIX)
    return f"{stem} [{source}]{name.removeprefix(stem)}"


def joined(studies: Mapping[str, Sequence[Series]]) -> list[Series]:
    """`studies` are by names that differ. The earlier of two keeps the names that they share."""
    kept: dict[tuple[str, str], Series] = {}
    problems: dict[str, tuple[str, Series]] = {}
    for source, own in studies.items():
        placed = [each for of in _grouped(own, "problem") for each in _placed(of, source, problems)]
        for series in _told_apart(placed, source, kept):
            key = series.problem, series.solver
            kept[key] = _pooled(kept[key], series, source) if key in kept else series
    listed = [each for of in _grouped(kept.values(), "problem") for each in of]
    if len(studies) > 1:
        remarks = *_of_lacking_solvers(listed), *_of_settings_by_problem(listed)
        listed[0] = _remarked(listed[0], *remarks)
    return listed


def _grouped(listed: Iterable[Series], attribute: str) -> list[list[Series]]:
    groups: dict[str, list[Series]] = {}
    for series in listed:
        groups.setdefault(getattr(series, attribute), []).append(series)
    return list(groups.values())


def _remarked(series: Series, *remarks: str) -> Series:
    return dataclasses.replace(series, remarks=(*series.remarks, *remarks))


def _placed(
    own: list[Series], source: str, problems: dict[str, tuple[str, Series]]
) -> list[Series]:
    """One problem's series, under the name of those that they can be compared with."""
    sample = max(own, key=lambda each: bool(each.finished))
    namesakes = [name for name in problems if problems[name][1].problem == sample.problem]
    name = next((each for each in namesakes if not _obstacles(problems[each][1], sample)), None)
    remarks = []
    if name is not None:
        other, first = problems[name]
        if found := _differences(_search(first), _search(sample)):
            remarks = [f"On {name}, {other} and {source} search in different ways ({found})."]
    else:
        name = apart(sample.problem, source) if namesakes else sample.problem
        problems[name] = source, sample
        for other, first in (problems[each] for each in namesakes[:1]):
            remarks = [
                f"{name} is set apart, since the runs of {other} and {source} on {sample.problem} "
                f"cannot be compared ({_obstacles(first, sample)})."
            ]
    return [_remarked(_renamed(each, problem=name), *remarks) for each in own]


def _obstacles(first: Series, second: Series) -> str:
    """What keeps two series from being compared, if anything."""
    ours, theirs = _terms(first), _terms(second)
    if all(robots := [each.get("robot_digest") for each in (ours, theirs)]):
        theirs["robot_digest"] = robots[0] if same_robots(*map(str, robots)) else robots[1]
    learns = any(each.made_with.get("learn") for each in (first, second))
    if not learns and _search(first).get("defaults") == _search(second).get("defaults"):
        ours, theirs = ours | _search(first), theirs | _search(second)
    return _differences(ours, theirs)


def _terms(series: Series) -> dict[str, Any]:
    (problem,) = series.made_with["problems"]
    terms = {key: problem[key] for key in problem if key not in _OF_THE_SEARCH | _NO_MATTER}
    limits = next((each.limits for each in series.finished.values()), None)
    terms |= dict(zip(LIMITS, limits or map(series.made_with.get, LIMITS), strict=True))
    return terms | {"keep_going": series.made_with.get("keep_going", False)}


def _search(series: Series) -> dict[str, Any]:
    (problem,) = series.made_with["problems"]
    if "env" in problem and not problem.get("defaults"):  # a study leaves these out
        problem = {"hidden": DEFAULT_HIDDEN_UNITS, "linear": True} | problem
    return {key: problem[key] for key in problem if key in _OF_THE_SEARCH}


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    said = [
        f"{key}: {' against '.join(_value(each) for each in values)}"
        for key, *values in changes(first, second)
    ]
    more = len(said) - _MOST_DIFFERENCES
    return "; ".join(said[:_MOST_DIFFERENCES] + [f"and {more} more"] * (more > 0))


def _value(value: Any) -> str:
    return "not set" if value is None else shortened(value, 40)


def _told_apart(
    own: list[Series], source: str, kept: Mapping[tuple[str, str], Series]
) -> Iterator[Series]:
    """A solver keeps its name only if that means the same on every problem that both have run."""
    names, remarks = {}, {}
    for group in _grouped(own, "solver"):
        solver = group[0].solver
        stem = f"{solver.removesuffix(CONTROL_SUFFIX)} ["
        earlier = (name for _, name in kept if name.startswith(stem))
        alike = [
            n for n in earlier if n.endswith(CONTROL_SUFFIX) == solver.endswith(CONTROL_SUFFIX)
        ]
        clash = _clash(group, solver, kept)
        fitting = (name for name in dict.fromkeys(alike) if not _clash(group, name, kept))
        names[solver] = next(fitting, apart(solver, source)) if clash else solver
        if clash:
            remarks[solver] = f"The {solver} of {source} is called {names[solver]}, since {clash}."
    for series in own:
        renamed = _renamed(series, solver=names[series.solver])
        if series.solver in remarks:
            theirs = kept.get((series.problem, series.solver), series).settings
            differing = [key for key in theirs if theirs[key] != series.settings.get(key)]
            varied = tuple(dict.fromkeys([*series.varied, *differing]))
            renamed = _remarked(dataclasses.replace(renamed, varied=varied), remarks[series.solver])
        yield dataclasses.replace(renamed, control=names.get(series.control or ""))


def _clash(group: Sequence[Series], name: str, kept: Mapping[tuple[str, str], Series]) -> str:
    for series in group:
        if (other := kept.get((series.problem, name))) is None:
            continue
        ours, theirs = _method(other), _method(series)
        if name.endswith(
            CONTROL_SUFFIX
        ):  # an earlier release does not tell which are not in effect
            shared = ours.keys() & theirs.keys()
            ours, theirs = (
                {key: each[key] for key in each if key in shared} for each in (ours, theirs)
            )
        if found := _differences(ours | _search(other), theirs | _search(series)):
            return f"an earlier one of that name differs from it ({found})"
        for seed in sorted(other.finished.keys() & series.finished.keys()):
            if _bests(other.finished[seed]) != _bests(series.finished[seed]):
                return (
                    f"an earlier one of that name got another result from seed {seed}, so its "
                    "code or machine differed"
                )
    return ""


def _method(series: Series) -> dict[str, Any]:
    return {**series.settings} | {key: series.made_with.get(key) or None for key in _OF_A_METHOD}


def _bests(result: Result) -> str:
    return repr([row.best for row in result.tasks])  # NaN equals NaN


def _renamed(series: Series, **names: str) -> Series:
    if all(getattr(series, key) == name for key, name in names.items()):
        return series
    changed: dict[str, Any] = dict(names)
    finished = {seed: copy.copy(run) for seed, run in series.finished.items()}
    for run in finished.values():  # `replace` would read the arrays that are left on disk
        rows = tuple(dataclasses.replace(row, **changed) for row in run.tasks)
        vars(run).update(changed, tasks=rows)
    return dataclasses.replace(series, finished=finished, **changed)


def _pooled(first: Series, second: Series, source: str) -> Series:
    finished = second.finished | first.finished
    counted = {run.seed for each in (first, second) for run in each.counted}
    remarks = [f"Runs that {source} shares with an earlier study count once."] * bool(
        first.finished.keys() & second.finished.keys()
    )
    return dataclasses.replace(
        first,
        seeds=sorted({*first.seeds, *second.seeds}),
        finished=finished,
        failed=(first.failed | second.failed) - finished.keys(),
        held_back=finished.keys() - counted,
        control=first.control or second.control,
        remarks=(*first.remarks, *second.remarks, *remarks),
    )


def _of_lacking_solvers(listed: Sequence[Series]) -> Iterator[str]:
    solvers = dict.fromkeys(each.solver for each in listed)
    lacking: dict[str, list[str]] = {}
    for group in _grouped(listed, "problem"):
        present = {each.solver for each in group}
        if absent := ", ".join(each for each in solvers if each not in present):
            lacking.setdefault(absent, []).append(group[0].problem)
    for absent, problems in lacking.items():
        who, where = shortened(absent, 200), shortened(", ".join(problems), 200)
        yield f"There are no runs of {who} on {where}, and only runs on one problem are compared."


def _of_settings_by_problem(listed: Sequence[Series]) -> Iterator[str]:
    for first, *others in _grouped(listed, "solver"):
        differing = ((each, _differences(_method(first), _method(each))) for each in others)
        for other, found in itertools.islice((each for each in differing if each[1]), 1):
            yield f"{first.solver} differs between {first.problem} and {other.problem} ({found})."
