"""A report counts only a study's own runs, and only as far as no seed is missing."""

import csv
import os
import shutil
import sys
from pathlib import Path

import pytest

import mtrl
from mtrl.studies import runner

STUDY = "study --poles 0.8 --horizon 20 --solvers mfea --set population=4 --budget 24 --workers 1"
RUNS = Path("runs/1-poles-0.80/mfea")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("[!.]*") if path.is_file()}


def summary(folder):
    with Path(folder, "report/summary.csv").open(newline="") as file:
        return {row["solver"]: row for row in csv.DictReader(file)}


def test_a_report_stops_at_the_first_missing_seed_and_says_what_is_missing(cli, read_rows):
    cli(f"{STUDY} --solvers mfde --seed 5 --seeds 6 --out s")
    whole, bests = summary("s"), [float(row["best"]) for row in read_rows("s")]
    assert "unfinished" not in Path("s/report/report.md").read_text()
    for seed in (7, 8, 10):
        Path("s", RUNS, f"seed-{seed}", "result.safetensors").unlink()
    shown, rows = cli("report s").out, summary("s")
    assert [(row["runs"], row["planned_runs"]) for row in rows.values()] == [("2", "6"), ("6", "6")]
    assert float(rows["mfea"]["mean"]) == pytest.approx(sum(bests[:2]) / 2)
    pages = [Path("s/report", name).read_text() for name in ("report.html", "tables.tex")]
    for text in (shown, *pages):
        assert all(each in text for each in ("lacks 3 of its 12", "leaves out 1 ", "7-8, 10"))
    for first in Path("s").glob("runs/*/*/seed-5"):
        shutil.rmtree(first)
    assert "No run counts yet" in cli("report s").out and not summary("s")
    cli("resume s --workers 1")
    assert summary("s") == whole


def test_a_stopped_studys_tensorboard_waits_for_the_first_seed(cli, monkeypatch, read_scalars):
    cli(f"{STUDY} --seeds 3 --out s")
    shutil.rmtree(Path("s", RUNS, "seed-1"))
    monkeypatch.setattr(runner.Study, "_submit", lambda _: None)
    with pytest.warns(UserWarning, match="1 runs have not finished"):
        assert [run.seed for run in mtrl.resume("s", workers=1).runs] == [0, 2]
    assert read_scalars("s/tensorboard/mfea")["study/finished_runs"] == [(24, 1)]
    assert summary("s")["mfea"]["runs"] == "1"


def test_a_failed_run_is_named_and_does_not_hold_up_later_seeds(cli):
    calls = []

    def first_call_fails(x):
        calls.append(x)
        return x.sum() / (len(calls) > 1 or 1 / 0)

    problem = mtrl.Problem([mtrl.FunctionTask(first_call_fails, 0, 1, dimension=2)])
    with pytest.raises(mtrl.RunError):
        mtrl.study(problem, seeds=3, budget=40, workers=1, out="s")
    assert "they failed: 1 of 3" in cli("report s").out
    assert summary("s")["mt-cma"]["runs"] == "2"
    mtrl.resume("s", problem, workers=1)
    assert "failed" not in cli("report s").out


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ("--set rmp=0.9", "settings.mfea.rmp is 0.9, and not 0.3"),
        ("--keyword gravity=3", "physics.gravity is 3"),
        ("--budget 16", "budget is 16, and not 24"),
        ("--keep-going", "keep_going is True"),
        (f"--init-from mine/{RUNS}/seed-0", "init_from is"),
    ],
)
def test_a_run_with_other_settings_is_refused_and_nothing_is_written(other, named, cli):
    cli(f"{STUDY} --seeds 2 --out mine")
    cli(f"{STUDY} --seed 1 --seeds 1 {other} --out theirs")
    shutil.copytree("theirs/runs", "mine/runs", dirs_exist_ok=True)
    before = contents("mine")
    assert named in cli("report mine", 2).err
    assert named in cli("resume mine --budget 48", 2).err
    assert contents("mine") == before
    Path("mine", RUNS, "seed-1/result.safetensors").unlink()
    assert "checkpoint.safetensors belongs to another" in cli("resume mine", 2).err


def test_runs_with_the_same_settings_may_come_from_elsewhere_but_not_from_another_seed(cli):
    cli(f"{STUDY} --seeds 1 --out mine")
    cli(f"{STUDY} --solvers mfde --seed 1 --seeds 1 --out theirs")
    shutil.copytree("theirs/runs", "mine/runs", dirs_exist_ok=True)
    assert "2 finished runs" in cli("report mine").out
    shutil.copytree(Path("mine", RUNS, "seed-1"), Path("mine", RUNS, "seed-2"))
    assert "seed is 1, and not 2" in cli("report mine", 2).err


def test_runs_of_an_earlier_release_are_checked_as_far_as_they_tell(cli):
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-3.zip", "old")
    old = next(Path("old").glob("runs/*/mfea/*"))
    cli(f"{STUDY} --seeds 1 --out new")
    shutil.copytree(old, Path("new", RUNS, "seed-0"), dirs_exist_ok=True)
    assert "an earlier release made it" in cli("report new", 2).err
    shutil.copytree(old, next(Path("old").glob("runs/*/mfde/*")), dirs_exist_ok=True)
    assert "'mfea', and not 'mfde'" in cli("report old", 2).err


def test_a_single_run_refuses_anothers_checkpoint_or_a_damaged_one_and_writes_nothing(cli):
    for name, sigma in (("mine", 0.1), ("theirs", 0.2)):
        cli(f"train --poles 0.8 --horizon 20 --budget 40 --set sigma={sigma} --out {name}")
    theirs = Path("theirs/checkpoint.safetensors").read_bytes()
    for checkpoint, cause in ((theirs, "sigma is 0.2"), (theirs[:-1], "is damaged")):
        Path("mine/checkpoint.safetensors").write_bytes(checkpoint)
        before = contents("mine")
        assert cause in cli("resume mine --budget 80", 2).err
        assert contents("mine") == before


@pytest.mark.parametrize("lacking", [["result"], ["result", "checkpoint"]])
def test_a_studys_unfinished_run_can_be_evaluated(lacking, cli, monkeypatch):
    cli(f"{STUDY} --poles 0.3 --seeds 1 --out s")
    monkeypatch.chdir("s/runs/2-poles-0.30/mfea")
    finished = cli("evaluate seed-0 --episodes 2 --responses 0").out
    for name in lacking:
        Path(f"seed-0/{name}.safetensors").unlink()
    assert cli("evaluate seed-0 --episodes 2 --responses 0").out == finished


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have only Unicode names")
def test_a_directory_whose_name_is_latin_1_works(cli, read_rows, monkeypatch):
    name = os.fsdecode("mesuré".encode("latin-1"))
    for stream in (sys.stdout, sys.stderr):  # as a process has them
        monkeypatch.setattr(stream, "write", lambda text, real=stream.write: real(ascii(text)))
    cli(f"{STUDY} --seeds 1 --out {name}")
    run = f"{name}/{RUNS}/seed-0"
    cli(f"train --poles 0.8 --horizon 20 --budget 40 --init-from {run} --out {name}2")
    for command in ("resume {} --budget 60", "report {}", "evaluate {} --episodes 2"):
        cli(command.format(f"{name}2"))
    assert b"mesur\xe9" in os.listdir(b".") and read_rows(f"{name}2")  # noqa: PTH208
