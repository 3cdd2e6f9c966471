"""Whole commands by the wall clock: start-up, Table VII, workers, seeds and a report.

Usage: python benchmarks/studies.py [start] [table] [workers] [seeds] [report]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np

from mtrl.basics.files import read_arrays, write_arrays

TABLE_VII = "study --poles 0.6,0.65 --poles 0.6,0.7 --poles 0.65,0.7"


def start(folder):
    """Cold is with nothing in Numba's cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    for name in ("cold", "warm", "warm again"):
        began, command = (
            time.perf_counter(),
            [sys.executable, "-m", "mtrl", "train", "--out", folder / name],
        )
        with subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, text=True
        ) as process:
            next(line for line in process.stderr if "evaluations" in line)
            print(f"to the first generation, {name}: {time.perf_counter() - began:.2f} s")
            process.kill()


def table(folder):
    population, scalar = common.training_history()[0], common.scalar_rollout()
    steps = scalar(population).sum()
    for solver in ("dnl-mfpso", "mt-cma"):
        line, before = (
            f"{TABLE_VII} --solvers {solver}",
            common.best_time(lambda: scalar(population)),
        )
        seconds, _ = common.timed_command(f"{line} --workers 2", folder / solver)
        unit = steps / min(before, common.best_time(lambda: scalar(population)))
        rate = sum(int(row["steps"]) for row in common.rows_of(folder / solver)) / seconds
        print(f"Table VII, {solver}: {seconds:.1f} s, {rate / 1e6:.1f} M steps/s,", end=" ")
        print(f"{rate / unit:.1f}x scalar C's {unit / 1e6:.2f} M")


def workers(folder):
    line = "bench cec17-mtso --problems 1 --solvers mfea --seeds 48 --workers"
    one, two = (common.timed_command(f"{line} {n}", folder / f"workers-{n}")[0] for n in (1, 2))
    print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f}x")


def seeds(folder):
    line = "bench cec17-mtso --problems 1 --solvers mfea --budget 20000 --workers 2 --seeds"
    few, many = (common.timed_command(f"{line} {n}", folder / f"seeds-{n}") for n in (20, 200))
    print(f"20 seeds {few[0]:.1f} s and {few[1] / 1e6:.0f} MB; 200 seeds take", end=" ")
    print(f"{many[0] / few[0]:.1f}x the time and {many[1] / few[1]:.2f}x the memory")


def report(folder):
    """Of 10,008 runs. To save time, all but the first seed are copies of it, with other bests."""
    study, rng = folder / "report", np.random.default_rng(0)
    line = "bench cec17-mtso --solvers mfea,mfde --with-controls --set population=20 --budget 5000"
    common.timed_command(f"{line} --instances generated --workers 1", study)
    for path in list(study.glob("runs/*/*/seed-0/result.safetensors")):
        arrays, header = read_arrays(path)
        for seed in range(1, 278):
            header["result"]["seed"] = header["made_with"]["seed"] = seed
            for row in header["tasks"]:
                row.update(seed=seed, best=row["best"] * rng.lognormal(0, 0.01))
            write_arrays(path.parents[1] / f"seed-{seed}" / path.name, arrays, header)
    command = [sys.executable, "-m", "mtrl", "report", study, "--figures", "pdf"]
    began, process = time.perf_counter(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    assert status == 0 and "10,008 finished" in (study / "report" / "report.md").read_text()
    print(f"a report of 10,008 runs: {time.perf_counter() - began:.0f} s,", end=" ")
    print(f"{used.ru_utime + used.ru_stime:.0f} s of CPU, {used.ru_maxrss / 1e3:.0f} MB")


parts = {part.__name__: part for part in (start, table, workers, seeds, report)}
with tempfile.TemporaryDirectory() as scratch:
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Path(scratch))
