"""The commands that work on the directory of a run or a study."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mtrl.cli import flags
from mtrl.cli.experiments import saying_how_to_resume


@flags.taking(flags.LIMITS, flags.RUNNING, without=("evaluation_limit", "out"))
def resume(context: typer.Context, directory: flags.Directory, **given: Any) -> None:
    """Continue a run or a study that was stopped, or give it a larger budget."""
    from mtrl import jobs
    from mtrl.basics.errors import InputError

    if context.args:
        changed = next(
            (each for each in (str(directory), *context.args) if each[:1] == "-"), context.args[0]
        )
        raise InputError(
            f"resuming may raise --budget or --steps and change nothing else, so not {changed}; "
            "to go on from these policies with other settings, use `mtrl train --init-from`"
        )
    execution = jobs.Execution.taken_from(given)
    with saying_how_to_resume():
        jobs.resume(directory, None, execution, **given)


def report(
    directory: flags.Directory,
    figures: Annotated[
        str | None, typer.Option(metavar="pdf|svg", help="Also save the figures in this format.")
    ] = None,
) -> None:
    """Write tables, statistics and figures of the finished runs."""
    from mtrl.storage.collection import finished_runs
    from mtrl.storage.directory import REPORT_PAGE

    results = finished_runs(directory)
    from mtrl.reports.report import write_report
    from mtrl.terminal.study import show_report

    show_report(write_report(directory, results, figures))
    print(f"Report: {directory / REPORT_PAGE}")


def evaluate(
    directory: flags.Directory,
    episodes: Annotated[int, typer.Option(help="Random starts for each figure.")] = 100,
    seed: Annotated[int, typer.Option(help="Chooses the starts, none used in training.")] = 0,
    start_angle: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="For poles (the run's own, or 2.5).")
    ] = None,
) -> None:
    """Try policies on random starts and on each other's tasks."""
    from mtrl.policies import evaluation
    from mtrl.terminal.policies import show_evaluation

    show_evaluation(
        evaluation.evaluate(
            directory, episodes=episodes, seed=seed, start_angle=start_angle, crossed=True
        )
    )


def export(
    directory: flags.Directory,
    kind: Annotated[
        str | None, typer.Option("--format", metavar="torch|onnx", help="Only this (both).")
    ] = None,
    task: Annotated[int | None, typer.Option(help="Only this task, from 0 (all).")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to (DIR/export).")] = None,
) -> None:
    """Save policies for torch.export and ONNX, to run without mtrl."""
    from mtrl.basics.errors import missing_extra
    from mtrl.controllers.saved import count_policies
    from mtrl_solvers.validation import unknown_name

    if kind not in (None, "torch", "onnx"):
        raise unknown_name("format", kind, ["torch", "onnx"])
    count_policies(directory)
    from mtrl.policies import export as exporting

    formats = [kind] if kind else ["torch", "onnx"]
    if "onnx" in formats and not exporting.has_onnx():
        if kind:
            raise missing_extra("ONNX", "onnx")
        print(f"warning: {missing_extra('ONNX', 'onnx')}", file=sys.stderr)
        formats.remove("onnx")
    for path in exporting.export(directory, formats, task, out):
        print(path)


def render(
    directory: flags.Directory,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .gif or .mp4 (DIR/policies.gif).")
    ] = None,
    steps: Annotated[int, typer.Option(help="The film's length.")] = 300,
    seed: Annotated[int, typer.Option(help="Chooses the start.")] = 0,
) -> None:
    """Film the policies side by side. It needs no display."""
    from mtrl.policies.render import render as film

    print(film(directory, out=out, steps=steps, seed=seed))
