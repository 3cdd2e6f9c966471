"""A report's figures, and those of them that compare solvers."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mtrl.reports import bootstrap, curves, inner_figures, panels, scales, sweeps
from mtrl.reports.panels import MOST_CURVES, MOST_PANELS, TASKS_OF_A_PROBLEM, Chart, Picture, Style
from mtrl.reports.returns import SCORE, Returns
from mtrl.reports.summary import Summary
from mtrl.reports.tables import MANY_TASKS
from mtrl.results import Result

_MOST_BANDS = 4  # more would hide the lines

Runs = Mapping[str, list[Result]]
"""One problem's results, by solver."""
Styles = Mapping[str, Style]


def draw_all(summary: Summary, returns: Returns, formats: Sequence[str]) -> Iterator[Picture]:
    styles = _styles(summary)
    problems = [
        shown
        for runs in summary.runs.values()
        if (shown := {solver: runs[solver] for solver in styles if solver in runs})
    ]
    whose = ""
    if len(styles) < len({result.solver for result in summary.results}):
        whose = f" Only the first solver and the {MOST_CURVES - 1} others that rank best are drawn."
    charts = [
        *_against_the_budget(problems, styles),
        *_of_returns(returns, styles),
        *inner_figures.charts([own for runs in problems for own in runs.values()]),
    ]
    for chart in charts:
        yield from panels.pictures(chart._replace(note=(chart.note + whose).strip()), formats)
    for chart in sweeps.charts(summary.series):
        yield from panels.pictures(chart, formats)


def _styles(summary: Summary) -> dict[str, Style]:
    """Of the solvers that are drawn. A control looks like the first solver that it belongs to."""
    controls = {
        solver: control
        for problem, runs in summary.runs.items()
        for solver in runs
        if (control := summary.control_of(problem, solver)) in runs
    }
    ranks = dict(zip(summary.solvers, np.nan_to_num(summary.ranks), strict=True))
    left_out = {*controls.values(), *summary.sources}
    solvers = [solver for solver in summary.solvers if solver not in left_out]
    shown = [*solvers[:1], *sorted(solvers[1:], key=ranks.__getitem__)][:MOST_CURVES]
    styles: dict[str, Style] = {}
    for number, solver in enumerate(sorted(shown, key=solvers.index)):
        styles[solver] = panels.line_style(number)
        if solver in controls:
            styles.setdefault(controls[solver], panels.line_style(number, control=True))
    return styles


def _first(runs: Runs) -> Result:
    return next(iter(runs.values()))[0]


