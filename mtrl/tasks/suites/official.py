"""The user's cache of official instances."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs

from mtrl.basics.errors import InputError, RunError
from mtrl.basics.files import cannot_write, read_arrays, write_arrays
from mtrl.tasks.suites import upstream
from mtrl.tasks.suites.tables import SUITES

MAX_DOWNLOAD_BYTES = 2_000_000_000
HOW_TO_GET = "run `mtrl data fetch`, or `mtrl data import PATH` on a copy of intLyc/MTO-Platform"

PROBLEMS = [
    (name, number)
    for name, suite in SUITES.items()
    if suite.has_official_data
    for number in range(1, len(suite.problems) + 1)
]


def cache_folder() -> Path:
    return Path(os.environ.get("MTRL_DATA") or platformdirs.user_data_dir("mtrl-evo"))


def _cached(suite: str, problem: int) -> Path:
    return cache_folder() / f"{suite}-{problem}.safetensors"


def is_imported(suite: str, problem: int) -> bool:
    return os.path.exists(_cached(suite, problem))  # noqa: PTH110 - Path.exists raises if denied


def load(suite: str, problem: int) -> dict[str, np.ndarray]:
    if not is_imported(suite, problem):
        raise InputError(f"the official data of {suite} {problem} is not imported; {HOW_TO_GET}")
    path = _cached(suite, problem)
    arrays, _ = read_arrays(path, mend=HOW_TO_GET)
    if upstream.digest(arrays) != upstream.expected_digests()[f"{suite}/{problem}"][0]:
        raise InputError(f"{path} is not the official data; {HOW_TO_GET}")
    return arrays


def import_from(source: Path) -> int:
    """Check all of the data in a zip or a folder, and only then cache it. Returns the problems."""
    faults: dict[str, str] = {}
    checked = {}
    with upstream.opened(source) as read:
        for suite, problem in PROBLEMS:
            checked[suite, problem] = _check_problem(read, suite, problem, faults)
    if faults:
        named = "; ".join(f"{file} {fault}" for file, fault in list(faults.items())[:5])
        more = f"; and {len(faults) - 5:,} more" if len(faults) > 5 else ""
        raise InputError(
            f"nothing was imported, since {source} lacks the data of MTO-Platform commit "
            f"{upstream.COMMIT[:7]}: {named}{more}"
        )
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache_folder(), prefix=".import-") as staging:
            for key, arrays in checked.items():
                write_arrays(Path(staging, _cached(*key).name), arrays, {})
            for key in checked:
                Path(staging, _cached(*key).name).replace(_cached(*key))
    except OSError as error:
        raise cannot_write(cache_folder(), error) from error
    return len(checked)


def _check_problem(
    read: upstream.Read, suite: str, problem: int, faults: dict[str, str]
) -> dict[str, np.ndarray]:
    digest, short_digests = upstream.expected_digests()[f"{suite}/{problem}"]
    arrays, sound = {}, True
    for index, (key, file, found) in enumerate(upstream.read_problem(read, suite, problem)):
        expected = short_digests[3 * index : 3 * index + 3]
        if isinstance(found, str) or upstream.short_digest(found) != expected:
            faults[file], sound = found if isinstance(found, str) else "is altered", False
        else:
            arrays[key] = found
    if sound and upstream.digest(arrays) != digest:
        faults[f"a file of {suite} {problem}"] = "is altered"
    return arrays


class _Meter:
    """The part of tqdm's interface that pooch calls. It also ends a download that is too large."""

    def __init__(self, report: Callable[[int, int], None]) -> None:
        self.report, self.total, self.done = report, 0, 0

    def update(self, count: int) -> None:
        self.done += count
        if max(self.done, self.total) > MAX_DOWNLOAD_BYTES:
            raise InputError(f"the download is over the limit of {MAX_DOWNLOAD_BYTES:,} bytes")
        self.report(self.done, self.total)

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        self.report(self.done, self.total)


def fetch(url: str, report: Callable[[int, int], None]) -> int:
    """Download an archive and import it. `report` hears the bytes so far and the total, or 0."""
    import pooch

    if not url.startswith(("https://", "http://")):
        raise InputError(f"{url!r} is not an http or https URL; for a file use `mtrl data import`")
    download = pooch.HTTPDownloader(progressbar=_Meter(report), chunk_size=2**16, timeout=60)
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "download.zip")
        try:
            download(url, str(archive), None)
        except OSError as error:  # requests' errors are OSErrors
            raise RunError(
                f"cannot download {url} ({error}); get the zip another way and run "
                "`mtrl data import` on it"
            ) from error
        return import_from(archive)
