"""An evaluation of policies on the terminal."""

import itertools
from collections.abc import Sequence

from mtrl.basics.text import describe_worst_part, number, printable
from mtrl.policies.evaluation import Evaluation
from mtrl.policies.sweep import Sweep
from mtrl.reports.maps import Point
from mtrl.tasks.control import REQUIRED_SUCCESS, variant_name
from mtrl.terminal.display import show, table


def show_evaluation(played: Sequence[Evaluation]) -> None:
    labels = [f"{each.policy}: {each.task}" for each in played]
    header = ["policy", "standard start", "random starts: mean", "deviation", "success"]
    rows = [[label, *_own_figures(each)] for label, each in zip(labels, played, strict=True)]
    starts = f" ({played[0].starts})" if played[0].starts else ""
    show(f"Returns on the policy's own task{starts}", table(header, rows))
    for label, each in zip(labels, played, strict=True):
        if each.worst_part:
            show(printable(f"The worst part of {label}: {describe_worst_part(each)}"))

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


def show_sweep(swept: Sweep) -> None:
    """A row for each stretch of the last parameter along which one policy is best."""

    def stretch(point: Point) -> tuple[str, int, str]:
        fixed = dict(list(point.values.items())[:-1])
        holds = (
            "" if point.success is None else "yes" if point.success >= REQUIRED_SUCCESS else "no"
        )
        return variant_name(fixed), point.policy, holds

    rows, best = [], [point for point in swept.points if point.recommended]
    for (fixed, policy, holds), grouped in itertools.groupby(best, stretch):
        points = list(grouped)
        ends = (variant_name(dict([[*p.values.items()][-1]])) for p in (points[0], points[-1]))
        first, *last = dict.fromkeys(ends)
        where = " to ".join([first, *(each.partition("=")[2] for each in last)])
        success = f"{min(p.success or 0 for p in points):.0%}" * bool(holds)
        lowest = number(min(point.mean_return for point in points))
        use = f"{policy}: {points[0].policy_task}"
        rows.append([", ".join(filter(None, [fixed, where])), use, holds, success, lowest])
    header = ["where", "best policy", "holds", "lowest success", "lowest mean return"]
    show(printable(f"Which policy to use where ({swept.method})"), table(header, rows, 2))
    if any(row[2] for row in rows):
        show(f"A policy holds where {REQUIRED_SUCCESS:.0%} of its episodes succeed.")
    show("", f"Table:   {swept.table}", f"Picture: {swept.picture}")


def _own_figures(played: Evaluation) -> list[str]:
    if not played.starts:
        return [number(played.standard_return), "", "", ""]
    success = "" if played.success is None else f"{played.success:.1%}"
    return [number(played.standard_return), number(played.mean), number(played.deviation), success]
