"""The tasks of one Gymnasium environment under several sets of values."""

import contextlib
import dataclasses
import uuid
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.ranges import ranges_in, values_at
from mtrl.controllers.actions import BoxActions
from mtrl.tasks.aid_options import ALL_OFF, AidOptions
from mtrl.tasks.backends.backend import InstanceKey, Simulation
from mtrl.tasks.control import ControlTask, Family
from mtrl.tasks.families.preset import ENVIRONMENTS, UNAIDED, Preset
from mtrl.tasks.families.survey import Member, Survey, survey
from mtrl.tasks.gym.making import Environment, Threshold
from mtrl.tasks.gym.names import named_by_model
from mtrl.tasks.gym.signals import HISTORY
from mtrl.tasks.gym.whole_numbers import with_whole_ranges
from mtrl.tasks.options import (
    ControlOptions,
    FamilyOptions,
)
from mtrl.tasks.problem import Problem
from mtrl.tasks.stand_ins.finder import Finder
from mtrl.tasks.stand_ins.finders import BRIEF, find_stand_in
from mtrl.tasks.stand_ins.stand_in import Unfit
from mtrl.tasks.task import DEAR_STEP
from mtrl.tasks.values import sole_number, variant_name

OBSERVATION_LIMIT = 5.0  # deviations, so that an outlier does not saturate the network


@dataclasses.dataclass(frozen=True)
class Environments(Family):
    finder: Finder | None

    def with_values(self, task: ControlTask, changes: Mapping[str, Any]) -> ControlTask:
        varied, old = tuple(dict.fromkeys([*task.varied, *changes])), task.simulation
        values = {**task.values, **old.environment.with_meanings(changes)}
        changed = old.environment.taking(*with_whole_ranges(old.environment, [values]))
        if _history(changed) != _history(old.environment):
            raise InputError(f"a policy keeps the {HISTORY} that it was trained with")
        stand_in = None
        if self.finder and old.stand_in:
            with contextlib.suppress(Unfit):
                stand_in = find_stand_in(self.finder, changed, BRIEF, old.stand_in)
        simulation = dataclasses.replace(
            old, **_drawing(changed), stand_in=stand_in, key=InstanceKey()
        )
        return task.but(**_named(changed, varied), simulation=simulation, origin=None)


def _history(environment: Environment) -> Any:
    return environment.signal_values.get(HISTORY, 1)


def _drawing(environment: Environment) -> dict[str, Any]:
    """The fields of a `Simulation` that follow from the values."""
    values = environment.values
    middle = environment.but(values=values_at(values, 0.5))
    return {"environment": middle, "ranges": ranges_in(values)}


def _named(environment: Environment, varied: Sequence[str]) -> dict[str, Any]:
    """The fields of a `ControlTask` that follow from the values."""
    values = environment.values
    named = {name: values[name] for name in (*varied, *ranges_in(values)) if name in values}
    return {
        "name": variant_name(named) or environment.name,
        "values": values,
        "varied": tuple(varied),
        "parameter": sole_number({name: values.get(name) for name in varied}),
    }


def make_members(
    base: Environment,
    variants: Sequence[Mapping[str, Any]],
    varied: Sequence[str],
    control: ControlOptions,
    options: FamilyOptions,
    preset: Preset | None = None,
) -> tuple[list[ControlTask], str]:
    """A task for each variant, and a line on what was found. `base` has the common values."""
    *variants, common = with_whole_ranges(base, [*variants, base.values])
    found, group = survey(base.but(values=common), variants, control, options), uuid.uuid4().hex
    if options.threshold is None:
        _warn_of_lost_threshold(found.members)
    preset = preset or (ENVIRONMENTS if options.aided else UNAIDED)
    tasks = [_task(each, found, varied, control, options, preset, group) for each in found.members]
    if options.change_cost:
        tasks = [task.but(change_cost=options.change_cost).summing_changes() for task in tasks]
    if options.success_at_end:
        tasks = [task.with_success_at_end() for task in tasks]
    return tasks, describe_family(tasks)


