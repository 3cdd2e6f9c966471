"""Holding the machine code of a model with a body against MuJoCo, a step at a time."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.tasks.gym.outcomes import number
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import numbers_of
from mtrl_envs.model import Model

_EPISODE = 75
"""Steps, whether or not it has ended: a robot that has fallen has the most contacts."""
_TOLERANCE, _MAY_DIFFER = 0.01, 0.1
"""A contact at the very edge of its margin may be found by one side alone, so some steps differ."""


def compare_with_mujoco(
    stand_in: StandIn, model: Model, core: Any, state: Callable[[], np.ndarray], steps: int
) -> None:
    """`model` is the stand-in's with the values of `core`, whose present `state` can be asked."""
    from mtrl_envs.compiler.inspection import values_in_lanes

    actions, rows = copy.deepcopy(core.action_space), []
    actions.seed(0)
    for step in range(steps):
        if step % _EPISODE == 0 or not _is_sound(core, state()):
            seen = core.reset(seed=step)[0]
            if not np.allclose(model.start(np.random.default_rng(step)), state()):
                raise Unfit("it starts otherwise than its equations")
        before, action = state(), actions.sample()
        following, reward, ended, *_ = core.step(action)
        if _is_sound(core, after := state()):
            rows.append(
                (before, np.ravel(action), seen, after, [number(reward), ended], core.data.ncon)
            )
        seen = following
    if len(rows) < steps / 2:
        raise Unfit("MuJoCo itself is unstable on it")
    before, chosen, seen, after, outcome, contacts = map(np.array, zip(*rows, strict=True))
    program = stand_in.program
    ours = values_in_lanes(program, numbers_of(model), before.T, chosen.T).T
    ours = ours[:, : len(program.observation) + len(program.after) + 2]
    if ours.shape != (theirs := np.hstack([seen, after, outcome])).shape:
        raise Unfit("its observations are not the known ones")
    # Stiff contacts make large forces, of which an error is to be a small share.
    sizes = 1 + abs(theirs) + np.sqrt((theirs**2).mean(axis=0))
    differing = ~(abs(ours - theirs) <= _TOLERANCE * sizes).all(axis=1)
    for group, where in ((contacts > 0, "with"), (contacts == 0, "without")):
        if (count := differing[group].sum()) > 1 + _MAY_DIFFER * group.sum():
            raise Unfit(
                f"the compiled steps differed from MuJoCo's in {count} of {group.sum()} states "
                f"{where} contacts"
            )


def _is_sound(core: Any, state: np.ndarray) -> bool:
    return bool(np.isfinite(state).all() and not core.data.warning.number.any())
