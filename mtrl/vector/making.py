"""`make_vec`."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_COPIES, MAX_STEPS
from mtrl.basics.ranges import Range, values_at
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.gym_family import Source, build_family
from mtrl.vector.compiled import CompiledVectorEnv
from mtrl.vector.drawing import Redrawn
from mtrl_solvers.validation import whole_number

_NO_LIMIT = -1  # as `gymnasium.make` takes it


def make_vec(
    env: Source,
    num_envs: int,
    vary: Mapping[str, Iterable[Any] | Range] | None = None,
    **keywords: Any,
) -> VectorEnv[Any, Any, Any]:
    """Copies of an environment as one Gymnasium `VectorEnv`, which is compiled if it can be.

    The compiled step is first compared with the environment itself. Where there is none, a warning
    says why, and the result is Gymnasium's `SyncVectorEnv`.

    Args:
        env: an ID, "module:ID", a `Model` or a function that makes an environment.
        num_envs: the number of copies.
        vary: as for `gym_family`. Its combinations are dealt out over the copies in turn, and a
            `Range` is drawn for each episode.
        keywords: values for all copies, such as `action_delay` and `observation_noise`. Also
            Gymnasium's `max_episode_steps`, `autoreset_mode` and `render_mode`.
    """
    whole_number("num_envs", num_envs, 1, MAX_COPIES)
    mode = _autoreset_mode(keywords.pop("autoreset_mode", AutoresetMode.NEXT_STEP))
    horizon, render_mode = (keywords.pop(k, None) for k in ("max_episode_steps", "render_mode"))
    # With a threshold, the double pole is an environment like any other.
    unused: dict[str, Any] = {"threshold": 0, "normalise": False, "hidden": []}
    limit = None if horizon == _NO_LIMIT else horizon
    problem = build_family(env, vary, keywords=keywords, horizon=limit, training=False, **unused)
    tasks = cast(Sequence[ControlTask], problem.tasks)
    if limit is None:
        kinds = {task.environment.name: task for task in tasks}
        limited = {name for name, task in kinds.items() if not horizon and _has_own_limit(task)}
        tasks = [task if task.environment.name in limited else _endless(task) for task in tasks]
    if len(tasks) > num_envs:
        raise InputError(f"{len(tasks)} variants need as many copies, and num_envs is {num_envs}")
    spaces, copies = _common_spaces(tasks), [tasks[n % len(tasks)] for n in range(num_envs)]
    plain = next((task for task in tasks if not task.compiled), None)
    if plain is None and render_mode is None:
        if caveat := tasks[0].simulation.cut_short:
            warnings.warn(f"{problem.name}: {caveat}, so their steps differ", stacklevel=2)
        return CompiledVectorEnv(copies, *spaces, mode)
    reason = "only the environment itself can draw"
    if plain is not None:
        reason = plain.simulation.uncompiled or "mtrl has no equations for it"
    warnings.warn(
        f"{problem.name} is not compiled, since {reason}; Gymnasium steps its copies in turn",
        stacklevel=2,
    )
    makers = [functools.partial(Redrawn, task, *spaces, render_mode) for task in copies]
    return SyncVectorEnv(makers, autoreset_mode=mode)


def _has_own_limit(task: ControlTask) -> bool:
    with contextlib.closing(task.environment.opened()) as env:
        return task.environment.own_limit(env) is not None


def _endless(task: ControlTask) -> ControlTask:
    """Training needs episodes that end, and so gives each environment a horizon."""
    environment = task.environment.but(horizon=MAX_STEPS)
    return task.but(simulation=dataclasses.replace(task.simulation, environment=environment))


def _autoreset_mode(given: Any) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        modes = ", ".join(each.value for each in AutoresetMode)
        raise InputError(f"autoreset_mode is one of {modes}, not {given!r}") from None


def _common_spaces(tasks: Sequence[ControlTask]) -> tuple[Any, Any]:
    """Of observations and of actions. A Box takes in those of all values."""
    found = []
    for task in tasks:
        for share in (0, 1) if task.ranges else (0.5,):
            values = {**task.environment.values, **values_at(task.ranges, share)}
            with task.environment.but(values=values).opened() as env:
                found.append((env.observation_space, env.action_space))
    observations, actions = (functools.reduce(_either, each) for each in zip(*found, strict=True))
    return observations, actions


def _either(one: Any, other: Any) -> Any:
    if isinstance(one, Box) and isinstance(other, Box) and one.shape == other.shape:
        low, high = np.minimum(one.low, other.low), np.maximum(one.high, other.high)
        return Box(low, high, dtype=one.dtype.type)
    if one != other:
        raise InputError(f"copies need the same spaces, and these have {one} and {other}")
    return one
