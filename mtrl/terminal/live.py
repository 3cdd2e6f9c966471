"""Progress on the terminal."""

import math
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
from mtrl.terminal.run import spent, task_table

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
def watching_run(enabled: bool, deadline: float) -> Iterator[Callable[["Result"], None]]:
    time_left = _TimeLeft(deadline)
    with _watching(enabled) as update:

        def show_run(result: "Result") -> None:
            if enabled:
                tasks = ", ".join(f"{r.task}: {number(r.best) or '?'}" for r in result.tasks[:6])
                line = f"{spent(result)}{time_left(result.share_spent)}; best {tasks}"
                update(line, result.share_spent, task_table(result, _LIVE_TASKS))

        yield show_run


@contextmanager
def watching_study(enabled: bool) -> Iterator[Callable[["Standing"], None]]:
    time_left = _TimeLeft()
    with _watching(enabled) as update:

        def show_study(standing: "Standing") -> None:
            line = f"{standing.finished:,} of {standing.runs:,} runs finished"
            line += f", {standing.failed:,} failed" * bool(standing.failed)
            update(line + time_left(standing.share), standing.share)

        yield show_study


class _TimeLeft:
    """From the pace since the first call. The time before that went to starting up."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._deadline = deadline
        self._first: tuple[float, float] | None = None

    def __call__(self, share: float) -> str:
        now = time.monotonic()
        began, before = self._first = self._first or (now, share)
        if not before + 0.005 * (now - began < 60) < share < 1:
            return ""
        left = min((now - began) / (share - before) * (1 - share), self._deadline - now, 1e9)
        return f"; about {timedelta(seconds=round(max(left, 0)))} left"


@contextmanager
def counting(things: str) -> Iterator[Callable[[int, int], None]]:
    time_left = _TimeLeft()
    with _watching(True) as update:
        yield lambda done, total: update(
            f"{done:,} of {total:,} {things}{time_left(done / total)}", done / total
        )


@contextmanager
def watching_download() -> Iterator[Callable[[int, int], None]]:
    with _watching(True) as update:
        yield lambda done, total: update(
            f"downloaded {done / 1e6:,.1f} MB" + f" of {total / 1e6:,.1f}" * bool(total),
            done / total if total else 0,
        )
