"""Reading the official data files from a zip or a checkout of the MTO-Platform repository."""

import hashlib
import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import resources
from pathlib import Path
from typing import IO, Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.tasks.suites.generated import Instance, fixed_shift
from mtrl.tasks.suites.tables import SUITES, Spec

COMMIT = "8f1c5463c7db4307d8e83ee05c8cac230994a591"
URL = f"https://github.com/intLyc/MTO-Platform/archive/{COMMIT}.zip"
MAX_FILE_BYTES = 5_000_000

_ONE, _TWO = "Multi-task", "Multi-objective Multi-task"
_CEC17_FILES = [f"{overlap}_{similarity}" for overlap in ("CI", "PI", "NI") for similarity in "HML"]

Read = Callable[[str], bytes]


def files_of(suite: str, problem: int, task: int, spec: Spec) -> dict[str, str]:
    """The file that holds each field of a task's instance. `task` counts from 1."""
    if suite == "cec17-mtso":
        shift = rotation = f"{_ONE}/CEC17-MTSO/Tasks/{_CEC17_FILES[problem - 1]}.mat"
    elif suite == "cec19-matso":
        shift = f"{_ONE}/CEC19-MaTSO/Tasks/GoTask{problem}.mat"
        rotation = f"{_ONE}/CEC19-MaTSO/Tasks/RotationTask{problem}.mat"
    elif suite == "cec19-matmo":
        shift = f"{_TWO}/CEC19-MaTMO/SVector/S{problem}/S{problem}_{task}.txt"
        rotation = f"{_TWO}/CEC19-MaTMO/M/M{problem}/M{problem}_{task}.txt"
    else:
        folder = {
            "wcci20-mtso": f"{_ONE}/WCCI20-MTSO/Tasks",
            "wcci20-matso": f"{_ONE}/WCCI20-MaTSO/Tasks",
            "wcci20-matmo": f"{_TWO}/WCCI20-MaTMO/MData",
        }[suite]
        shift, rotation = (f"{folder}/benchmark_{problem}/{n}_{task}" for n in ("bias", "matrix"))
    files = {"shift": shift} if spec.shift_range else {}
    if spec.rotated:
        files["rotation"] = rotation
    if spec.shuffled:
        files["shuffle"] = f"{_ONE}/WCCI20-MTSO/Tasks/shuffle/shuffle_data_{spec.cec14}_D50.txt"
    return files


def read_problem(read: Read, suite: str, problem: int) -> Iterator[tuple[str, str, Any]]:
    """For each array of a problem: its key, its file, and the array or else what is wrong."""
    import scipy.io

    matlab = cache(lambda file: scipy.io.loadmat(io.BytesIO(read(file))))
    for task, spec in enumerate(SUITES[suite].problems[problem - 1], start=1):
        for field, file in files_of(suite, problem, task, spec).items():
            shape = (spec.variables,) * (2 if field == "rotation" else 1)
            try:
                if not file.endswith(".mat"):
                    numbers = read(file).replace(b",", b" ").split()
                elif suite == "cec17-mtso":
                    numbers = matlab(file)[f"Rotation_Task{task}"]
                else:
                    table = matlab(file)[Path(file).stem]
                    numbers = table[0, task - 1] if field == "rotation" else table[task - 1]
                found: Any = np.array(numbers, dtype=float).reshape(shape)
            except FileNotFoundError:
                found = "is missing"
            except Exception:  # SciPy and zipfile have a dozen ways to refuse a broken file
                found = "is truncated or damaged"
            yield f"{task}.{field}", file, found


def to_instance(arrays: dict[str, np.ndarray], task: int, spec: Spec) -> Instance:
    shuffle = arrays.get(f"{task}.shuffle")
    return Instance(
        arrays.get(f"{task}.shift", fixed_shift(spec)),
        arrays.get(f"{task}.rotation"),
        None if shuffle is None else shuffle.astype(int) - 1,
    )


def digest(arrays: dict[str, np.ndarray]) -> str:
    """Of the numbers, so that a checkout with other line endings passes."""
    data = b"".join(arrays[key].astype("<f8").tobytes() for key in sorted(arrays))
    return hashlib.sha256(data).hexdigest()


def short_digest(array: np.ndarray) -> str:
    """Enough to say which file spoilt a problem's digest."""
    return f"{zlib.crc32(array.astype('<f8').tobytes()) & 0xFFF:03x}"


@cache
def expected_digests() -> dict[str, list[str]]:
    """By "suite/problem": the digest, and its arrays' short digests in reading order."""
    return dict(json.loads(resources.files(__package__).joinpath("digests.json").read_text()))


@contextmanager
def opened(source: Path) -> Iterator[Read]:
    """A reader of data files by their path under `Problems`, wherever that lies in `source`."""
    if source.is_dir():
        paths = (Path(top, name) for top, _, names in os.walk(source.resolve()) for name in names)
        yield _reader({path.as_posix(): path for path in paths}, _open_regular_file)
        return
    try:
        archive = zipfile.ZipFile(source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from None
    except zipfile.BadZipFile:
        raise InputError(f"{source} is neither a folder nor a whole zip file") from None
    with archive:
        yield _reader({each.filename: each for each in archive.infolist()}, archive.open)


def _open_regular_file(path: Path) -> IO[bytes]:
    if not path.is_file():
        raise FileNotFoundError(path)
    return path.open("rb")


def _reader(entries: dict[str, Any], open_entry: Callable[[Any], IO[bytes]]) -> Read:
    # Names only select what is read. Nothing is ever written under one.
    by_tail = {}
    for name in sorted(entries, key=len, reverse=True):
        for top in (_ONE, _TWO):
            _, found, rest = ("/" + name.replace("\\", "/")).rpartition(f"/{top}/")
            if found:
                by_tail[f"{top}/{rest}"] = entries[name]

    def read(file: str) -> bytes:
        if file not in by_tail:
            raise FileNotFoundError(file)
        with open_entry(by_tail[file]) as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise ValueError(f"{file} is too large")
        return content

    return read
