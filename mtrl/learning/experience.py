"""Steps that a learner has played, and what each was worth."""

from typing import NamedTuple

import numpy as np

from mtrl_envs.compiler.caching import kernel

GOES_ON, TERMINATED, SUCCEEDED, TRUNCATED, LOOK_AHEAD = range(5)
"""What follows a step. The last is no step, but the state in which a segment stops."""


class Experience(NamedTuple):
    """Arrays (segments, steps, copies, ...). A step is followed by the next along the second."""

    inputs: np.ndarray
    """The normalised observation, and then the task's code."""
    means: np.ndarray
    """The policy's outputs."""
    noise: np.ndarray
    """Standard normal numbers. Times the deviation, they were added to the outputs."""
    rewards: np.ndarray
    endings: np.ndarray

    @classmethod
    def joined(cls, parts: "list[Experience]", axis: int = 0) -> "Experience":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(each, axis) for each in zip(*parts, strict=True)))

    def flat(self) -> "Experience":
        return Experience(*(each.reshape(-1, *each.shape[3:]) for each in self))


class Played(NamedTuple):
    """What an iteration has spent on one task."""

    steps: int
    episodes: int
    returns: np.ndarray
    """Of those that were whole."""


@kernel()
def advantages_of(
    rewards: np.ndarray, endings: np.ndarray, values: np.ndarray, discount: float, decay: float
) -> np.ndarray:
    """Generalised advantage estimation (Schulman et al., 2016).

    What a time limit cuts off is taken to be worth as much as the state before it.
    """
    advantages = np.zeros(rewards.shape)
    for segment in range(rewards.shape[0]):
        for step in range(rewards.shape[1] - 1, -1, -1):
            for copy in range(rewards.shape[2]):
                here, after = (segment, step, copy), (segment, step + 1, copy)
                if endings[here] == GOES_ON:
                    rest = values[after] + decay * advantages[after]
                else:
                    rest = values[here] if endings[here] == TRUNCATED else 0.0
                if endings[here] != LOOK_AHEAD:
                    advantages[here] = rewards[here] + discount * rest - values[here]
    return advantages
