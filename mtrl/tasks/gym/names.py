"""What an environment or its model calls its observations and actions."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any

import gymnasium

from mtrl.controllers.adapter import Adapter
from mtrl.tasks.gym.making import Env, layers
from mtrl_envs.signals.delay_and_noise import DelayAndNoise

_CHANGING = {"observation": gymnasium.ObservationWrapper, "action": gymnasium.ActionWrapper}


def given_names(owners: Sequence[Any], kind: str) -> list[str]:
    """Those of the first owner that has any. `kind` is "observation" or "action"."""
    for owner in owners:
        with contextlib.suppress(Exception):  # a property that fails must not stop a run
            if isinstance(listed := getattr(owner, f"{kind}_names", None), str | list | tuple):
                return [listed] if isinstance(listed, str) else list(map(str, listed))
    return []


def named_by_model(adapter: Adapter, *owners: Any, kinds: Sequence[str] = (*_CHANGING,)) -> Adapter:
    """With those of the names that are as many as the numbers."""
    counts = {"observation": adapter.inputs // adapter.history, "action": adapter.actions.numbers}
    found = {kind: given_names(owners, kind) for kind in kinds}
    fitting = {kind: names for kind, names in found.items() if len(names) == counts[kind]}
    return dataclasses.replace(adapter, names=fitting | adapter.names)


def named_by(adapter: Adapter, env: Env) -> Adapter:
    """A wrapper that changes observations or actions may have changed their meaning."""
    *outer, core = layers(env)
    history = next((each.history for each in outer[:1] if isinstance(each, DelayAndNoise)), 1)
    kinds = [k for k, kind in _CHANGING.items() if not any(isinstance(w, kind) for w in outer)]
    stacked = dataclasses.replace(adapter, history=history)
    return named_by_model(stacked, core, getattr(core, "model", None), kinds=kinds)
