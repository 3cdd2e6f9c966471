"""Evolve a controller for Unitree's Go1 to follow a commanded speed, and judge it in MuJoCo itself.

Usage: python benchmarks/go1.py GO1_XML [--seeds 0,1,2] [--steps 30M] [--out runs/go1]
"""

import argparse
import collections
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import gymnasium
import mujoco
import numpy as np
from bodies import near

import mtrl
from mtrl.controllers.saved import read_policies
from mtrl.policies.trained import player
from mtrl.workers.cores import allowing_threads

ENV = "go1_model:Go1-v0"
RANGES = {"speed": (0.3, 1.0), "payload": (0.0, 3.0), "friction_scale": (0.6, 1.4)}
VARY = {name: mtrl.Range(*ends) for name, ends in RANGES.items()} | {"action_delay": ["0..1"]}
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


def speed(directory):
    """Of one core, near the policy. The environment's side has no policy."""
    task, best = player(mtrl.gym_family(ENV, VARY).tasks[0], read_policies(directory)[0])
    weights, env = near(task, best, 32), gymnasium.make(ENV)
    model = mujoco.MjModel.from_xml_path(os.environ["GO1_XML"])
    data = mujoco.MjData(model)

    def physics(steps=1000):
        """Standing, with no Python between its steps."""
        mujoco.mj_resetDataKeyframe(model, data, 0)
        mujoco.mj_step(model, data, nstep=5 * steps)
        return steps

    works = {
        "compiled": lambda: task.play(weights, np.zeros((32, 1), int)).steps,
        "environment": common.bare_loop(env),
        "physics": physics,
    }
    with allowing_threads(1), common.one_core():
        ours, theirs, bare = common.best_rates(works, turns=6, seconds=0.1).values()
    print(
        f"{ours:,.0f} steps a second: {ours / theirs:.0f} times the environment's {theirs:,.0f}, "
        f"and {ours / bare:.0f} times the {bare:,.0f} of MuJoCo's physics alone"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seeds", default="0,1,2")
    parser.add_argument("--steps", default="30M")
    parser.add_argument("--out", type=Path, default=Path("runs/go1"))
    given = parser.parse_args()
    os.environ["GO1_XML"] = str(given.file.resolve())
    for seed in map(int, given.seeds.split(",")):
        began, out = time.perf_counter(), given.out / f"seed-{seed}"
        mtrl.train(mtrl.gym_family(ENV, VARY), "mt-es", steps=given.steps, seed=seed, out=out)
        seconds = time.perf_counter() - began
        with ProcessPoolExecutor() as pool:
            errors, falls = np.transpose(list(pool.map(episode, [out] * EPISODES, range(EPISODES))))
        print(
            f"seed {seed}: {seconds:.0f} s; off by {errors.mean():.3f} m/s on average; "
            f"fell in {falls.sum():.0f} of {EPISODES} episodes"
        )
    speed(out)
