"""How soon Hopper under three gravities returns 2,400, beside PPO and ARS, on one core.

mtrl's time is the whole family's, until its checked policy of every task is there. A rival's is
three times that of the standard gravity alone, with the settings of RL Baselines3 Zoo, until its
deterministic policy is there over 10 episodes. The rivals' checks are not timed, and neither
side's imports are, nor mtrl's compiling.

Usage: python benchmarks/rivals.py [mtrl] [ppo] [ars] [--seeds 0,1,2] [--seconds MOST]
"""

import argparse
import time

import common  # noqa: F401
import gymnasium
import numpy as np
from common import without_held_out
from families import FAMILIES, mean_return, policy_return

import mtrl

GOAL, CHECK_EVERY, STEPS = 2400, 20_000, 5_000_000


def ours(seed, _):
    family = FAMILIES["hopper"]
    mtrl.train(without_held_out(family.problem()), steps=1, workers=1)
    began, took = time.process_time(), []

    def there(result):
        took.append(time.process_time() - began)
        return all(row.best >= GOAL for row in result.tasks)

    problem = without_held_out(family.problem())
    result = mtrl.train(problem, steps=STEPS, seed=seed, workers=1, callback=there)
    returns = [policy_return(result.policy(k), [t] * 20) for k, t in enumerate(family.tasks())]
    return f"{took[-1]:.1f} s and {result.steps:,} steps; in plain Gymnasium {np.round(returns)}"


def normalised(rewards):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    env = make_vec_env(lambda: gymnasium.make("Hopper-v5"))
    return VecNormalize(env, norm_reward=rewards, gamma=0.999)


def ppo(seed, most):
    import torch
    from stable_baselines3 import PPO

    network = {
        "log_std_init": -2,
        "ortho_init": False,
        "activation_fn": torch.nn.ReLU,
        "net_arch": {"pi": [256, 256], "vf": [256, 256]},
    }
    model = PPO(
        "MlpPolicy",
        normalised(rewards=True),
        learning_rate=9.80828e-5,
        n_steps=512,
        batch_size=32,
        n_epochs=5,
        gamma=0.999,
        gae_lambda=0.99,
        clip_range=0.2,
        ent_coef=0.00229519,
        vf_coef=0.835671,
        max_grad_norm=0.7,
        policy_kwargs=network,
        seed=seed,
    )
    return timed(model, most)


def ars(seed, most):
    from sb3_contrib import ARS

    model = ARS(
        "LinearPolicy",
        normalised(rewards=False),
        n_delta=8,
        n_top=4,
        learning_rate=0.01,
        delta_std=0.025,
        alive_bonus_offset=-1,
        seed=seed,
    )
    return timed(model, most)


def timed(model, most):
    def act(seen):
        return model.predict(model.get_env().normalize_obs(seen), deterministic=True)[0]

    seconds = best = 0.0
    while best < GOAL and seconds < most:
        began = time.process_time()
        model.learn(CHECK_EVERY, reset_num_timesteps=False)
        seconds += time.process_time() - began
        best = max(best, mean_return(act, [gymnasium.make("Hopper-v5") for _ in range(10)]))
    verdict = "there after" if best >= GOAL else f"at best {best:.0f}, so more than"
    return f"{verdict} 3 x {seconds:.0f} s and {model.num_timesteps:,} steps"


sides = {"mtrl": ours, "ppo": ppo, "ars": ars}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sides", nargs="*")
parser.add_argument("--seeds", default="0,1,2")
parser.add_argument("--seconds", type=float, default=1800, help="a rival's most, for one task")
given = parser.parse_args()
for seed in map(int, given.seeds.split(",")):
    for side in given.sides or sides:
        print(f"{side}, seed {seed}: {sides[side](seed, given.seconds)}", flush=True)
