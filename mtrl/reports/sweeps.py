"""The effect of a solver's settings, from its variants: one as a curve, and two as a heat map."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from mtrl.basics.text import number, shortened
from mtrl.experiments.variant_names import value_text
from mtrl.reports import curves
from mtrl.reports.panels import COLOURS, Chart, inches, set_title
from mtrl.reports.statistics import wilson_interval
from mtrl.results import Result
from mtrl.storage.directory import slug
from mtrl.storage.series import Series
from mtrl_solvers.registry import CONTROL_SUFFIX

MOST_SWEEPS, _MOST_PANELS, _MOST_TICKS = 8, 12, 10
_SUCCESS, _ERROR = "success rate", "normalised error"
_LETTERS_AN_INCH, _BAR_INCHES = 15, 0.3

Point = tuple[Any, ...]
"""A value of each setting of a sweep."""


class Sweep(NamedTuple):
    solver: str
    keys: tuple[str, ...]
    """One or two settings."""
    points: dict[Point, list[Series]]
    pooled: tuple[str, ...]
    """The grid's other settings, whose values are taken together."""

    def values(self, axis: int) -> list[Any]:
        found = list(dict.fromkeys(point[axis] for point in self.points))
        return sorted(found) if _are_numbers(found) else found


class Panel(NamedTuple):
    title: tuple[str, ...]
    measure: str
    maximize: bool
    bands: np.ndarray
    """(3, values of the first setting, of any second) the figure, between a lower and an upper."""


def sweeps_in(listed: Sequence[Series]) -> list[Sweep]:
    """Only variants that agree in their other settings are drawn together."""
    controls = {series.control for series in listed}
    families: dict[str, list[Series]] = defaultdict(list)
    for series in listed:
        if series.base and series.solver not in controls and series.counted:
            suffix = CONTROL_SUFFIX * series.solver.endswith(CONTROL_SUFFIX)
            families[series.base + suffix].append(series)
    return [sweep for family in families.items() for sweep in _sweeps_of(*family)][:MOST_SWEEPS]


def _sweeps_of(solver: str, family: Sequence[Series]) -> Iterator[Sweep]:
    named = dict.fromkeys(key for series in family for key in series.varied)
    keys = [key for key in named if len({_value(series, key) for series in family}) > 1]
    mapped: set[str] = set()
    for pair in itertools.combinations(keys, 2):
        sweep = _largest(solver, family, pair, keys)
        if len(sweep.points) >= len(sweep.values(0)) + len(sweep.values(1)):  # more than a cross
            mapped.update(pair)
            yield sweep
    for key in (key for key in keys if key not in mapped):
        if len((sweep := _largest(solver, family, (key,), keys)).points) > 1:
            yield sweep


def _value(series: Series, key: str) -> Any:
    value = series.settings.get(key)
    return value if isinstance(value, bool | int | float | str) else repr(value)


def _largest(
    solver: str, family: Sequence[Series], keys: tuple[str, ...], varied: Sequence[str]
) -> Sweep:
    """Of the sets that agree in the other settings, pooled with those that have the same points."""
    others = [key for key in varied if key not in keys]
    slices: dict[Point, dict[Point, list[Series]]] = defaultdict(lambda: defaultdict(list))
    seen = set()
    for series in family:
        rest, point = (tuple(_value(series, key) for key in own) for own in (others, keys))
        if (rest, point, series.problem) not in seen:  # "mfea(rmp=0.3)" is "mfea" again
            seen.add((rest, point, series.problem))
            slices[rest][point].append(series)
    largest = max(slices.values(), key=len)
    alike = {rest: points for rest, points in slices.items() if points.keys() == largest.keys()}
    pooled = tuple(key for n, key in enumerate(others) if len({rest[n] for rest in alike}) > 1)
    points = {point: [s for each in alike.values() for s in each[point]] for point in largest}
    return Sweep(solver, keys, points, pooled)


