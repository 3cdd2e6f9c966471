"""A picture of where policies hold: curves along one parameter, or heat maps over two."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mtrl.basics.ranges import is_number
from mtrl.basics.text import printable
from mtrl.controllers.saved import SavedPolicy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Values = Mapping[str, Sequence[Any]]
_MOST_LABELLED = 12


@dataclass
class Point:
    """A policy at one combination of values. The intervals are at 95%."""

    values: dict[str, Any]
    policy: int
    policy_task: str
    recommended: bool
    """Whether it is the best policy here: by successes, and then by mean return."""
    trained: bool
    """Whether this policy met these values in training."""
    episodes: int
    mean_return: float
    return_low: float
    return_high: float
    success: float | None
    success_low: float | None
    success_high: float | None


def draw_map(
    points: Sequence[Point], axes: Values, policies: Sequence[SavedPolicy], method: str
) -> bytes:
    """A PNG, with a panel for the success rate, if there is one, and one for the return."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    from mtrl.reports import figures

    measures = ["success"] * any(p.success is not None for p in points) + ["mean_return"]
    with figures.styled():
        figure = Figure(figsize=(max(5 * len(measures), 7), 3.8), layout="constrained")
        for panel, measure in zip(
            figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
        ):
            draw = _curves if len(axes) == 1 else _heat
            scale = draw(panel, measure, points, axes, policies, figures.COLOURS)
            scale.set_label_text("success rate" if measure == "success" else "mean return")
            if measure == "success":
                scale.set_major_formatter(PercentFormatter(1))
            for axis, (name, values) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=False):
                axis.set_label_text(printable(name))
                if not all(map(is_number, values)):
                    axis.set_ticks(range(len(values)), [printable(each) for each in values])
                elif len(axes) == 2 and len(values) <= 7:  # a cell is wider than its one value
                    axis.set_ticks(values, [f"{each:.3g}" for each in values])
        handles, labels = panel.get_legend_handles_labels()
        named = dict(zip(labels, handles, strict=True))
        if named:
            figure.legend(named.values(), named, loc="outside lower center", ncols=4, frameon=False)
        numbered = "; a number is the best policy" * (len(axes) == 2 and len(policies) > 1)
        figure.suptitle(textwrap.fill(printable(method + numbered)[:300], 95), fontsize=9)
        return figures.image(figure, "png")


def _places(values: Sequence[Any]) -> np.ndarray:
    return np.array(values if all(map(is_number, values)) else range(len(values)), dtype=float)


def _curves(
    panel: "Axes",
    measure: str,
    points: Sequence[Point],
    axes: Values,
    policies: Sequence[SavedPolicy],
    colours: Sequence[str],
) -> Any:
    ((name, values),), stem = axes.items(), measure.removeprefix("mean_")
    places = _places(values)
    for index, policy in enumerate(policies):
        curves, colour = np.full((3, len(values)), np.nan), colours[index % len(colours)]
        for point in (point for point in points if point.policy == index):
            own = [getattr(point, field) for field in (measure, f"{stem}_low", f"{stem}_high")]
            curves[:, values.index(point.values[name])] = np.array(own, dtype=float)
        label = f"policy {index}: {printable(policy.task)[:30]}" * (len(policies) <= _MOST_LABELLED)
        panel.plot(places, curves[0], ".-", color=colour, linewidth=1.4, label=label)
        panel.fill_between(places, curves[1], curves[2], color=colour, alpha=0.2, linewidth=0)
        low, high = policy.spans.get(name, (np.nan, np.nan))
        if low < high:
            shade = colour if len(policies) > 1 else "grey"
            panel.axvspan(low, high, color=shade, alpha=0.12, linewidth=0, label="trained here")
        elif low == high:
            panel.axvline(low, color=colour, linestyle=":", linewidth=1.2, label="trained here")
    if measure == "success":
        panel.set_ylim(-0.03, 1.03)
    return panel.yaxis


def _heat(
    panel: "Axes",
    measure: str,
    points: Sequence[Point],
    axes: Values,
    policies: Sequence[SavedPolicy],
    _colours: Sequence[str],
) -> Any:
    """Each cell shows its best policy, with that policy's number if there are several."""
    best, (across, up) = [p for p in points if p.recommended], map(_places, axes.values())
    cells = np.array([getattr(p, measure) for p in best], dtype=float).reshape(len(across), -1)
    limits: Any = {"vmin": 0, "vmax": 1} if measure == "success" else {}
    mesh: Any = panel.pcolormesh(_edges(across), _edges(up), cells.T, cmap="viridis", **limits)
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
    return panel.figure.colorbar(mesh, ax=panel).ax.yaxis


def _edges(places: np.ndarray) -> np.ndarray:
    halves = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    return np.r_[places[0] - halves[0], places + np.r_[halves, halves[-1]][: len(places)]]
