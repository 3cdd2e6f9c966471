"""Figures of what goes on within one solver: its transfers, and its own quantities."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mtrl.reports import curves, panels, scales
from mtrl.reports.panels import MOST_PANELS, TASKS_OF_A_PROBLEM, Chart, Panel, Style
from mtrl.reports.sources import Sources
from mtrl.reports.tables import MANY_TASKS
from mtrl.reports.transfer import WINS, has_transfers
from mtrl.results import Result
from mtrl_solvers.registry import CONTROL_SUFFIX

_OTHERS: Style = {"color": "0.75", "linewidth": 0.4, "zorder": 1}
_WHOLE: Style = {"color": "black", "linewidth": 1.2}
_MOST_OTHERS, _MOST_MAPS, _MOST_PAIRS = 100, 20, 1_000_000
_SOME = " Only the first problems and solvers are drawn."

Runs = Sequence[Result]
"""One solver's, on one problem."""


def charts(groups: Sequence[Runs]) -> Iterator[Chart]:
    """`groups` are in the order of the problems."""
    own = [runs for runs in groups if not runs[0].solver.endswith(CONTROL_SUFFIX)] or groups
    transferring = [runs for runs in own if has_transfers(runs)]
    pairs = np.cumsum([len(runs[0].tasks) ** 2 for runs in transferring])
    transferring = transferring[: max(1, int(sum(pairs <= _MOST_PAIRS)))]
    sources = functools.cache(lambda number: Sources(transferring[number]))

    def heat_maps(title: str, stem: str, note: str, draw: Any, wanted: Any) -> Chart:
        numbers = [n for n, runs in enumerate(transferring) if wanted(runs)]
        drawn: list[Panel] = [partial(draw, sources(number)) for number in numbers[:_MOST_MAPS]]
        return Chart(title, stem, note + _SOME * (len(drawn) < len(numbers)), drawn, {})

    note = "The share of each task's offspring that drew on each other task."
    yield heat_maps("Who transferred to whom", "transfers", note, _shares, bool)

    def is_large(runs: Runs) -> bool:
        return len(runs[0].tasks) >= MANY_TASKS and runs[0].transfer_outcomes is not None

    note = f"{WINS} Lighter is better. A pair with no offspring to compare is hatched."
    yield heat_maps("Whose offspring did better", "source-map", note, _wins, is_large)

    drawn, shown, some = _first_that_fit(transferring, lambda n: _source_panels(sources(n)))
    note = f"{WINS} Each curve is a source: the mean over the runs, with its 95% interval."
    if any(len(runs[0].tasks) > TASKS_OF_A_PROBLEM for runs in shown):
        note += f" Only the first {TASKS_OF_A_PROBLEM} targets are drawn."
    legend = _legend(shown, "from ")
    yield Chart("Offspring by their source, over time", "sources", note + some, drawn, legend)

    drawn, shown, some = _first_that_fit(own, lambda number: _quantity_panels(own[number]))
    note = (
        "Means over the runs, for each task. A plain black curve is of all tasks together. What "
        "is always the same is left out."
    )
    yield Chart("The solvers' own quantities", "diagnostics", note + some, drawn, _legend(shown))


def _first_that_fit(
    groups: Sequence[Runs], panels_of: Callable[[int], list[Panel]]
) -> tuple[list[Panel], Sequence[Runs], str]:
    """The first problem gets more room, so that every solver has a chance to be seen."""
    drawn: list[Panel] = []
    for number, runs in enumerate(groups):
        room = MOST_PANELS * 3 // 2 if runs[0].problem == groups[0][0].problem else MOST_PANELS
        if len(drawn) + len(own := panels_of(number)) > room:
            return drawn or own[:room], groups[: max(number, 1)], _SOME
        drawn += own
    return drawn, groups, ""


def _legend(groups: Sequence[Runs], prefix: str = "") -> dict[str, Style]:
    """Tasks are named if all problems agree on the names."""
    tasks = list(itertools.zip_longest(*(runs[0].tasks for runs in groups)))
    labels = [{row.label for row in rows if row} for rows in tasks[:TASKS_OF_A_PROBLEM]]
    agree = all(len(each) == 1 for each in labels)
    legend = {
        f"{prefix}task {panels.abridged(min(each), 40) if agree else n}": panels.line_style(n)
        for n, each in enumerate(labels)
    }
    return legend | ({f"{prefix}other tasks": _OTHERS} if len(tasks) > len(labels) else {})


def _plot_tasks(axes: Axes, along: np.ndarray, values: np.ndarray, dotted: bool = False) -> None:
    """Of (points, tasks). `dotted` marks every point, as some may stand alone."""
    for task, column in enumerate(values.T[:TASKS_OF_A_PROBLEM]):
        marks = {"markevery": None, "markersize": 2.6} if dotted else {}
        axes.plot(along, column, **panels.line_style(task) | marks)
    others = values[:, TASKS_OF_A_PROBLEM:][:, :_MOST_OTHERS]
    if others.size:  # as one line with gaps, which is far quicker to draw
        gaps = np.pad(others, [(0, 1), (0, 0)], constant_values=np.nan)
        axes.plot(np.tile(np.r_[along, np.nan], others.shape[1]), gaps.T.ravel(), **_OTHERS)