def _against_the_budget(problems: Sequence[Runs], styles: Styles) -> Iterator[Chart]:
    counts = [len(_first(runs).tasks) for runs in problems]
    each = max(1, min(TASKS_OF_A_PROBLEM, MOST_PANELS // max(len(problems), 1)))
    each = max(counts, default=0) if sum(counts) <= MOST_PANELS // 2 else max(each, 2)
    tasks = [
        (runs, task)
        for runs, count in zip(problems, counts, strict=True)
        for task in range(min(count, each))
    ][:MOST_PANELS]
    some = " Only the first tasks are drawn." * (len(tasks) < sum(counts))
    solved = [
        (runs, task)
        for runs, task in tasks
        if any(result.tasks[task].solved for own in runs.values() for result in own)
    ]
    axis = " or ".join(sorted({_first(runs).axis for runs in problems}))
    note = "The share of runs that have solved the task." + some
    drawn = [partial(_success, styles, *each) for each in solved]
    yield Chart(f"Success against {axis}", "success", note, drawn, styles)

    several = any(len(own) > 1 for runs in problems for own in runs.values())
    note = "The best so far"
    note += ": the median over the runs" * several
    note += ", with its quartiles" * (several and len(styles) <= _MOST_BANDS)
    drawn = [partial(_convergence, styles, *each) for each in tasks]
    title = "Convergence" if several else "Learning curves"
    yield Chart(title, "convergence", f"{note}.{some}", drawn, styles)

    drawn = [
        partial(_mean_curve, styles, runs)
        for runs, count in zip(problems, counts, strict=True)
        if count >= MANY_TASKS and len({(r.measure, r.maximize) for r in _first(runs).tasks}) == 1
    ]
    note = "The best so far, as the mean over all of a problem's tasks and runs."
    yield Chart("Mean convergence", "mean-convergence", note, drawn[:MOST_PANELS], styles)

    drawn = [partial(_front, styles, runs, task) for runs, task in tasks if _first(runs).fronts]
    points = {solver: style | {"linestyle": "none"} for solver, style in styles.items()}
    yield Chart("Final fronts of the first seed", "fronts", some, drawn, points)


def _grid(axes: Axes, runs: Runs, subject: str) -> np.ndarray:
    first = _first(runs)
    panels.set_title(axes, first.problem, subject)
    panels.against_time(axes, first.axis, first.step_budget or first.budget)
    return curves.grid(first, 100)


def _success(styles: Styles, runs: Runs, task: int, axes: Axes) -> None:
    grid = np.r_[0, _grid(axes, runs, _first(runs).tasks[task].label)]
    for solver, own in runs.items():
        solved = curves.solved_by(own, grid, slice(task, task + 1))
        axes.plot(grid, solved[..., 0].mean(axis=0), **styles[solver])
    panels.of_shares(axes, "success rate")


def _convergence(styles: Styles, runs: Runs, task: int, axes: Axes) -> None:
    row = _first(runs).tasks[task]
    grid = _grid(axes, runs, row.label)
    bests = (curves.sampled(own, "best", grid, (task,))[..., 0] for own in runs.values())
    bands = np.array([curves.quartiles(each) for each in bests])
    bands = scales.fitted(axes, bands if len(styles) <= _MOST_BANDS else bands[:, 1:2], row.measure)
    for solver, own in zip(runs, bands, strict=True):
        axes.plot(grid, own[len(own) // 2], **styles[solver])
        if len(own) > 1 and len(runs[solver]) > 1:
            panels.band(axes, grid, own[0], own[2], styles[solver])
    axes.set_ylabel(f"best {row.measure}")


def _mean_curve(styles: Styles, runs: Runs, axes: Axes) -> None:
    """It begins where every task of every run has a value, so that it is of the same throughout."""
    rows = _first(runs).tasks
    grid = _grid(axes, runs, f"{len(rows)} tasks")
    means = [
        np.mean([curves.sampled([result], "best", grid)[0].mean(axis=1) for result in own], axis=0)
        for own in runs.values()
    ]
    for solver, own in zip(
        runs, scales.fitted(axes, np.array(means), rows[0].measure), strict=True
    ):
        axes.plot(grid, own, **styles[solver])
    axes.set_ylabel(f"mean best {rows[0].measure}")


def _front(styles: Styles, runs: Runs, task: int, axes: Axes) -> None:
    points = {"linestyle": "none", "markevery": None, "markersize": 2.2, "markeredgewidth": 0.4}
    for solver, own in runs.items():
        axes.plot(*own[0].fronts[task].T, **styles[solver] | points)
    panels.set_title(axes, _first(runs).problem, _first(runs).tasks[task].label)
    axes.set(xlabel="f1", ylabel="f2")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_locator=MaxNLocator(3), major_formatter=FuncFormatter(scales.compact))


def _of_returns(returns: Returns, styles: Styles) -> Iterator[Chart]:
    shown = {solver: style for solver, style in styles.items() if solver in returns.scores}
    quoted = [solver for solver in returns.scores if solver in returns.summary.sources]
    shown |= {s: panels.line_style(len(styles) + n) for n, s in enumerate(quoted[:MOST_CURVES])}
    if not shown:
        return
    legend = {returns.summary.name(solver): style for solver, style in shown.items()}
    note = (
        "Left: the share of runs that score more than a level, averaged over the control tasks. "
        "Right: the interquartile mean of the scores. Bands and bars are 95% stratified bootstrap "
        f"intervals. {SCORE}" + " † Figures from elsewhere." * bool(quoted)
    )
    drawn = [partial(draw, shown, returns) for draw in (_profiles, _interquartile_means)]
    yield Chart("Performance profiles", "profiles", note, drawn, legend)


def _profiles(styles: Styles, returns: Returns, axes: Axes) -> None:
    levels = np.linspace(0, 1, 101).clip(max=1 - 1e-9)  # or every curve would end at 0
    for solver, style in styles.items():
        shares, low, high = bootstrap.profile(returns.scores[solver], levels)
        axes.plot(levels, shares, **style)
        if len(styles) <= 2 * _MOST_BANDS:
            panels.band(axes, levels, low, high, style)
    panels.of_shares(axes, "runs that score more")
    axes.set(xlabel="score", xlim=(0, 1))


def _interquartile_means(styles: Styles, returns: Returns, axes: Axes) -> None:
    for place, (solver, style) in enumerate(styles.items()):
        value, low, high = returns.interquartile_means[solver]
        axes.plot([low, high], [-place] * 2, color=style["color"], linewidth=1.2)
        axes.plot([value], [-place], **style | {"markevery": None, "markersize": 5})
    box = axes.get_position()
    axes.set_position((box.x0 + 0.3 * box.width, box.y0, 0.7 * box.width, box.height))
    names = [panels.abridged(returns.summary.name(solver), 23) for solver in styles]
    axes.set_yticks(-np.arange(len(names)), names, fontsize=min(7, 100 / len(names)))
    axes.set(xlabel="interquartile mean score", xlim=(-0.03, 1.03), ylim=(0.4 - len(names), 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(5))
