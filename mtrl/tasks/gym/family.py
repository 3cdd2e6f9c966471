"""The tasks of one environment under several sets of values."""

import contextlib
import itertools
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.observations import even_chances
from mtrl.tasks.control import Coaching, variant_name
from mtrl.tasks.gym import attributes, instances, spaces, trial
from mtrl.tasks.gym.making import DEFAULT_HORIZON, Environment
from mtrl.tasks.gym.steppers import faster_stepper
from mtrl.tasks.gym.task import GymTask
from mtrl.tasks.gym.walks import Walk, walk
from mtrl.tasks.options import ControlOptions

OBSERVATION_LIMIT = 5.0
_FIXED_OBSERVATIONS = 2_000
_GLANCE_SECONDS = 0.2


@dataclass(frozen=True)
class FamilyOptions:
    """Those that only Gymnasium tasks have."""

    threshold: float | None
    normalise: bool
    running_statistics: bool = False
    alive_bonus: float | None = 0.0
    """None: what the environment declares."""
    short_episodes: bool = False
    version_1: bool = True
    """Whether tasks are judged and normalised as where that format version was written."""

    @property
    def coached(self) -> bool:
        asked = self.running_statistics or self.short_episodes or self.alive_bonus != 0
        return asked or not self.version_1


def make_family(
    base: Environment,
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    control: ControlOptions,
    options: FamilyOptions,
) -> tuple[list[GymTask], str]:
    """A task for each variant, and a line on what a trial found. `base` has the common values."""
    first, env, seconds = trial.timed_opening(base.but(values=variants[0], horizon=control.horizon))
    with _closing_once(env), instances.own_generators():
        own_limit, own_threshold = first.own_limits(env)
        first = first.but(horizon=int(control.horizon or own_limit or DEFAULT_HORIZON))
        adapter = spaces.make_adapter(env, first.name)
        control.build_controller(adapter.inputs, adapter.outputs)  # a wrong one fails at once
        unsafe = first.split_values[1].keys() - attributes.safe_to_set(env.unwrapped)
        members = [first.but(values=values) for values in variants]
        nature, walked = trial.try_out(first, env, adapter, members[-1], seconds)

    adapters, walks = [adapter], [walked]
    with instances.own_generators() as seed_globals:
        for member in members[1:]:
            with member.opened() as env:
                adapters.append(own := spaces.make_adapter(env, member.name))
                known = own.inputs in {each.inputs for each in adapters[:-1]}
                seed_globals(0)
                walks.append(
                    walk(member, env, own, len(walked.seen), _GLANCE_SECONDS if known else np.inf)
                )
        # One normaliser for all makes weights mean the same in each task.
        statistics: dict[int, np.ndarray] = {}
        for member, own, seen in zip(members, adapters, walks, strict=True):
            if options.normalise and own.inputs not in statistics:
                seed_globals(0)
                statistics[own.inputs] = _statistics(member, base.values, own, seen, options)
        stepper = faster_stepper(first, adapter) if nature.ordinary else None

    _warn_of_still_parameters(members, walks)
    for text in [*_doubts(first, adapter, unsafe), *nature.warnings(first.name)]:
        warnings.warn(text, stacklevel=4)
    target, lost = options.threshold, None
    if target is None and own_threshold is not None:
        target, lost = (
            (own_threshold, None) if own_limit in (None, first.horizon) else (None, own_threshold)
        )
    if lost is not None:
        warnings.warn(
            f"the threshold of {first.name}, {lost:g}, is for episodes of {own_limit:,} steps and "
            f"not {first.horizon:,}, so it is not used; give a threshold of your own",
            stacklevel=4,
        )

    bonus = nature.alive_bonus if options.alive_bonus is None else options.alive_bonus
    running, family = options.normalise and options.running_statistics, uuid.uuid4().hex
    tasks = []
    for member, own in zip(members, adapters, strict=True):
        if options.normalise:
            own = own.with_statistics(statistics[own.inputs])
            own = replace(own, observation_limit=OBSERVATION_LIMIT if running else None)
        tasks.append(task := GymTask(member, varied, control, own, nature, stepper))
        task.target, task.lost_target = target, lost
        if options.coached:
            free = control.episodes is None
            task.coaching = Coaching(
                f"{family} {own.inputs}",
                running,
                bonus,
                options.alive_bonus is None,
                options.short_episodes,
                free,
                brief_start=bool(nature.unseeded),
            )
            task.heeds_success = options.threshold is None
            task.added_options = (running, options.alive_bonus, options.short_episodes, free)
    return tasks, _found(tasks[0], bonus)


def _closing_once(env: Any) -> contextlib.AbstractContextManager[Any]:
    """The trial may close it early, and not every environment can be closed twice."""
    close = env.close

    def once() -> None:
        env.close = lambda: None
        close()

    env.close = once
    return contextlib.closing(env)


def _statistics(
    member: Environment,
    common: Mapping[str, Any],
    adapter: Adapter,
    walked: Walk,
    options: FamilyOptions,
) -> np.ndarray:
    """To begin with, the trial's. Fixed ones come from a longer walk, unvaried if that can be."""
    if options.running_statistics:
        # A short walk meets few of a maze's cells, and the others must count as much.
        chances = even_chances(adapter.observation_space or {})
        even = np.array([chances, np.sqrt(chances * (1 - chances))])
        return np.where(even[1] > 0, even, walked.statistics())
    if options.version_1:
        own = getattr(member.source, "max_episode_steps", None) or DEFAULT_HORIZON
        with contextlib.suppress(InputError):  # a table may end with the given horizon
            return _fixed_statistics(member.but(horizon=own), common, adapter)
    return _fixed_statistics(member, common, adapter)


def _fixed_statistics(
    member: Environment, common: Mapping[str, Any], adapter: Adapter
) -> np.ndarray:
    count = max(2, min(_FIXED_OBSERVATIONS, 10**8 // adapter.inputs))
    unvaried = member.but(values=common)
    with contextlib.suppress(InputError), unvaried.opened() as env:
        return walk(unvaried, env, adapter, count).statistics()
    with contextlib.closing(member.opened()) as env:
        return walk(member, env, adapter, count).statistics()


def _warn_of_still_parameters(members: Sequence[Environment], walks: Sequence[Walk]) -> None:
    for (first, seen), (second, also) in itertools.pairwise(zip(members, walks, strict=True)):
        names = variant_name(first.values), variant_name(second.values)
        if names[0] != names[1] and not seen.first_difference(also):
            steps = min(len(seen.seen), len(also.seen))
            warnings.warn(
                f"{first.name} moves the same with {names[0]} as with {names[1]} over {steps} "
                "random steps",
                stacklevel=5,
            )
            return


def _doubts(environment: Environment, adapter: Adapter, unsafe: set[str]) -> list[str]:
    doubts = [
        f"{name} is set on {environment.name} after it is made, so anything that its constructor "
        "derives from it keeps the old value; a constructor keyword is safer"
        for name in sorted(unsafe)
    ]
    if parts := spaces.left_out(adapter.observation_space or {}):
        doubts.append(
            f"the controller of {environment.name} does not see what is absent or has no fixed "
            f"size: {', '.join(parts)}"
        )
    return doubts


def _found(task: GymTask, bonus: float) -> str:
    line = f"{task.environment.name}: " + (
        "the seed decides an episode, and many can be stepped as one array"
        if task.stepper
        else task.nature.stepping()
    )
    line += f"; the search leaves out the {bonus:g} paid for each step alive" * bool(bonus)
    reported = task.heeds_success and task.nature.reports_success
    return line + "; success is what it reports" * reported + "."
