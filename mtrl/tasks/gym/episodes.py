"""Playing episodes one after another on one instance, as a user's own loop does."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mtrl.controllers.actor import Act
from mtrl.tasks.task import Scores

SUCCESS_KEYS = ("is_success", "success")


class Record:
    """What is kept of rows of episodes. `marks` are the steps at which a return is noted."""

    def __init__(self, rows: int, episodes: int, inputs: int, marks: Sequence[int]) -> None:
        self.marks = marks
        self.returns = np.zeros((rows, episodes, len(marks)))
        self.steps = np.zeros((rows, episodes), dtype=np.int64)
        self.successes = np.full((rows, episodes), np.nan)
        self.last_rewards = np.zeros((rows, episodes))
        self.moments = np.zeros((rows, 2, inputs))

    def scores(self) -> Scores:
        returns, lengths = self.returns[..., -1], np.minimum(self.steps[..., None], self.marks)
        return Scores(
            returns.mean(axis=1),
            self.steps.sum(axis=1),
            returns,
            self.successes,
            np.stack([self.returns.mean(axis=1), lengths.mean(axis=1)], axis=1),
            self.last_rewards,
            self.moments,
        )


def number(reward: Any) -> float:
    return float(reward.item() if isinstance(reward, np.ndarray) else reward)


def success_in(info: Mapping[str, Any]) -> bool:
    return any(np.any(info[key]) for key in SUCCESS_KEYS if key in info)


def play_episode(
    env: Any, act: Act, seed: int, marks: Sequence[int]
) -> tuple[list[float], int, float, float]:
    """The return by each mark, the steps, whether any reported a success, and a terminal reward."""
    observation, step = env.reset(seed=seed)[0], env.step
    returns, total, steps, success, ended = [], 0.0, 0, math.nan, False
    for mark in marks:
        while steps < mark and not ended:
            observation, reward, terminated, truncated, info = step(act(observation))
            total += float(reward) if isinstance(reward, float) else number(reward)
            steps += 1
            ended = terminated or truncated
            if info and ("is_success" in info or "success" in info) and success != 1:
                success = float(success_in(info))
        returns.append(total)
    return returns, steps, success, number(reward) if ended and terminated else 0.0
