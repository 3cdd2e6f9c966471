"""A few steps of a policy, against which a port of it can be checked."""

from typing import NamedTuple

import numpy as np

from mtrl.controllers.actions import BoxActions
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy

_STEPS = 3
"""More than one, so that a fault in the memory shows."""
_CANDIDATES = 32
_ROUNDING = 1e-3
"""How far another compiler's sums and tanh may move an output of order 1."""


class Samples(NamedTuple):
    observations: np.ndarray
    """(steps, inputs), in the order of an episode."""
    actions: np.ndarray
    """(steps, numbers of an action)"""
    tolerances: np.ndarray
    """How far rounding may move each of those numbers."""


def samples_of(saved: SavedPolicy) -> Samples:
    """Of some drawn episodes, the one that tells most.

    Near a tie a sound port could choose otherwise, and at a bound a faulty one would agree.
    """
    rng = np.random.default_rng(0)
    mean, scale = saved.adapter.statistics.astype(float)
    spreads = np.geomspace(1.0, 0.03, _CANDIDATES).reshape(-1, 1, 1)
    drawn = rng.standard_normal((_CANDIDATES, _STEPS, len(mean))) * spreads * scale + mean
    candidates = [_played(saved, observations) for observations in drawn]
    actions = saved.adapter.actions
    if not isinstance(actions, BoxActions) or actions.whole:
        return min(candidates, key=lambda each: np.count_nonzero(each.tolerances))

    def at_bounds(each: Samples) -> int:
        near = np.abs(each.actions - actions.centre) > 0.95 * actions.reach.astype(float)
        clipped = (each.actions == actions.low) | (each.actions == actions.high)
        return int(np.where(actions.bounded, near, clipped).sum())

    return min(candidates, key=at_bounds)


def _played(saved: SavedPolicy, observations: np.ndarray) -> Samples:
    network, adapter = Network(**saved.controller["network"]), saved.adapter
    weights = np.concatenate([saved.parameters[name].ravel() for name in network.blocks])
    forward, observations = network.population(weights[None]), observations.astype(np.float32)
    steps = adapter.normalise(observations)[:, None]
    outputs = np.concatenate([forward(seen, np.zeros(1, int)) for seen in steps])

    def acted(outputs: np.ndarray) -> np.ndarray:
        return adapter.actions.of(outputs).reshape(_STEPS, -1).astype(float)

    # Pushing the largest outputs down and the others up finds a near tie among choices.
    actions, slack = acted(outputs), _ROUNDING * (1 + np.abs(outputs))
    push = np.ones_like(outputs)
    for span in getattr(adapter.actions, "spans", ()):
        push[np.arange(_STEPS), span.start + outputs[:, span].argmax(axis=1)] = -1
    moved = [np.abs(acted(outputs + sign * push * slack) - actions) for sign in (-1, 1)]
    tolerances = np.maximum(*moved)
    if isinstance(box := adapter.actions, BoxActions) and not box.whole:
        last_digit = max(float(np.finfo(each).eps) for each in (box.dtype, np.dtype("f4")))
        tolerances += 4 * last_digit * np.maximum(np.abs(actions), box.reach)
    return Samples(observations, actions, tolerances)
