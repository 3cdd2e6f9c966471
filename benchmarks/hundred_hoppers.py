"""Ten gravities by ten masses: how many Hoppers return 3,000, with transfer and without.

Usage: python benchmarks/hundred_hoppers.py [--seed 0] [--steps 200M] [--episodes 10]
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor

from common import without_held_out  # isort: skip

import numpy as np
from families import policy_return

import mtrl

VARY = {"gravity": np.linspace(7, 12, 10), "mass_scale": np.linspace(0.7, 1.3, 10)}
GOAL = 3000


def run(given, transfer):
    problem = mtrl.gym_family("Hopper-v5", {k: v.tolist() for k, v in VARY.items()}, threshold=GOAL)
    result = mtrl.train(
        without_held_out(problem),
        steps=given.steps,
        seed=given.seed,
        transfer=transfer,
        keep_going=True,
        workers=1,
    )
    returns = []
    for index, values in enumerate(itertools.product(*VARY.values())):
        task = "Hopper-v5", dict(zip(VARY, values, strict=True))
        returns.append(policy_return(result.policy(index), [task] * given.episodes))
    return (
        f"with{'' if transfer else 'out'} transfer: {sum(each >= GOAL for each in returns)} of 100 "
        f"in plain Gymnasium; least, median and most {np.quantile(returns, [0, 0.5, 1]).round()}; "
        f"{result.tasks[0].seconds:.0f} s of one core"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", default="200M")
    parser.add_argument("--episodes", type=int, default=10)
    with ProcessPoolExecutor(2) as pool:
        print(*pool.map(run, [parser.parse_args()] * 2, [True, False]), sep="\n")
