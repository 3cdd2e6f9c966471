"""Steps a second of training on one core, beside the bare rollout near the policy that it found.

The search has the settings of the default budget, but ends sooner.

Usage: python benchmarks/training_speed.py [ENV ...] [--seconds 6]
"""

import argparse
import time

import common
import numpy as np
from bodies import near

import mtrl
from mtrl.experiments.experiment import make_experiment
from mtrl.workers.cores import allowing_threads, tune_memory

ENVS = ["Pendulum-v1", "Swimmer-v5", "Hopper-v5", "Walker2d-v5", "HalfCheetah-v5", "Ant-v5"]


def measure(name, seconds):
    problem = common.without_held_out(mtrl.gym_family(name))
    (task,) = problem.tasks
    settings = make_experiment(problem, is_study=False, learn=0).settings["mt-es"] | {
        "generations": 0
    }
    steps = min(problem.steps, int(seconds / task.step_cost))
    mtrl.train(problem, steps=1, workers=1)  # it compiles
    began = time.perf_counter()
    result = mtrl.train(
        problem, "mt-es", steps=steps, settings=settings, keep_going=True, workers=1
    )
    training = result.steps / (time.perf_counter() - began)

    task = task.but(adapter=result.policies[0].adapter)
    weights = near(task, result.solutions[0])
    seeds = np.zeros((len(weights), 1), int)
    with allowing_threads(1):
        rates = common.best_rates({"": lambda: task.play(weights, seeds).steps}, 4, 0.1)
    print(f"{name}: {training:,.0f} of {rates['']:,.0f}, {training / rates['']:.0%}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=ENVS)
    parser.add_argument("--seconds", type=float, default=6, help="by the estimate of a step's cost")
    given = parser.parse_args()
    tune_memory()  # as the command line does
    for env in given.envs:
        measure(env, given.seconds)
