"""Results that leave their large arrays in their files, so that any study fits in memory."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors

from mtrl.basics.errors import RunError
from mtrl.results import Result, TransferOutcomes
from mtrl.storage.run_files import RESULT


def _read(folder: Path | None, *keys: str) -> list[Any]:
    """The file has been held against its checksum already."""
    assert folder
    try:
        with safetensors.safe_open(folder / RESULT, framework="np") as file:
            return [file.get_tensor(key) for key in keys]
    except (OSError, safetensors.SafetensorError) as error:
        raise RunError(f"{folder / RESULT} changed while it was in use: {error}") from None


class _History(Mapping[str, np.ndarray]):
    def __init__(self, result: Result) -> None:
        self._folder = result.directory
        self._columns = {k: v if k == result.axis else None for k, v in result.history.items()}

    def __getitem__(self, name: str) -> Any:
        column = self._columns[name]
        return _read(self._folder, f"history.{name}")[0] if column is None else column

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


class _ReadEachTime:
    """A field that an instance has of its own comes before this."""

    def __init__(self, read: Callable[[Result], Any]) -> None:
        self._read = read

    def __get__(self, result: Result | None, _: type) -> Any:
        return self if result is None else self._read(result)


def _of_each_task(name: str) -> Any:
    return _ReadEachTime(
        lambda run: tuple(_read(run.directory, *(f"{name}.{n}" for n in range(len(run.tasks)))))
    )


def _outcomes(result: Result) -> TransferOutcomes:
    period, sums = _read(result.directory, "transfer_period", "transfer_outcomes")
    return TransferOutcomes(int(period), *sums)


class _OnDisk(Result):
    solutions, fronts = _of_each_task("solution"), _of_each_task("front")
    transfers: Any = _ReadEachTime(lambda result: _read(result.directory, "transfers")[0])
    transfer_outcomes: Any = _ReadEachTime(_outcomes)


def left_on_disk(result: Result) -> Result:
    fields = {each.name: getattr(result, each.name) for each in dataclasses.fields(result)}
    lean = _OnDisk(**fields | {"history": _History(result)})
    for name in ("solutions", "fronts", "transfers", "transfer_outcomes"):
        if fields[name] is not None and len(fields[name]):
            del vars(lean)[name]
    return lean
