"""An evaluation of policies on the terminal."""

from collections.abc import Sequence

from mtrl.basics.text import number
from mtrl.policies.evaluation import Evaluation
from mtrl.terminal.display import show, table


def show_evaluation(played: Sequence[Evaluation]) -> None:
    labels = [f"{each.policy}: {each.task}" for each in played]
    header = ["policy", "standard start", "random starts: mean", "deviation", "success"]
    rows = [[label, *_own_figures(each)] for label, each in zip(labels, played, strict=True)]
    starts = f" ({played[0].starts})" if played[0].starts else ""
    show(f"Returns on the policy's own task{starts}", table(header, rows))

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


def _own_figures(played: Evaluation) -> list[str]:
    if not played.starts:
        return [number(played.standard_return), "", "", ""]
    success = "" if played.success is None else f"{played.success:.1%}"
    return [number(played.standard_return), number(played.mean), number(played.deviation), success]
