"""The commands that start something: train, study and bench."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from mtrl.basics.options import Group, declared
from mtrl.cli import flags
from mtrl.training.options import OF_A_STUDY, RunOptions

_CONTROL = flags.under(Group.TASKS, Group.POLES, Group.ENVIRONMENTS, Group.CONTROLLER)
_SUITE, _JOB = flags.under(Group.SUITE), flags.under(Group.SEARCH, Group.LIMITS, Group.RUNNING)
_NOT_FOR_SUITES = [name for name, option in declared(RunOptions).items() if not option.for_suites]


@flags.taking(*_CONTROL, *_JOB, without=("solvers", *OF_A_STUDY))
def train(**given: Any) -> None:
    """Train controllers for one family of tasks.

    With no flags these are double cart-poles of 0.60, 0.65 and 0.70 m. For others, try
    `--env Pendulum-v1 --vary g=8,10,12`. Defaults are in parentheses.
    """
    _start("train", given | {"solvers": None if given["solver"] is None else [given["solver"]]})


@flags.taking(*_CONTROL, *_JOB, without=("solver",))
def study(**given: Any) -> None:
    """Measure success rates over solvers and seeds."""
    _start("study", given)


@flags.taking(*_SUITE, *_JOB, without=("solver", *_NOT_FOR_SUITES))
def bench(
    suite: Annotated[str, typer.Argument(metavar="SUITE", help="See `mtrl list`.")], **given: Any
) -> None:
    """Run solvers on a CEC or WCCI benchmark suite."""
    _start("bench", given | {"suite": suite})


def _start(command: str, given: dict[str, Any]) -> None:
    from mtrl import jobs
    from mtrl.cli.merging import experiment_from
    from mtrl.storage.directory import check_unused, fresh_directory

    execution = jobs.Execution.taken_from(given)
    if given["out"] is not None:
        check_unused(given["out"])
    experiment = experiment_from(command, {k: v for k, v in given.items() if v is not None})
    out = given["out"] or fresh_directory(given.get("suite") or experiment.problems[0].name)
    with saying_how_to_resume():
        jobs.start(experiment, out, execution)


@contextmanager
def saying_how_to_resume() -> Iterator[None]:
    """Typer turns an interrupt into status 130, and would drop its message."""
    try:
        yield
    except KeyboardInterrupt as stop:
        print(str(stop) or "stopped", file=sys.stderr)
        raise
