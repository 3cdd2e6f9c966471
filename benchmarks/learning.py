"""Train Gymnasium families with few steps, and score them.

A run's figure is its worst task's mean return on unseen episodes in plain Gymnasium. Each finished
run is added to a file, and is not made again, so the script can be stopped and started. Delete
the file after a change of mtrl.

Usage: python benchmarks/learning.py [FAMILY ...] [--with-controls] [--solvers A,B] [--seeds 0,1]
"""

import argparse
import itertools
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common  # noqa: F401
import numpy as np
from common import without_held_out
from families import FAMILIES, policy_return
from records import finished
from scipy import stats

import mtrl


def run(name, solver, transfer, seed):
    family = FAMILIES[name]
    problem = without_held_out(family.problem())
    result = mtrl.train(
        problem, solver, steps=family.steps, seed=seed, transfer=transfer, workers=1
    )
    episodes = 10 if problem.tasks[0].simulation.has_body else 100  # MuJoCo's are long and slow
    returns = [
        policy_return(result.policy(index), [task] * episodes)
        for index, task in enumerate(family.tasks())
    ]
    return {"returns": returns, "steps": result.steps}


def show(records):
    by_variant = defaultdict(list)
    for case, record in records.items():
        by_variant[case[:3]].append(record)
    for (name, solver, transfer), own in by_variant.items():
        returns = np.array([record["returns"] for record in own])
        steps = np.median([record["steps"] for record in own])
        print(
            f"{name}, {solver}{'' if transfer else ' without transfer'}: median "
            f"{np.median(returns.min(axis=1)):,.0f} (target {FAMILIES[name].target}) in "
            f"{steps / 1e6:.2f}M steps; by seed {returns.min(axis=1).round()}; "
            f"each task's worst seed {returns.min(axis=0).round()}"
        )
        if not transfer and (shared := by_variant.get((name, solver, True))):
            together = np.array([record["returns"] for record in shared])
            harm = stats.mannwhitneyu(together, returns, alternative="less").pvalue
            print(
                f"  each task's median with transfer {np.median(together, axis=0).round()} and "
                f"without {np.median(returns, axis=0).round()}; p of harm {harm.round(2)}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--solvers", default="mt-es")
    parser.add_argument("--seeds", help="the default is 0,1,2,3,4 for most families")
    parser.add_argument("--with-controls", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--file", type=Path, default=Path("runs/learning.jsonl"))
    given = parser.parse_args()

    wanted = [
        (name, *variant)
        for name in given.families or FAMILIES
        for variant in itertools.product(
            given.solvers.split(","),
            [True, False][: 1 + given.with_controls],
            map(int, given.seeds.split(",")) if given.seeds else range(FAMILIES[name].seeds),
        )
    ]
    with ProcessPoolExecutor(given.workers) as pool:
        show(finished(given.file, run, wanted, pool.map))
