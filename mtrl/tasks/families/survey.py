"""Finding out what one environment is like under several sets of values."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import ranges_in, values_at
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.observations import even_chances
from mtrl.tasks.backends.vector import has_vector_version
from mtrl.tasks.gym import attributes, instances, probe, spaces
from mtrl.tasks.gym.making import DEFAULT_HORIZON, Environment, Threshold
from mtrl.tasks.gym.random_play import RandomPlay, play_randomly
from mtrl.tasks.options import ControlOptions, FamilyOptions
from mtrl.tasks.stand_ins.finder import Finder
from mtrl.tasks.stand_ins.finders import BRIEF, THOROUGH, find_stand_in, finder_for
from mtrl.tasks.stand_ins.own_model import check_equations
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl.tasks.values import variant_name
from mtrl_solvers.solver import MAX_NUMBERS

_FIXED_OBSERVATIONS, _MOST_NUMBERS = 2_000, 10**8  # for fixed statistics, and in memory
_GLANCE_SECONDS = 0.2  # for each further member, so that a large family starts soon


class _Played(NamedTuple):
    environment: Environment
    adapter: Adapter
    play: RandomPlay


class Member(NamedTuple):
    environment: Environment
    """With its ranges."""
    adapter: Adapter
    stand_in: StandIn | None
    threshold: Threshold | None
    alive_bonus: float


class Survey(NamedTuple):
    members: list[Member]
    traits: probe.Traits
    vectorised: bool
    finder: Finder | None
    uncompiled: str
    """Why members that might have had a stand-in have none."""


def survey(
    base: Environment,
    variants: Sequence[Mapping[str, Any]],
    control: ControlOptions,
    options: FamilyOptions,
) -> Survey:
    """`base` has the values that the variants have in common."""
    middles = [values_at(values, 0.5) for values in variants]
    first, env, seconds = probe.timed_opening(base.but(values=middles[0], horizon=control.horizon))
    with _closing_once(env), instances.own_generators():
        check_equations(env, options.compiled)
        own_limit, threshold = first.own_limit(env), first.threshold(env)
        first = first.but(horizon=(horizon := int(control.horizon or own_limit or DEFAULT_HORIZON)))
        thresholds = [threshold and threshold._replace(steps=min(threshold.steps, horizon))]
        adapter = spaces.make_adapter(env, first.name)
        controller = control.build_controller(adapter.inputs, adapter.outputs)
        _check_size(len(variants), controller.size)  # before each member is made and played
        safe = attributes.safe_to_set(env.unwrapped)
        finder = finder_for(env, options)
        members = [first]
        for values in middles[1:]:
            members.append(members[-1].taking(values))
        unsafe = {name for member in members for name in member.split_values[1]} - safe
        traits, played = probe.probe(first, env, adapter, members[-1], seconds)

    adapters, plays = [adapter], [played]
    with instances.own_generators() as seed_globals:
        for member in members[1:]:
            with member.opened() as env:
                adapters.append(own := spaces.make_adapter(env, member.name))
                thresholds.append(member.threshold(env))
                known = own.inputs in {each.inputs for each in adapters[:-1]}
                known &= not played.alive_bonus or any(each.pays_more_than_bonus for each in plays)
                seed_globals(0)
                seconds = _GLANCE_SECONDS if known else np.inf
                plays.append(play_randomly(member, env, own, len(played.seen), seconds))
        # One normaliser for all makes weights mean the same in each task.
        statistics: dict[int, np.ndarray] = {}
        for member, own, seen in zip(members, adapters, plays, strict=True):
            if options.normalise and own.inputs not in statistics:
                seed_globals(0)
                statistics[own.inputs] = _statistics(
                    member, values_at(base.values, 0.5), own, seen, options
                )
        whole = [each.but(values=own) for each, own in zip(members, variants, strict=True)]
        ends = [_play_ends(member, len(played.seen), seed_globals) for member in whole]
        adapters = [_widest(*each) for each in zip(adapters, ends, strict=True)]
        stand_ins, uncompiled = _stand_ins(finder, whole, traits)
        vectorised = traits.ordinary and has_vector_version(first, adapter)

    for environment, _, play in [*map(_Played, members, adapters, plays), *_flat(ends)]:
        if play.failures and not play.rewards:
            hint = ", or MuJoCo is unstable (try a smaller time step)" * traits.mujoco
            raise InputError(
                f"{environment} fails under random actions: after every first step, its state, "
                f"observation or reward is NaN or infinite{hint}"
            )
    neighbours = itertools.pairwise(map(_Played, members, adapters, plays))
    _warn_of_still_parameters(itertools.chain(neighbours, *ends))
    for text in [*_doubts(first, adapter, unsafe), *traits.warnings(first.name)]:
        warnings.warn(text, stacklevel=5)
    if options.normalise:
        adapters = [own.with_statistics(statistics[own.inputs]) for own in adapters]
    bonuses = _alive_bonuses(plays, ends) if traits.own_rewards else [0.0] * len(plays)
    found = list(map(Member, whole, adapters, stand_ins, thresholds, bonuses))
    return Survey(found, traits, vectorised, finder, uncompiled)


def _check_size(tasks: int, weights: int) -> None:
    if tasks * weights > (most := MAX_NUMBERS // 2):  # no solver has fewer than two individuals
        raise InputError(
            f"{tasks:,} tasks of {weights:,} weights are over the limit of {most:,} weights in "
            "all; use fewer tasks or smaller layers"
        )


def _alive_bonuses(
    plays: Sequence[RandomPlay], ends: Sequence[Iterable[tuple[_Played, _Played]]]
) -> list[float]:
    """Each member's, or its least over a range. None has one if that is all there is to earn."""
    if not any(each.pays_more_than_bonus for each in plays):
        return [0.0] * len(plays)
    return [
        min([middle.alive_bonus, *(end.play.alive_bonus for end in _flat([pairs]))])
        for middle, pairs in zip(plays, ends, strict=True)
    ]


