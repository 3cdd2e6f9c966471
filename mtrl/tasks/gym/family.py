"""The tasks of one environment under several sets of values."""

import contextlib
import itertools
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import ranges_in, values_at
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.observations import even_chances
from mtrl.tasks.control import Coaching, variant_name
from mtrl.tasks.gym import attributes, instances, spaces, trial
from mtrl.tasks.gym.making import DEFAULT_HORIZON, Environment
from mtrl.tasks.gym.steppers import has_vector_version
from mtrl.tasks.gym.task import GymTask
from mtrl.tasks.gym.twin import Twin
from mtrl.tasks.gym.twin_trial import BRIEF, THOROUGH, Unfit, check_equations, find_twin, has_model
from mtrl.tasks.gym.walks import Walk, walk
from mtrl.tasks.options import ControlOptions

OBSERVATION_LIMIT = 5.0
_FIXED_OBSERVATIONS = 2_000
_GLANCE_SECONDS = 0.2


class _Walked(NamedTuple):
    environment: Environment
    adapter: Adapter
    walk: Walk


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
    compiled: bool = True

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
    middles = [values_at(values, 0.5) for values in variants]
    first, env, seconds = trial.timed_opening(base.but(values=middles[0], horizon=control.horizon))
    with _closing_once(env), instances.own_generators():
        if options.compiled:
            check_equations(env)
        own_limit, own_threshold = first.own_limits(env)
        first = first.but(horizon=int(control.horizon or own_limit or DEFAULT_HORIZON))
        adapter = spaces.make_adapter(env, first.name)
        control.build_controller(adapter.inputs, adapter.outputs)  # a wrong one fails at once
        safe, modelled = attributes.safe_to_set(env.unwrapped), has_model(env)
        members = [first]
        for values in middles[1:]:
            members.append(members[-1].taking(values))
        unsafe = {name for member in members for name in member.split_values[1]} - safe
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
                statistics[own.inputs] = _statistics(
                    member, values_at(base.values, 0.5), own, seen, options
                )
        whole = [each.but(values=own) for each, own in zip(members, variants, strict=True)]
        ends = [_walk_ends(member, len(walked.seen), seed_globals) for member in whole]
        adapters = [_widest(*each) for each in zip(adapters, ends, strict=True)]
        twins, compiling = _twins(whole, nature) if modelled and options.compiled else ([], "")
        vectorised = nature.ordinary and has_vector_version(first, adapter)

    neighbours = itertools.pairwise(map(_Walked, members, adapters, walks))
    _warn_of_still_parameters(itertools.chain(neighbours, *ends))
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
    for member, own, twin in itertools.zip_longest(whole, adapters, twins):
        if options.normalise:
            own = own.with_statistics(statistics[own.inputs])
            own = replace(own, observation_limit=OBSERVATION_LIMIT if running else None)
        tasks.append(task := GymTask(member, varied, control, own, nature, twin, vectorised))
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
    return tasks, _found(tasks[0], bonus, compiling)


def _twins(members: Sequence[Environment], nature: trial.Nature) -> tuple[list[Twin | None], str]:
    """Each member's, if it has one, and why any has none."""
    twins: list[Twin | None] = []
    reasons, last = [], None
    for member in members:
        steps = THOROUGH if member in (members[0], members[-1]) else BRIEF
        try:
            last = find_twin(member, steps, last)
            if not nature.ordinary:
                raise Unfit("its seed alone does not decide an episode")
            twins.append(last)
        except Unfit as reason:
            twins.append(None)
            reasons.append(reason)
    which = f"{len(reasons)} of its tasks are" if any(twins) else "it is"
    return twins, f"; {which} not compiled, since {reasons[0]}" if reasons else ""


def _walk_ends(
    member: Environment, steps: int, seed_globals: Callable[[int], None]
) -> list[tuple[_Walked, _Walked]]:
    """Both ends of each range are tried before training begins."""

    def at(name: str, end: float) -> _Walked:
        there = member.but(values=values_at(member.values, 0.5) | {name: end})
        with there.opened() as env:
            own = spaces.make_adapter(env, member.name)
            seed_globals(0)
            walked = walk(there, env, own, steps, _GLANCE_SECONDS)
        return _Walked(there, own, walked)

    ranges = ranges_in(member.values).items()
    return [(at(name, each.low), at(name, each.high)) for name, each in ranges]


def _widest(adapter: Adapter, ends: Iterable[tuple[_Walked, _Walked]]) -> Adapter:
    """A range's controller gets the widest actions that any of its values allows."""
    found = [adapter]
    for there, own, _ in itertools.chain(*ends):
        if (own.inputs, own.outputs) != (adapter.inputs, adapter.outputs):
            raise InputError(
                f"{there} has other observations or actions than the middle of its range, so one "
                "policy cannot serve both; list the values instead"
            )
        found.append(own)
    return max(found, key=lambda each: float(np.sum(getattr(each.actions, "reach", 0))))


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


def _warn_of_still_parameters(pairs: Iterable[tuple[_Walked, _Walked]]) -> None:
    for (first, _, seen), (second, _, also) in pairs:
        names = variant_name(first.values), variant_name(second.values)
        if names[0] != names[1] and not seen.first_difference(also):
            steps = min(len(seen.seen), len(also.seen))
            warnings.warn(
                f"{first.name} moves the same with {names[0]} as with {names[1]} over {steps} "
                "random steps, so the difference matters only later or not at all",
                stacklevel=5,
            )
            return


def _doubts(environment: Environment, adapter: Adapter, unsafe: set[str]) -> list[str]:
    doubts = attributes.doubts(environment.name, unsafe)
    if parts := spaces.left_out(adapter.observation_space or {}):
        doubts.append(
            f"the controller of {environment.name} does not see what is absent or has no fixed "
            f"size: {', '.join(parts)}"
        )
    return doubts


def _found(task: GymTask, bonus: float, compiling: str) -> str:
    stepping = task.nature.stepping()
    if task.threaded:
        stepping = (
            "training runs on compiled equations that matched it in a trial (--no-compiled turns "
            "that off), and results are played in the environment itself"
        )
    elif not task.slow:
        stepping = "the seed decides an episode, and many can be stepped as one array"
    elif task.ranges:
        made = task.nature.seconds_to_make
        stepping = f"each draw of its values gets a new instance, which takes {made:.2g} s to make"
    line = f"{task.environment.name}: {stepping}{compiling}"
    line += f"; the search leaves out the {bonus:g} paid for each step alive" * bool(bonus)
    reported = task.heeds_success and task.nature.reports_success
    return line + "; success is what it reports" * reported + "."
