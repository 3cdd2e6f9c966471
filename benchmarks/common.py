"""What the benchmarks share. Import it first: it keeps BLAS to one thread."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import csv
import ctypes
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

STANDARD_START = np.array([0, 0, np.radians(1), 0, 0, 0])
LENGTH, HORIZON = 0.7, 100_000


def best_time(function, repeats=5, seconds=0):
    """The least seconds that a call took, of at least so many calls and seconds in all."""
    times = []
    while len(times) < repeats or sum(times) < seconds:
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def best_rates(works, turns=20, seconds=0.3):
    """Each function's work a second. They take turns, since a shared machine's speed drifts."""
    amounts = {name: np.sum(work()) for name, work in works.items()}
    times = [
        {name: best_time(work, 1, seconds) for name, work in works.items()} for _ in range(turns)
    ]
    return {name: amounts[name] / min(turn[name] for turn in times) for name in works}


def bare_loop(env, steps=1000):
    """Work for `best_rates`: random actions, with no policy."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work():
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()
        return steps

    return work


@contextmanager
def one_core():
    """For peers that would start threads of their own."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(before)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def compiled(source):
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-o", f"{folder}/library.so"]
        subprocess.run(["cc", source, *flags, "-lm"], check=True)
        return ctypes.CDLL(f"{folder}/library.so")


def scalar_rollout(source=None):
    """A function from weights (n, 70) to the steps balanced, in plain C."""
    rollout, pointer = (
        compiled(source or Path(__file__).with_name("scalar.c")).rollout,
        ctypes.c_void_p,
    )
    rollout.argtypes = [pointer, pointer, ctypes.c_int64, ctypes.c_double, ctypes.c_int64, pointer]

    def balanced(weights, length=LENGTH):
        weights, starts = np.array(weights, dtype=float), np.tile(STANDARD_START, (len(weights), 1))
        steps = np.zeros(len(weights), dtype=np.int64)
        rollout(
            weights.ctypes.data, starts.ctypes.data, len(steps), length, HORIZON, steps.ctypes.data
        )
        return steps

    return balanced


def training_history(seed=0):
    """The weights of 2,000 samples from the middle of a CMA-ES run at 0.70 m, and of its winner."""
    import mtrl
    import mtrl_solvers

    problem, samples = mtrl.double_pole([LENGTH]), []
    solver = mtrl_solvers.create("cma-es", mtrl_solvers.SearchSpace(1, 70, 10**6), seed=seed)
    while True:
        genomes, _ = solver.ask()
        samples += list(problem.tasks[0].decode(genomes))
        solver.tell(costs := problem.evaluate(genomes))
        if costs.min() == -HORIZON and len(samples) >= 2000:
            first = len(samples) // 2 - 1000
            return np.array(samples[first : first + 2000]), samples[costs.argmin() - len(costs)]


def timed_command(line, out, variables=()):
    """Seconds of wall clock, and the peak bytes of the largest process, of an mtrl command."""
    began = time.perf_counter()
    command = [sys.executable, "-P", "-m", "mtrl", *shlex.split(line), "--out", out]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    process = subprocess.Popen(command, env=os.environ | dict(variables), **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"mtrl {line} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024


def rows_of(*directories):
    rows = []
    for directory in directories:
        with Path(directory, "results.csv").open(encoding="utf-8") as file:
            rows += csv.DictReader(file)
    return rows


def without_held_out(problem):
    """For a script that measures the result itself, or only the search."""
    return problem.with_tasks(task.but(held_out=1) for task in problem.tasks)
