"""Progress and tables on the terminal."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from mtrl.results import Result
    from mtrl.studies.runner import Standing

_LINE_SECONDS = 10.0
_LIVE_TASKS = 16


def number(value: float | None) -> str:
    if value is None or value != value:
        return ""
    if 1000 <= abs(value) < 1e9 or value in range(-999, 1000):
        return f"{value + 0.0:,.0f}"
    return f"{value:.4g}"


def printable(text: object) -> str:
    return "".join(each if each.isprintable() else " " for each in str(text))


def table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], title: str = "", names: int = 1
) -> Table:
    """The first `names` columns are text, and the others figures. Empty columns are left out."""
    shown = [i for i in range(len(header)) if not rows or any(row[i] != "" for row in rows)]
    built = Table(
        title=Text(printable(title)) if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
    )
    for index in shown:
        built.add_column(
            Text(printable(header[index])),
            justify="left" if index < names else "right",
            overflow="fold",
        )
    for row in rows:
        built.add_row(*(Text(printable(row[index])) for index in shown))
    return built


def show(*parts: RenderableType) -> None:
    """Print to standard output, with text as it is, and with no line folded in a pipe."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 250
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str))


def task_table(result: "Result", most: int | None = None) -> Table:
    rows = [
        [
            f"{row.task_index} {row.task}",
            number(row.best) + (f" ± {number(row.best_spread)}" if row.best_spread else ""),
            {True: "yes", False: "no", None: ""}[row.solved],
            number(row.evaluations_to_solve),
            "" if row.held_out_success is None else f"{row.held_out_success:.1%}",
            number(row.evaluations),
            number(row.steps),
        ]
        for row in result.tasks[:most]
    ]
    best = f"best {result.tasks[0].measure}"
    return table(["task", best, "solved", "solved at", "held out", "evaluations", "steps"], rows)


def show_result(result: "Result") -> None:
    first = result.tasks[0]
    problem = printable(result.problem) + f" ({first.instances} instances)" * bool(first.instances)
    spent = f"{result.evaluations:,} of {result.budget:,} evaluations in {first.seconds:.1f} s"
    show(f"{result.solver} on {problem}, seed {result.seed}: {spent}", "", task_table(result))


@contextmanager
def _watching(enabled: bool) -> Iterator[Callable[..., None]]:
    """Live on a terminal; elsewhere a line now and then."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    live = Live(console=console, auto_refresh=False, transient=True)
    due = 0.0

    def update(line: str, share: float, *details: RenderableType) -> None:
        nonlocal due
        if live.is_started:
            bar = ProgressBar(total=1, completed=share, width=40)
            live.update(Group(*details, Text(printable(line)), bar), refresh=True)
        elif enabled and time.monotonic() >= due:
            console.print(printable(line), soft_wrap=True)
            due = time.monotonic() + _LINE_SECONDS

    try:
        if enabled and console.is_terminal:
            live.start()
        yield update
    finally:
        if live.is_started:
            live.stop()


@contextmanager
def watching_run(enabled: bool) -> Iterator[Callable[["Result"], None]]:
    with _watching(enabled) as update:

        def show_run(result: "Result") -> None:
            tasks = ", ".join(f"{row.task}: {number(row.best) or '?'}" for row in result.tasks[:6])
            line = f"{result.evaluations:,} of {result.budget:,} evaluations; best {tasks}"
            update(line, result.evaluations / result.budget, task_table(result, _LIVE_TASKS))

        yield show_run


@contextmanager
def watching_study(enabled: bool) -> Iterator[Callable[["Standing"], None]]:
    began, done_before = time.monotonic(), None
    with _watching(enabled) as update:

        def show_study(standing: "Standing") -> None:
            nonlocal done_before
            done_before = standing.share if done_before is None else done_before
            line = f"{standing.finished:,} of {standing.runs:,} runs finished"
            line += f", {standing.failed:,} failed" * bool(standing.failed)
            # The first seconds go to starting up, and would give a wild estimate.
            early = time.monotonic() - began < 60
            if standing.share > done_before + 0.005 * early:
                pace = (time.monotonic() - began) / (standing.share - done_before)
                line += f"; about {timedelta(seconds=round(pace * (1 - standing.share)))} left"
            update(line, standing.share)

        yield show_study


@contextmanager
def watching_download() -> Iterator[Callable[[int, int], None]]:
    with _watching(True) as update:
        yield lambda done, total: update(
            f"downloaded {done / 1e6:,.1f} MB" + f" of {total / 1e6:,.1f}" * bool(total),
            done / total if total else 0,
        )
