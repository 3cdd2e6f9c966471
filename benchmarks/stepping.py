"""Training's steps a second beside a bare Gymnasium loop, and on two workers beside one.

The bare loop replays a trained policy's actions, so that its physics is as costly. The sides take
turns, since a machine's speed drifts.

Usage: python benchmarks/stepping.py
       python benchmarks/stepping.py STEPS, for only Hopper's workers, over a longer run
"""

import sys
import time

import common  # noqa: F401
import gymnasium
import numpy as np

import mtrl

STEPS = {"Hopper-v5": 130_000, "HalfCheetah-v5": 130_000}


def bare_seconds(env, episodes):
    began = time.perf_counter()
    for seed, actions in episodes:
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
    return time.perf_counter() - began


class Recorder(gymnasium.Wrapper):
    episodes = []  # noqa: RUF012

    def reset(self, *, seed=None, options=None):
        self.episodes.append((seed, []))
        return super().reset(seed=seed, options=options)

    def step(self, action):
        self.episodes[-1][1].append(action)
        return super().step(action)


def family(name, **options):
    problem = mtrl.gym_family(name, **options)
    problem.tasks[0].held_out = 1
    return problem


def generations(name, workers, after_each=lambda _: None):
    """Each generation's steps and seconds. The first also starts the workers, and is left out."""
    rows, last = [], (0, 0.0)

    def note(result):
        nonlocal last
        rows.append((result.steps - last[0], time.perf_counter() - last[1]))
        after_each(len(rows) - 1)
        last = result.steps, time.perf_counter()

    mtrl.train(family(name), steps=STEPS[name], workers=workers, callback=note)
    return np.array(rows[1:-1])


def measure(name):
    problem, recorded, bare, env = family(name, wrappers=Recorder), [], [], gymnasium.make(name)

    def keep(_):
        recorded.append(Recorder.episodes[:])
        Recorder.episodes.clear()

    Recorder.episodes.clear()
    mtrl.train(problem, steps=STEPS[name], workers=1, callback=keep)
    steps, one = generations(name, 1, lambda n: bare.append(bare_seconds(env, recorded[n]))).sum(
        axis=0
    )
    two, again = (generations(name, workers)[:, 1].sum() for workers in (2, 1))
    plain = sum(bare[1:-1])
    print(
        f"{name}: bare {steps / plain:,.0f} steps/s; training {steps / one:,.0f} "
        f"({plain / one:.0%}); "
        f"two workers {steps / two:,.0f} ({(one + again) / 2 / two:.2f} times one)",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        STEPS["Hopper-v5"] = sys.argv[1]
        one, two = (generations("Hopper-v5", workers)[:, 1].sum() for workers in (1, 2))
        print(f"Hopper-v5: one worker {one:.0f} s, two {two:.0f} s ({one / two:.2f} times)")
    else:
        for name in STEPS:
            measure(name)
