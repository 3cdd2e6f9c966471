"""Progress on the terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from mtrl.basics.text import number, printable
from mtrl.terminal.run import task_table

if TYPE_CHECKING:
    from mtrl.results import Result, Standing

_LINE_SECONDS = 10.0
_LIVE_TASKS = 16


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
            brief = line.partition("; best")[0]  # the table has the rest
            live.update(Group(*details, Text(printable(brief)), bar), refresh=True)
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
            if done_before + 0.005 * early < standing.share < 1:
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
