"""An output directory: its name, and its lock."""

import itertools
import os
import re
import shlex
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from mtrl.basics.errors import InputError
from mtrl.basics.files import PARTIAL
from mtrl.experiments.experiment import Experiment

REPORT_PAGE = Path("report", "report.html")
RECORD, _LOCK = "experiment.safetensors", ".lock"


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "unnamed"


def folder_of(solver: str) -> str:
    """A variant's name may hold any text, and some file systems do not tell capitals apart."""
    if re.fullmatch(r"[a-z0-9_.,=()+ -]{1,100}", solver):
        return solver
    return f"{slug(solver)}-{zlib.crc32(ascii(solver).encode()):08x}"


def run_directory(problem_index: int, problem: str, solver: str, seed: int) -> Path:
    return Path("runs", f"{problem_index + 1}-{slug(problem)}", folder_of(solver), f"seed-{seed}")


def fresh_directory(name: str) -> Path:
    """A path under runs/ that is not taken, even by a process that starts in the same second."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{slug(name)}-{os.getpid() % 4096:03x}"
    return unused_path(Path("runs"), stem)


def unused_path(folder: Path, stem: str) -> Path:
    """With "-2", "-3" and so on after the stem, if that is taken."""
    paths = (folder / (stem + f"-{number}" * (number > 1)) for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def how_to_resume(directory: Path | None, experiment: Experiment, **more: int) -> str:
    """The command, or the call where only Python can build the problem."""
    if all(problem.recipe for problem in experiment.problems):
        flags = [word for name, value in more.items() for word in (f"--{name}", str(value))]
        return shlex.join(["mtrl", "resume", str(directory), *flags])
    keywords = "".join(f", {name}={value}" for name, value in more.items())
    return f"mtrl.resume({str(directory)!r}, problem{keywords})"


def check_unused(directory: Path) -> None:
    try:
        names = {path.name for path in directory.iterdir() if not path.match(PARTIAL)} - {_LOCK}
    except FileNotFoundError:
        return
    except (OSError, ValueError) as error:
        raise _unusable(directory, error) from None
    if names:
        resumable = f", or continue it with `mtrl resume {directory}`" * (RECORD in names)
        raise InputError(f"{directory} is not empty; choose another --out{resumable}")


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that happens."""
    lock = filelock.FileLock(directory / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        # Without flock, as on some cluster file systems, a lock is a file that outlives a crash.
        raise InputError(
            f"another process is working in {directory}; wait for it or stop it. If none is, on "
            f"any machine, delete {directory / _LOCK}"
        ) from None
    except OSError as error:
        raise _unusable(directory, error) from None
    try:
        for leftover in directory.rglob(PARTIAL):  # of a process that was killed
            leftover.unlink()
        yield
    finally:
        lock.release()


def _unusable(directory: Path, error: Exception) -> InputError:
    return InputError(f"cannot use {directory} as a directory: {getattr(error, 'strerror', error)}")
