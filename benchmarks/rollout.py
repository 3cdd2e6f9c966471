"""The compiled rollout beside scalar C and, if it is installed, JAX.

Usage: python benchmarks/rollout.py [OTHER.c], where OTHER.c is a further C rollout to time.
"""

import ctypes
import importlib.util
import sys
from functools import partial
from pathlib import Path

import common
import numpy as np
from common import HORIZON, LENGTH, STANDARD_START, best_time

from mtrl_envs.double_pole import physics
from mtrl_envs.double_pole.rollout import Rollout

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

        rates.append((run() / best_time(run, 2, 5), size))
    return max(rates)


def operations_in_a_step():
    """Additions, multiplications and divisions, counted in the instructions that the lanes emit."""
    from llvmlite import ir

    from mtrl_envs.compiler.lanes import VECTOR, Lanes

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


def peak_work():
    """Nothing but independent fused multiply-adds. The function returns its operations."""
    burn = common.compiled(Path(__file__).with_name("peak.c")).burn
    burn.restype = ctypes.c_double
    return lambda: burn(10**7)


def best_rates(works):
    """Each function's work a second. They take turns, since a shared machine's speed drifts."""
    amounts = {name: np.sum(work()) for name, work in works.items()}
    turns = [{name: best_time(work, 1, 0.3) for name, work in works.items()} for _ in range(20)]
    return {name: amounts[name] / min(turn[name] for turn in turns) for name in works}


def main():
    population, winner = common.training_history()
    scalar = common.scalar_rollout()
    steps = balanced(population)
    print(f"2,000 mid-training controllers, {steps.mean():.0f} steps each on average")
    print(f"the same step count as scalar C: {(steps == scalar(population)).mean():.1%}")

    works = {"scalar C": partial(scalar, population)}
    for source in sys.argv[1:]:
        works[Path(source).name] = partial(common.scalar_rollout(source), population)
    works |= {
        "one core": partial(balanced, population),
        "two cores": partial(balanced, population, 2),
        "batches of 20": lambda: [balanced(each) for each in population.reshape(-1, 20, 70)],
        "one lone survivor": partial(balanced, winner[None]),
        "peak": peak_work(),
    }
    rates = best_rates(works)
    one, peak, operations = rates["one core"], rates.pop("peak"), operations_in_a_step()
    notes = [
        f"{operations} operations a step: {one * operations / peak:.0%} of {peak / 1e9:.0f} GFLOP/s"
    ]
    if importlib.util.find_spec("jax"):
        with common.one_core():
            rate, size = jax_rate(population)
        rates[f"JAX, one core, batches of {size}"] = rate
        notes.append(f"one core against JAX: {one / rate:.0f}x")
    for name, rate in rates.items():
        print(f"{name:36}{rate / 1e6:7.2f} M steps/s {rate / rates['scalar C']:6.2f}x")
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
