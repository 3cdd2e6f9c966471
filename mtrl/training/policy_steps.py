"""Holding the compiled step against MuJoCo in the states that a policy reaches.

Random actions, which the comparison before training takes, may never get there.
"""

import contextlib

import numpy as np

from mtrl.tasks.backends.plain import play_episode
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym import instances, signals
from mtrl.tasks.stand_ins.body_comparison import Agreement, agreement
from mtrl.tasks.stand_ins.extended import plant_of
from mtrl.tasks.stand_ins.finders import FINDERS
from mtrl.tasks.stand_ins.stand_in import Unfit


def agreement_in_episode(
    task: ControlTask, weights: np.ndarray, seed: int, steps: int
) -> Agreement | None:
    """Over its first steps. None if the task has no compiled body, or no step can be compared."""
    from mtrl.controllers.actor import Actor  # Numba takes a while to import

    if not (task.compiled and task.has_body and (plant := plant_of(task.simulation.stand_in))):
        return None
    drawn = {name: each.item() for name, each in task.drawn(np.array([seed])).items()}
    whole = task.environment.but(values={**task.environment.values, **drawn})
    around = whole.signal_values
    bare = whole.but(values={k: v for k, v in whole.values.items() if k not in around})
    with instances.own_generators(), contextlib.closing(bare.opened()) as env:
        finder = next(each for each in FINDERS if each.knows(env))
        try:
            watched = finder.watch(plant, env, {k: v for k, v in drawn.items() if k not in around})
        except Unfit:  # the run is over, so the comparison of returns is left to judge
            return None
        played = signals.wrapped(watched, around)
        act = Actor(task.controller, task.adapter, played.observation_space).begin(weights)
        with watched.converged():
            marks = [min(steps, task.horizon)]
            play_episode(played, act, seed, marks, False)
            return agreement(plant.program, watched.model, watched.steps) if watched.rows else None
