"""Policies beside LQR, also with delay and noise; and what those two cost in speed.

    python benchmarks/plants.py defaults FOLDER [--plants cstr,maglev] [--seeds 3]
    python benchmarks/plants.py costs FOLDER [--plants cstr,maglev] [--seeds 3] [--flags "..."]
    python benchmarks/plants.py speed FOLDER

FOLDER has a module for each plant. `cstr.py` registers `Cstr-v0`, whose reward is minus a cost, and
its `yardstick()` gives LQR as a function. Costs come from a plain loop that has its own delay and
its own noise.
"""

import argparse
import collections
import importlib
import sys
import tempfile
import time

from common import timed_command  # isort: skip

import gymnasium
import numpy as np

import mtrl

DELAYS, EPISODES = (0, 1, 2), 40


def play(name, act, delay=0, noise=0.0):
    """The mean cost from unseen starts, and the deviation of each true observation."""
    env, cost, seen = gymnasium.make(name), 0.0, []
    low, high = env.action_space.low, env.action_space.high
    for seed in range(EPISODES):
        rng, late = np.random.default_rng([seed, 1]), collections.deque([(low + high) / 2] * delay)
        observation, over = env.reset(seed=seed)[0], False
        while not over:
            seen.append(observation)
            sensed = observation + noise * rng.standard_normal(len(observation))
            late.append(np.clip(act(sensed), low, high))
            observation, reward, terminated, truncated, _ = env.step(late.popleft())
            cost, over = cost - reward, terminated or truncated
    return cost / EPISODES, np.std(seen, axis=0)


def doubling_noise(name, lqr):
    """The same multiple of each observation's deviation under LQR, such that LQR's cost doubles."""
    (quiet, spread), level = play(name, lqr), 0.5
    while abs((ratio := play(name, lqr, noise=level * spread)[0] / quiet) - 2) > 0.02:
        level *= (ratio - 1) ** -0.4  # the added cost goes about with the square
    return np.array([float(f"{each:.3g}") for each in level * spread])


def trained(line):
    """A command's policy, and its seconds."""
    with tempfile.TemporaryDirectory() as out:
        seconds, _ = timed_command(line, out, {"PYTHONPATH": ":".join(sys.path)})
        return mtrl.load_policy(out), seconds


def defaults(plants, seeds):
    for plant in plants:
        name = f"{plant}:{plant.title()}-v0"
        theirs = play(name, importlib.import_module(plant).yardstick())[0]
        runs = [trained(f"train --env {name} --keep-going --seed {seed}") for seed in range(seeds)]
        ours = np.array([play(name, policy.act)[0] for policy, _ in runs])
        seconds = np.round([each for _, each in runs])
        print(f"{plant}: {(ours / theirs).round(3)} times {theirs:.4g}, in {seconds} s", flush=True)


def costs(plants, seeds, flags):
    for plant in plants:
        name, lqr = f"{plant}:{plant.title()}-v0", importlib.import_module(plant).yardstick()
        for noise in (np.zeros(1), doubling_noise(name, lqr)):
            listed = ",".join(map(str, noise))
            theirs = np.array([play(name, lqr, delay, noise)[0] for delay in DELAYS])
            print(f"{plant}, noise {listed}: LQR costs {theirs.round(3)} at delays {DELAYS}")
            line = f"train --env {name} --vary action_delay=0..2 --workers 1 {flags}"
            line += f" --keyword observation_noise={listed}" * bool(noise.any())
            for seed in range(seeds):
                policy, seconds = trained(f"{line} --seed {seed}")
                ours = np.array([play(name, policy.act, delay, noise)[0] for delay in DELAYS])
                print(
                    f"  seed {seed}: {(ours / theirs).round(3)} times, {seconds:.0f} s", flush=True
                )


def speed(plants):
    """Steps a second of this thread's time. The variants take turns, and each one's best counts."""
    delay, noise = {"action_delay": mtrl.Range(0, 2)}, {"observation_noise": 1e-9}
    variants = {"neither": {}, "delay": delay, "noise": noise, "both": delay | noise}
    names = [f"{plant}:{plant.title()}-v0" for plant in plants]
    for name in [*names, "Pendulum-v1", "mtrl_envs:DoubleCartPole-v0"]:
        # With hardly any gravity, poles stay up for whole episodes as they do late in a run.
        poles = {"keywords": {"start_angle": 1, "gravity": 1e-6}, "horizon": 1000}
        options = poles if "DoubleCartPole" in name else {}
        tasks = {
            label: mtrl.gym_family(name, {k: [v] for k, v in values.items()}, **options).tasks[0]
            for label, values in variants.items()
        }
        rates = dict.fromkeys(tasks, 0.0)
        for _ in range(40):
            for label, task in tasks.items():
                weights, seeds = (
                    np.zeros((64, task.dimension), "f4"),
                    np.tile(np.arange(8), (64, 1)),
                )
                began = time.thread_time()
                steps = task.play(weights, seeds).steps.sum()
                rates[label] = max(rates[label], steps / (time.thread_time() - began))
        shares = ", ".join(f"{k} {rate / rates['neither']:.0%}" for k, rate in rates.items())
        print(f"{name}: {rates['neither'] / 1e6:.0f}M steps a second; {shares}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["defaults", "costs", "speed"])
    parser.add_argument("folder")
    parser.add_argument("--plants", default="cstr,maglev")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--flags", default="", help="for mtrl train")
    given = parser.parse_args()
    sys.path.append(given.folder)
    if given.what == "defaults":
        defaults(given.plants.split(","), given.seeds)
    elif given.what == "costs":
        costs(given.plants.split(","), given.seeds, given.flags)
    else:
        from mtrl.workers.cores import allowing_threads

        with allowing_threads(1):
            speed(given.plants.split(","))
