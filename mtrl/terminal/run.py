"""A run's result on the terminal."""

from typing import TYPE_CHECKING

from rich.table import Table

from mtrl.basics.text import describe_worst_part, name_of_best, number, printable, share
from mtrl.terminal.display import show, table
from mtrl.terminal.reported import show_reported

if TYPE_CHECKING:
    from mtrl.results import Result


def task_table(result: "Result", most: int | None = None) -> Table:
    early = any(row.ended_early for row in result.tasks)
    rows = [
        [
            row.label,
            number(row.best) + (f" ± {number(row.best_spread)}" if row.best_spread else ""),
            number(row.best_tail) * (row.best_tail != row.best),
            {True: "yes", False: "no", None: ""}[row.solved],
            number(row.evaluations_to_solve),
            "" if row.held_out_success is None else f"{row.held_out_success:.1%}",
            number(row.mean_length) * early,
            share(row.ended_early) * early,
            number(row.evaluations),
            number(row.steps),
        ]
        for row in result.tasks[:most]
    ]
    best = name_of_best(result.tasks)
    header = ["task", best, "worst 5%", "solved", "solved at", "success", "length", "ended early"]
    return table([*header, "evaluations", "steps"], rows)


def spent(result: "Result") -> str:
    amounts = zip(
        (result.evaluations, result.steps), result.limits, ("evaluations", "steps"), strict=True
    )
    return " and ".join(f"{done:,} of {limit:,} {unit}" for done, limit, unit in amounts if limit)


def show_result(result: "Result") -> None:
    first = result.tasks[0]
    problem = printable(result.problem) + f" ({first.instances} instances)" * bool(first.instances)
    took = (
        f"{spent(result)} in {first.seconds:.1f} s" + ", and stopped early" * result.stopped_early
    )
    show(f"{result.method} on {problem}, seed {result.seed}: {took}", "", task_table(result))
    for row in (row for row in result.tasks if row.worst_part):
        show(printable(f"The worst part of task {row.task_index}: {describe_worst_part(row)}"))
    show_reported([(row.label, row) for row in result.tasks])
    for row in (row for row in result.tasks if row.self_contacts is not None):
        touched = f"touched itself in {row.self_contacts:.1%} of the steps"
        show(f'Without contacts="ground", the robot of task {row.task_index} would have {touched}')
