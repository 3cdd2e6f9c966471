"""Uncompiled training's steps a second beside a bare Gymnasium loop, and on two workers beside one.

The bare loop replays the same actions, so that its physics is as costly. Two bare loops at once
show what the machine's second core is worth. A machine's speed drifts, so all sides take turns,
one generation at a time.

Usage: python benchmarks/stepping.py [ENV ...] [--steps 500k]
"""

import argparse
import functools
import multiprocessing
import queue
import threading
import time

import common  # noqa: F401
import gymnasium
import numpy as np
from common import without_held_out

import mtrl


class Recorder(gymnasium.Wrapper):
    episodes = []  # noqa: RUF012

    def reset(self, *, seed=None, options=None):
        self.episodes.append((seed, []))
        return super().reset(seed=seed, options=options)

    def step(self, action):
        self.episodes[-1][1].append(action)
        return super().step(action)


plain_env = functools.cache(gymnasium.make)


def bare_seconds(name, episodes):
    env, began = plain_env(name), time.perf_counter()
    for seed, actions in episodes:
        env.reset(seed=seed)
        for action in actions:
            env.step(action)
    return time.perf_counter() - began


def generations(name, steps, workers, **options):
    """Each generation's seconds. Training waits in a thread until the next one is asked for."""
    problem, done, go = (
        mtrl.gym_family(name, compiled=False, **options),
        queue.Queue(),
        threading.Semaphore(0),
    )
    problem = without_held_out(problem)

    def wait(_):
        done.put(True)
        go.acquire()

    def train():
        try:
            mtrl.train(problem, learn=0, steps=steps, workers=workers, callback=wait)
        finally:
            done.put(False)

    began = time.perf_counter()
    threading.Thread(target=train).start()
    while done.get():
        yield time.perf_counter() - began
        began = time.perf_counter()
        go.release()


def measure(name, steps, pool):
    rows = []
    sides = [generations(name, steps, 1, wrappers=Recorder)]
    sides += [generations(name, steps, workers) for workers in (1, 2)]
    for _, one, two in zip(*sides, strict=True):
        episodes, Recorder.episodes = Recorder.episodes, []
        both = pool.starmap(bare_seconds, [(name, episodes)] * 2, 1)
        played = sum(len(actions) for _, actions in episodes)
        rows.append((played, bare_seconds(name, episodes), np.mean(both) / 2, one, two))
    # The first generation also starts the workers, and the last plays the held-out episode.
    played, bare, both, one, two = np.sum(rows[1:-1], axis=0)
    print(
        f"{name}: bare {played / bare:,.0f} steps/s, and two loops {bare / both:.2f} times one; "
        f"training {bare / one:.0%} of bare, and two workers {one / two:.2f} times one",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=["Hopper-v5", "HalfCheetah-v5"])
    parser.add_argument("--steps", default="500k")
    given = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for name in given.envs:
            measure(name, given.steps, pool)
