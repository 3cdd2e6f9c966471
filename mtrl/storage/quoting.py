"""Figures from elsewhere as series, beside the runs that they can be compared with."""

import dataclasses
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.text import shortened
from mtrl.results import Result, TaskResult
from mtrl.storage.figures_file import Entry, read_figures
from mtrl.storage.joining import apart
from mtrl.storage.series import Quoted, Series
from mtrl_solvers.validation import unknown_name


def with_figures(ours: Sequence[Series], path: Path, source: str) -> list[Series]:
    """Our runs tell what a problem's tasks are, and whether more is better."""
    runs: dict[str, Result] = {}
    for series in ours:
        for result in series.finished.values():
            runs.setdefault(series.problem, result)
    placed, remarks = _by_problem(read_figures(path), runs, source)
    first = _number_of_the_first_task(placed, runs)
    groups: dict[tuple[str, str], dict[int, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    spellings: dict[str, str] = {}
    for problem, entry in placed:
        name = entry.cells["solver"]
        solver = spellings.setdefault(_folded(name).removesuffix("."), name)
        groups[problem, solver][_task(entry, runs[problem], first)].append(entry)
    taken = {_folded(series.solver) for series in ours}
    quoted = [
        Series(
            problem,
            apart(solver, source) if _folded(solver) in taken else solver,
            source=source,
            quoted={n: _quoted(tasks[n], runs[problem].tasks[n]) for n in sorted(tasks)},
        )
        for (problem, solver), tasks in groups.items()
    ]
    names = shortened(", ".join(dict.fromkeys(series.solver for series in quoted)), 200)
    remarks = [f"The figures of {names} come from {source}, and were not run here.", *remarks]
    quoted[0] = dataclasses.replace(quoted[0], remarks=tuple(remarks))
    order = list(dict.fromkeys(series.problem for series in ours))
    return sorted([*ours, *quoted], key=lambda series: order.index(series.problem))


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _by_problem(
    entries: Sequence[Entry], runs: dict[str, Result], source: str
) -> tuple[list[tuple[str, Entry]], list[str]]:
    """The entries that can be compared with a problem's runs, and sentences about the others."""
    placed, left_out = [], defaultdict[str, dict[str, None]](dict)
    meant: dict[str, list[str]] = {}
    for entry in entries:
        name = "-".join(entry.cells[key] for key in ("suite", "problem") if key in entry.cells)
        if name not in meant:
            meant[name] = _problems_called(name, list(runs), entry)
        obstacles = {each: _obstacle(entry, runs[each]) for each in meant[name]}
        if fitting := [each for each in obstacles if not obstacles[each]]:
            placed.append((fitting[0], entry))
        else:
            left_out[next(iter(obstacles.values()), "no study here has that problem")][name] = None
    remarks = [
        f"The figures of {source} on {shortened(', '.join(names), 200)} are left out, since {why}."
        for why, names in left_out.items()
    ]
    if not placed:
        unknown = f" The studies have {shortened(', '.join(runs), 200)}." * (
            not any(meant.values())
        )
        raise InputError(f"nothing in {source} can be compared: {remarks[0]}{unknown}")
    if any(not entry.cells.keys() & {"budget", "step_budget"} for _, entry in placed):
        remarks.append(f"{source} does not give its budget, which is taken to be ours.")
    generated = [entry for name, entry in placed if runs[name].tasks[0].instances == "generated"]
    if any("instances" not in entry.cells for entry in generated):
        remarks.append(
            f"{source} does not name its instances. Ours are generated; papers use official ones."
        )
    return placed, remarks


def _problems_called(name: str, problems: Sequence[str], entry: Entry) -> list[str]:
    """With those of that name that were set apart. A suite's problem may go by its number."""
    plain = {each: _folded(re.sub(r" \[.*\]$", "", each)) for each in problems}
    wanted = _folded(name)
    if found := [each for each in problems if wanted in (_folded(each), plain[each])]:
        return found
    if number := re.fullmatch(r"(\d+)([.,]0*)?", wanted):
        found = [
            each for each in problems if re.search(rf"-{number[1]}(-off-centre)?$", plain[each])
        ]
    elif not wanted:
        found = list(problems)
    if len(different := dict.fromkeys(plain[each] for each in found)) > 1:
        raise InputError(
            f"{entry.place}: its problem could be {shortened(' or '.join(different), 120)}; give "
            "the whole name in the column problem"
        )
    return found


def _obstacle(entry: Entry, run: Result) -> str:
    row = run.tasks[0]
    ours = dict(zip(("budget", "step_budget"), run.limits, strict=True))
    for key, own in (ours | {"instances": row.instances}).items():
        if key in entry.cells and _folded(str(entry.cells[key])) != _folded(str(own)):
            return f"they have the {key} {entry.cells[key]}, and ours {own or 'none'}"
    measures = {_folded(each.measure) for each in run.tasks}
    if "measure" in entry.cells and _folded(entry.cells["measure"]) not in measures:
        return f"they measure {entry.cells['measure']}, and ours {row.measure}"
    return ""


def _named(entry: Entry, run: Result) -> list[int]:
    name = _folded(entry.cells.get("task", ""))
    return [row.task_index for row in run.tasks if name in map(_folded, (row.task, row.label))]


def _number(entry: Entry, run: Result) -> int | None:
    """Of a task that is given neither by its index nor by its name."""
    if "task_index" in entry.cells or _named(entry, run):
        return None
    found = re.fullmatch(r"(?:t|task ?)?(\d{1,9})(?:[.,]0*)?", _folded(entry.cells.get("task", "")))
    return int(found[1]) if found else None


def _number_of_the_first_task(placed: Sequence[tuple[str, Entry]], runs: dict[str, Result]) -> int:
    """Papers count from 1, and mtrl from 0."""
    numbered = [
        (number, len(runs[problem].tasks), entry)
        for problem, entry in placed
        if (number := _number(entry, runs[problem])) is not None
    ]
    if not numbered or any(number == 0 for number, _, _ in numbered):
        return 0
    if any(number >= tasks for number, tasks, _ in numbered):
        return 1
    raise InputError(
        f"{numbered[0][2].place}: the tasks' numbers could count from 0 or from 1; give their "
        "names, or count from 0 in a column task_index"
    )


def _task(entry: Entry, run: Result, first: int) -> int:
    named, number = _named(entry, run), _number(entry, run)
    index = entry.cells.get("task_index", None if number is None else number - first)
    if index is None and "task" in entry.cells and not named:
        unknown = unknown_name("task", entry.cells["task"], (row.task for row in run.tasks[:20]))
        raise InputError(f"{entry.place}: {unknown}")
    if index is None and len(possible := named or range(len(run.tasks))) > 1:
        raise InputError(f"{entry.place}: it could be several tasks; give its task_index, from 0")
    index = possible[0] if index is None else index
    if index >= len(run.tasks):
        raise InputError(
            f"{entry.place}: {run.problem} has only {len(run.tasks)} task(s), and task_index "
            "counts from 0"
        )
    if named and index not in named:
        raise InputError(
            f"{entry.place}: task {index} of {run.problem} is {run.tasks[index].task!r}, and not "
            f"{entry.cells['task']!r}"
        )
    return int(index)


def _quoted(entries: Sequence[Entry], task: TaskResult) -> Quoted:
    seen: dict[object, Entry] = {}
    summed_up = any("mean" in entry.cells for entry in entries)
    for entry in entries:
        run = "mean" if summed_up else entry.cells.get("seed", entry.place)
        if (earlier := seen.setdefault(run, entry)) is not entry:
            raise InputError(
                f"{entry.place} repeats {earlier.place.rpartition(', ')[2]}: both give "
                f"{entry.cells['solver']} on task {task.label}" + f", seed {run}" * (not summed_up)
            )
    about, cells = (task.task, task.measure, task.maximize), entries[0].cells
    if "mean" in cells:
        return Quoted(*about, cells["mean"], cells.get("deviation", math.nan), cells.get("runs"))
    values = np.array([entry.cells["best"] for entry in entries])
    deviation = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    return Quoted(*about, float(values.mean()), deviation, len(values), tuple(values.tolist()))
