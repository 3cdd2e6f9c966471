"""What worker processes do besides their work."""

import os
import subprocess
import sys
import time

import gymnasium
import pytest
from gymnasium.envs.classic_control import PendulumEnv

import mtrl
from mtrl.workers.pools import ProcessPool


@pytest.mark.filterwarnings("ignore:A worker")
def test_a_grown_worker_is_not_replaced_between_its_warm_up_and_its_work():
    def grow():
        from loky import process_executor

        process_executor._MEMORY_LEAK_CHECK_DELAY = 0
        time.ballast = b"1" * 320_000_000
        return os.getpid()

    with ProcessPool(1) as pool:
        first = pool.submit(os.getpid).result()
        assert pool.warm_up(grow).result() == first == pool.submit(os.getpid).result()
        assert pool.submit(os.getpid).result() != first  # a leak is still contained


def test_a_worker_ends_with_its_parent_even_if_it_keeps_the_parents_number():
    """As on Windows. The parent is not waited for, and so stays as a zombie."""
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        code = f"""
import os, time
from mtrl.workers.pools import _serve
os.getppid = lambda: {parent.pid}
_serve({parent.pid})
time.sleep(0.7)
print("alive", flush=True)
time.sleep(20)
"""
        with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as worker:
            assert worker.stdout.readline().strip() == b"alive"
            parent.kill()
        assert worker.returncode != 0


def test_every_evaluation_with_a_time_limit_follows_a_warm_up(monkeypatch):
    calls = []
    for name in ("warm_up", "submit"):

        def spy(*given, name=name, method=getattr(ProcessPool, name)):  # noqa: B008
            calls.append(name)
            return method(*given)

        monkeypatch.setattr(ProcessPool, name, spy)
    problem = mtrl.Problem([mtrl.FunctionTask(sum, 0, 1, dimension=2)])
    mtrl.train(problem, budget=20, workers=1, evaluation_limit=60)
    assert calls == ["warm_up", "submit"] * 20


def test_gymnasiums_warnings_are_shown_without_their_colours(capfd):
    with ProcessPool(1) as pool:
        pool.submit(gymnasium.logger.warn, "mind the gap").result()
    assert capfd.readouterr().err == "warning: mind the gap\n"


@pytest.mark.filterwarnings("always")
def test_so_are_those_of_the_command_line(cli, monkeypatch):
    monkeypatch.setattr(PendulumEnv, "close", lambda _: gymnasium.logger.warn("mind the gap"))
    said = cli("train --env Pendulum-v1 --horizon 5 --budget 50 --workers 1 --out r").err
    assert "warning: mind the gap\n" in said and "\x1b" not in said
