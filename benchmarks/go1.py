"""Train Unitree's Go1 to follow a commanded speed, and judge it in MuJoCo itself.

Usage: python benchmarks/go1.py GO1_XML [--seeds 0,1,2] [--steps 30M] [--out runs/go1]
"""

import argparse
import collections
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common  # noqa: F401
import gymnasium
import numpy as np

import mtrl

ENV = "go1_model:Go1-v0"
RANGES = {"speed": (0.3, 1.0), "payload": (0.0, 3.0), "friction_scale": (0.6, 1.4)}
EPISODES = 200


def episode(directory, seed):
    """A plain loop. Returns the mean error of the forward speed, and whether the robot fell."""
    rng, policy = np.random.default_rng(seed), mtrl.load_policy(directory)
    values = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
    env = gymnasium.make(ENV, **values)
    waiting = collections.deque([np.zeros(12)] * rng.integers(2))
    seen, errors, fell, over = env.reset(seed=seed)[0], [], False, False
    while not (fell or over):
        waiting.append(policy.act(seen))
        seen, _, fell, over, _ = env.step(waiting.popleft())
        errors.append(abs(seen[0] - values["speed"]))
    return np.mean(errors), fell


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--steps", default="30M")
    parser.add_argument("--out", type=Path, default=Path("runs/go1"))
    given = parser.parse_args()
    os.environ["GO1_XML"] = str(given.file.resolve())
    vary = {name: mtrl.Range(*ends) for name, ends in RANGES.items()} | {"action_delay": ["0..1"]}
    for seed in map(int, given.seeds.split(",")):
        began, out = time.perf_counter(), given.out / f"seed-{seed}"
        mtrl.train(mtrl.gym_family(ENV, vary), steps=given.steps, seed=seed, out=out)
        seconds = time.perf_counter() - began
        with ProcessPoolExecutor() as pool:
            errors, falls = np.transpose(list(pool.map(episode, [out] * EPISODES, range(EPISODES))))
        print(
            f"seed {seed}: {seconds:.0f} s; off by {errors.mean():.3f} m/s on average; "
            f"fell in {falls.sum():.0f} of {EPISODES} episodes"
        )
