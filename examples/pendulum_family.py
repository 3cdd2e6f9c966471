"""Swing up pendulums under three gravities, then use a policy in plain Gymnasium."""

import sys

import gymnasium

import mtrl

out = sys.argv[1] if len(sys.argv) > 1 else "runs/pendulum"
budget = int(sys.argv[2]) if len(sys.argv) > 2 else None

problem = mtrl.gym_family("Pendulum-v1", vary={"g": [8.0, 10.0, 12.0]})
mtrl.train(problem, budget=budget, out=out, progress=True)

policy = mtrl.load_policy(out, task=2)
env = gymnasium.make("Pendulum-v1", g=12.0)
observation, _ = env.reset(seed=0)
total, ended = 0.0, False
while not ended:
    observation, reward, terminated, truncated, _ = env.step(policy.act(observation))
    total, ended = total + reward, terminated or truncated
print(f"One episode at g = 12 returns {total:.0f}")