def panels_of(sweep: Sweep) -> list[Panel]:
    """One for each task, after one for them all if there are several."""
    axes = [sweep.values(axis) for axis in range(len(sweep.keys))]
    problems: dict[str, dict[Point, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for point, listed in sweep.points.items():
        place = tuple(values.index(value) for values, value in zip(axes, point, strict=True))
        for series in listed:
            problems[series.problem][place] += series.counted
    panels = [
        _panel(runs, task, tuple(map(len, axes)))
        for runs in problems.values()
        if len(runs) > 1
        for task in range(len(next(iter(runs.values()))[0].tasks))
    ]
    panels = [each for each in panels if not np.isnan(each.bands[1]).all()]  # no run was finite
    whole = [each for each in panels if not np.isnan(each.bands[1][_filled(panels)]).any()]
    if len(whole) < 2:
        return panels
    errors = curves.mean(np.array([_normalised_error(panel) for panel in whole]))
    bands = np.array([errors * np.nan, errors, errors * np.nan])
    return [Panel((f"all {len(whole):,} tasks",), _ERROR, False, bands), *panels]


def _filled(panels: Sequence[Panel]) -> np.ndarray:
    return np.any([~np.isnan(panel.bands[1]) for panel in panels], axis=0)


def _panel(runs: dict[Point, list[Result]], task: int, shape: tuple[int, ...]) -> Panel:
    """Where a task stops when it is solved, `best` says little: success does, or else speed."""
    rows = {place: [run.tasks[task] for run in own] for place, own in runs.items()}
    every = [row for own in rows.values() for row in own]
    first, solved = every[0], {bool(row.solved) for row in every}
    bands = np.full((3, *shape), np.nan)
    measure, maximize = f"median {first.measure}", first.maximize
    if stops := first.stops_when_solved and True in solved:
        maximize = False in solved
        measure = _SUCCESS if maximize else "evaluations to solve"
    for place, own in rows.items():
        if stops and maximize:
            tally = sum(bool(row.solved) for row in own), len(own)
            lower, upper = wilson_interval(*tally)
            bands[(slice(None), *place)] = lower, tally[0] / tally[1], upper
            continue
        values = np.array([row.evaluations_to_solve if stops else row.best for row in own], float)
        values[np.isnan(values)] = -np.inf if maximize else np.inf  # a failed run is the worst
        with np.errstate(invalid="ignore"):
            bands[(slice(None), *place)] = curves.quartiles(values)
    bands[~np.isfinite(bands)] = np.nan
    return Panel((first.problem, first.label), measure, maximize, bands)


def _normalised_error(panel: Panel) -> np.ndarray:
    """0 at the best point, and 1 at the worst."""
    losses = -panel.bands[1] if panel.maximize else panel.bands[1]
    low, high = np.nanmin(losses), np.nanmax(losses)
    return np.asarray((losses - low) / (high - low or 1))


def charts(listed: Sequence[Series]) -> Iterator[Chart]:
    stems: set[str] = set()
    for sweep in sweeps_in(listed):
        panels, draw = panels_of(sweep), _curve if len(sweep.keys) == 1 else _heat_map
        stem = slug("-".join(["sweep", sweep.solver, *sweep.keys]))
        stems.add(stem := stem + f"-{len(stems)}" * (stem in stems))
        yield Chart(
            f"The effect of {' and '.join(sweep.keys)} on {sweep.solver}",
            stem,
            _note(sweep, panels),
            [partial(draw, sweep, panel) for panel in panels[:_MOST_PANELS]],
            {},
        )


def _note(sweep: Sweep, panels: Sequence[Panel]) -> str:
    measures, is_curve = {panel.measure for panel in panels}, len(sweep.keys) == 1
    sentences = {
        "Lighter is better, and a cross marks the best.": not is_curve,
        "Medians are over the runs.": not is_curve and measures - {_SUCCESS, _ERROR},
        "Medians over the runs have their quartiles.": is_curve and measures - {_SUCCESS, _ERROR},
        "Success rates have 95% Wilson intervals.": is_curve and _SUCCESS in measures,
        "The normalised error is 0 at a task's best point and 1 at its worst, averaged over the "
        "tasks.": _ERROR in measures,
        f"Runs with any value of {' and '.join(sweep.pooled)} are taken together.": sweep.pooled,
        "Only the first tasks are drawn.": len(panels) > _MOST_PANELS,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _name_the_places(axis: Any, key: str, values: Sequence[Any]) -> None:
    texts = [shortened(value_text(value), 12) for value in values]
    room = _LETTERS_AN_INCH * inches(axis.axes) if axis.axis_name == "x" else math.inf
    letters = sum(len(text) + 1 for text in texts)
    step = math.ceil(max(len(texts) / _MOST_TICKS, letters / room * _are_numbers(values)))
    crowded = letters / step > room
    slanted = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(range(0, len(texts), step), texts[::step], **slanted)
    axis.set_label_text(key)


def _curve(sweep: Sweep, panel: Panel, axes: Axes) -> None:
    set_title(axes, *panel.title)
    values, (lower, middle, upper) = sweep.values(0), panel.bands
    ordered = _are_numbers(values)
    places = values if ordered else range(len(values))
    spread = np.array([middle - lower, upper - middle]).clip(0)
    style = "o-" if ordered else "o"
    axes.errorbar(places, middle, spread, fmt=style, color=COLOURS[0], markersize=3, linewidth=1)
    if ordered:
        axes.set_xlabel(sweep.keys[0])
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=type(values[0]) is int))
        if values[0] > 0 and values[-1] >= 50 * values[0]:
            axes.set_xscale("log")
            _in_plain_powers(axes.xaxis)
    else:
        _name_the_places(axes.xaxis, sweep.keys[0], values)
        axes.set_xlim(-0.5, len(values) - 0.5)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.set_ylabel(panel.measure)
    if panel.measure in (_SUCCESS, _ERROR):
        axes.set(ylim=(-0.04, 1.04), yticks=[0, 0.5, 1])
    elif _spans_decades(panel.bands):
        axes.set_yscale("log")
        _in_plain_powers(axes.yaxis)


def _in_plain_powers(axis: Any) -> None:
    axis.set(major_locator=LogLocator(numticks=5), major_formatter=StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def _spans_decades(figures: np.ndarray) -> bool:
    known = figures[~np.isnan(figures)]
    return bool(len(known) and 0 < 100 * known.min() < known.max())


def _heat_map(sweep: Sweep, panel: Panel, axes: Axes) -> None:
    """Its colours keep their order in grey."""
    set_title(axes, *panel.title)
    box, share = axes.get_position(), 1 - _BAR_INCHES / inches(axes)
    axes.set_position((box.x0 - (1 - share) * box.width / 4, box.y0, share * box.width, box.height))
    figures = panel.bands[1].T
    cells = axes.imshow(
        figures,
        cmap="viridis" if panel.maximize else "viridis_r",
        norm="log" if _spans_decades(figures) else "linear",
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    losses = np.nan_to_num(-figures if panel.maximize else figures, nan=np.inf)
    if (best := losses == losses.min()).sum() < np.isfinite(losses).sum():
        axes.plot(*best.nonzero()[::-1], "kx", markersize=3, markeredgewidth=0.7)
    for index, axis in enumerate((axes.xaxis, axes.yaxis)):
        _name_the_places(axis, sweep.keys[index], sweep.values(index))
    bar = axes.figure.colorbar(cells, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    ends = np.unique([cells.norm.vmin or 0, cells.norm.vmax or 0])
    bar.set_ticks(ends.tolist(), labels=[number(float(f"{each:.3g}")) for each in ends])
    bar.minorticks_off()
    bar.ax.text(
        1.5, 0.5, panel.measure, rotation=90, va="center", fontsize=6, transform=bar.ax.transAxes
    )
