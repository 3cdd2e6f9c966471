"""A study that gains solvers and seeds ends as one that had them from the start."""

import errno
import itertools
import shutil
from pathlib import Path

import pytest

import mtrl
from mtrl.basics.files import read_arrays

pytestmark = pytest.mark.usefixtures("no_figures")
STUDY = "study --poles 0.7,0.8 --horizon 20 --set population=4 --budget 40 --seed 3 --workers 1"


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/**/*.safetensors")}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def test_a_grown_study_equals_a_whole_one_and_runs_only_what_it_lacks(cli, read_rows, read_scalars):
    study = f"{STUDY} --set rmp=0.2,0.8"
    cli(f"{study} --solvers 'mfea,mfpso,mfea(rmp=1)' --seeds 3 --with-controls --out whole")
    cli(f"{study} --solvers mfea --seeds 1 --out grown")
    for more in ("--seeds 2", "--solvers mfpso,mfea --with-controls", "--solvers 'mfea(rmp=1)'"):
        before = stamps("grown")
        cli(f"resume grown {more} --workers 1")
        assert before.items() < stamps("grown").items()
    cli("resume grown --solvers 'mfea(rmp=1.0)' --seeds 3 --workers 1")
    assert read_rows("grown") == read_rows("whole") and len(read_rows("grown")) == 7 * 3 * 2
    assert Path("grown/settings.toml").read_text() == Path("whole/settings.toml").read_text()
    records = [read_arrays(Path(each, "experiment.safetensors"))[1] for each in ("grown", "whole")]
    assert records[0] == records[1]
    for solver in ("mfea(rmp=0.2)", "mfpso-no-transfer"):
        assert read_scalars(f"grown/tensorboard/{solver}") == read_scalars(
            f"whole/tensorboard/{solver}"
        )


def test_a_kill_before_any_write_of_a_growing_study_loses_nothing(cli, read_rows, monkeypatch):
    """Every file is put in place by one rename, so these are all the states that a kill leaves."""
    cli(f"{STUDY} --solvers mfea,mfpso --seeds 1 --out whole")
    cli(f"{STUDY} --solvers mfea --seeds 1 --out begun")
    replace, states = Path.replace, itertools.count()

    def keeping_a_copy(partial, path):
        if path.parent.name != "report":
            shutil.copytree("begun", f"killed-{next(states)}")
        return replace(partial, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", keeping_a_copy)
        cli("resume begun --solvers mfpso --workers 1")
    killed = sorted(Path().glob("killed-*"))
    assert len(killed) >= 8
    for folder in killed:
        done = {path: stamp for path, stamp in stamps(folder).items() if path.stem == "result"}
        cli(f"report {folder}")
        cli(f"resume {folder} --workers 1" + " --solvers mfpso" * (folder.name == "killed-0"))
        assert read_rows(folder) == read_rows("whole")
        assert done and done.items() <= stamps(folder).items()
        assert (folder / "settings.toml").read_text() == Path("whole/settings.toml").read_text()


def test_what_cannot_be_gained_is_refused_and_nothing_is_written(cli):
    cli(f"{STUDY} --solvers mfea --seeds 2 --with-controls --out s")
    cli("train --poles 0.8 --horizon 20 --budget 40 --out run")
    before = contents(".")
    for line, cause in {
        "s --seeds 1": "cannot lose any",
        "s --seeds 0": "at least 1",
        "s --seeds 60000": "number of runs",
        "s --solvers mfae": "did you mean 'mfea'",
        "s --solvers ''": "at least 1",
        "s --solvers 'mfea(population=50)' --seeds 3": "too small",
        "s --solvers mfde --set rmp=0.5": "not --set",
        "s --without-controls": "cannot lose them",
        "run --seeds 2": "single run",
    }.items():
        assert cause in cli(f"resume {line}", 2).err
    assert contents(".") == before


def test_a_full_disk_leaves_the_study_as_it_was(cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cli(f"{STUDY} --solvers mfea --seeds 1 --out s")
    before = contents("s")
    monkeypatch.setattr("os.fsync", full)
    assert "No space left" in cli("resume s --seeds 2 --workers 1", 1).err
    assert contents("s") == before


def test_a_study_of_python_objects_grows_along_with_its_budget(tmp_path):
    problem = mtrl.Problem([mtrl.FunctionTask(sum, 0, 1, dimension=2)])
    common = {"settings": {"population": 4}, "workers": 1}
    mtrl.study(problem, "mfea", seeds=1, budget=16, out=tmp_path, **common)
    grown = mtrl.resume(tmp_path, problem, solvers=["mfde"], seeds=2, budget=32, workers=1)
    whole = mtrl.study(problem, ["mfea", "mfde"], seeds=2, budget=32, **common)
    assert [(r.solver, r.seed, r.best) for r in grown.tasks] == [
        (r.solver, r.seed, r.best) for r in whole.tasks
    ]


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:the threshold of")
def test_a_study_of_an_earlier_release_grows(version, cli, read_rows):
    shutil.unpack_archive(Path(__file__).with_name("formats") / f"version-{version}-kinds.zip")
    additions = {"gym-study": "mfea(population=4)"} | (
        {} if version > 1 else {"suite": "mfde(rmp=1)"}
    )
    for name, more in additions.items():
        old, before = read_rows(name), stamps(name)
        cli(f"resume {name} --solvers '{more}' --seeds 2 --workers 1")
        cli(f"study --config {name}/settings.toml --workers 1 --out whole-{name}")
        rows = read_rows(name)
        runs = {(row["solver"], row["seed"]) for row in old}
        is_old = [(row["solver"], row["seed"]) in runs for row in rows]
        assert [row["best"] for row in itertools.compress(rows, is_old)] == [r["best"] for r in old]
        for was_there, row, whole in zip(is_old, rows, read_rows(f"whole-{name}"), strict=True):
            assert was_there or row == whole
        assert before.items() < stamps(name).items() and len(rows) == 4 * len(old)
