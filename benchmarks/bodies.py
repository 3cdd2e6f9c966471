"""Compiled bodies beside MuJoCo: speed on one core, agreement of returns, and time to compile.

Usage: python benchmarks/bodies.py [speed] [returns] [compiling] [--envs Hopper,Ant]

The policies are trained once, briefly, and kept in runs/bodies.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import common
import gymnasium
import numpy as np
from rollout import peak_work

import mtrl
from mtrl.controllers.saved import read_policies
from mtrl.policies.trained import player
from mtrl.workers.cores import allowing_threads
from mtrl_envs.compiler import routine_code
from mtrl_envs.compiler.routine_code import RoutineEmitter

STEPS = {"Swimmer": "10M", "Hopper": "20M", "Walker2d": "20M", "HalfCheetah": "20M", "Ant": "15M"}
STEPS |= {"Humanoid": "2M", "HumanoidStandup": "1M", "Reacher": "10M"}
STEPS |= {"InvertedPendulum": "1M", "InvertedDoublePendulum": "20M"}
TIMED = list(STEPS)[:6]
FLOPS = {"fmuladd": 2, "multiply": 1, "divide": 1, "sqrt": 1, "power": 1, "sin": 14, "cos": 14}


def trained(name):
    """The task as its policy sees it, and that policy's weights."""
    problem, out = mtrl.gym_family(f"{name}-v5"), Path("runs/bodies", name)
    if not out.exists():
        brief = common.without_held_out(problem)
        mtrl.train(brief, "mt-es", steps=STEPS[name], out=out, keep_going=True)
    return player(problem.tasks[0], read_policies(out)[0])


def near(task, weights, count=None):
    """Samples a tenth of the search's first step away."""
    count = count or (64 if task.step_cost > 1e-6 else 256)
    spread = 0.1 * task.step_size * 2 * task.controller.weight_limit
    return (weights + np.random.default_rng(0).normal(0, spread, (count, len(weights)))).astype(
        "f4"
    )


class Counting(RoutineEmitter):
    """The routine's last output becomes the number of operations that it has carried out."""

    def _write(self, index):
        schedule, (operation, arguments, _) = self._schedule, self._nodes[index]
        counter = self._row(schedule.first_output + self.last)
        if operation == "add":
            counter[0] += float(sum(len(factors) for _, factors in schedule.terms(index)) - 1)
        elif operation in FLOPS:
            counter[0] += float(FLOPS[operation])
        return (
            None if (operation, *arguments[:1]) == ("output", self.last) else super()._write(index)
        )


def operations_in_a_step(task, weights):
    """Of the body alone, in every lane: also for the contacts that only its neighbours have."""
    backend, rng = task.backend, np.random.default_rng(0)
    cases = task.cases(np.zeros((len(weights), 1), int))
    episodes = backend.begin(weights, cases)
    episodes.clock[:, 1] = rng.integers(1, task.horizon, len(weights))
    backend.finish(episodes, cases)
    program, state = backend.stand_in.program, episodes.table[:, backend.rollout.layout.state].T
    seen = program.values(
        program.observation, len(weights), parameter=backend.stand_in.numbers, state=state
    )
    outputs = task.controller.population(weights)(
        task.adapter.normalise(seen.T), np.arange(len(weights))
    )
    leaves = {
        "parameter": backend.stand_in.numbers,
        "state": state,
        "action": task.adapter.actions.of(outputs).T,
    }
    ((node, stepping),) = program.calls.items()
    inputs = program.values(program.nodes[node].inputs, len(weights), **leaves)
    counting = dataclasses.replace(stepping, readings=(*stepping.readings, ("xpos", (0,)))).routine
    Counting.last, counting._digest = len(counting.outputs) - 1, counting._digest + b"counting"
    routine_code.RoutineEmitter = Counting
    try:
        return np.mean(
            [counting.values(part)[-1, 0] for part in np.split(inputs, len(weights) // 16, 1)]
        )
    finally:
        routine_code.RoutineEmitter = RoutineEmitter


def speed(name):
    task, best = trained(name)
    weights = near(task, best)
    seeds = np.zeros((len(weights), 1), int)
    with allowing_threads(1):
        works = {
            "ours": lambda: task.play(weights, seeds).steps,
            "bare": common.bare_loop(gymnasium.make(f"{name}-v5")),
            "peak": peak_work(),
        }
        with common.one_core():
            ours, bare, peak = common.best_rates(works, turns=6, seconds=0.1).values()
        operations = operations_in_a_step(task, weights) + 2 * task.dimension
    print(
        f"{name}: {ours:,.0f} steps a second, {ours / bare:.0f} times Gymnasium's {bare:,.0f}; "
        f"{operations:,.0f} operations a step, {ours * operations / peak:.0%} of "
        f"{peak / 1e9:.0f} GFLOP/s"
    )


def returns(name, episodes=20):
    task, weights = trained(name)
    env, policy = gymnasium.make(f"{name}-v5"), mtrl.load_policy(Path("runs/bodies", name))
    ours, theirs = (
        task.play(weights[None], np.arange(episodes)[None]).episodes[0],
        np.zeros(episodes),
    )
    for seed in range(episodes):
        seen, over = env.reset(seed=seed)[0], False
        while not over:
            seen, reward, *ends, _ = env.step(policy.act(seen))
            theirs[seed], over = theirs[seed] + reward, any(ends)
    error = np.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / episodes)
    print(f"{name}: compiled {ours.mean():.6g}, MuJoCo {theirs.mean():.6g}, ± {error:.2g}")


def compiling(name):
    """The whole command, with one generation of episodes of five steps."""
    line = f"train --env {name}-v5 --horizon 5 --steps 1"
    with tempfile.TemporaryDirectory() as folder:
        variables = {"MTRL_CACHE": f"{folder}/cache"}
        (cold, memory), (warm, _) = (
            common.timed_command(line, f"{folder}/{n}", variables) for n in "ab"
        )
    print(
        f"{name}: {cold:.1f} s in {memory / 1e9:.2f} GB at first, and {warm:.1f} s from the cache"
    )


if __name__ == "__main__":
    parts = {"speed": speed, "returns": returns, "compiling": compiling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--envs")
    given = parser.parse_args()
    for part in given.parts:
        for each in given.envs.split(",") if given.envs else STEPS if part == "returns" else TIMED:
            parts[part](each)
