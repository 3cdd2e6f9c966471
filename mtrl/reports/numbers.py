"""A summary as unrounded numbers."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from mtrl.reports.cells import Cell
from mtrl.reports.effects import Effect
from mtrl.reports.returns import Returns
from mtrl.reports.statistics import wilson_interval
from mtrl.reports.summary import Summary
from mtrl.storage.series import Series


def summary_rows(
    summary: Summary, returns: Returns, series: Sequence[Series]
) -> Iterator[dict[str, Any]]:
    """The numbers behind the tables, but for run times, which would differ from run to run.

    Later releases add columns only at the end.
    """
    planned = {(each.problem, each.solver): len(each.seeds) or None for each in series}
    places = {solver: place for place, solver in enumerate(summary.solvers)}
    for (problem, index), cells in summary.tasks.items():
        for solver, cell in cells.items():
            effect = summary.effect(solver, (problem, index))
            tested = not math.isnan(cell.rank_sum_p)
            row = {
                "problem": problem,
                "instances": cell.rows[0].instances if cell.rows else None,
                "task_index": index,
                "task": cell.about.task,
                "solver": solver,
                "runs": cell.runs,
                "measure": cell.about.measure,
                **_success(cell),
                "fisher_p": cell.fisher_p,
                "mean": cell.mean,
                "deviation": cell.deviation,
                "median": cell.median,
                "rank_sum_p": None if cell.by_welch else cell.rank_sum_p,
                "transfer_effect": effect and effect.verdict,
                "transfer_p": effect and effect.p,
                "transfer_share": cell.transfer_share,
                "friedman_rank": float(summary.ranks[places[solver]]),
                "standard_score": float(summary.scores[places[solver]]),
                "held_out_success": cell.held_out_success,
                "median_tail": cell.median_tail,
                "planned_runs": planned.get((problem, solver)),
                "source": summary.sources.get(solver),
                "welch_p": cell.rank_sum_p if cell.by_welch else None,
                "against_first": ("level", "better", "worse")[cell.rank_sum_side] * tested,
                "step_share": summary.share_spent(cell, "steps"),
                "evaluation_share": summary.share_spent(cell, "evaluations"),
                "control": effect and summary.control_of(problem, solver),
                **_size(effect),
                **_interval("overall_beats_control", summary.beats_control.get(solver)),
                **_interval("iqm", returns.by_task.get(cell)),
                **_interval("overall_iqm_score", returns.interquartile_means.get(solver)),
                **_interval("overall_beats_first", returns.beats_first.get(solver)),
            }
            yield {key: None if value != value else value for key, value in row.items()}


def _success(cell: Cell) -> dict[str, Any]:
    names = ("solved", "success_rate", "wilson_low", "wilson_high", "expected_evaluations")
    if not cell.solvable:
        return dict.fromkeys(names)
    solved, runs = cell.tally
    figures = solved, solved / runs, *wilson_interval(solved, runs), cell.expected_evaluations
    return dict(zip(names, figures, strict=True))


def _size(effect: Effect | None) -> dict[str, Any]:
    return {
        "transfer_measure": effect and effect.measure,
        **_interval("transfer_shift", effect.shift[:3] if effect else None),
        "transfer_shift_confidence": effect and effect.shift.confidence,
        "beats_control": effect and effect.probability,
    }


def _interval(name: str, figures: Sequence[float] | None) -> dict[str, float]:
    ends = zip(("", "_low", "_high"), figures or [math.nan] * 3, strict=True)
    return {name + end: float(figure) for end, figure in ends}
