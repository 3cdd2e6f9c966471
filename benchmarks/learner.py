"""The speed of `make_vec` and of the learner, each beside its peer in the same run.

vec: 256 copies under random actions, beside Gymnasium's SyncVectorEnv, on one core.
learner: whole iterations, beside the same algorithm in torch on `make_vec`; then on two cores.

Usage: python benchmarks/learner.py [vec] [learner] [--robots Hopper,Ant]
"""

import argparse
import ctypes
import itertools
import time
from pathlib import Path

import common
import gymnasium
import torch

import mtrl
from mtrl.learning import update
from mtrl.learning.compiled_play import CompiledPlay
from mtrl.learning.learner import Learner
from mtrl.learning.play import Allowance
from mtrl.learning.settings import COMPILED, SETTINGS
from mtrl.workers.cores import allowing_threads, tune_memory
from mtrl_envs.compiler.threads import keeping_threads

COPIES, UNITS = SETTINGS.most_batch // SETTINGS.segment, SETTINGS.hidden[0]


def stepping(env, steps):
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(101)])

    def work():
        for _ in range(steps):
            env.step(next(actions))
        return steps * env.num_envs

    return work


def vec(robot):
    ours, theirs = mtrl.make_vec(robot, 256), gymnasium.make_vec(robot, 256, "sync")
    works = {"ours": stepping(ours, 100), "theirs": stepping(theirs, 4)}
    for _ in range(10):  # until episodes end as often as they will
        [work() for work in works.values()]
    with allowing_threads(1), common.one_core():
        rate, plain = common.best_rates(works, turns=5).values()
    print(f"{robot}: {rate:,.0f} steps a second, {rate / plain:.0f} times Gymnasium's {plain:,.0f}")


def in_torch(robot):
    """The learner's iteration without its bookkeeping: no statistics, and no scaled targets."""
    env = mtrl.make_vec(robot, COPIES, autoreset_mode="SameStep")
    seen, outputs = env.reset(seed=0)[0], env.single_action_space.shape[0]

    def network(activation, outputs):
        first, second = torch.nn.Linear(seen.shape[1], UNITS), torch.nn.Linear(UNITS, UNITS)
        last = torch.nn.Linear(UNITS, outputs)
        return torch.nn.Sequential(first, activation(), second, activation(), last)

    policy, critic = network(torch.nn.Tanh, outputs), network(torch.nn.ReLU, 1)
    adam = torch.optim.Adam([*policy.parameters(), *critic.parameters()], 1e-4, fused=True)

    @torch.no_grad()
    def play():
        nonlocal seen
        steps = []
        for _ in range(SETTINGS.segment):
            inputs = torch.tensor(seen, dtype=torch.float32).clamp(-5, 5)
            means, noise = policy(inputs), torch.randn(COPIES, outputs)
            seen, rewards, *ends, _ = env.step((means + 0.5 * noise).tanh().numpy())
            going = torch.tensor(~(ends[0] | ends[1]))
            steps.append((inputs, means, noise, torch.tensor(rewards).float(), going))
        inputs, means, noise, rewards, going = map(torch.stack, zip(*steps, strict=True))
        values, after = critic(inputs)[..., 0], critic(torch.tensor(seen).float())[:, 0]
        targets = torch.empty_like(values)
        for step in reversed(range(SETTINGS.segment)):
            targets[step] = rewards[step] + 0.99 * going[step] * after
            after = torch.lerp(values[step], targets[step], SETTINGS.trace_decay)
        gains = targets - values
        parts = inputs, means, noise, (gains - gains.mean()) / gains.std(), targets
        return [each.flatten(0, 1) for each in parts]

    def work():
        batch = play()
        for _ in range(COMPILED.epochs):
            for rows in torch.randperm(len(batch[0])).chunk(SETTINGS.minibatches):
                inputs, means, noise, gains, targets = (each[rows] for each in batch)
                moved = ((now := policy(inputs)) - means) / 0.5
                ratio = (noise * moved - moved * moved / 2).sum(dim=1).exp()
                clipped = ratio.clamp(1 - SETTINGS.clip, 1 + SETTINGS.clip)
                excess = (now.abs() - SETTINGS.output_limit).relu().square().sum(dim=1)
                loss = SETTINGS.output_cost * excess - torch.minimum(ratio * gains, clipped * gains)
                adam.zero_grad()
                (loss + (critic(inputs)[:, 0] - targets).square() / 2).mean().backward()
                adam.step()
        return len(batch[0])

    return work


def learner(robot):
    tasks = mtrl.gym_family(robot, hidden=SETTINGS.hidden, linear=False).tasks
    own, play = Learner(tasks, 0.99, 0, None), CompiledPlay(tasks, SETTINGS.most_batch, 0)
    seconds, train = [], update.train

    def timed(*arguments):
        began = time.perf_counter()
        train(*arguments)
        seconds.append(time.perf_counter() - began)

    def on(threads):
        def work():
            with allowing_threads(threads), keeping_threads(threads):
                for _ in range(4):
                    list(own.iterate(play, 0.0, Allowance(10**9, 10**9)))
            return 4 * SETTINGS.most_batch

        return work

    burn = common.compiled(Path(__file__).with_name("peak.c")).burn
    burn.restype, update.train = ctypes.c_double, timed
    with common.one_core():
        works = {"ours": on(1), "torch": in_torch(robot), "peak": lambda: burn(10**7)}
        ours, theirs, peak = common.best_rates(works, turns=5).values()
    # A weight is used forwards and for its gradient, and backwards unless it is in the first layer.
    inputs, outputs = tasks[0].adapter.inputs, tasks[0].adapter.outputs
    products = 2 * 2 * inputs * UNITS + 3 * (2 * UNITS**2 + UNITS * (outputs + 1))
    flops = 2 * products * COMPILED.epochs * SETTINGS.most_batch / min(seconds)
    one, two = common.best_rates({1: on(1), 2: on(2)}, turns=5).values()
    print(
        f"{robot}: {ours:,.0f} steps a second, {ours / theirs:.2f} times torch's {theirs:,.0f}; "
        f"the update makes {flops / peak:.0%} of the peak of {peak / 1e9:.0f} GFLOP/s; "
        f"two cores make {two / one:.2f} times one"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--robots")
    given = parser.parse_args()
    tune_memory()
    torch.set_num_threads(1)
    for part, robots in ((vec, "Hopper,Ant"), (learner, "HalfCheetah")):
        for robot in (given.robots or robots).split(","):
            if part.__name__ in (given.parts or [part.__name__]):
                part(f"{robot}-v5")
