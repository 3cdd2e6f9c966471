"""Figures of many panels, at the size at which a paper of two columns prints them."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from mtrl.basics.text import printable

COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#7b3294", "#8c564b", "#999933", "#7f7f7f", "#000000",
)  # fmt: skip
MOST_PANELS, MOST_CURVES, TASKS_OF_A_PROBLEM = 40, 12, 6
_MARKERS = "os^Dv*PX<>ph"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1.2)), (0, (4, 1, 1, 1, 1, 1)))
_COLUMN, _PAGE, _LETTER = 3.45, 7.1, 0.058  # inches
_PANELS_OF_A_PAGE = 20
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": False,  # a $ in a task's name is no formula
    "pdf.fonttype": 42,  # TrueType: publishers refuse Type 3
}
_IN_PRINT: Any = {"font.size": 7, "axes.linewidth": 0.6, "axes.titlepad": 4, "axes.labelpad": 2} | {
    f"{axis}tick.major.{key}": value
    for axis in "xy"
    for key, value in (("size", 2.5), ("width", 0.6), ("pad", 2))
}

Style = dict[str, Any]
Panel = Callable[[Axes], None]


class Chart(NamedTuple):
    """A figure that is yet to be drawn."""

    title: str
    stem: str
    note: str
    panels: Sequence[Panel]
    legend: Mapping[str, Style]


class Picture(NamedTuple):
    title: str
    stem: str
    images: dict[str, bytes]
    """By the file's suffix."""
    note: str = ""


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        yield


def image(figure: Figure, suffix: str, dpi: int = 100) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=suffix, dpi=dpi)
    return content.getvalue()


def line_style(number: int, control: bool = False) -> Style:
    """Markers and dashes tell curves apart in grey. A control is dotted, with hollow markers."""
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
    return {
        "color": colour,
        "linestyle": ":" if control else _DASHES[number % len(_DASHES)],
        "linewidth": 1.0,
        "marker": marker,
        "markersize": 5.0 if marker == "*" else 3.6,
        "markeredgewidth": 0.6,
        "markerfacecolor": "white" if control else colour,
        # Curves that coincide still show their markers, at places of their own.
        "markevery": (0.03 + (0.095 * number + 0.05 * control) % 0.25, 0.25),
    }


def pictures(chart: Chart, formats: Sequence[str]) -> Iterator[Picture]:
    """One for each page that its panels need."""
    pages = math.ceil(len(chart.panels) / _PANELS_OF_A_PAGE)
    for page in range(pages):
        own = chart.panels[page * _PANELS_OF_A_PAGE : (page + 1) * _PANELS_OF_A_PAGE]
        with styled(), matplotlib.rc_context(_IN_PRINT):
            figure = _figure(own, chart.legend, 4 if page else None)
            images = {suffix: image(figure, suffix, 170) for suffix in formats}
        title, stem = chart.title, chart.stem
        if page:
            title, stem = f"{title}, part {page + 1}", f"{stem}-{page + 1}"
        yield Picture(title, stem, images, chart.note)


def _figure(panels: Sequence[Panel], legend: Mapping[str, Style], columns: int | None) -> Figure:
    """Margins are fixed, since a layout engine would take longer than all the drawing."""
    columns = columns or min(len(panels), 3 if len(panels) in (5, 6, 9) else 4)
    width, rows = _COLUMN if columns == 1 else _PAGE, math.ceil(len(panels) / columns)
    wide, high = width / columns, (2.3, 2.2, 1.85, 1.6)[columns - 1]
    labels = [abridged(label, int(width / _LETTER) - 10) for label in legend]
    across = max(1, int(width / (_LETTER * max(map(len, labels), default=0) + 0.6)))
    height = high * rows + 0.135 * math.ceil(len(labels) / across) + 0.08
    figure = Figure(figsize=(width, height))
    for place, draw in enumerate(panels):
        left, bottom = wide * (place % columns) + 0.58, high * (rows - 1 - place // columns) + 0.33
        box = left / width, bottom / height, (wide - 0.72) / width, (high - 0.68) / height
        draw(axes := figure.add_axes(box))
        for line in axes.lines:  # Matplotlib cannot space markers along a curve without points
            if not np.isfinite(line.get_xydata()).all(axis=1).any():
                line.set_markevery(None)
    if legend:
        figure.legend(
            [Line2D([], [], **style | {"markevery": None}) for style in legend.values()],
            labels,
            loc="upper center",
            ncols=math.ceil(len(labels) / math.ceil(len(labels) / across)),
            frameon=False,
            handlelength=3.6,
            columnspacing=1.2,
            labelspacing=0.3,
            borderaxespad=0.1,
        )
    return figure


def abridged(text: str, most: int) -> str:
    """The middle goes, since names that begin alike differ at their ends."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def inches(axes: Any) -> float:
    return float(axes.get_position().width * axes.figure.get_figwidth())


def set_title(axes: Axes, *lines: str) -> None:
    """It may reach over the margin on the left."""
    room = inches(axes)
    lines = tuple(abridged(line, int((room + 0.62) / _LETTER)) for line in lines)
    overhangs = max(map(len, lines)) * _LETTER > room + 0.2
    axes.set_title("\n".join(lines), x=0.5 - overhangs * 0.21 / room)


def against_time(axes: Axes, unit: str, end: float) -> None:
    axes.set(xlabel=unit, xlim=(0, end))
    ticks = MaxNLocator(3 if inches(axes) < 1.5 else 4, integer=True)
    axes.xaxis.set(major_locator=ticks, major_formatter=EngFormatter(sep=""))


def of_shares(axes: Axes, label: str) -> None:
    axes.set(ylabel=label, ylim=(-0.04, 1.04), yticks=[0, 0.5, 1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def band(axes: Axes, along: Any, low: Any, high: Any, style: Style) -> None:
    axes.fill_between(along, low, high, color=style["color"], alpha=0.13, lw=0)
