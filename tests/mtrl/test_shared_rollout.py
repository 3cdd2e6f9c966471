"""Requests that share a rollout."""

import numpy as np
import pytest

import mtrl
from mtrl.tasks.shared_rollout import SharedRollout
from mtrl.tasks.task import Request


@pytest.fixture(scope="module")
def pendulums():
    return mtrl.gym_family("Pendulum-v1", {"g": [8, 12]}, horizon=40).tasks


def request(task, rows, checking=False):
    genes = np.random.default_rng(rows).random((rows, task.dimension))
    return Request(task, genes, np.arange(rows) * 128, checking)


def assert_as_alone(scores, requests):
    for own, (task, *arguments) in zip(scores, requests, strict=True):
        np.testing.assert_equal(tuple(own), tuple(task.score(*arguments)))


@pytest.mark.parametrize("episodes", [(2, 2), (4, 6), (1, 3)])
def test_tasks_score_as_they_do_alone(pendulums, episodes):
    tasks = [task.but(episodes=count) for task, count in zip(pendulums, episodes, strict=True)]
    requests, rollout = list(map(request, tasks, (3, 5))), SharedRollout()
    assert rollout.join("run", requests)
    ((_, scores),) = rollout.advance()
    assert_as_alone(scores, requests)


def test_a_run_goes_on_while_another_waits_for_a_long_episode():
    (brief,) = mtrl.double_pole([0.1], horizon=2).tasks
    (lasting,) = mtrl.double_pole([0.3]).tasks
    (noisy,) = mtrl.double_pole([0.2], start_angle=2).tasks
    asked = {
        "slow": [request(brief, 2), request(lasting, 1)],
        "quick": [request(brief, 3, checking=True)],
        "late": [request(noisy, 4), request(lasting, 7)],
    }
    rollout = SharedRollout()
    assert rollout.join("slow", asked["slow"]) and rollout.join("quick", asked["quick"])
    answers = rollout.advance()
    assert rollout.waiting == ["slow"]
    assert rollout.join("late", asked["late"])
    while rollout.waiting:
        answers += rollout.advance()
    assert sorted(owner for owner, _ in answers) == sorted(asked)
    for owner, scores in answers:
        assert_as_alone(scores, asked[owner])


def test_requests_that_cannot_share_lanes_are_refused_together(pendulums):
    first, task = pendulums
    rescaled = task.but(adapter=task.adapter.with_statistics(2 * task.adapter.statistics))
    rollout = SharedRollout()
    for other in (rescaled, task.but(cut=10), task.in_environment()):
        assert not rollout.join("run", [request(first, 2), request(other, 2)])
    assert not rollout.waiting


def test_a_failing_rollout_fails_the_run(monkeypatch):
    def fail(*_, **__):
        raise MemoryError("no room")

    monkeypatch.setattr("mtrl_envs.compiler.rollout.Rollout.advance", fail)
    with pytest.raises(mtrl.RunError, match="too little memory"):
        mtrl.train(mtrl.double_pole([0.1]), budget=100)
