"""Whether an experiment learns, and with which network and budget."""

import warnings
from collections.abc import Sequence
from typing import cast

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_LEARNT_WEIGHTS
from mtrl.controllers.network import Network
from mtrl.experiments.suited_settings import MOST_SAMPLES
from mtrl.learning.settings import SETTINGS
from mtrl.tasks.control import ControlTask
from mtrl.tasks.families.networks import has_default_network, with_layers
from mtrl.tasks.problem import Problem
from mtrl.tasks.task import Task
from mtrl.training.options import RunOptions
from mtrl.training.plan import Plan
from mtrl_solvers.solver import MAX_NUMBERS


class CannotLearn(InputError):
    """A task is of a kind that gradient steps cannot train."""


def default_share(problems: Sequence[Problem], options: RunOptions, tuned: bool) -> float | None:
    """For an experiment that names no solver. One that has `tuned` a solver means to evolve."""
    share = _best_share(problems, options)
    if share and tuned:
        warnings.warn(
            f"with a solver's settings this run only evolves, though --learn {share:g} would suit "
            "so large a controller; --learn 0 says that you mean it",
            stacklevel=5,
        )
    return None if tuned else share


def _best_share(problems: Sequence[Problem], options: RunOptions) -> float | None:
    steps = [options.steps or problem.steps or 0 for problem in problems]
    if options.budget or options.stepping_stones or min(steps) < SETTINGS.least_default_steps:
        return None
    tasks = [task for problem in problems for task in problem.tasks]
    if not all(_learning_wins(task, options.init_from is None) for task in tasks):
        return None
    try:
        weights = max(_weights(for_learning(problem, options)) for problem in problems)
    except InputError:  # too large
        return None
    evolves = all(task.compiled for task in tasks) and weights * MOST_SAMPLES <= MAX_NUMBERS
    return SETTINGS.share if evolves else 1.0


def _learning_wins(task: Task, may_widen: bool) -> bool:
    """Evolution needs steps by the square of the weights. Gradients need a reward that moves."""
    if _obstacle(task) or not task.prefers_es:
        return False
    task = cast(ControlTask, task)
    least = SETTINGS.least_weights if task.compiled else SETTINGS.least_uncompiled_weights
    if not (may_widen and has_default_network(task)):
        least = SETTINGS.least_given_weights
    return task.dimension >= least and task.simulation.traits.dense_rewards


def _obstacle(task: Task) -> str:
    if not isinstance(task, ControlTask):
        return "it is a function, which has no steps to learn from"
    if not isinstance(network := task.controller, Network):
        module = network.description()["module"] or "of your own"
        return f"its controller is the torch module {module}, and only mlp learns"
    return "its controller is recurrent, and only mlp learns" * network.recurrent


def for_learning(problem: Problem, options: RunOptions) -> Problem:
    """With a learner's network and default budget, where the user has chosen none."""
    if options.stepping_stones:
        raise InputError("stepping stones are laid by evolution alone; leave them or --learn out")
    for task in problem.tasks:
        if obstacle := _obstacle(task):
            raise CannotLearn(f"{task.name!r} cannot learn: {obstacle}; leave --learn out")
    tasks = cast(Sequence[ControlTask], problem.tasks)
    wide = max(task.adapter.outputs for task in tasks) >= SETTINGS.wide_from_outputs
    hidden = SETTINGS.wide_hidden if wide else SETTINGS.hidden
    problem = with_layers(problem, [None if options.init_from else (hidden, False)] * len(tasks))
    if (weights := _weights(problem)) > MAX_LEARNT_WEIGHTS:
        raise InputError(
            f"the tasks' networks have {weights:,} weights in all, over the limit of "
            f"{MAX_LEARNT_WEIGHTS:,} for learning; use fewer tasks or smaller layers"
        )
    if problem.steps and all(task.compiled for task in tasks):
        problem.steps = SETTINGS.default_steps(max(task.dimension for task in problem.tasks))
    return problem


def left_to_defaults(problem: Problem) -> set[str]:
    """The keys of its recipe that a learner may choose otherwise."""
    if problem.defaults or not all(map(has_default_network, problem.tasks)):
        return set()
    origin = cast(ControlTask, problem.tasks[0]).origin
    return {"hidden", "linear"} - set(origin.arguments if origin else ())


def _weights(problem: Problem) -> int:
    return sum(task.dimension for task in problem.tasks)


def check_generation(plan: Plan) -> None:
    """A solver's few genes become whole networks when they are played."""
    numbers = _weights(plan.problem) * plan.settings["population"]
    if 0 < (plan.learn or 0) < 1 and numbers > MAX_NUMBERS:
        raise InputError(
            f"a generation of {plan.solver.name} would have {numbers:,} weights, over the limit of "
            f"{MAX_NUMBERS:,}; use fewer tasks, weights or individuals, or --learn 1"
        )


def announcement(share: float, problems: Sequence[Problem], solvers: Sequence[str]) -> str:
    tasks = [cast(ControlTask, task) for problem in problems for task in problem.tasks]
    sizes = dict.fromkeys(",".join(map(str, cast(Network, t.controller).hidden)) for t in tasks)
    layers = " or ".join(size or "none" for size in sizes)
    rest = f", and then {' or '.join(solvers)} evolves each task's output layer" * (share < 1)
    return (
        f"Learning by gradient steps (PPO, --hidden {layers}) gets {100 * share:.3g}% of the "
        f"budget{rest}. --learn 0 only evolves."
    )
