"""Gymnasium's robots under the bare command with --keep-going: seconds, and the worst task.

Each run is timed from start to end, and its policies are then played in plain Gymnasium. A finished
run is added to a file and is not made again, so the script can be stopped and started.

Usage: python benchmarks/robots.py [FAMILY ...] [--seeds COUNT] [--episodes 100] [--flags "..."]
"""

import argparse
import functools
import itertools
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np
from families import MASSES, Family, plain_env, play
from records import finished

import mtrl
from mtrl.storage.run_files import read_result

FAMILIES = {
    "InvertedDoublePendulum": Family(["InvertedDoublePendulum-v5"], MASSES, None, seeds=10),
    "Swimmer": Family(["Swimmer-v5"], MASSES, None, seeds=10),
    "Hopper": Family(["Hopper-v5"], {"gravity": [8.0, 9.81, 12.0]}, None, seeds=10),
    "HalfCheetah": Family(["HalfCheetah-v5"], MASSES, None),
    "Walker2d": Family(["Walker2d-v5"], MASSES, None),
    "Ant": Family(["Ant-v5"], MASSES, None, seeds=3),
    "Humanoid": Family(["Humanoid-v5"], MASSES, None, seeds=3),
    "LunarLander": Family(["LunarLander-v3"], {"gravity": [-8.0, -10.0, -11.9]}, 2_000_000),
    "BipedalWalker": Family(["BipedalWalker-v3"], {}, 2_000_000, seeds=3),
}


def in_plain_gymnasium(directory, index, task, episodes):
    policy = mtrl.load_policy(directory, index)
    return play(lambda seen: policy(seen).numpy(), [plain_env(*task) for _ in range(episodes)])


def run(name, seed, flags, episodes, pool):
    family = FAMILIES[name]
    line = f"train --env {family.envs[0]}" + f" --steps {family.steps}" * bool(family.steps)
    for parameter, values in family.vary.items():
        line += f" --vary {parameter}={','.join(map(str, values))}"
    with tempfile.TemporaryDirectory() as folder:
        out = f"{folder}/run"
        seconds, memory = common.timed_command(f"{line} --keep-going --seed {seed} {flags}", out)
        arguments = (
            itertools.repeat(out),
            itertools.count(),
            family.tasks(),
            itertools.repeat(episodes),
        )
        returns, ends = zip(*pool.map(in_plain_gymnasium, *arguments), strict=True)
        rows, history = common.rows_of(out), read_result(Path(out)).history
    reported, steps = [float(row["best"]) for row in rows], sum(int(row["steps"]) for row in rows)
    found = {"seconds": seconds, "steps": steps, "returns": returns, "reported": reported}
    if "learning/active" in history:  # the worst task's validation return, before and after
        last = np.flatnonzero(history["learning/active"])[-1]
        found["learnt"], found["evolved"] = history["best"][[last, -1]].min(axis=1).tolist()
        found["learning_seconds"] = history["seconds"][last]
    return found | {"terminated": ends, "memory": memory}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--flags", default="")
    parser.add_argument("--file", type=Path, default=Path("runs/robots.jsonl"))
    given = parser.parse_args()
    with ProcessPoolExecutor(3) as pool:
        for name in given.families or FAMILIES:
            seeds = range(given.seeds or FAMILIES[name].seeds)
            cases = [(name, seed, given.flags, given.episodes) for seed in seeds]
            own = finished(given.file, functools.partial(run, pool=pool), cases).values()
            worst = np.array([min(record["returns"]) for record in own])
            seconds, steps = (np.median([r[key] for r in own]) for key in ("seconds", "steps"))
            print(
                f"{name}: {steps / 1e6:.0f}M steps in {seconds:.0f} s "
                f"({min(r['seconds'] for r in own):.0f} to {max(r['seconds'] for r in own):.0f}); "
                f"median {np.median(worst):,.0f}; by seed {worst.round()}; terminated in "
                f"{[round(max(r['terminated']), 2) for r in own]} of the episodes at most; "
                f"{max(r['memory'] for r in own) / 1e9:.2f} GB",
                flush=True,
            )
            if gains := [r["evolved"] / r["learnt"] - 1 for r in own if "learnt" in r]:
                print(f"  evolving added {np.round(100 * np.array(gains), 1)}% in validation")
