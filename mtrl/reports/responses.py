"""Observations and actions against time, as a picture and as rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mtrl.basics.text import number, printable, shortened
from mtrl.reports.panels import COLOURS, image, styled

_OBSERVATIONS_DRAWN, _ACTIONS_DRAWN, _MOST_ROWS = 12, 8, 7


@dataclass(frozen=True, eq=False)
class Response:
    """One episode of one controller. Row n has what it saw at step n, chose, and was then paid."""

    controller: str
    episode: int
    seed: int
    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    terminated: bool


@dataclass(frozen=True, eq=False)
class TaskResponses:
    task: str
    observation_names: Sequence[str]
    action_names: Sequence[str]
    dt: float | None
    """The environment's own time step, if it has one."""
    responses: Sequence[Response]
    drawn: dict[int, str]
    """For each episode, the values that its ranges had."""

    def leads(self, response: Response) -> bool:
        """Whether it is of the first controller, with which the others are compared."""
        return response.controller == self.responses[0].controller

    @property
    def columns(self) -> list[str]:
        names = [*self.observation_names, *self.action_names]
        return ["controller", "episode", "seed", "values", "step", "time", *names, "reward"]

    def rows(self) -> Iterator[list[Any]]:
        for each in self.responses:
            first = each.controller, each.episode, each.seed, self.drawn[each.episode]
            for step, row in enumerate(np.c_[each.observations, each.actions, each.rewards]):
                time = None if self.dt is None else float(f"{step * self.dt:.12g}")
                yield [*first, step, time, *(float(f"{value:.9g}") for value in row)]


def draw_responses(shown: TaskResponses) -> bytes:
    """A PNG with a panel for each signal, a colour for each episode, and dashes for a baseline."""
    panels = [
        (name, field, place)
        for field, names in (
            ("observations", shown.observation_names[:_OBSERVATIONS_DRAWN]),
            ("actions", shown.action_names[:_ACTIONS_DRAWN]),
        )
        for place, name in enumerate(names)
    ]
    columns = math.ceil(len(panels) / _MOST_ROWS)
    rows = math.ceil(len(panels) / columns)
    with styled():
        size = 8 + 3 * (columns - 1), 1.3 * rows + 1.4
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.subplots(rows, columns, sharex=True, squeeze=False).T.ravel()
        for at, (axes, (name, field, place)) in enumerate(zip(grid, panels, strict=False)):
            _panel(axes, shown, field, place)
            axes.set_title(shortened(name, 60), loc="left", pad=3)
            if at % rows == rows - 1 or at == len(panels) - 1:
                axes.set_xlabel("step" if shown.dt is None else f"time (dt = {shown.dt:g})")
                axes.tick_params(labelbottom=True)
        for unused in grid[len(panels) :]:
            unused.remove()
        figure.legend(
            [Line2D([], [], **_style(shown, each)) for each in shown.responses],
            [_label(shown, each) for each in shown.responses],
            loc="outside lower center",
            ncols=len({each.controller for each in shown.responses}),
            frameon=False,
            fontsize=8,
        )
        some = len(panels) < len(shown.observation_names) + len(shown.action_names)
        figure.suptitle(shortened(shown.task, 90) + " (the first signals)" * some, fontsize=9)
        return image(figure, "png")


def _panel(axes: Any, shown: TaskResponses, field: str, place: int) -> None:
    for each in shown.responses:
        values, style = getattr(each, field)[:, place], _style(shown, each)
        times = np.arange(len(values)) * (shown.dt or 1)
        axes.plot(times, values, drawstyle="steps-post" if field == "actions" else None, **style)
        if each.terminated:
            axes.plot(times[-1], values[-1], "x", color=style["color"])
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    if not 1e-3 < np.abs(axes.get_ylim()).max() < 1e6:  # a common factor would hide the title
        axes.yaxis.set_major_formatter("{x:.6g}")
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.margins(x=0.01)
    axes.grid(alpha=0.25)


def _style(shown: TaskResponses, response: Response) -> dict[str, Any]:
    colour = COLOURS[list(shown.drawn).index(response.episode) % len(COLOURS)]
    return {"color": colour, "linestyle": "-" if shown.leads(response) else "--", "linewidth": 1.1}


def _label(shown: TaskResponses, response: Response) -> str:
    which = f"{shortened(response.controller, 30)}, episode {response.episode}"
    if shown.leads(response) and shown.drawn[response.episode]:
        which += f" ({shortened(shown.drawn[response.episode], 40)})"
    return printable(f"{which}: {number(float(response.rewards.sum())) or 'NaN'}")
