import csv
import ctypes
import gc
import os
import shlex
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import settings

from mtrl.workers.cores import tune_memory

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Compiled code is kept with pytest's own cache, and not in the user's."""
    if hasattr(config, "cache"):
        os.environ.setdefault("MTRL_CACHE", str(config.cache.mkdir("compiled")))
    tune_memory()


def pytest_collection_finish():
    gc.freeze()  # or every collection of garbage would search all that the tests have imported


@pytest.fixture(scope="session")
def reference():
    """The folder of reference material that is not part of the project."""
    if "MTRL_REFERENCE" not in os.environ:
        pytest.skip("MTRL_REFERENCE does not name the folder of reference material")
    return Path(os.environ["MTRL_REFERENCE"]).resolve()


@pytest.fixture(autouse=True)
def _own_data_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("MTRL_DATA", str(tmp_path_factory.getbasetemp() / "no-suite-data"))


@pytest.fixture(scope="session")
def compile_c(tmp_path_factory):
    """Builds a C file as a shared library."""
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")

    def build(source):
        library = tmp_path_factory.mktemp("c") / "library.so"
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))

    return build


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch, request):
    """Runs a command line in this process and an empty folder, and checks its exit status."""
    from mtrl.cli.main import run

    if request.module.__name__.rpartition(".")[2] != "test_reports":
        request.getfixturevalue("no_figures")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MTRL_TRACEBACK", raising=False)

    def call(line, status=0):
        capsys.readouterr()
        got = run(shlex.split(line))
        captured = capsys.readouterr()
        assert got == status, captured.err
        return captured

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """For tests that end in a report but are not about it."""
    monkeypatch.setattr("mtrl.reports.figures.draw_all", lambda *_: [])
    monkeypatch.setattr("mtrl.reports.responses.draw_responses", lambda *_: b"")


@pytest.fixture(scope="session")
def read_rows():
    """results.csv as dictionaries, without the one column that differs from run to run."""

    def read(directory):
        with Path(directory, "results.csv").open(encoding="utf-8", newline="") as file:
            return [row | {"seconds": None} for row in csv.DictReader(file)]

    return read


@pytest.fixture(scope="session")
def read_scalars():
    """Every (step, value) of each tag in a folder's event files, with nothing dropped."""
    from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

    def read(folder):
        tags = defaultdict(list)
        for path in sorted(Path(folder).glob("events.out.*")):
            for event in LegacyEventFileLoader(str(path)).Load():
                for value in event.summary.value:
                    if value.HasField("simple_value"):
                        tags[value.tag].append((event.step, value.simple_value))
        return dict(tags)

    return read


@pytest.fixture(scope="session")
def plain_return():
    """One episode in a user's own loop."""

    def play(env, policy, seed):
        seen, total, over = env.reset(seed=seed)[0], 0.0, False
        while not over:
            seen, reward, *ends, _ = env.step(policy.act(seen))
            total, over = total + reward, any(ends)
        return total

    return play
