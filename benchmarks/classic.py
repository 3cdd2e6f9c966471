"""Compiled models on one core, beside gymnax and beside plain Gymnasium.

Usage: python benchmarks/classic.py [gymnax] [example]
       python benchmarks/classic.py command OTHER, where OTHER is a checkout to compare with
"""

import os
import runpy
import sys
import tempfile
from pathlib import Path

import common
import gymnasium
import numpy as np
from common import without_held_out

import mtrl

NAMES = ("CartPole-v1", "Acrobot-v1", "Pendulum-v1", "MountainCar-v0")
POPULATION, HIDDEN = 4096, 8
COMMAND = "train --env Acrobot-v1 --vary LINK_MASS_2=0.8,1,1.2"


def our_work(problem, genomes):
    """A function that returns its steps, which are those of episodes that are still going."""
    steps = problem.tasks[0].score(genomes, np.zeros(len(genomes), dtype=int)).steps.sum()
    return lambda: (problem.evaluate(genomes), steps)[1]


def populations(name):
    """Random networks, and those around a trained one. The first fall soon where one can."""
    problem, rng = (
        mtrl.gym_family(name, linear=False, running_statistics=False),
        np.random.default_rng(0),
    )
    (task,), shape = problem.tasks, (POPULATION, problem.dimension)
    problem = without_held_out(problem)
    trained = task.encode(mtrl.train(problem, steps="1M", workers=1).solutions[0])
    around = (trained + rng.normal(0, task.step_size, shape)).clip(0, 1)
    return {"random": our_work(problem, rng.random(shape)), "trained": our_work(problem, around)}


def gymnax_work(name, size, unroll):
    """jit of vmap of scan, with no resets. Steps after an episode's end count too."""
    import gymnax
    import jax
    import jax.numpy as jnp

    env, parameters = gymnax.make(name)
    outputs, key = env.num_actions, jax.random.key(0)
    inputs, steps = env.observation_space(parameters).shape[0], parameters.max_steps_in_episode

    def episode(first, first_bias, second, second_bias):
        def step(carry, _):
            seen, state, total, alive = carry
            output = second @ jnp.tanh(first @ seen + first_bias) + second_bias
            action = output.argmax() if outputs > 1 else 2 * jnp.tanh(output)
            seen, state, reward, ended, *_ = env.step_env(key, state, action, parameters)
            return (seen, state, total + alive * reward.sum(), alive & ~ended), None

        start = *env.reset(key, parameters), 0.0, True
        return jax.lax.scan(step, start, length=steps, unroll=unroll)[0][2]

    shapes = (HIDDEN, inputs), (HIDDEN,), (outputs, HIDDEN), (outputs,)
    weights = [jax.random.normal(key, (size, *shape)) for shape in shapes]
    many = jax.jit(jax.vmap(episode))
    return lambda: (many(*weights).block_until_ready(), size * steps)[1]


def beside_gymnax():
    for name in NAMES:
        theirs = {(n, u): gymnax_work(name, n, u) for n in (64, 256, 1024, 4096) for u in (1, 4)}
        rates = common.best_rates(theirs, turns=2, seconds=0.05)
        size, unroll = best = max(rates, key=rates.get)
        rates = common.best_rates({"gymnax": theirs[best], **populations(name)}, 8, 0.15)
        unit = rates.pop("gymnax")
        ours = ", ".join(f"{k} {rate / 1e6:.0f} ({rate / unit:.1f}x)" for k, rate in rates.items())
        print(
            f"{name}: gymnax {unit / 1e6:.1f} M/s ({size} at once, unroll {unroll}); {ours}",
            flush=True,
        )


def example():
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "quadrotor.py"))
    env, hover = gymnasium.make("Quadrotor-v0"), np.full(2, 0.49, np.float32)

    def plain_loop():
        """With no policy at all."""
        env.reset(seed=0)
        for _ in range(200):
            if any(env.step(hover)[2:4]):
                env.reset()
        return 200

    rates = common.best_rates({"loop": plain_loop, **populations("Quadrotor-v0")}, 8, 0.15)
    unit = rates.pop("loop")
    ours = ", ".join(f"{k} {rate / 1e6:.0f} M ({rate / unit:,.0f}x)" for k, rate in rates.items())
    print(f"Quadrotor-v0: a plain loop {unit:,.0f} steps a second; {ours}")


def command(other):
    path = os.pathsep.join(str(Path(other, part)) for part in ("", "envs", "solvers"))
    for side, variables in {other: {"PYTHONPATH": path}, "this": {}}.items():
        with tempfile.TemporaryDirectory() as out:
            seconds, _ = common.timed_command(COMMAND, out, variables)
            scores = [f"{float(row['best']):.0f} {row['solved']}" for row in common.rows_of(out)]
        print(f"{side}: {seconds:.1f} s; {', '.join(scores)}", flush=True)


if __name__ == "__main__":
    with common.one_core():
        if sys.argv[1:2] == ["command"]:
            command(sys.argv[2])
        else:
            for part in sys.argv[1:] or ("gymnax", "example"):
                {"gymnax": beside_gymnax, "example": example}[part]()