def _flat(ends: Iterable[Iterable[tuple[_Played, _Played]]]) -> list[_Played]:
    return [end for pairs in ends for pair in pairs for end in pair]


def _stand_ins(
    finder: Finder | None, members: Sequence[Environment], traits: probe.Traits
) -> tuple[list[StandIn | None], str]:
    """Each member's, if it has one, and why any has none."""
    if finder is None:
        return [None] * len(members), ""
    stand_ins: list[StandIn | None] = []
    reasons, last = [], None
    for member in members:
        steps = THOROUGH if member in (members[0], members[-1]) else BRIEF
        try:
            last = find_stand_in(finder, member, steps, last)
            if not traits.ordinary:
                raise Unfit("its seed alone does not decide an episode")
            stand_ins.append(last)
        except Unfit as reason:
            stand_ins.append(None)
            reasons.append(reason)
    return stand_ins, str(reasons[0]) if reasons else ""


def _play_ends(
    member: Environment, steps: int, seed_globals: Callable[[int], None]
) -> list[tuple[_Played, _Played]]:
    """Both ends of each range are tried before training begins."""

    def at(name: str, end: float) -> _Played:
        there = member.but(values=values_at(member.values, 0.5) | {name: end})
        with there.opened() as env:
            own = spaces.make_adapter(env, member.name)
            seed_globals(0)
            played = play_randomly(there, env, own, steps, _GLANCE_SECONDS)
        return _Played(there, own, played)

    ranges = ranges_in(member.values).items()
    return [(at(name, each.low), at(name, each.high)) for name, each in ranges]


def _widest(adapter: Adapter, ends: Iterable[tuple[_Played, _Played]]) -> Adapter:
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
    """The probe may close it early, and not every environment can be closed twice."""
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
    played: RandomPlay,
    options: FamilyOptions,
) -> np.ndarray:
    """To begin with, the probe's. Fixed ones come from a longer play, unvaried if that can be."""
    if options.running_statistics:
        # A short play meets few values of a discrete observation, so take all as equally likely.
        chances = even_chances(adapter.observation_space or {})
        even = np.array([chances, np.sqrt(chances * (1 - chances))])
        return np.where(even[1] > 0, even, played.statistics(options.scales_small))
    if options.statistics_at_own_horizon:
        own = getattr(member.source, "max_episode_steps", None) or DEFAULT_HORIZON
        with contextlib.suppress(InputError):  # it may fail beyond the given horizon
            return _fixed_statistics(member.but(horizon=own), common, adapter, options.scales_small)
    return _fixed_statistics(member, common, adapter, options.scales_small)


def _fixed_statistics(
    member: Environment, common: Mapping[str, Any], adapter: Adapter, scales_small: bool
) -> np.ndarray:
    count = max(2, min(_FIXED_OBSERVATIONS, _MOST_NUMBERS // adapter.inputs))
    unvaried = member.but(values=common)
    with contextlib.suppress(InputError), unvaried.opened() as env:
        return play_randomly(unvaried, env, adapter, count).statistics(scales_small)
    with contextlib.closing(member.opened()) as env:
        return play_randomly(member, env, adapter, count).statistics(scales_small)


def _warn_of_still_parameters(pairs: Iterable[tuple[_Played, _Played]]) -> None:
    for (first, _, seen), (second, _, also) in pairs:
        names = variant_name(first.values), variant_name(second.values)
        if names[0] != names[1] and not seen.first_difference(also):
            steps = min(len(seen.seen), len(also.seen))
            warnings.warn(
                f"{first.name} moves the same with {names[0]} as with {names[1]} over {steps} "
                "random steps, so the difference matters only later or not at all",
                stacklevel=6,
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
