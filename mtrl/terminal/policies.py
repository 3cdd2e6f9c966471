"""An evaluation of policies on the terminal."""

import itertools
from collections.abc import Sequence

from rich.console import RenderableType

from mtrl.basics.text import describe_worst_part, number, printable, share
from mtrl.policies.evaluation import Evaluation
from mtrl.policies.sweep import Sweep
from mtrl.reports.points import Point
from mtrl.tasks.task import REQUIRED_SUCCESS
from mtrl.terminal.display import show, table
from mtrl.terminal.reported import show_reported
from mtrl.training.held_out import tail_quantile

_BEHAVIOUR = ("length", "ended early", "chatter")
_MOST_LISTED = 9
"""Points of a curve that each get a row, where nothing says which of them hold."""


def show_evaluation(played: Sequence[Evaluation]) -> None:
    labels = [f"{each.policy}: {each.task}" for each in played]
    header = ["policy", "standard start", "random starts: mean", "deviation", "worst 5%", "success"]
    rows = []
    for label, each in zip(labels, played, strict=True):
        rows.append([label, *_own_figures(each, bool(each.starts))])
        if each.baseline:
            rows.append(["  the baseline", *_own_figures(each.baseline, bool(each.starts))])
    starts = f" ({played[0].starts})" if played[0].starts else ""
    show(
        printable(f"Returns on the policy's own task{starts}"), table([*header, *_BEHAVIOUR], rows)
    )
    for place, each in enumerate(played):
        if each.worst_part:
            show(printable(f"The worst part of task {place}: {describe_worst_part(each)}"))
    players = [
        (name, row)
        for label, each in zip(labels, played, strict=True)
        for name, row in ((label, each), ("the baseline", each.baseline))
    ]
    show_reported([(name, row) for name, row in players if row])

    if len(crossed := [each for each in played if each.others]) > 1:
        header = ["policy", *(f"on {each.task}" for each in crossed)]
        rows = [
            [label, *(number(mean) or "-" for mean in each.others)]
            for label, each in zip(labels, crossed, strict=False)
        ]
        some = f" (the first {len(crossed)})" if len(crossed) < len(played) else ""
        noisy = crossed[0].standard_return is None
        kind = "mean return on random starts" if noisy else "return from the standard start"
        show("", f"Each policy on each task{some}: {kind}", table(header, rows))
    if recorded := [each for each in played if each.picture]:
        some = f" of the first {len(recorded)} tasks" * (len(recorded) < len(played))
        show("", f"Responses{some}:", *(f"  {each.picture}  {each.table}" for each in recorded))


def show_sweep(swept: Sweep) -> None:
    best = [point for point in swept.points if point.recommended]
    rivals = [point for point in swept.points if point.policy is None]
    several = len({point.policy for point in swept.points} - {None}) > 1
    if len(best[0].values) == 2:
        shown = _grid(best, several)
        shown += ["", *_grid(rivals, False, "baseline's")] if rivals else []
    elif rivals or (best[0].success is None and len(best) <= _MOST_LISTED):
        shown = _each_point(
            [point for point in swept.points if point.recommended or point.policy is None]
        )
    else:
        shown = _stretches(best)
    show(printable(f"Which policy to use where ({swept.method})"), *shown)
    if any(point.success is not None for point in best):
        show(f"A policy holds where {REQUIRED_SUCCESS:.0%} of its episodes succeed.")
    show("", f"Table:   {swept.table}", f"Picture: {swept.picture}")


def _holds(point: Point) -> str:
    return "" if point.success is None else "yes" if point.success >= REQUIRED_SUCCESS else "no"


def _standing(point: Point) -> tuple[int | None, str, bool]:
    return point.policy, _holds(point), (point.success or 0) >= 0.5


def _value(point: Point, place: int) -> str:
    value = list(point.values.values())[place]
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _each_point(points: Sequence[Point]) -> list[RenderableType]:
    rows = [
        [
            _value(point, 0),
            f"{'baseline' if point.policy is None else point.policy}: {point.policy_task}",
            "" if point.success is None else f"{point.success:.0%}",
            number(point.mean_return) or "NaN",
            *_behaviour(point),
        ]
        for point in points
    ]
    header = [*points[0].values, "best policy", "success", "mean return", *_BEHAVIOUR]
    return [table(header, rows, 2)]


def _stretches(best: Sequence[Point]) -> list[RenderableType]:
    """A row for each stretch of the parameter along which one policy is best."""
    rows = []
    for (policy, holds, _), grouped in itertools.groupby(best, _standing):
        points = list(grouped)
        where = " to ".join(dict.fromkeys(_value(each, 0) for each in (points[0], points[-1])))
        success = f"{min(point.success or 0 for point in points):.0%}" * bool(holds)
        lowest = number(min(point.mean_return for point in points))
        rows.append([where, f"{policy}: {points[0].policy_task}", holds, success, lowest])
    header = [*best[0].values, "best policy", "holds", "lowest success", "lowest mean return"]
    return [table(header, rows, 2)]


def _grid(
    best: Sequence[Point], several: bool, whose: str = "one policy's"
) -> list[RenderableType]:
    def cell(point: Point) -> str:
        if several:
            return f"({point.policy})" if _holds(point) == "no" else str(point.policy)
        return number(point.mean_return) if point.success is None else f"{point.success:.0%}"

    first, second = best[0].values
    rows = [list(row) for _, row in itertools.groupby(best, lambda point: point.values[first])]
    header = [f"{first} \\ {second}", *(_value(point, 1) for point in rows[0])]
    grid = table(header, [[_value(row[0], 0), *map(cell, row)] for row in rows])
    if not several:
        return [
            grid,
            f"The {whose} " + ("success rate." if _holds(best[0]) else "mean return."),
        ]
    names = "; ".join(f"{k}: {v}" for k, v in sorted({(p.policy, p.policy_task) for p in best}))
    brackets = ", in brackets where it does not hold" * bool(_holds(best[0]))
    return [grid, printable(f"The best policy{brackets}. {names}")]


def _own_figures(played: Evaluation, random: bool) -> list[str]:
    success = "" if played.success is None else f"{played.success:.1%}"
    spread = number(played.deviation), number(tail_quantile(played.returns))
    figures = [number(played.mean), *spread, success] if random else [""] * 4
    return [number(played.standard_return), *figures, *_behaviour(played)]


def _behaviour(row: Evaluation | Point) -> list[str]:
    return [number(row.mean_length), share(row.ended_early), share(row.chatter)]
