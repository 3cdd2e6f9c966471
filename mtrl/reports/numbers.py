"""A summary as unrounded numbers."""

from collections.abc import Sequence
from typing import Any

from mtrl.reports.statistics import wilson_interval
from mtrl.reports.summary import Summary
from mtrl.storage.series import Series


def summary_rows(summary: Summary, series: Sequence[Series]) -> list[dict[str, Any]]:
    """Every number behind the tables, in full precision."""
    rows, planned = [], {(each.problem, each.solver): len(each.seeds) for each in series}
    for (problem, index), cells in summary.tasks.items():
        for solver, cell in cells.items():
            first, place = cell.rows[0], summary.solvers.index(solver)
            rate = (
                cell.tally[0],
                cell.tally[0] / cell.tally[1],
                *wilson_interval(*cell.tally),
                cell.expected_evaluations,
            )
            names = ("solved", "success_rate", "wilson_low", "wilson_high", "expected_evaluations")
            shares = [row.transfer_share for row in cell.rows if row.transfer_share is not None]
            row: dict[str, Any] = {
                "problem": problem,
                "instances": first.instances,
                "task_index": index,
            }
            row |= {
                "task": first.task,
                "solver": solver,
                "runs": len(cell.rows),
                "measure": first.measure,
            }
            row |= dict(zip(names, rate if cell.solvable else [None] * 5, strict=True))
            for name in (
                "fisher_p",
                "mean",
                "deviation",
                "median",
                "rank_sum_p",
                "transfer_effect",
                "transfer_p",
            ):
                row[name] = getattr(cell, name)
            row["transfer_share"] = sum(shares) / len(shares) if shares else None
            row["friedman_rank"] = float(summary.ranks[place])
            row["standard_score"] = float(summary.scores[place])
            row["held_out_success"] = cell.held_out_success
            row["median_tail"] = cell.median_tail
            row["planned_runs"] = planned[problem, solver]
            rows.append({key: None if value != value else value for key, value in row.items()})
    return rows
