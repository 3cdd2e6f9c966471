"""Runs that are left alone: limits of time, stuck simulators, and damaged surroundings."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import mtrl
from mtrl.basics.errors import Interrupted
from mtrl.boards.events import Events
from mtrl.training import interruption


def pendulums():
    return mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=10)


@pytest.mark.parametrize("ending", [{"time_limit": 0.001}, {"callback": lambda r: r.steps > 2000}])
def test_an_early_end_has_results_and_resumes_as_if_it_had_not_been(ending, tmp_path, read_rows):
    early = mtrl.train(pendulums(), steps=6000, out=tmp_path / "early", **ending)
    assert early.stopped_early
    assert early.steps < 4000
    assert float(read_rows(tmp_path / "early")[1]["best_spread"]) == early.tasks[1].best_spread > 0
    assert not mtrl.resume(tmp_path / "early").stopped_early
    mtrl.train(pendulums(), steps=6000, out=tmp_path / "whole")
    assert read_rows(tmp_path / "early") == read_rows(tmp_path / "whole")


def test_a_run_resumes_exactly_while_a_fresh_search_is_on_trial(tmp_path, read_rows):
    problem = mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=3, hidden=[], episodes=1)

    def on_trial(result):
        return result.history["solver/fresh_search"][-1].all()

    early = mtrl.train(problem, budget=9000, out=tmp_path / "early", callback=on_trial)
    assert early.stopped_early
    resumed = mtrl.resume(tmp_path / "early")
    whole = mtrl.train(problem, budget=9000, out=tmp_path / "whole")
    assert read_rows(tmp_path / "early") == read_rows(tmp_path / "whole")
    steps = [each.history["solver/step_size"].tolist() for each in (resumed, whole)]
    assert steps[0] == steps[1] and not on_trial(whole)


def test_a_study_ends_on_time_and_says_how_to_go_on(cli):
    shown = cli("study --poles 0.95 --budget 100000000 --seeds 2 --time 0.5s --workers 1 --out s")
    assert "mtrl resume s (2 runs have not finished)" in shown.out


@pytest.mark.parametrize("job", [mtrl.train, lambda *a, **k: mtrl.study(*a, seeds=1, **k).runs[0]])
def test_an_evaluation_that_is_late_fails_and_its_worker_is_replaced(job, tmp_path):
    def sticky(x):
        if not (tmp_path / "stuck").exists():
            (tmp_path / "stuck").write_text(str(os.getpid()))
            time.sleep(600)
        return float(x @ x)

    problem = mtrl.Problem([mtrl.FunctionTask(sticky, -1, 2, dimension=2)])
    with pytest.warns(RuntimeWarning, match="^1 evaluations .* ran out of time"):
        result = job(problem, budget=100, workers=1, evaluation_limit="2s")
    assert result.tasks[0].best < 0.05
    assert not psutil.pid_exists(int((tmp_path / "stuck").read_text()))


def test_a_limit_that_is_never_reached_changes_nothing():
    runs = [mtrl.train(pendulums(), budget=60, workers=1, evaluation_limit=s) for s in (None, 99)]
    np.testing.assert_array_equal(*(run.solutions for run in runs))


def test_one_signal_ends_a_run_whose_simulator_is_stuck(tmp_path, monkeypatch):
    def stuck(_):
        psutil.Process().terminate()
        time.sleep(60)

    monkeypatch.setattr(interruption, "PATIENCE_SECONDS", 0.2)
    with pytest.raises(Interrupted, match=r"mtrl\.resume\("):
        mtrl.train(mtrl.Problem([mtrl.FunctionTask(stuck, [0], [1])]), out=tmp_path)


def test_a_workers_child_obeys_sigterm():
    def status(_):
        child = subprocess.Popen(["sleep", "5"])
        child.terminate()
        return child.wait()

    problem = mtrl.Problem([mtrl.FunctionTask(status, [0], [1])])
    assert mtrl.train(problem, budget=4, settings={"population": 4}, workers=2).tasks[0].best == -15


def test_a_damaged_compile_cache_no_jit_and_a_bare_path_do_no_harm(tmp_path):
    code = (
        "import random; random.seed(0); before = random.getstate(); import mtrl;"
        "p = mtrl.gym_family('Acrobot-v1', horizon=3, threshold=0);"
        "r = mtrl.train(p, budget=30, workers=2);"
        "print(r.evaluations, random.getstate() == before)"
    )
    surroundings = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NUMBA_DISABLE_JIT": "1",
        "PATH": str(Path(sys.executable).parent),
    }
    for _ in range(2):
        assert subprocess.check_output(
            [sys.executable, "-c", code], env=surroundings, timeout=200
        ).split() == [b"30", b"True"]
        assert [file.write_bytes(b"") for file in tmp_path.rglob("*.nb?")]


def test_tensorboards_python_loader_follows_a_log_that_is_written_anew(tmp_path):
    from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

    loader = EventAccumulator(str(tmp_path))
    for value in (1.0, 2.0, 3.0):
        events = Events()
        events.begin()
        events.scalars(5, {"curve": value})
        events.replace(tmp_path)
        loader.Reload()
        assert [list(each.tensor_proto.float_val) for each in loader.Tensors("curve")] == [[value]]


def test_a_changed_threshold_points_to_a_new_run(cli):
    cli("train --env CartPole-v1 --threshold 400 --budget 30 --out run")
    assert "--init-from" in cli("resume run --threshold 450", 2).err
    with pytest.raises(mtrl.InputError, match=r"threshold was 400.*--init-from"):
        mtrl.resume("run", mtrl.gym_family("CartPole-v1", threshold=450))


def test_a_live_success_rate_is_not_inflated_by_the_runs_that_ended_first():
    from mtrl.boards.study_board import _curves

    def run(target, **how):
        task = mtrl.FunctionTask(sum, 0, 1, dimension=2, target=target)
        return mtrl.train(mtrl.Problem([task]), budget=200, **how)

    failed, solved, going = run(-1), run(9), run(-1, callback=lambda so_far: True)
    runs = [(failed, True), (solved, True), (going, False), (solved, True), (solved, True)]
    rates = _curves("p", runs, np.array([20, 200]))["overall_success_rate/p"]
    assert rates.tolist() == [3 / 5, 1 / 2]