def _heat_map(axes: Axes, found: Sources, values: np.ndarray, colours: str, top: float) -> Any:
    shown = axes.imshow(values, colours, vmin=0, vmax=top, aspect="auto", interpolation="nearest")
    if len(values) <= 4:
        for (row, column), value in np.ndenumerate(values):
            dark = sum(shown.to_rgba(np.array(value))[:3]) < 1.45
            text, colour = f"{value:.0%}" * math.isfinite(value), "white" if dark else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=6)
    panels.set_title(axes, found.problem, found.solver)
    axes.set(xlabel="drew on task", ylabel="offspring of task")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    if len(values) > 4:
        box = axes.get_position()
        inch = box.width / panels.inches(axes)
        axes.set_position((box.x0 - 0.14 * inch, box.y0, box.width - 0.25 * inch, box.height))
        bar = axes.inset_axes((1 + 0.05 / (wide := panels.inches(axes)), 0, 0.07 / wide, 1))
        marks = PercentFormatter(1, decimals=int(top < 0.1))
        axes.figure.colorbar(shown, bar, ticks=[0, top / 2, top], format=marks)


def _shares(found: Sources, axes: Axes) -> None:
    shares = np.where(np.eye(len(found.tasks)), np.nan, found.shares)
    _heat_map(axes, found, shares, "Blues", max(np.nanmax(shares), 0.5 * (len(shares) <= 4), 1e-3))


def _wins(found: Sources, axes: Axes) -> None:
    axes.patch.set(hatch="//////", edgecolor="0.75")
    _heat_map(axes, found, found.wins[0], "cividis", 1)


def _source_panels(found: Sources) -> list[Panel]:
    targets = np.flatnonzero(found.runs[0].any(axis=1))[:TASKS_OF_A_PROBLEM].tolist()
    return [partial(_over_time, found, target) for target in targets]


def _over_time(found: Sources, target: int, axes: Axes) -> None:
    along, periods = found.evaluations, slice(-len(found.evaluations), None)
    seen = found.runs[periods, target].any(axis=1)  # a period may be shorter than a generation
    wins, low, high = (each[periods, target][seen] for each in (found.wins, found.low, found.high))
    axes.axhline(0.5, color="black", linewidth=0.4)
    _plot_tasks(axes, along[seen], wins, dotted=True)
    for source in range(len(found.tasks)) if len(found.tasks) <= MANY_TASKS else ():
        panels.band(axes, along[seen], low[:, source], high[:, source], panels.line_style(source))
    panels.set_title(axes, found.problem, found.solver)
    panels.against_time(axes, "evaluations", found.longest)
    label = found.tasks[target].label
    panels.of_shares(axes, f"wins on {label}" if len(label) <= 13 else f"wins on task {target}")


def _quantity_panels(runs: Runs) -> list[Panel]:
    """A quantity of each pair of tasks gets a panel for each row."""
    drawn: list[Panel] = []
    tasks = len(runs[0].tasks)
    for name in sorted({name for run in runs for name in run.history if name[:7] == "solver/"}):
        logged = [run for run in runs if name in run.history]
        shape = logged[0].history[name].shape[1:]
        if _is_constant(logged, name):
            continue
        if shape in ((), (tasks,)):
            drawn.append(partial(_quantity, logged, name, ()))
        elif shape == (tasks, tasks):
            rows = range(min(tasks, TASKS_OF_A_PROBLEM))
            drawn += [partial(_quantity, logged, name, (row,)) for row in rows]
    return drawn


def _is_constant(runs: Runs, name: str) -> bool:
    known = (column[~np.isnan(column)] for column in (run.history[name] for run in runs))
    ends = (end(each) for each in known if each.size for end in (np.min, np.max))
    first = next(ends, None)
    return all(end == first for end in ends)


def _quantity(runs: Runs, name: str, row: tuple[int, ...], axes: Axes) -> None:
    first = runs[0]
    end = min(max(run.history[first.axis][-1] for run in runs), first.step_budget or np.inf)
    grid = np.linspace(0, end, 101)[1:]
    means = curves.mean_of_runs(runs, name, grid, row)
    if name == "solver/transfer_share":  # that of a single generation is mostly noise
        grid, means = (curves.mean(e.reshape(20, 5, -1).swapaxes(0, 1)) for e in (grid, means))
        grid = grid.ravel()
        panels.of_shares(axes, "")
        axes.set_ylim(np.array([-0.04, 1.04]) * max(np.nanmax(means, initial=0), 0.01))
        axes.yaxis.set_major_locator(MaxNLocator(4))
    else:
        means = scales.fitted(axes, means)
    if first.history[name].ndim == 1:
        axes.plot(grid, means, **_WHOLE)
    else:
        _plot_tasks(axes, grid, means)
    panels.set_title(axes, first.problem, first.solver)
    panels.against_time(axes, first.axis, end)
    label = name.removeprefix("solver/").replace("_", " ") + "".join(f" of {n}" for n in row)
    axes.set_ylabel(panels.abridged(label, 24))
