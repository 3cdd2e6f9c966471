"""Comparing the machine code of a model that has a body with MuJoCo, a step at a time."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.tasks.gym.outcomes import SUCCESS_KEYS, number
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import numbers_of
from mtrl_envs.model import Model

_EPISODE = 75
"""Steps, whether or not it has ended: a robot that has fallen has the most contacts."""
_TOLERANCE, _MAY_DIFFER = 0.01, 0.1
"""A contact at the very edge of its margin may be found by one side alone, so some steps differ."""

Look = Callable[[], tuple[np.ndarray, bool]]
"""Gives an environment's present state, which is NaN if it has blown up, and if it has contacts."""


def compare_with_mujoco(stand_in: StandIn, model: Model, core: Any, look: Look, steps: int) -> None:
    """`model` is the stand-in's with the values of `core`."""
    from mtrl_envs.compiler.inspection import values_in_lanes

    actions, rows, before = copy.deepcopy(core.action_space), [], np.zeros(0)
    actions.seed(0)
    for step in range(steps):
        if step % _EPISODE == 0 or not np.isfinite(before).all():
            seen, before = core.reset(seed=step)[0], look()[0]
            if not np.allclose(np.ravel(model.start(np.random.default_rng(step))), before):
                raise Unfit("it starts otherwise than its equations")
        following, reward, ended, _, info = core.step(action := actions.sample())
        outcome = [number(reward), ended, *(info[key] for key in SUCCESS_KEYS if key in info)]
        after, touching = look()
        if np.isfinite([*after, *outcome]).all():
            rows.append((before, np.ravel(action), np.ravel(seen), after, outcome, touching))
        seen, before = following, after
    if len(rows) < steps / 2:
        raise Unfit("MuJoCo itself is unstable on it")
    before, chosen, seen, after, outcomes, contacts = map(np.array, zip(*rows, strict=True))
    ours = values_in_lanes(stand_in.program, numbers_of(model), before.T, chosen.T).T
    if ours.shape != (theirs := np.hstack([seen, after, outcomes])).shape:
        raise Unfit("its observations are not the known ones")
    # Stiff contacts make large values, so errors are measured relative to their usual size.
    sizes = 1 + abs(theirs) + np.sqrt((theirs**2).mean(axis=0))
    differing = ~(abs(ours - theirs) <= _TOLERANCE * sizes).all(axis=1)
    for group, where in ((contacts, "with"), (~contacts, "without")):
        if (count := differing[group].sum()) > 1 + _MAY_DIFFER * group.sum():
            raise Unfit(
                f"the compiled steps differed from MuJoCo's in {count} of {group.sum()} states "
                f"{where} contacts"
            )
