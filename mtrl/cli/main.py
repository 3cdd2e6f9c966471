"""The entry point, and how each kind of ending becomes an exit status."""

import errno
import gc
import io
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from mtrl.basics.text import show_warning
from mtrl.cli import catalogue, data, directories, experiments, robot_file
from mtrl.cli.flags import GroupedHelp

app = typer.Typer(
    help="Co-evolve neural controllers for families of related tasks.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (experiments.train, experiments.study, experiments.bench):
    app.command(cls=GroupedHelp)(_command)
app.command(
    cls=GroupedHelp, context_settings={"ignore_unknown_options": True, "allow_extra_args": True}
)(directories.resume)
for _other in (directories.report, directories.evaluate, directories.export, directories.render):
    app.command()(_other)
app.command()(directories.view)
app.command()(robot_file.check)
app.add_typer(data.app, name="data")
app.command("list")(catalogue.show)

_OF_A_WRONG_PATH = (errno.ENAMETOOLONG, errno.EACCES, errno.ENOTDIR, errno.ELOOP)
_HINTS = {
    "extra argument": "; a list takes commas and no spaces, or quotes",
    r"No such option:? '?--seeds": "; `mtrl study` runs several seeds",
}
# Typer has had Click as a dependency and as a private copy, so this class has no one name.
_UsageError: Any = typer.BadParameter.__base__


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version or context.invoked_subcommand is None:
        import mtrl

        print(f"mtrl {mtrl.__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            return int(app(arguments, prog_name="mtrl", standalone_mode=False) or 0)
        except _UsageError as error:
            said = error.format_message()
            return _say(
                f"error: {said}" + "".join(_HINTS[k] for k in _HINTS if re.search(k, said)), 2
            )
        except KeyboardInterrupt:
            return 130
        except typer.Abort as error:  # Typer's name for any EOFError, too
            cause = error.__cause__ or error.__context__
            return _explain(cause) if isinstance(cause, EOFError) else 130
        except BrokenPipeError:
            return 1
        except Exception as error:
            return _explain(error)


def _explain(error: Exception) -> int:
    from mtrl.basics.errors import InputError, RunError, describe

    if os.environ.get("MTRL_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, InputError):
        return _say(f"error: {' '.join(str(error).split())}", 2)
    if isinstance(error, OSError) and error.errno in _OF_A_WRONG_PATH:
        return _say(f"error: cannot use {error.filename}: {error.strerror}", 2)
    where = " (MTRL_TRACEBACK=1 shows where)" * (not isinstance(error, RunError | MemoryError))
    return _say(f"error: {describe(error)}{where}", 1)


def _say(message: str, status: int) -> int:
    print(message, file=sys.stderr)
    return status


def main() -> None:
    from mtrl.workers.cores import ONE_THREAD, tune_memory

    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    tune_memory()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.path.append(str(Path.cwd()))  # for `module:name`; last, so that it can hide nothing
    status = run()
    gc.freeze()  # Python would search every imported object for cycles on its way out
    sys.exit(status)
