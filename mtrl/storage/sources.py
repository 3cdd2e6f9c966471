"""What one report is made from: directories of runs, and CSV files of figures from elsewhere."""

import os
from collections.abc import Sequence
from pathlib import Path

from mtrl.basics.errors import InputError
from mtrl.basics.files import PARTIAL
from mtrl.basics.text import shortened
from mtrl.storage.collection import read_series
from mtrl.storage.directory import RECORD, REPORT_PAGE, fresh_directory
from mtrl.storage.joining import joined
from mtrl.storage.quoting import with_figures
from mtrl.storage.series import Series

_LONGEST_NAME = 40


def read_sources(paths: Sequence[Path]) -> list[Series]:
    named = _named(paths)
    files = {name: path for name, path in named.items() if _is_a_file(path)}
    if len(files) == len(named):
        raise InputError(
            f"{paths[0]} is no directory, and a report needs that of at least one run or study, "
            "which tells what the tasks are"
        )
    series = joined({name: read_series(named[name]) for name in named if name not in files})
    for name, path in files.items():
        series = with_figures(series, path, name)
    return series


def _is_a_file(path: Path) -> bool:
    """One that is missing goes by its ending, so that it gets the right error."""
    return not path.is_dir() and (path.exists() or path.suffix.lower() in (".csv", ".tsv"))


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """Each once, by as little of its path's end as tells it from the others."""
    distinct: dict[Path, Path] = {}
    for path in paths:
        distinct.setdefault(Path(os.path.realpath(path)), path)
    named: dict[str, Path] = {}
    for real, path in distinct.items():
        ends = (real.parts[-count:] for count in range(1, len(real.parts) + 1))
        end = next(e for e in ends if sum(each.parts[-len(e) :] == e for each in distinct) == 1)
        name = shortened("/".join(end), _LONGEST_NAME)
        named[name if name not in named else f"{name} {len(named) + 1}"] = path
    return named


def report_folder(paths: Sequence[Path], out: Path | None) -> Path:
    """A report replaces an earlier one, and nothing else."""
    if out is None:
        return paths[0] / REPORT_PAGE.parent if len(paths) == 1 else fresh_directory("report")
    try:
        names = {path.name for path in out.iterdir() if not path.match(PARTIAL)}
    except FileNotFoundError:
        return out
    except (OSError, ValueError) as error:
        said = getattr(error, "strerror", error)
        raise InputError(f"cannot use {out} as a directory: {said}") from None
    if names and (RECORD in names or not names >= {REPORT_PAGE.name, "summary.csv"}):
        raise InputError(f"{out} is neither empty nor an earlier report; choose another --out")
    for path in paths:
        if path.name == "summary.csv" and path.resolve().parent == out.resolve():
            raise InputError(f"the report would replace {path}; choose another --out")
    return out
