"""Finding the parameters that take only whole numbers, so that their ranges draw no others."""

import threading
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from mtrl.basics.ranges import Range, of_whole_numbers, ranges_in, values_at
from mtrl.tasks.gym import instances
from mtrl.tasks.gym.making import Environment

_FRACTION = 0.37  # no small multiple of it is whole


def with_whole_ranges(
    environment: Environment, variants: Iterable[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """A default of 10 does not tell, since a gravity may be written so. What tells is that the
    environment fails with a fraction, and works without it.
    """
    defaults, whole, meant = environment.signature()[0], dict[str, bool](), []
    for values in variants:
        doubtful = {
            name: each
            for name, each in ranges_in(values).items()
            if each.has_whole_ends and not each.whole and not isinstance(defaults.get(name), float)
        }
        if doubtful.keys() - whole.keys():
            whole |= _tried(environment, values, doubtful)
        meant.append(
            {**values, **{k: of_whole_numbers(v) for k, v in doubtful.items() if whole[k]}}
        )
    return meant


def _tried(
    environment: Environment, values: Mapping[str, Any], doubtful: Mapping[str, Range]
) -> dict[str, bool]:
    rounded = {name: int((each.low + each.high) // 2) for name, each in doubtful.items()}

    def works(*fractional: str) -> bool:
        own = values_at(values, 0.5) | rounded | {k: rounded[k] + _FRACTION for k in fractional}
        instances.close_all(threading.get_ident())  # some environments allow only one instance
        try:
            with (
                instances.own_generators(),
                warnings.catch_warnings(action="ignore"),
                environment.but(values=own).first_opened()[1] as env,
            ):
                env.reset(seed=0)
                env.action_space.seed(0)
                env.step(env.action_space.sample())
        except Exception:
            return False
        return True

    if works(*doubtful) or not works():
        return dict.fromkeys(doubtful, False)
    return {name: len(doubtful) == 1 or not works(name) for name in doubtful}
