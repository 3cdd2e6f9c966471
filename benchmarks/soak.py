"""A Hopper study that is killed at random, beside the same study left alone.

It checks that both end alike, that memory stays flat, and that no process outlives a kill. The
study is that of the published solvers, and its rows are printed.

Usage: python benchmarks/soak.py [--steps 1.5M] [--kills 10] [--seconds 90]
"""

import argparse
import contextlib
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import psutil
import safetensors

SOLVERS = "dnl-mfpso,samtpso-s1,mfea-dgd,mmtde,emato-mkt"
STUDY = f"study --env Hopper-v5 --vary gravity=8,9.81,12 --solvers {SOLVERS} --seeds 1"
STUDY += " --no-compiled"  # so that there are workers to leave behind
MARK = "MTRL_SOAK"


def start(line, out):
    command = [sys.executable, "-m", "mtrl", *line.split(), str(out), "--workers", "2"]
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    return subprocess.Popen(command, env=os.environ | {MARK: str(out)}, **quiet)


def megabytes(out):
    """Of each process that a command on this directory has started, orphans too."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get(MARK) == str(out):
                found.append(process.memory_info().rss / 1e6)
    return found


def left_behind(out):
    deadline = time.monotonic() + 10
    while (count := len(megabytes(out))) and time.monotonic() < deadline:
        time.sleep(0.2)
    return count


def checksum(policy):
    with safetensors.safe_open(policy, "np") as file:
        return file.metadata()["sha256"]


def soak(folder, steps, kills, seconds):
    alone, killed, line = folder / "alone", folder / "killed", f"{STUDY} --steps {steps} --out"
    calm, victim, began = start(line, alone), start(line, killed), time.monotonic()
    memory, strays, done, due = [], 0, 0, began + seconds
    while calm.poll() is None or victim.poll() is None:
        time.sleep(2)
        if calm.poll() is None:
            memory.append(sum(megabytes(alone)))
        if done < kills and time.monotonic() > due and victim.poll() is None:
            victim.kill()
            victim.wait()
            done, strays = done + 1, strays + left_behind(killed)
            victim = start("resume", killed)
            due = time.monotonic() + seconds * random.uniform(0.1, 1.9)
    strays += left_behind(alone) + left_behind(killed)

    rows = [[row | {"seconds": ""} for row in common.rows_of(out)] for out in (alone, killed)]
    files = [[checksum(path) for path in sorted(out.rglob("task-*"))] for out in (alone, killed)]
    same = rows[0] == rows[1] and files[0] == files[1] and len(files[0]) == len(rows[0])
    fifths = [f"{np.median(part):.0f}" for part in np.array_split(memory, 5)]
    for solver in SOLVERS.split(","):
        print(solver, [round(float(row["best"])) for row in rows[0] if row["solver"] == solver])
    print(f"{(time.monotonic() - began) / 60:.0f} minutes, {done} kills; the same results: {same}")
    print(f"processes left behind: {strays}; MB in each fifth of the calm study: {fifths}")
    return same and done == kills and not (strays or calm.returncode or victim.returncode)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", default="1.5M")
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seconds", type=float, default=90, help="between kills, on average")
    with tempfile.TemporaryDirectory() as place:
        sys.exit(not soak(Path(place), **vars(parser.parse_args())))
