"""The families that the learning benchmarks train, and the same tasks in plain Gymnasium."""

from typing import NamedTuple

import gymnasium
import numpy as np

import mtrl

MASSES = {"mass_scale": [0.8, 1.0, 1.25]}


class Family(NamedTuple):
    envs: list[str]
    vary: dict[str, list[float]]
    steps: int | None
    """None: the default budget."""
    target: float | None = None
    seeds: int = 5

    def problem(self):
        return mtrl.gym_family(self.envs, self.vary)

    def tasks(self):
        variants = [{name: value} for name, values in self.vary.items() for value in values]
        return [(env, values) for env in self.envs for values in variants or [{}]]


FAMILIES = {
    "lander": Family(["LunarLander-v3"], {"gravity": [-8.0, -10.0, -11.9]}, 2_000_000, 200),
    "hopper": Family(["Hopper-v5"], {"gravity": [8.0, 9.81, 12.0]}, 1_500_000, 2800),
    "cheetah": Family(["HalfCheetah-v5"], MASSES, 3_000_000, 4000),
    "swimmer": Family(["Swimmer-v5"], MASSES, 1_000_000, 330),
    "walker": Family(["Walker2d-v5"], MASSES, 3_000_000, 2300),
    "biped": Family(["BipedalWalker-v3"], {}, 2_000_000, 225),
    "ant": Family(["Ant-v5"], {}, 10_000_000, 2500, seeds=1),
    "twelve-hoppers": Family(
        ["Hopper-v5"], {"gravity": np.linspace(8, 12, 12).tolist()}, 3_000_000, 2800
    ),
    "reversed-swimmer": Family(["Swimmer-v5"], {"actuator_scale": [1.0, -1.0]}, 500_000, seeds=10),
    "reversed-hopper": Family(["Hopper-v5"], {"actuator_scale": [1.0, -1.0]}, 600_000),
    "unrelated": Family(["HalfCheetah-v5", "Walker2d-v5"], {}, 600_000),
    "pendulum": Family(["Pendulum-v1"], {"g": [8.0, 10.0, 12.0]}, None),
    "cartpole": Family(["CartPole-v1"], {"length": [0.25, 0.5, 1.0]}, None),
    "mixed": Family(["CartPole-v1", "Acrobot-v1"], {}, None),
}


def plain_env(name, values):
    """With none of mtrl's code."""
    if name in ("LunarLander-v3", "Pendulum-v1"):
        return gymnasium.make(name, **values)
    env = gymnasium.make(name)
    core = env.unwrapped
    if "length" in values:
        core.length, core.polemass_length = values["length"], core.masspole * values["length"]
    if "gravity" in values:
        core.model.opt.gravity[2] = -values["gravity"]
    if "actuator_scale" in values:
        core.model.actuator_gear[:] *= values["actuator_scale"]
    if "mass_scale" in values:
        import mujoco

        core.model.body_mass[:] *= values["mass_scale"]
        core.model.body_inertia[:] *= values["mass_scale"]
        mujoco.mj_setConst(core.model, core.data)
    return env


def play(act, envs):
    """The mean return, and the share of episodes that terminate, of one in each environment.

    Their seeds are 0, 1, ..., which training never uses.
    """
    running, total, ends = {env: env.reset(seed=seed)[0] for seed, env in enumerate(envs)}, 0.0, 0
    while running:
        for env, action in zip(list(running), act(np.array(list(running.values()))), strict=True):
            running[env], reward, terminated, truncated, _ = env.step(action)
            total, ends = total + float(reward), ends + terminated
            if terminated or truncated:
                del running[env]
                env.close()
    return total / len(envs), ends / len(envs)


def mean_return(act, envs):
    return play(act, envs)[0]


def policy_return(policy, tasks):
    """Of an mtrl policy, over one episode of each environment with its values."""
    return mean_return(lambda seen: policy(seen).numpy(), [plain_env(*task) for task in tasks])
