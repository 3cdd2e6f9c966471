"""The compiled rollout beside scalar C and, if it is installed, JAX.

Usage: python benchmarks/rollout.py [OTHER.c], where OTHER.c is a further C rollout to time.
"""

import importlib.util
import sys
from pathlib import Path

import common
import numpy as np
from common import HORIZON, LENGTH, STANDARD_START, best_time

from mtrl_envs import physics
from mtrl_envs.rollout import Rollout

COEFFICIENTS = physics.Parameters(LENGTH).coefficients()


def balanced(weights, threads=1, rollout=Rollout()):  # noqa: B008
    episodes = rollout.episodes(weights, STANDARD_START, COEFFICIENTS, HORIZON)
    rollout.advance(episodes, threads=threads)
    return episodes.balanced


def jax_rate(population):
    """Steps a second of jit(vmap(while_loop)) in float32, at the best of several batch sizes."""
    import jax
    import jax.numpy as jnp

    def episode(weights):
        def step(carry):
            state, steps, _ = carry
            seen = jnp.clip(jnp.stack(state) / jnp.array(physics.OBSERVATION_SCALE), -1, 1)
            action = jnp.tanh(weights[60:] @ jnp.tanh(weights[:60].reshape(10, 6) @ seen))
            state = physics.advance(state, action, COEFFICIENTS, jnp)
            return state, steps + (inside := physics.inside_limits(state)), inside

        start = list(jnp.float32(STANDARD_START)), 0, True
        return jax.lax.while_loop(lambda carry: carry[2] & (carry[1] < HORIZON), step, start)[1]

    many, rates = jax.jit(jax.vmap(episode)), []
    for size in (1, 8, 40, 200, 2000):
        batches = list(jnp.array(population.reshape(-1, size, 70)))

        def run(batches=batches):
            return sum(np.asarray(each).sum() for each in [many(batch) for batch in batches])

        rates.append((run() / best_time(run, 2), size))
    return max(rates)


def operations_in_a_step():
    """Additions, multiplications and divisions, counted in the instructions that the lanes emit."""
    from llvmlite import ir

    from mtrl_envs.lanes import VECTOR, Lanes

    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), [VECTOR]), "step")
    x = Lanes(ir.IRBuilder(function.append_basic_block()), function.args[0])
    hidden = [sum([x * x for _ in range(6)], x).tanh() for _ in range(10)]
    action = sum([x * unit for unit in hidden], x).tanh()
    state = physics.advance([x] * 6, action, physics.Coefficients(*[x] * 12), Lanes)
    live, waiting = {}, [each.value for each in state]
    while waiting:
        if isinstance(node := waiting.pop(), ir.Instruction) and id(node) not in live:
            fused = node.opname == "call" and "fmuladd" in node.callee.name
            live[id(node)] = 2 if fused else node.opname in ("fadd", "fmul", "fdiv")
            waiting += node.operands
    return sum(live.values())


def peak_operations():
    """A second, from a loop of nothing but independent fused multiply-adds."""
    import ctypes

    burn = common.compiled(Path(__file__).with_name("peak.c")).burn
    burn.restype = ctypes.c_double
    return burn(10**7) / best_time(lambda: burn(10**7))


def main():
    population, winner = common.training_history()
    scalar = common.scalar_rollout()
    steps, reference = balanced(population), scalar(population)
    unit = reference.sum() / best_time(lambda: scalar(population))
    print(f"2,000 mid-training controllers, {steps.mean():.0f} steps each on average")
    print(f"the same step count as scalar C: {(steps == reference).mean():.1%}")

    def show(name, rate):
        print(f"{name:36}{rate / 1e6:7.2f} M steps/s {rate / unit:6.2f}x")
        return rate

    show("scalar C", unit)
    for source in sys.argv[1:]:
        other = common.scalar_rollout(source)
        show(Path(source).name, other(population).sum() / best_time(lambda f=other: f(population)))
    one = show("one core", steps.sum() / best_time(lambda: balanced(population), 20))
    show("two cores", steps.sum() / best_time(lambda: balanced(population, 2), 20))
    batches = population.reshape(-1, 20, 70)
    show("batches of 20", steps.sum() / best_time(lambda: [balanced(each) for each in batches]))
    show("one lone survivor", HORIZON / best_time(lambda: balanced(winner[None])))
    operations, peak = operations_in_a_step(), peak_operations()
    print(
        f"{operations} operations a step: {one * operations / peak:.0%} of {peak / 1e9:.0f} GFLOP/s"
    )
    if importlib.util.find_spec("jax"):
        with common.one_core():
            rate, size = jax_rate(population)
        show(f"JAX, one core, batches of {size}", rate)
        print(f"one core against JAX: {one / rate:.0f}x")


if __name__ == "__main__":
    main()
