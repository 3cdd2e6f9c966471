"""HalfCheetah after the same seconds of one core: what the simulator gives, and what the learner.

Stable-Baselines3's PPO has the settings of examples/stable_baselines.py on `make_vec`. On
Gymnasium it has the same with 16 copies, since it then makes far fewer steps. mtrl's steps are
given beforehand, since its schedules follow the budget. Each policy then plays in plain Gymnasium.

Usage: python benchmarks/learning_peers.py [--steps 5M] [--seed 0]
"""

import argparse
import sys
import time
from pathlib import Path

import common
import gymnasium
import torch
from families import mean_return

import mtrl

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from stable_baselines import ppo_on

NAME, EPISODES = "HalfCheetah-v5", 10


def show(side, seconds, steps, act):
    earned = mean_return(act, [gymnasium.make(NAME) for _ in range(EPISODES)])
    print(f"{side}: {steps:,} steps in {seconds:.0f} s, and a return of {earned:,.0f}", flush=True)


def theirs(side, env, seconds, seed):
    model, began = ppo_on(env, seed), time.process_time()
    model.learn(10**9, callback=lambda *_: time.process_time() - began < seconds)

    def act(seen):
        return model.predict(model.get_env().normalize_obs(seen), deterministic=True)[0]

    show(side, time.process_time() - began, model.num_timesteps, act)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", default="5M")
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()
torch.set_num_threads(1)
problem = common.without_held_out(mtrl.gym_family(NAME))
mtrl.train(problem, learn=1, steps=1, workers=1)  # it compiles
began = time.process_time()
result = mtrl.train(
    problem, learn=1, steps=given.steps, seed=given.seed, keep_going=True, workers=1
)
seconds, policy = time.process_time() - began, result.policy()
show("mtrl --learn 1", seconds, result.steps, lambda seen: policy(seen).numpy())
same_step = {"autoreset_mode": "SameStep"}
theirs("PPO on make_vec", mtrl.make_vec(NAME, 256, **same_step), seconds, given.seed)
theirs("PPO on Gymnasium", gymnasium.make_vec(NAME, 16, "sync", same_step), seconds, given.seed)
