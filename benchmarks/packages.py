"""Environments of other packages through train, evaluate, render and export, beside a plain loop.

They need an environment of their own; docs/recipes.md says how to install them.

Usage: python benchmarks/packages.py [carl] [metaworld] [minigrid] [highway]
"""

import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import common
import gymnasium
import numpy as np

import mtrl

CONTEXTS = {index: {"length": length} for index, length in enumerate([0.25, 0.5, 0.75, 1.0, 1.5])}
GOALS = ["reach-v3", "drawer-close-v3", "window-open-v3"]
PACKAGES = {
    "carl": (
        "carl:carl/CARLCartPole-v0",
        f'--keyword "contexts={CONTEXTS}" --horizon 500 --threshold 475 '
        "--keyword obs_context_features=[length]",
        [{"contexts": CONTEXTS, "obs_context_features": ["length"], "max_episode_steps": 500}],
    ),
    "metaworld": (
        "metaworld:Meta-World/MT1",
        f"--vary env_name={','.join(GOALS)} --keyword seed=0 --steps 600k",
        [{"env_name": goal, "seed": 0} for goal in GOALS],
    ),
    "minigrid": (
        "minigrid:MiniGrid-Empty-5x5-v0",
        "--horizon 20 --threshold 0.9 --steps 400k",
        [{"max_episode_steps": 20}],
    ),
    "highway": (
        "highway_env:highway-fast-v0",
        "--keyword \"config={'duration': 8}\" --steps 1500",
        [{"config": {"duration": 8}}],
    ),
}


def command(line):
    done = subprocess.run(
        [sys.executable, "-m", "mtrl", *shlex.split(line)], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"mtrl {line}: {done.stderr}")


def plain_loop(env, policy):
    returns, successes = np.zeros(100), np.zeros(100, dtype=bool)
    for episode in range(100):
        observation, ended = env.reset(seed=episode)[0], False
        while not ended:
            observation, reward, terminated, truncated, info = env.step(policy.act(observation))
            returns[episode] += reward
            successes[episode] |= bool(info.get("success"))
            ended = terminated or truncated
    return returns, successes


for name in sys.argv[1:] or PACKAGES:
    env_id, flags, tasks = PACKAGES[name]
    out = Path(tempfile.mkdtemp(prefix=name), "run")
    command(f"train --env {env_id} {flags} --workers 1 --out {out}")
    for index, (row, keywords) in enumerate(zip(common.rows_of(out), tasks, strict=True)):
        returns, successes = plain_loop(
            gymnasium.make(env_id, **keywords), mtrl.load_policy(out, index)
        )
        error = np.hypot(returns.std(), float(row["best_spread"])) / 10
        print(
            f"{row['task']}, {int(row['steps']):,} steps: reported {float(row['best']):.4g} with "
            f"success {row['held_out_success']}; plain loop {returns.mean():.4g} with reported "
            f"success {successes.mean()}; standard error of the difference {error:.2g}",
            flush=True,
        )
    for line in ("evaluate {} --episodes 2", "render {} --steps 12", "export {} --task 0"):
        command(line.format(out))
    print(f"evaluated, filmed and exported in {out}", flush=True)
