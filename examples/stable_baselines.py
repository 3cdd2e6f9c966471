"""Stable-Baselines3's PPO on compiled copies of an environment.

Usage: python stable_baselines.py [STEPS]   (after pip install stable-baselines3)
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

import mtrl


class FromGymnasium(VecEnv):
    """Stable-Baselines3 has its own interface for vector environments, which reset in the step."""

    def __init__(self, env):
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self):
        return self.env.reset(seed=self._seeds)[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        seen, rewards, terminated, truncated, info = self.env.step(self.actions)
        infos, ended = [{} for _ in rewards], terminated | truncated
        for copy in ended.nonzero()[0]:
            infos[copy]["terminal_observation"] = info["final_obs"][copy]
            infos[copy]["TimeLimit.truncated"] = not terminated[copy]
        return seen, rewards, ended, infos

    def get_attr(self, name, indices=None):
        return [getattr(self.env, name)] * self.num_envs

    def env_is_wrapped(self, wrapper, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.env.close()

    set_attr = env_method = None


def ppo_on(env, seed=0, verbose=0):
    """`env` is a Gymnasium vector environment with autoreset_mode="SameStep"."""
    env = VecNormalize(VecMonitor(FromGymnasium(env)))
    settings = {"n_steps": 32, "batch_size": 4 * env.num_envs, "n_epochs": 4, "learning_rate": 1e-3}
    return PPO(
        "MlpPolicy", env, policy_kwargs={"log_std_init": -1}, seed=seed, verbose=verbose, **settings
    )


if __name__ == "__main__":
    copies = mtrl.make_vec("Pendulum-v1", 256, {"g": mtrl.Range(8, 12)}, autoreset_mode="SameStep")
    ppo_on(copies, verbose=1).learn(int(sys.argv[1]) if sys.argv[1:] else 2_000_000)
