"""Gymnasium's spaces as the plain descriptions that an adapter holds."""

import contextlib
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_DIMENSION
from mtrl.controllers import actions
from mtrl.controllers.actions import Description
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.observations import flat_size
from mtrl.tasks.gym.names import named_by
from mtrl_solvers.validation import whole_number


def make_adapter(env: gymnasium.Env[Any, Any], name: str) -> Adapter:
    """One that does not normalise yet."""
    seen = _observations(env.observation_space)
    if seen["kind"] == "dict":
        with contextlib.suppress(Exception):  # the probe names what is wrong
            seen = _as_far_as_given(seen, env.reset(seed=0)[0])
    if not (size := flat_size(seen)):
        raise InputError(
            f"{name} has {env.observation_space} observations, which cannot be flattened; "
            "give a wrapper that turns them into numbers"
        )
    whole_number(f"the size of {name}'s observations", size, 1, MAX_DIMENSION)
    ones = np.ones(seen["shape"] if seen["kind"] == "box" else size, np.float32)
    adapter = Adapter(np.zeros_like(ones), ones, _actions(env.action_space), seen)
    whole_number(f"the size of {name}'s actions", adapter.outputs, 1, MAX_DIMENSION)
    return named_by(adapter, env)


def _as_far_as_given(described: Description, observation: Any) -> Description:
    """Some environments declare keys that their observations do not have."""
    if described["kind"] != "dict":
        return described
    parts = [
        _as_far_as_given(part, observation[key]) if key in observation else {"kind": "left_out"}
        for key, part in zip(described["keys"], described["parts"], strict=True)
    ]
    return described | {"parts": parts}


def left_out(described: Description, path: str = "observation") -> list[str]:
    """The parts of an observation that the controller does not see."""
    parts = described.get("parts", [])
    pairs = zip(described.get("keys", range(len(parts))), parts, strict=True)
    inner = [name for key, part in pairs for name in left_out(part, f"{path}[{key!r}]")]
    return [path] if described["kind"] == "left_out" else inner


def _actions(space: Any) -> Description:
    if isinstance(space, spaces.Box):
        low = np.where(space.bounded_below, space.low.astype(float), -np.inf)
        high = np.where(space.bounded_above, space.high.astype(float), np.inf)
        return actions.box(low, high, space.dtype)
    if described := _common(space, _actions):
        return described
    raise InputError(
        f"a controller cannot give {space} actions; give a wrapper that takes a Box, Discrete, "
        "MultiDiscrete or MultiBinary, or a Tuple, Dict or OneOf of them"
    )


def _observations(space: Any) -> Description:
    if isinstance(space, spaces.Box):
        return {"kind": "box", "shape": list(space.shape)}
    if isinstance(space, spaces.Text):
        letters = "".join(space.character_list)
        return {"kind": "text", "shape": [space.max_length], "letters": letters}
    try:
        if isinstance(space, spaces.Tuple | spaces.Dict) or space.is_np_flattenable:
            known = _common(space, _observations)
            return known or {"kind": "other", "shape": [spaces.flatdim(space)]}
    except NotImplementedError:
        pass
    return {"kind": "left_out"}


def _common(space: Any, describe: Callable[[Any], Description]) -> Description | None:
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        counts = space.n if isinstance(space, spaces.Discrete) else space.nvec
        return {
            "kind": "choice",
            "shape": list(np.shape(counts)),
            "dtype": np.dtype(space.dtype).name,
            "counts": np.ravel(counts).tolist(),
            "starts": np.ravel(space.start).tolist(),
        }
    if isinstance(space, spaces.MultiBinary):
        return {"kind": "binary", "shape": [int(size) for size in space.shape]}
    if isinstance(space, spaces.Dict):
        keys = [key.item() if isinstance(key, np.generic) else key for key in space.spaces]
        if not all(isinstance(key, str | int) for key in keys):
            raise InputError(f"the keys of {space} must be text or whole numbers")
        return {"kind": "dict", "keys": keys, "parts": list(map(describe, space.spaces.values()))}
    if isinstance(space, spaces.Tuple | spaces.OneOf):
        kind = "tuple" if isinstance(space, spaces.Tuple) else "one_of"
        return {"kind": kind, "parts": list(map(describe, space.spaces))}
    return None