def check_widths(problem: Problem, refuse: bool) -> None:
    """Gymnasium gives a MuJoCo actuator without a `ctrlrange` the bounds 0 and 0."""
    tasks, faults, stuck = cast(Sequence[ControlTask], problem.tasks), [], 0
    for task in tasks:
        if isinstance(actions := task.adapter.actions, BoxActions):
            fixed = np.ravel(actions.low == actions.high)
            stuck += bool(fixed.all())
            places = np.flatnonzero(fixed & np.ravel(actions.low == 0)).tolist()
            if places and task.simulation.traits.mujoco:
                faults.append(
                    f"the actions {places} of {task.environment} have the bounds 0 and 0, so they "
                    "cannot act; give those actuators a ctrlrange"
                )
    if stuck == len(tasks):
        faults.append(f"the actions of {problem.name} have no width; give them bounds that differ")
    if faults and refuse:
        raise InputError(faults[0])
    if faults:
        warnings.warn(faults[0], stacklevel=4)


def _warn_of_lost_threshold(members: Sequence[Member]) -> None:
    for member in members:
        if (own := member.threshold) and own.steps != own.meant_for:
            warnings.warn(
                f"the threshold of {member.environment.name}, {own.value:g}, is for episodes of "
                f"{own.meant_for:,} steps and not {own.steps:,}, so it is not used; give a "
                "threshold of your own",
                stacklevel=5,
            )
            return


def _targets(own: Threshold | None, options: FamilyOptions) -> tuple[float | None, float | None]:
    """The threshold that holds, or else the environment's own that does not."""
    if options.threshold is not None or own is None:
        return options.threshold, None
    return (own.value, None) if own.steps == own.meant_for else (None, own.value)


def _task(
    member: Member,
    found: Survey,
    varied: Sequence[str],
    control: ControlOptions,
    options: FamilyOptions,
    preset: Preset,
    group: str,
) -> ControlTask:
    environment, adapter, stand_in, threshold, bonus = member
    target, lost_target = _targets(threshold, options)
    traits, episodes = found.traits, int(control.episodes or 1)
    if running := options.normalise and options.running_statistics:
        adapter = dataclasses.replace(adapter, observation_limit=OBSERVATION_LIMIT)
    if stand_in:  # Gymnasium's own environments have no names, and their models do
        adapter = named_by_model(adapter, stand_in.model)
    controller = control.build_controller(adapter.inputs, adapter.outputs)
    simulation = Simulation(
        **_drawing(environment),
        traits=traits,
        stand_in=stand_in,
        uncompiled="" if stand_in else found.uncompiled,
        vectorised=found.vectorised,
    )
    free = control.episodes is None
    aids = AidOptions(
        group=f"{group} {adapter.inputs}",
        running_statistics=running,
        alive_bonus=bonus if options.alive_bonus is None else options.alive_bonus,
        forgive_falls=options.alive_bonus is None,
        charge_crashes=options.charge_crashes and options.alive_bonus is None and traits.only_costs,
        short_episodes=options.short_episodes,
        free_episodes=free,
        as_given=(running, options.alive_bonus, options.short_episodes, free),
    )
    return preset.task(
        simulation,
        controller,
        adapter,
        episodes,
        options.narrow_weights,
        **_named(environment, varied),
        family=Environments(found.finder),
        target=target,
        lost_target=lost_target,
        heeds_success=options.aided and options.threshold is None,
        aids=aids if options.aided else ALL_OFF,
    )


def describe_family(tasks: Sequence[ControlTask]) -> str:
    task, traits = tasks[0], tasks[0].simulation.traits
    stepping, bonuses = traits.stepping(), {each.aids.alive_bonus for each in tasks}
    if task.compiled:
        stepping = (
            "training runs on compiled equations that matched it in a comparison (--no-compiled "
            "turns that off), and results are played in the environment itself"
        )
    elif task.step_cost < DEAR_STEP:
        stepping = "the seed decides an episode, and many can be stepped as one array"
    elif task.ranges:
        made = traits.seconds_to_make
        stepping = f"each draw of its values gets a new instance, which takes {made:.2g} s to make"
    line = f"{task.environment.name}: {stepping}"
    if reasons := [each.simulation.uncompiled for each in tasks if each.simulation.uncompiled]:
        which = "it is" if len(reasons) == len(tasks) else f"{len(reasons)} of its tasks are"
        line += f"; {which} not compiled, since {reasons[0]}"
    if caveat := task.simulation.cut_short:
        line += f"; {caveat}, and results are played in the file as it is"
    if any(bonuses):
        bonus = f"the {max(bonuses):g}" if len(bonuses) == 1 else "what is"
        line += f"; the search leaves out {bonus} paid for each step alive"
    if task.heeds_success and task.reports_success:
        at_end = " at the last step" * task.simulation.success_at_end
        line += f"; success is what it reports{at_end}"
    elif task.target is not None and all(each.target == task.target for each in tasks):
        line += f"; success is a return of {task.target:,g}"
    return line + "."
