"""A run that is stopped and resumed ends as one that is left alone."""

import errno
import json
import os
import re
import signal

import numpy as np
import pytest

import mtrl
from mtrl import single_run
from mtrl.basics import files
from mtrl.basics.errors import Interrupted
from mtrl.storage import directory
from mtrl.training import interruption, stepping_stones
from mtrl_solvers.registry import BUILT_IN


def ripples(x):
    return (np.round(x, 2) ** 2 - np.cos(9 * np.round(x, 2))).sum(axis=1)


def problem(function=ripples):
    sizes = {"small": 2, "large": 6}
    return mtrl.Problem(
        mtrl.FunctionTask(function, -2, 3, dimension=n, batched=True, name=name)
        for name, n in sizes.items()
    )


def final_state(folder):
    arrays, _ = files.read_arrays(folder / "checkpoint.safetensors")
    return {name: array.tobytes() for name, array in arrays.items() if "seconds" not in name}


def stop_often(monkeypatch, start, resume, every=7):
    """Send SIGINT after every few generations. Returns how often that stopped the run."""
    calls, stops, real = 0, 0, interruption.pause_at

    def pause_at(moment):
        nonlocal calls
        calls += 1
        if calls % every == 0:
            os.kill(os.getpid(), signal.SIGINT)
        return real(0)

    monkeypatch.setattr(interruption, "pause_at", pause_at)
    while True:
        try:
            (resume if stops else start)()
        except Interrupted as stop:
            assert re.search("mtrl.resume", str(stop))
            stops += 1
        else:
            return stops


@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
def test_every_solver_resumes_bit_for_bit(kind, tmp_path, monkeypatch, read_rows, read_scalars):
    options = {"budget": 2503, "settings": {"population": 9}}
    whole, pieces = tmp_path / "whole", tmp_path / "pieces"
    mtrl.train(problem(), kind.name, out=whole, **options)
    start = lambda: mtrl.train(problem(), kind.name, out=pieces, **options)  # noqa: E731
    assert stop_often(monkeypatch, start, lambda: mtrl.resume(pieces, problem()), 11) > 2
    assert final_state(pieces) == final_state(whole)
    assert read_rows(pieces) == read_rows(whole)
    logs = [read_scalars(each / "tensorboard") for each in (whole, pieces)]
    for log in logs:
        del log["overall/evaluations_per_second"]
    assert logs[0] == logs[1]


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (
            lambda: mtrl.double_pole([0.1, 0.75], horizon=300),
            {"stepping_stones": True, "budget": 4000},
        ),
        (lambda: mtrl.double_pole([0.1, 0.4], horizon=200, start_angle=2), {"budget": 1500}),
        (
            lambda: mtrl.gym_family(
                "CartPole-v1", {"force_mag": [10, -10]}, horizon=200, threshold=999
            ),
            {"steps": 60_000},
        ),
        (
            lambda: mtrl.suite("cec19-matmo", 3, tasks=7),
            {"budget": 1500, "solver": "emato-mkt", "settings": {"population": 9}},
        ),
    ],
    ids=["stones", "random starts", "environments", "two objectives"],
)
def test_every_kind_of_run_resumes_from_its_directory_alone(
    build, options, tmp_path, monkeypatch, read_rows, no_figures
):
    monkeypatch.setattr(stepping_stones, "PATIENCE", 300)
    whole, pieces = tmp_path / "whole", tmp_path / "pieces"
    mtrl.train(build(), out=whole, **options)
    assert stop_often(
        monkeypatch, lambda: mtrl.train(build(), out=pieces, **options), lambda: mtrl.resume(pieces)
    )
    assert final_state(pieces) == final_state(whole)
    assert read_rows(pieces) == read_rows(whole)


def test_a_failing_task_is_named_and_the_run_stays_resumable(tmp_path, monkeypatch, read_rows):
    monkeypatch.setattr(single_run, "REFRESH_SECONDS", 0)
    calls = []

    def failing(x):
        calls.append(len(x))
        return ripples(x) if len(calls) < 8 else 1 / 0

    with pytest.raises(mtrl.RunError, match="task 'large' failed with ZeroDivisionError"):
        mtrl.train(problem(failing), budget=500, out=tmp_path / "failed")
    assert (tmp_path / "failed" / "checkpoint.safetensors").exists()
    with pytest.raises(mtrl.InputError, match=r"mtrl\.resume\(directory, problem\)"):
        mtrl.resume(tmp_path / "failed")
    mtrl.resume(tmp_path / "failed", problem())
    mtrl.train(problem(), budget=500, out=tmp_path / "whole")
    assert read_rows(tmp_path / "failed") == read_rows(tmp_path / "whole")


