"""Train Gymnasium families with default settings, and score them in plain Gymnasium.

Usage: python benchmarks/gym_families.py [pendulum] [cartpole] [mixed]
"""

import sys
import tempfile

import common  # noqa: F401
import gymnasium
import numpy as np

import mtrl


def cart_pole(length):
    env = gymnasium.make("CartPole-v1")
    env.unwrapped.length, env.unwrapped.polemass_length = length, env.unwrapped.masspole * length
    return env


GRAVITIES, LENGTHS, MIXED = [8.0, 10.0, 12.0], [0.25, 0.5, 1.0], ["CartPole-v1", "Acrobot-v1"]
FAMILIES = {
    "pendulum": (
        ("Pendulum-v1", {"g": GRAVITIES}),
        GRAVITIES,
        lambda g: gymnasium.make("Pendulum-v1", g=g),
    ),
    "cartpole": (("CartPole-v1", {"length": LENGTHS}), LENGTHS, cart_pole),
    "mixed": ((MIXED,), MIXED, gymnasium.make),
}


def mean_return(policy, envs):
    """One episode in each environment, from the seeds 0, 1, ..., which training never uses."""
    running, total = {env: env.reset(seed=seed)[0] for seed, env in enumerate(envs)}, 0.0
    while running:
        actions = policy(np.array(list(running.values()))).numpy()
        for env, action in zip(list(running), actions, strict=True):
            running[env], reward, terminated, truncated, _ = env.step(action)
            total += reward
            if terminated or truncated:
                del running[env]
    return total / len(envs)


for name in sys.argv[1:] or FAMILIES:
    arguments, variants, make = FAMILIES[name]
    for seed in range(5, 10):
        with tempfile.TemporaryDirectory() as out:
            result = mtrl.train(mtrl.gym_family(*arguments), seed=seed, out=out, workers=1)
            returns = [
                mean_return(mtrl.load_policy(out, task), [make(variant) for _ in range(100)])
                for task, variant in enumerate(variants)
            ]
        print(
            f"{name}, seed {seed}: {np.round(returns, 1)} after {result.evaluations:,} evaluations",
            flush=True,
        )
