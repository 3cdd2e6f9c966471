"""A picture of where policies hold: curves along one parameter, or heat maps over two."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mtrl.basics.ranges import is_number
from mtrl.basics.text import printable, shortened
from mtrl.controllers.saved import SavedPolicy
from mtrl.reports import scales
from mtrl.reports.panels import COLOURS, image, styled
from mtrl.reports.points import Point

Values = Mapping[str, Sequence[Any]]
_MOST_LABELLED, _MOST_TICKED = 12, 7


def draw_map(
    points: Sequence[Point], axes: Values, policies: Sequence[SavedPolicy], method: str
) -> bytes:
    """A PNG, with a panel for the success rate, if there is one, and one for the return."""
    measures = ["success"] * any(p.success is not None for p in points) + ["mean_return"]
    # Curves share a panel with the baseline. Its heat maps have a row of their own.
    rows = [False, True] if len(axes) == 2 and points[-1].policy is None else [False]
    with styled():
        size = max(5 * len(measures), 7), 0.6 + 3.2 * len(rows)
        figure = Figure(figsize=size, layout="constrained")
        panels = figure.subplots(len(rows), len(measures), squeeze=False)
        for (row, column), panel in np.ndenumerate(panels):
            if len(axes) == 1:
                scale = _curves(panel, measures[column], points, axes, policies)
            else:
                scale = _heat(panel, measures[column], points, axes, policies, rows[row])
            scale.set_label_text("mean return")
            if measures[column] == "success":
                scale.set_label_text("success rate")
                scale.set_major_formatter(PercentFormatter(1))
        handles, labels = panels[0, -1].get_legend_handles_labels()
        named = dict(zip(labels, handles, strict=True))
        if named:
            figure.legend(named.values(), named, loc="outside lower center", ncols=4, frameon=False)
        numbered = "; a number is the best policy" * (len(axes) == 2 and len(policies) > 1)
        figure.suptitle(textwrap.fill(printable(method + numbered)[:300], 95), fontsize=9)
        return image(figure, "png")


def _lay_out(panel: Axes, axes: Values) -> list[np.ndarray]:
    """Give each parameter's axis its name, scale and ticks. Returns the places of its values."""
    places = []
    for letter, (name, values) in zip("xy", axes.items(), strict=False):
        axis, numbers = getattr(panel, f"{letter}axis"), all(map(is_number, values))
        axis.set_label_text(printable(name))
        places.append(np.array(values if numbers else range(len(values)), dtype=float))
        if not numbers:
            axis.set_ticks(places[-1], [printable(each) for each in values])
            continue
        if scales.spaced_by_factors(values):
            least, set_scale = values[0] or values[1], getattr(panel, f"set_{letter}scale")
            set_scale("log") if values[0] else set_scale("symlog", linthresh=least, linscale=0.6)
            scales.tick_decades(axis, values[0], values[-1], least)
        elif all(isinstance(each, int) for each in values):
            axis.set_major_locator(MaxNLocator(integer=True))
        if len(axes) == 2 and len(values) <= _MOST_TICKED:  # a cell is wider than its one value
            axis.set_ticks(values, [f"{each:.3g}" for each in values])
    return places


def _curves(
    panel: Axes,
    measure: str,
    points: Sequence[Point],
    axes: Values,
    policies: Sequence[SavedPolicy],
) -> Any:
    ((name, values),), stem = axes.items(), measure.removeprefix("mean_")
    (places,) = _lay_out(panel, axes)

    def draw(index: int | None, style: str, colour: str, label: str) -> None:
        curves = np.full((3, len(values)), np.nan)
        for point in (point for point in points if point.policy == index):
            own = [getattr(point, field) for field in (measure, f"{stem}_low", f"{stem}_high")]
            curves[:, values.index(point.values[name])] = np.array(own, dtype=float)
        panel.plot(places, curves[0], style, color=colour, linewidth=1.4, label=label)
        panel.fill_between(places, curves[1], curves[2], color=colour, alpha=0.2, linewidth=0)

    if points[-1].policy is None:
        draw(None, ".--", "black", f"baseline: {shortened(points[-1].policy_task, 30)}")
    for index, policy in enumerate(policies):
        colour = COLOURS[index % len(COLOURS)]
        label = f"policy {index}: {shortened(policy.task, 45)}" * (len(policies) <= _MOST_LABELLED)
        draw(index, ".-", colour, label)
        low, high = policy.spans.get(name, (np.nan, np.nan))
        if low < high:
            shade = colour if len(policies) > 1 else "grey"
            panel.axvspan(low, high, color=shade, alpha=0.12, linewidth=0, label="trained here")
        elif low == high:
            panel.axvline(low, color=colour, linestyle=":", linewidth=1.2, label="trained here")
    if measure == "success":
        panel.set_ylim(-0.03, 1.03)
    else:
        scales.fit_to_costs(panel, [point.mean_return for point in points])
    return panel.yaxis


def _heat(
    panel: Axes,
    measure: str,
    points: Sequence[Point],
    axes: Values,
    policies: Sequence[SavedPolicy],
    of_baseline: bool,
) -> Any:
    """Each cell shows its best policy, with that policy's number if there are several."""
    best, rivals = [p for p in points if p.recommended], [p for p in points if p.policy is None]
    returns, (across, up) = [p.mean_return for p in best + rivals], _lay_out(panel, axes)
    if rivals:
        panel.set_title(
            f"baseline: {shortened(rivals[0].policy_task, 40)}" if of_baseline else "policy"
        )
    if of_baseline:
        best, policies = rivals, []
    cells = np.array([getattr(p, measure) for p in best], dtype=float).reshape(len(across), -1)
    norm = Normalize(0, 1) if measure == "success" else scales.cost_colours(returns)
    norm.autoscale_None(np.ma.masked_invalid(returns))  # the same for policies and the baseline
    edges = _edges(across, panel.xaxis), _edges(up, panel.yaxis)
    mesh: Any = panel.pcolormesh(*edges, cells.T, cmap="viridis", norm=norm)
    for point, (x, y) in zip(best, np.ndindex(cells.shape), strict=True):
        if len(policies) > 1 and max(cells.shape) <= 25:
            ink = "black" if mesh.norm(cells[x, y]) > 0.55 else "white"
            at = float(across[x]), float(up[y])
            panel.text(*at, str(point.policy), color=ink, ha="center", va="center", size=7)
    for policy in policies:
        if all(name in policy.spans for name in axes):
            (left, right), (bottom, top) = (policy.spans[name] for name in axes)
            ring = "o" * (left == right and bottom == top)
            outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
            panel.plot(
                *outline,
                ring or "-",
                color="#d55e00",
                fillstyle="none",
                markersize=11,
                label="trained here",
            )
    assert panel.figure is not None
    bar = panel.figure.colorbar(mesh, ax=panel).ax.yaxis
    if isinstance(norm, SymLogNorm):
        low, high = mesh.get_clim()
        scales.tick_decades(bar, low, high, norm.linthresh)
    return bar


def _edges(values: np.ndarray, axis: Any) -> np.ndarray:
    """Halfway between the values, as the axis shows them."""
    places = (scale := axis.get_transform()).transform(values)
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    edges = np.r_[places[0] - halves[0], places + np.r_[halves, halves[-1]][: len(places)]]
    return np.asarray(scale.inverted().transform(edges))
