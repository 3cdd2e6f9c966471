"""Comparing a model's equations with an environment, a step at a time."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl.tasks.gym.making import Env
from mtrl.tasks.gym.outcomes import SUCCESS_KEYS, number
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import InexactError
from mtrl_envs.trial import check_machine_code

_LEAST_CHANGE = 16  # in the gaps between float32 numbers


def compare_steps(stand_in: StandIn, env: Env, drawn: Mapping[str, float], steps: int) -> None:
    """Gymnasium's own are put in random states, since random actions reach few of them."""
    core: Any = env.unwrapped
    program, numbers, rng = (
        stand_in.program,
        stand_in.numbers | dict(drawn),
        np.random.default_rng(0),
    )
    actions, reach = copy.deepcopy(env.action_space), getattr(stand_in.model, "_reach", None)
    actions.seed(0)
    seeds, starts, states, chosen, outcomes, ended = [], [], [], [], [], True
    try:
        with warnings.catch_warnings(action="ignore"):
            for step in range(steps):
                if ended or step % 50 == 0:
                    seeds.append(step)
                    starts.append(np.ravel(env.reset(seed=step)[0]))
                if reach is not None:
                    core.state = rng.uniform(*reach)
                states.append(np.array(core.state, dtype=float))
                chosen.append(np.ravel(action := actions.sample()))
                seen, reward, ended, truncated, info = core.step(action)
                said = [info[key] for key in SUCCESS_KEYS if key in info]
                outcomes.append([*np.ravel(seen), number(reward), ended, *said, truncated])
        before, everywhere = (
            np.transpose(states),
            {k: np.full(len(seeds), v) for k, v in drawn.items()},
        )
        leaves = {"parameter": numbers, "state": before, "action": np.transpose(chosen) * 1.0}
        after = program.values(program.after, steps, **leaves)
        seen = program.values(program.observation, steps, parameter=numbers, state=after)
        outcome = program.values(program.outcome, steps, **leaves)
        outcome[1:] = outcome[1:] != 0
        if program.guarded:
            shown = program.values(program.observation, steps, **leaves)
            failed = ~np.isfinite(np.vstack([shown, after, seen, outcome])).all(axis=0)
            outcome[:, failed] = np.array([[np.nan], [1], [0]])[: len(outcome)]
        ours = np.vstack([seen, outcome, np.zeros(steps)])
        begun = stand_in.starts(np.array(seeds), everywhere).T
        first = program.values(program.observation, len(seeds), parameter=numbers, state=begun)
        same = _close(ours.T, outcomes) and _close(first.T, starts)
    except Exception as error:
        raise Unfit(f"a comparison with its equations failed with {error!r}") from error
    if not same:
        raise Unfit("it differed from its equations in a comparison")
    if reach is None:
        _check_precision(before, np.where(np.isfinite(after), after, before), program.at_rest)
    try:
        check_machine_code(program, numbers, before, np.transpose(chosen) * 1.0)
    except InexactError as error:
        raise Unfit(str(error)) from None


def _close(ours: np.ndarray, theirs: Any) -> bool:
    same_shape = ours.shape == np.shape(theirs)
    return same_shape and np.allclose(ours, np.array(theirs, float), 1e-5, 1e-7, equal_nan=True)


def _check_precision(before: np.ndarray, after: np.ndarray, at_rest: float) -> None:
    change, size = abs(after - before).max(axis=1), abs(after).max(axis=1)
    gap = np.maximum(size * np.finfo(np.float32).eps, at_rest)
    for place in np.flatnonzero((change > 1e-12 * size) & (change < _LEAST_CHANGE * gap)):
        raise Unfit(
            f"float32 would lose the changes of {change[place]:.2g} in state[{place}], which is "
            f"{size[place]:.3g}; measure it from another zero or in another unit"
        )
