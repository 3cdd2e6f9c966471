"""One policy for a range, trained with the defaults and scored with none of mtrl's code.

Usage: python benchmarks/ranges.py poles [--lengths 0.2..0.85] [--source OTHER.c]
       python benchmarks/ranges.py classic [cartpole ...] [--episodes 15000]
       python benchmarks/ranges.py hopper
"""

import argparse
import ctypes
import tempfile
from pathlib import Path
from typing import NamedTuple

import common
import gymnasium
import numpy as np
from families import policy_return

import mtrl
from mtrl import Range

TESTS = 1_000
CLASSIC_TESTS = {False: 2_000, True: 500}  # inside, and outside


def poles(given):
    """Whole commands, and then scalar C."""
    rollout, pointer = common.compiled(given.source).rollout, ctypes.c_void_p
    rollout.argtypes = [pointer, pointer, ctypes.c_int64, ctypes.c_double, ctypes.c_int64, pointer]
    for seed in given.seeds or range(10):
        with tempfile.TemporaryDirectory() as out:
            line = f"train --poles {given.lengths} --start-angle 1 --seed {seed}"
            seconds, _ = common.timed_command(line, out)
            parts = [each.detach().ravel() for each in mtrl.load_policy(out).parameters()]
        weights, rng, held = np.concatenate(parts, dtype=float), np.random.default_rng(seed), 0
        for length in rng.uniform(*map(float, given.lengths.split("..")), TESTS):
            start, steps = common.STANDARD_START * rng.uniform(-1, 1), np.zeros(1, dtype=np.int64)
            rollout(weights.ctypes.data, start.ctypes.data, 1, length, 10_000, steps.ctypes.data)
            held += steps[0] == 10_000
        print(f"seed {seed}: holds {held / TESTS:.1%}, after {seconds:.0f} s", flush=True)


class Classic(NamedTuple):
    """From Packer and others, arXiv:1810.12282. Names in one key share a value in the tests."""

    env: str
    ends: dict[str, tuple[float, float, float, float]]
    """Outer, inner, inner, outer."""
    steps: int
    decided_by: int
    """The step by which an episode has succeeded or failed."""
    threshold: float | None
    """The return that their criterion amounts to."""

    def problem(self, episodes=None):
        vary = {n: [Range(*ends[1:3])] for names, ends in self.ends.items() for n in names.split()}
        return mtrl.gym_family(
            self.env, vary, horizon=self.steps, threshold=self.threshold, episodes=episodes
        )


UNIT = (0.5, 0.75, 1.25, 1.5)
CLASSIC = {
    "cartpole": Classic(
        "CartPole-v1",
        {
            "force_mag": (1, 5, 15, 20),
            "length": (0.05, 0.25, 0.75, 1),
            "masspole": (0.01, 0.05, 0.5, 1),
        },
        200,
        200,
        195,
    ),
    "mountain-car": Classic(
        "MountainCar-v0",
        {"force": (0.0001, 0.0005, 0.005, 0.01), "gravity": (0.0005, 0.001, 0.005, 0.01)},
        200,
        111,
        -110,
    ),
    "pendulum": Classic("Pendulum-v1", {"l": UNIT, "m": UNIT}, 200, 200, None),
    "acrobot": Classic(
        "Acrobot-v1",
        {"LINK_LENGTH_1": UNIT, "LINK_MASS_1 LINK_MASS_2": UNIT, "LINK_MOI": UNIT},
        500,
        90,
        -89,  # the step that gets there costs nothing
    ),
}


def success_rate(task, policy, outside, rng):
    count = CLASSIC_TESTS[outside]
    envs = [gymnasium.make(task.env, task.steps).unwrapped for _ in range(count)]
    for env in envs:
        for names, (least, low, high, most) in task.ends.items():
            value = rng.uniform(low, high)
            if outside:
                value = rng.uniform(least, low + most - high)
                value += (high - low) * (value > low)
            vars(env).update(dict.fromkeys(names.split(), value))
        if task.env == "CartPole-v1":
            env.total_mass, env.polemass_length = (
                env.masspole + env.masscart,
                env.masspole * env.length,
            )
    seen = {index: env.reset(seed=index)[0] for index, env in enumerate(envs)}
    returns, upright = np.zeros((2, count))
    for _ in range(task.decided_by):
        actions = policy(np.array(list(seen.values()))).numpy() if seen else ()
        for index, action in zip(list(seen), actions, strict=True):
            seen[index], reward, terminated, *_ = envs[index].step(action)
            returns[index] += reward
            upright[index] = (upright[index] + 1) * (seen[index][0] >= 0.5)  # the cosine of 60°
            if terminated:
                del seen[index]
    return 100 * np.mean(upright >= 100 if task.threshold is None else returns >= task.threshold)


def classic(given):
    for name in given.names or CLASSIC:
        task, rates, seconds = CLASSIC[name], [], []
        for seed in given.seeds or range(5):
            problem = task.problem(episodes=given.episodes and 1)
            result = mtrl.train(problem, budget=given.episodes, seed=seed, workers=1)
            rng = np.random.default_rng(seed)
            rates.append([success_rate(task, result.policy(), far, rng) for far in (False, True)])
            seconds.append(result.tasks[0].seconds)
        inside, outside = np.transpose(rates).round(1)
        print(
            f"{name}: inside {np.median(inside):.1f}% {inside}, outside {np.median(outside):.1f}% "
            f"{outside}; {np.median(seconds):.0f} s",
            flush=True,
        )


def hopper(given):
    ends = {"gravity": (8, 12), "mass_scale": (0.8, 1.25)}
    for seed in given.seeds or range(5):
        problem = mtrl.gym_family("Hopper-v5", {name: [Range(*ends[name])] for name in ends})
        result, rng = (
            mtrl.train(problem, steps="3M", seed=seed, workers=1),
            np.random.default_rng(seed),
        )
        tasks = [("Hopper-v5", {k: rng.uniform(*ends[k]) for k in ends}) for _ in range(100)]
        mean = policy_return(result.policy(), tasks)
        row = result.tasks[0]
        print(
            f"seed {seed}: {mean:,.0f}; reported {row.best:,.0f}, and {row.worst_part_return:,.0f} "
            f"at {row.worst_part}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["poles", "classic", "hopper"])
    parser.add_argument("names", nargs="*", help=", ".join(CLASSIC))
    parser.add_argument("--seeds", type=lambda text: [int(each) for each in text.split(",")])
    parser.add_argument("--lengths", default="0.2..0.85")
    parser.add_argument("--source", default=Path(__file__).with_name("scalar.c"))
    parser.add_argument("--episodes", type=int, help="a budget, with one in each evaluation")
    arguments = parser.parse_args()
    globals()[arguments.part](arguments)
