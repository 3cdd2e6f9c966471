"""EnvPool and MJX on one core, under random actions and with no policy. It needs no mtrl.

Usage: python benchmarks/body_peers.py [Hopper Ant ...]
"""

import sys

import common
import gymnasium
import numpy as np

BATCH = 64
NAMES = ["Swimmer", "Hopper", "Walker2d", "HalfCheetah", "Ant", "Humanoid"]


def envpool_work(name, actions):
    import envpool

    pool = envpool.make_gymnasium(f"{name}-v5", num_envs=BATCH, num_threads=1)
    pool.reset()
    return lambda: [len(pool.step(each)[1]) for each in actions]


def mjx_work(core, actions):
    """Only the physics, from the first pose."""
    import jax
    import mujoco
    from mujoco import mjx

    core.model.opt.solver = mujoco.mjtSolver.mjSOL_NEWTON  # it has no PGS
    model = mjx.put_model(core.model)

    @jax.jit
    @jax.vmap
    def step(data, controls):
        begun = data.replace(ctrl=controls)
        return jax.lax.fori_loop(0, core.frame_skip, lambda _, each: mjx.step(model, each), begun)

    data = jax.vmap(lambda _: mjx.make_data(core.model))(np.arange(BATCH))

    def work():
        nonlocal data
        for each in actions[:2]:
            data = jax.block_until_ready(step(data, each))
        return 2 * BATCH

    return work


if __name__ == "__main__":
    with common.one_core():
        for name in sys.argv[1:] or NAMES:
            env = gymnasium.make(f"{name}-v5")
            actions = np.array(
                [[env.action_space.sample() for _ in range(BATCH)] for _ in range(10)]
            )
            works = {
                "Gymnasium": common.bare_loop(gymnasium.make(f"{name}-v5"), 300),
                "EnvPool": envpool_work(name, actions.astype(float)),
                "MJX": mjx_work(env.unwrapped, actions),
            }
            rates = common.best_rates(works, turns=4, seconds=0.1)
            print(
                f"{name}:",
                ", ".join(f"{k} {v:,.0f} ({v / rates['Gymnasium']:.2g})" for k, v in rates.items()),
                "steps a second (and times Gymnasium's)",
                flush=True,
            )