@pytest.fixture
def finished(cli, tmp_path):
    cli("train --poles 0.8 --budget 200 --out run")
    return tmp_path / "run"


def test_only_a_larger_budget_may_change(finished, cli, tmp_path, read_rows):
    assert "not lower" in cli("resume run --budget 100", 2).err
    assert "--solver" in cli("resume run --solver mfea", 2).err
    settings = tmp_path / "run" / "settings.toml"
    text = settings.read_text()
    settings.write_text(text.replace("population = 20", "population = 30"))
    assert "settings.mt-cma.population was 20 and is 30" in cli("resume run", 2).err
    settings.write_text(text)
    with pytest.raises(mtrl.InputError, match=r"poles was 0\.8"):
        mtrl.resume(finished, mtrl.double_pole([0.7]))
    cli("resume run --budget 400")
    cli("train --poles 0.8 --budget 400 --out direct")
    assert read_rows("run") == read_rows("direct")
    assert "budget = 400" in settings.read_text()


def test_a_second_process_is_refused(finished, cli, tmp_path):
    with directory.locked(tmp_path / "run"):
        assert "another process" in cli("resume run", 2).err


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data[:-1] + b"\xaa", lambda _: b""]
)
def test_a_damaged_checkpoint_is_named_and_finished_work_stays(
    finished, cli, tmp_path, read_rows, damage
):
    before, checkpoint = read_rows("run"), tmp_path / "run" / "checkpoint.safetensors"
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    assert "checkpoint.safetensors is damaged" in cli("resume run --budget 400", 2).err
    assert read_rows("run") == before
    checkpoint.unlink()
    cli("resume run --budget 400")
    assert read_rows("run")[0]["evaluations"] == "400"


def test_a_full_disk_leaves_the_earlier_files(finished, cli, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file()}

    before = contents()
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in cli("resume run --budget 400", 1).err
    assert contents() == before


def test_files_carry_a_version_and_a_later_one_is_refused(finished, cli, tmp_path, monkeypatch):
    for path in (tmp_path / "run").rglob("*.safetensors"):
        data = path.read_bytes()
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        assert header["__metadata__"]["format_version"] == "4"
    monkeypatch.setattr(files, "FORMAT_VERSION", 0)
    assert "upgrade mtrl" in cli("resume run", 2).err
    with pytest.raises(mtrl.InputError, match="format version 4"):
        mtrl.load_policy(finished)


def test_a_python_problem_with_other_bounds_is_refused(tmp_path):
    def build(upper):
        return mtrl.Problem([mtrl.FunctionTask(sum, 0, upper, dimension=2)])

    mtrl.train(build(1), budget=40, out=tmp_path)
    with pytest.raises(mtrl.InputError, match="bounds_and_options"):
        mtrl.resume(tmp_path, build(2), budget=80)


def test_a_deleted_policy_is_made_again(finished, cli):
    policy = finished / "policies" / "task-0.safetensors"
    before = files.read_arrays(policy)[0]
    policy.unlink()
    cli("resume run")
    np.testing.assert_equal(files.read_arrays(policy)[0], before)


def test_a_kill_during_the_first_write_leaves_the_directory_usable(cli, tmp_path):
    (tmp_path / "run").mkdir()
    (leftover := tmp_path / "run" / ".mtrl-7.partial").touch()
    cli("train --budget 60 --out run")
    assert not leftover.exists()


def test_raising_a_studys_budget_keeps_the_old_results(cli, tmp_path, monkeypatch, no_figures):
    cli("study --poles 0.8 --seeds 2 --budget 40 --workers 1 --out s")
    before = (tmp_path / "s" / "results.csv").read_text()
    with monkeypatch.context() as patch:
        patch.setattr(interruption, "requested", lambda: True)
        assert "mtrl resume s" in cli("resume s --budget 4000000 --workers 1", 130).err
    assert (tmp_path / "s" / "results-at-40.csv").read_text() == before
    assert "2 finished runs of up to 40 " in cli("report s").out
