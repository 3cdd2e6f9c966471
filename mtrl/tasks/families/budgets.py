"""What a run on Gymnasium environments may spend, if it names no budget."""

from collections.abc import Sequence

from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.making import DEFAULT_HORIZON
from mtrl.tasks.task import CHEAP_STEP, DEAR_STEP

EVALUATIONS_PER_TASK = 4_000
_STEPS, _STEPS_PER_TASK = 1_500_000, 500_000
"""Tasks that share a search learn most of it once, so a further task needs less than the first."""
_EPISODES_PER_TASK = 16_000  # at most, since very short episodes would make for a long run
_UNLESS_DEAR = 4  # multiplies the steps, unless a step costs `DEAR_STEP` or more
_CHEAP_RANGES = 20  # times again: more episodes in an evaluation then take hardly any time
_TASKS_IN_A_RANGE = 3

_STEPS_PER_PAIR = 2_200
"""Times the square of the weights, since the search has to learn how each two interact."""
_LEAST_SECONDS, _MOST_SECONDS = 10, 360
"""Of one core, by the estimate of what a compiled step costs."""
_MOST_EPISODES = 1_000_000


def default_steps(tasks: Sequence[ControlTask], by_cost: bool) -> int:
    """`by_cost`: compiled tasks get what a thorough search needs, as far as that is quick."""
    longest, cost = max(task.horizon for task in tasks), max(task.step_cost for task in tasks)
    counts = [_TASKS_IN_A_RANGE if task.ranges else 1 for task in tasks]
    usual = (_STEPS + _STEPS_PER_TASK * sum(counts)) * max(1, longest // DEFAULT_HORIZON)
    usual *= _UNLESS_DEAR if cost < DEAR_STEP else 1
    whole = _EPISODES_PER_TASK * sum(n * t.horizon for n, t in zip(counts, tasks, strict=True))
    cheap_ranges = cost < CHEAP_STEP and all(task.ranges for task in tasks)
    steps = min(usual, whole) * (_CHEAP_RANGES if cheap_ranges else 1)
    if not (by_cost and all(task.compiled for task in tasks)):
        return steps
    weights = max(task.dimension for task in tasks)
    thorough = max(_STEPS_PER_PAIR * weights**2, _LEAST_SECONDS / cost)
    affordable = min(thorough, _MOST_SECONDS / cost, _MOST_EPISODES * longest)
    return max(steps, int(float(f"{affordable:.2g}")))
