"""The commands that start something: train, study and bench."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from mtrl.cli import flags


def train(
    poles: flags.Poles = None,
    env: flags.Env = None,
    vary: flags.Vary = None,
    config: flags.Config = None,
    solver: flags.Solver = None,
    seed: flags.Seed = None,
    budget: flags.Budget = None,
    settings: flags.Set = None,
    transfer: flags.Transfer = None,
    stepping_stones: flags.SteppingStones = None,
    init_from: flags.InitFrom = None,
    start_angle: flags.StartAngle = None,
    velocities: flags.Velocities = None,
    keyword: flags.Keyword = None,
    threshold: flags.Threshold = None,
    normalise: flags.Normalise = None,
    horizon: flags.Horizon = None,
    episodes: flags.Episodes = None,
    controller: flags.Controller = None,
    hidden: flags.Hidden = None,
    bias: flags.Bias = None,
    weight_limit: flags.WeightLimit = None,
    workers: flags.Workers = None,
    ray: flags.Ray = None,
    out: flags.Out = None,
) -> None:
    """Train controllers for one family of tasks.

    With no flags these are double cart-poles of 0.60, 0.65 and 0.70 m. For others, try
    `--env Pendulum-v1 --vary g=8,10,12`. Defaults are in parentheses.
    """
    _start("train", locals() | {"solvers": None if solver is None else [solver]})


def study(
    poles: flags.Poles = None,
    env: flags.Env = None,
    vary: flags.Vary = None,
    config: flags.Config = None,
    solvers: flags.Solvers = None,
    seeds: flags.Seeds = None,
    seed: flags.Seed = None,
    with_controls: flags.WithControls = None,
    budget: flags.Budget = None,
    settings: flags.Set = None,
    transfer: flags.Transfer = None,
    stepping_stones: flags.SteppingStones = None,
    init_from: flags.InitFrom = None,
    start_angle: flags.StartAngle = None,
    velocities: flags.Velocities = None,
    keyword: flags.Keyword = None,
    threshold: flags.Threshold = None,
    normalise: flags.Normalise = None,
    horizon: flags.Horizon = None,
    episodes: flags.Episodes = None,
    controller: flags.Controller = None,
    hidden: flags.Hidden = None,
    bias: flags.Bias = None,
    weight_limit: flags.WeightLimit = None,
    workers: flags.Workers = None,
    ray: flags.Ray = None,
    out: flags.Out = None,
) -> None:
    """Measure success rates over solvers and seeds."""
    _start("study", locals())


def bench(
    suite: Annotated[str, typer.Argument(metavar="SUITE", help="See `mtrl list`.")],
    problems: Annotated[
        str | None, typer.Option(metavar="1,3-5", help="Which problems (all).")
    ] = None,
    tasks: Annotated[int | None, typer.Option(metavar="N", help="Only the first N tasks.")] = None,
    instances: Annotated[
        str | None, typer.Option(metavar="KIND", help="official (if imported) or generated.")
    ] = None,
    off_centre: Annotated[bool, typer.Option("--off-centre", help="Move the optima.")] = False,
    tolerance: Annotated[
        float | None, typer.Option(help="The error that solves a task (1e-8).")
    ] = None,
    solvers: flags.Solvers = None,
    seeds: flags.Seeds = None,
    seed: flags.Seed = None,
    with_controls: flags.WithControls = None,
    budget: flags.Budget = None,
    settings: flags.Set = None,
    transfer: flags.Transfer = None,
    workers: flags.Workers = None,
    ray: flags.Ray = None,
    out: flags.Out = None,
) -> None:
    """Run solvers on a CEC or WCCI benchmark suite."""
    _start("bench", locals())


def _start(command: str, given: dict[str, Any]) -> None:
    from mtrl import jobs
    from mtrl.cli.merging import experiment_from
    from mtrl.storage.directory import check_unused, fresh_directory

    if given["out"] is not None:
        check_unused(given["out"])
    experiment = experiment_from(command, {k: v for k, v in given.items() if v is not None})
    out = given["out"] or fresh_directory(given.get("suite") or experiment.problems[0].name)
    with saying_how_to_resume():
        jobs.start(experiment, out, given["workers"], given["ray"], progress=True)


@contextmanager
def saying_how_to_resume() -> Iterator[None]:
    """Typer turns an interrupt into status 130, and would drop its message."""
    try:
        yield
    except KeyboardInterrupt as stop:
        print(str(stop) or "stopped", file=sys.stderr)
        raise
