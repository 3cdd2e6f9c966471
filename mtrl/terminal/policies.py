"""An evaluation of policies on the terminal."""

from collections.abc import Sequence

from mtrl.basics.text import number
from mtrl.policies.evaluation import Played
from mtrl.tasks.poles.task import PoleTask
from mtrl.terminal.display import show, table


def show_evaluation(played: Sequence[Played]) -> None:
    labels = [f"{index}: {each.task.name}" for index, each in enumerate(played)]
    header = ["policy", "standard start", "random starts: mean", "deviation", "success"]
    rows = [[label, *_own_figures(each)] for label, each in zip(labels, played, strict=True)]
    show(f"Returns on the policy's own task{_starts(played[0])}", table(header, rows))

    if len(crossed := [each for each in played if each.crossed]) > 1:
        header = ["policy", *(f"on {each.task.name}" for each in crossed)]
        rows = [
            [label, *(number(mean) or "-" for mean in each.crossed)]
            for label, each in zip(labels, crossed, strict=False)
        ]
        some = f" (the first {len(crossed)})" if len(crossed) < len(played) else ""
        noisy = crossed[0].task.noisy
        kind = "mean return on random starts" if noisy else "return from the standard start"
        show("", f"Each policy on each task{some}: {kind}", table(header, rows))


def _starts(played: Played) -> str:
    if played.random_returns is None:
        return ""
    task, starts = played.random_task, f"{len(played.random_returns):,} random starts"
    if isinstance(task, PoleTask):
        starts += f" within ±{task.physics.start_angle:g}°, of up to {task.horizon:,} steps"
    return f" ({starts})"


def _own_figures(played: Played) -> list[str]:
    task, returns = played.random_task, played.random_returns
    if returns is None:
        return [number(played.standard_return), "", "", ""]
    success = "" if task.target is None else f"{task.reaches_target(returns).mean():.1%}"
    return [number(played.standard_return), number(returns.mean()), number(returns.std()), success]
