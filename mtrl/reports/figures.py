"""A report's figures: a panel for each task, or for each problem and solver."""

import contextlib
import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, PercentFormatter

from mtrl.basics.text import shortened
from mtrl.reports import curves, scales
from mtrl.results import Result
from mtrl_solvers.registry import CONTROL_SUFFIX

MOST_PANELS, TASKS_OF_A_PROBLEM = 36, 6
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#7b3294", "#8c564b", "#999933", "#7f7f7f", "#000000",
)  # fmt: skip
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": False,  # a $ in a task's name is no formula
}
_SMALLEST = 1e-16

Runs = dict[str, list[Result]]
"""One problem's results, by solver."""


def draw_all(
    results: Sequence[Result], formats: Sequence[str]
) -> Iterator[tuple[str, str, dict[str, bytes]]]:
    """Each figure's title, file stem and image in each format."""
    problems: dict[str, Runs] = defaultdict(lambda: defaultdict(list))
    for result in results:
        problems[result.problem][result.solver].append(result)
    panels = [
        (runs, task)
        for runs in problems.values()
        for task in range(min(len(_first(runs).tasks), TASKS_OF_A_PROBLEM))
    ][:MOST_PANELS]
    some = " (the first tasks)" * (
        len(panels) < sum(len(_first(r).tasks) for r in problems.values())
    )
    solvers = list(dict.fromkeys(result.solver for result in results))
    ever_solved = [
        (runs, task)
        for runs, task in panels
        if any(result.tasks[task].solved for own in runs.values() for result in own)
    ]
    transferring = [
        (own,)
        for runs in problems.values()
        for own in runs.values()
        if any(row.transfer_share for result in own for row in result.tasks)
    ]
    axis = " or ".join(sorted({result.axis for result in results}))
    fronts = [(runs, task) for runs, task in panels if _first(runs).fronts]
    figures: list[tuple[str, str, Any, Sequence[Any]]] = [
        (f"Success against {axis}{some}", "success", _success, ever_solved),
        (
            ("Convergence: median and quartiles" if len(results) > 1 else "Learning curves") + some,
            "convergence",
            _convergence,
            panels,
        ),
        (f"Final fronts of the first seed{some}", "fronts", _front, fronts),
        ("Who transferred to whom", "transfers", _transfers, transferring[:MOST_PANELS]),
    ]
    for title, stem, draw, items in figures:
        if items:
            with styled():
                figure = _figure(draw, items, [] if draw is _transfers else solvers)
                images = {suffix: image(figure, suffix) for suffix in formats}
            yield title, stem, images


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        yield


def image(figure: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=suffix, dpi=100)
    return content.getvalue()


def _first(runs: Runs) -> Result:
    return next(iter(runs.values()))[0]


def _figure(draw: Any, items: Sequence[Any], solvers: Sequence[str]) -> Figure:
    """Margins are fixed, since a layout engine would take longer than all the drawing."""
    columns = min(len(items), 3 if len(items) in (5, 6, 9) else 4)
    rows, legend_columns = (
        math.ceil(len(items) / columns),
        min(max(len(solvers), 1), 2 * columns - 1, 5),
    )
    legend = 0.2 * math.ceil(len(solvers) / legend_columns) + 0.1
    width, height = 3.3 * columns + 0.2, 2.7 * rows + legend
    figure = Figure(figsize=(width, height))
    bases = list(dict.fromkeys(solver.removesuffix(CONTROL_SUFFIX) for solver in solvers))
    styles: dict[str, Any] = {
        solver: {
            "color": COLOURS[bases.index(solver.removesuffix(CONTROL_SUFFIX)) % len(COLOURS)],
            "linestyle": ":" if solver.endswith(CONTROL_SUFFIX) else "-",
            "linewidth": 1.4,
        }
        for solver in solvers
    }
    for place, item in enumerate(items):
        left, bottom = 3.3 * (place % columns) + 0.85, 2.7 * (rows - 1 - place // columns) + 0.5
        draw(
            figure.add_axes((left / width, bottom / height, 2.35 / width, 1.75 / height)),
            *item,
            styles,
        )
    if solvers:
        handles = [Line2D([], [], **style) for style in styles.values()]
        figure.legend(handles, solvers, loc="upper center", ncols=legend_columns, frameon=False)
    return figure


def _title(axes: Axes, first: str, second: str) -> None:
    axes.set_title(f"{shortened(first, 38)}\n{shortened(second, 38)}")


def _against_the_budget(axes: Axes, runs: Runs, task: int) -> np.ndarray:
    first = _first(runs)
    _title(axes, first.problem, first.tasks[task].label)
    axes.set(xlabel=first.axis, xlim=(0, first.step_budget or first.budget))
    axes.xaxis.set(major_locator=MaxNLocator(4, integer=True), major_formatter=EngFormatter(sep=""))
    return curves.grid(first, 100)


def _success(axes: Axes, runs: Runs, task: int, styles: dict[str, Any]) -> None:
    grid = np.r_[0, _against_the_budget(axes, runs, task)]
    for solver, own in runs.items():
        axes.plot(grid, curves.solved_by(own, grid)[..., task].mean(axis=0), **styles[solver])
    axes.set(ylabel="success rate", ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _convergence(axes: Axes, runs: Runs, task: int, styles: dict[str, Any]) -> None:
    grid = _against_the_budget(axes, runs, task)
    bands = np.array(
        [curves.quartiles(curves.sampled(own, "best", grid)[..., task]) for own in runs.values()]
    )
    known = bands[np.isfinite(bands)]
    if len(known) and known.min() > -1e-9 and known.max() > 100 * max(known.min(), _SMALLEST):
        bands = np.log10(np.maximum(bands, _SMALLEST))  # a log axis's minor ticks are slow to draw
        axes.yaxis.set(
            major_locator=MaxNLocator(4, integer=True),
            major_formatter=FuncFormatter(lambda power, _: f"1e{power:.0f}"),
        )
    elif not (_first(runs).tasks[task].measure == "return" and scales.fit_to_costs(axes, bands)):
        axes.yaxis.set_major_locator(MaxNLocator(4))
    for solver, (lower, median, upper) in zip(runs, bands, strict=True):
        axes.plot(grid, median, **styles[solver])
        if len(runs) <= 6:  # more bands would hide the lines
            axes.fill_between(grid, lower, upper, color=styles[solver]["color"], alpha=0.15, lw=0)
    axes.set_ylabel(f"best {_first(runs).tasks[task].measure}")


def _front(axes: Axes, runs: Runs, task: int, styles: dict[str, Any]) -> None:
    for solver, own in runs.items():
        marker = "x" if solver.endswith(CONTROL_SUFFIX) else "o"
        axes.plot(*own[0].fronts[task].T, marker, color=styles[solver]["color"], markersize=2)
    _title(axes, _first(runs).problem, _first(runs).tasks[task].label)
    axes.set(xlabel="f1", ylabel="f2")


def _transfers(axes: Axes, own: list[Result], _: object) -> None:
    """The share of each task's offspring that drew on each other task."""
    counts = np.sum([result.transfers for result in own], axis=0)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    np.fill_diagonal(shares, np.nan)
    few = len(shares) <= 5
    top = max(np.nanmax(shares), 0.5 if few else 1e-9)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=top, aspect="auto", interpolation="nearest")
    for (row, column), share in np.ndenumerate(shares) if few else ():
        if row != column:
            colour = "white" if share > 0.6 * top else "black"
            axes.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour)
    _title(axes, own[0].problem, own[0].solver + f" (darkest: {top:.0%})" * (not few))
    axes.set(xlabel="drew on task", ylabel="offspring of task")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
