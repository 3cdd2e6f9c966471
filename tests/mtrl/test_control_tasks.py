"""One kind of control task, whatever plays its episodes."""

import dataclasses

import numpy as np
import pytest

import mtrl
from mtrl.tasks.backends import choosing
from mtrl.tasks.backends.plain import Plain

POLES = "mtrl_envs:DoubleCartPole-v0"


@pytest.mark.parametrize(
    "default", ["short_episodes", "running_statistics", "linear", "compiled", "normalise"]
)
def test_a_default_means_the_same_when_it_is_passed(default):
    plain, explicit = mtrl.gym_family(POLES), mtrl.gym_family(POLES, **{default: True})
    assert (explicit.recipe, explicit.budget, explicit.steps) == (plain.recipe, 10_000, None)
    assert explicit.dimension == 70


def test_a_task_is_frozen_and_refuses_a_misspelt_field():
    (task,) = mtrl.double_pole(0.5).tasks
    with pytest.raises(dataclasses.FrozenInstanceError):
        task.episodes = 2
    with pytest.raises(TypeError, match="episode"):
        task.but(episode=2)


@pytest.mark.parametrize("kind", choosing.BACKENDS)
def test_every_back_end_counts_the_step_on_which_a_pole_falls(kind, monkeypatch):
    monkeypatch.setattr(choosing, "BACKENDS", (kind,))
    (task,) = mtrl.double_pole(0.5, start_angle=3, horizon=60, episodes=1).tasks
    genes, seeds = np.random.default_rng(0).normal(0.5, 0.03, (8, 70)), np.arange(8)
    scores, env, taken = task.score(genes, seeds), task.make_env(), []
    for weights, seed in zip(task.decode(genes), seeds.tolist(), strict=True):
        seen, rewards, ended = env.reset(seed=seed)[0], [], False
        while not ended:
            force = np.tanh(weights[60:] @ np.tanh(weights[:60].reshape(10, 6) @ seen))
            seen, reward, fell, cut, _ = env.step([force])
            rewards, ended = [*rewards, reward], fell or cut
        taken.append((sum(rewards), len(rewards)))
    assert isinstance(task.backend, kind) and min(taken)[0] + 1 == min(taken)[1] < 60
    assert list(zip(scores.values, scores.steps, strict=True)) == taken


def test_a_new_back_end_needs_only_its_place_in_the_list(monkeypatch):
    class Generous(Plain):
        def play(self, weights, cases):
            scores = super().play(weights, cases)
            return scores._replace(values=scores.values + 1000)

    monkeypatch.setattr(choosing, "BACKENDS", (Generous, *choosing.BACKENDS))
    assert mtrl.train(mtrl.double_pole(0.5, horizon=9), budget=40, workers=1).tasks[0].best > 1000
