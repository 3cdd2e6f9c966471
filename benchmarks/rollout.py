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

import mtrl
from mtrl.workers.cores import allowing_threads
from mtrl_envs.compiler.program import numbers_of, trace
from mtrl_envs.compiler.step import Layout, Shape, write_step

(TASK,) = mtrl.double_pole(LENGTH).tasks
PHYSICS = TASK.simulation.stand_in.model
PROGRAM = trace(PHYSICS, clip=False)


def balanced(weights, threads=1):
    with allowing_threads(threads):
        return TASK.play(weights, np.zeros((len(weights), 1), dtype=int)).values


def jax_rate(population):
    """Steps a second of jit(vmap(while_loop)) in float32, at the best of several batch sizes."""
    import jax
    import jax.numpy as jnp

    functions = {"small_sin": jnp.sin, "small_cos": jnp.cos}

    def episode(weights):
        def step(carry):
            state, steps, _ = carry
            leaves, known = {"parameter": numbers_of(PHYSICS), "state": state}, {}

            def value(index):
                """The traced equations, in JAX."""
                operation, arguments, _ = PROGRAM.nodes[index]
                if operation == "constant":
                    return float.fromhex(arguments[0])
                if operation in leaves:
                    return leaves[operation][arguments[0]]
                if index not in known:
                    function = functions.get(operation) or getattr(jnp, operation)
                    known[index] = function(*map(value, arguments))
                return known[index]

            seen = jnp.stack([value(index) for index in PROGRAM.observation])
            leaves["action"] = [
                jnp.tanh(weights[60:] @ jnp.tanh(weights[:60].reshape(10, 6) @ seen))
            ]
            inside = value(PROGRAM.outcome[0])
            return [value(index) for index in PROGRAM.after], steps + inside, inside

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

    from mtrl_envs.compiler.lanes import begin_function

    rows = begin_function(16)
    function = rows.builder.function
    write_step(PROGRAM, Layout(PROGRAM, Shape()), rows)
    stores = [i for block in function.blocks for i in block.instructions if i.opname == "store"]
    live, waiting = {}, stores
    while waiting:
        if isinstance(node := waiting.pop(), ir.Instruction) and id(node) not in live:
            fused = node.opname == "call" and "fmuladd" in node.callee.name
            last = node.parent.terminator
            looped = last is not None and len(last.operands) == 3
            rounds = last.operands[0].operands[1].constant if looped else 1
            live[id(node)] = rounds * (2 if fused else node.opname in ("fadd", "fmul", "fdiv"))
            waiting += node.operands
    return sum(live.values())


def peak_work():
    """Nothing but independent fused multiply-adds. The function returns its operations."""
    burn = common.compiled(Path(__file__).with_name("peak.c")).burn
    burn.restype = ctypes.c_double
    return lambda: burn(10**7)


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
    rates = common.best_rates(works)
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
