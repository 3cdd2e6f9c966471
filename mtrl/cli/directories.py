"""The commands that work on the directory of a run or a study."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from mtrl.cli import flags
from mtrl.cli.experiments import saying_how_to_resume


@flags.taking(
    "solvers", "seeds", "with_controls", "steps", "budget", "time_limit", "workers", "ray"
)
def resume(context: typer.Context, directory: flags.Directory, **given: Any) -> None:
    """Continue a run or a study that was stopped, or give it a larger budget.

    A study also gains the solvers, seeds and controls that it lacks, and runs only those.
    """
    from mtrl import jobs
    from mtrl.basics.errors import InputError
    from mtrl.experiments.growth import Growth

    if context.args:
        changed = next(
            (each for each in (str(directory), *context.args) if each[:1] == "-"), context.args[0]
        )
        raise InputError(
            "resuming may raise --budget or --steps, or add --solvers, --seeds or --with-controls, "
            f"and change nothing else, so not {changed}; to go on from these policies with other "
            "settings, use `mtrl train --init-from`"
        )
    execution, growth = jobs.Execution.taken_from(given), Growth.taken_from(given)
    with saying_how_to_resume():
        jobs.resume(directory, None, execution, growth, **given)


def report(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR... [FILE.csv]...",
            help="Directories of runs or studies, and figures from elsewhere.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to (DIR/report; for several, one under runs/)."),
    ] = None,
    figures: Annotated[
        str | None, typer.Option(metavar="pdf|svg", help="Also save the figures in this format.")
    ] = None,
) -> None:
    """Write tables, statistics and figures of the finished runs."""
    from mtrl import jobs

    print(f"Report: {jobs.report(sources, out, figures, progress=True)}")


_RESPONSES = 3
_Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=A,B|A..B", help="Other values of a parameter. Give one or two."),
]
_Poles = Annotated[
    list[str] | None, typer.Option(metavar="A,B|A..B", help="Other lengths of the short pole.")
]


def _other_values(vary: list[str] | None, poles: list[str] | None) -> dict[str, Any] | None:
    if not (vary or poles):
        return None
    from mtrl.basics.literals import restored
    from mtrl.cli.merging import varied

    lengths = [f"short_pole_length={','.join(poles)}"] if poles else []
    return dict(restored(varied([*lengths, *(vary or ())])))


def evaluate(
    directory: flags.Directory,
    vary: _Vary = None,
    poles: _Poles = None,
    episodes: Annotated[
        int | None,
        typer.Option(help="Random starts for each figure (100; 10 for a slow map)."),
    ] = None,
    points: Annotated[int | None, typer.Option(help="Points of a map along a range.")] = None,
    seed: Annotated[int, typer.Option(help="Chooses the starts, none used in training.")] = 0,
    start_angle: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="For poles (the run's own, or 2.5).")
    ] = None,
    keyword: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Another value for all tasks, such as a delay."),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option(help="The return at which an episode succeeds (the run's rule).")
    ] = None,
    success_at_end: Annotated[
        bool,
        typer.Option("--success-at-end", help="A reported success must hold at the last step."),
    ] = False,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="Your own controller, on the same episodes."),
    ] = None,
    responses: Annotated[
        int | None, typer.Option(help="Episodes to show against time, or 0 for none (3).")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For responses or a map (a new one in the run's)."),
    ] = None,
    compiled: Annotated[
        bool, typer.Option("--compiled/--no-compiled", help="Whether a map may use a model.")
    ] = True,
) -> None:
    """Try policies on random starts and on each other's tasks, or map them over other values."""
    from mtrl.basics.errors import InputError
    from mtrl.basics.literals import restored
    from mtrl.cli.merging import keywords
    from mtrl.policies import evaluation, sweep
    from mtrl.terminal.live import counting
    from mtrl.terminal.policies import show_evaluation, show_sweep

    common: dict[str, Any] = {"seed": seed, "start_angle": start_angle, "baseline": baseline}
    common |= {"threshold": threshold, "success_at_end": success_at_end, "out": out}
    common |= {"keywords": restored(keywords(keyword or ()))}
    common |= {} if episodes is None else {"episodes": episodes}
    if values := _other_values(vary, poles):
        if responses is not None:
            raise InputError("a map has no responses; give one value with --keyword to see them")
        with counting("points") as progress:
            common |= {"points": points, "compiled": compiled, "progress": progress}
            swept = sweep.sweep(directory, values, **common)
        show_sweep(swept)
    elif points is not None:
        raise InputError("--points is for a map; give --vary or --poles too")
    else:
        if responses is None:  # a read-only run can still be evaluated
            responses = _RESPONSES if out or os.access(directory, os.W_OK) else 0
        show_evaluation(evaluation.evaluate(directory, crossed=True, responses=responses, **common))


def export(
    directory: flags.Directory,
    kind: Annotated[
        str | None, typer.Option("--format", metavar="torch|onnx|c", help="Which (torch and onnx).")
    ] = None,
    task: Annotated[int | None, typer.Option(help="Only this task, from 0 (all).")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to (DIR/export).")] = None,
    prefix: Annotated[
        str | None, typer.Option(metavar="NAME", help="What the names in C begin with (mtrl).")
    ] = None,
) -> None:
    """Save policies for torch.export and ONNX, or as C, to run without mtrl."""
    from mtrl.policies import export as exporting

    print(*exporting.export(directory, kind=kind, task=task, out=out, prefix=prefix), sep="\n")


def render(
    directory: flags.Directory,
    vary: _Vary = None,
    poles: _Poles = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .gif or .mp4 (DIR/policies.gif).")
    ] = None,
    steps: Annotated[int, typer.Option(help="The film's length.")] = 300,
    seed: Annotated[int, typer.Option(help="Chooses the start.")] = 0,
) -> None:
    """Film the policies side by side. It needs no display."""
    from mtrl.policies.render import render as film

    print(film(directory, out=out, steps=steps, seed=seed, vary=_other_values(vary, poles)))


def view(
    directory: flags.Directory,
    task: Annotated[int, typer.Option(help="Which task, from 0.")] = 0,
    seed: Annotated[int, typer.Option(help="Chooses the first start.")] = 0,
) -> None:
    """Watch a robot's policy live in MuJoCo's viewer, and steer it if it follows commands."""
    from mtrl.basics.errors import InputError
    from mtrl_envs.bodies.graphics import has_display

    if not has_display():
        raise InputError(
            "there is no display to show it on; `mtrl render` makes a film without one"
        )
    from mtrl.policies.view import view as watch

    watch(directory, task, seed, lambda line: print(line, flush=True))
