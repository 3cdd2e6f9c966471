"""The double cart-pole's keywords, and the defaults in which it differs from other environments."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from mtrl.tasks.families.preset import ENVIRONMENTS, Checks, Preset
from mtrl.tasks.gym import signals
from mtrl.tasks.options import DEFAULT_EPISODES
from mtrl_envs.double_pole.physics import HORIZON, DoubleCartPole
from mtrl_solvers.validation import unknown_name

ENV_ID = "mtrl_envs:DoubleCartPole-v0"
PHYSICS = (*DoubleCartPole.defaults(), *signals.DEFAULTS)

POLES = Preset(
    prefers_es=False,
    effort_in_steps=False,  # the papers count evaluations
    logs_success_rate=False,
    detailed=False,  # observations stay raw, and rewards as they are
    counts_steps=True,
    confirmations=16,
    checks=Checks(256, 2, 1_000),
    range_checks=Checks(1_000, 3, 1_000),  # a range's failures bunch in one part of it
    cheap_range_checks=Checks(1_000, 3, 1_000),
    range_population=64,  # the usual 20 samples drown in the noise
    suggests_step_size=False,
)
WITH_A_MODULE = replace(
    POLES,
    confirmations=ENVIRONMENTS.confirmations,
    checks=ENVIRONMENTS.checks,
    range_checks=ENVIRONMENTS.range_checks,
    suggests_step_size=True,
)
"""A torch module cannot be compiled, so its episodes cost what any environment's do."""


class Sizes(NamedTuple):
    horizon: int
    episodes: int | None
    budget_per_task: int | None


ONE_START = Sizes(HORIZON, None, None)
RANDOM_STARTS = Sizes(10_000, DEFAULT_EPISODES, 30_000)
RANGES = Sizes(10_000, 8, 50_000)

START_ANGLE = 2.5
"""Of the random starts on which a policy is evaluated that was trained on one start."""
HIDDEN, RECURRENT_HIDDEN = 10, 3
"""The first is the papers'. Ten units that feed each other would start out chaotic, and take twenty
times the evaluations."""


def check_keywords(keywords: Iterable[str]) -> None:
    for keyword in keywords:
        if keyword not in PHYSICS:
            raise unknown_name("keyword of the double pole", keyword, PHYSICS)
