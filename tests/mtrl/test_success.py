"""The rule for success, and the list of aids."""

import numpy as np
import pytest

import mtrl
from mtrl.training.aids import in_use
from mtrl.training.aids.aid import Aid
from mtrl.training.success import Success


@pytest.mark.parametrize(("successes", "solved"), [(949, False), (950, True)])
def test_where_successes_count_95_in_100_solve_a_task(successes, solved):
    hits = np.arange(1000) < successes
    (poles,) = mtrl.double_pole(0.5, start_angle=1, horizon=100).tasks
    assert Success(poles).solves(np.where(hits, 100.0, 99.0), None) is solved
    told = Success(poles.but(counts_successes=False, heeds_success=True), reports=True)
    assert told.solves(np.zeros(1000), hits * 1.0) is solved


def test_elsewhere_the_mean_does_in_the_tasks_own_direction():
    for maximize in (False, True):
        task = mtrl.FunctionTask(sum, 0, 1, dimension=1, target=5, noisy=True, maximize=maximize)
        assert Success(task).solves(np.array([0.0, 0.0, 18.0]), None) is maximize


def test_a_new_aid_needs_only_its_place_in_the_list(monkeypatch):
    class Contrary(Aid):
        name = "contrary"

        @classmethod
        def suits(cls, task):
            return True

        def shape(self, played):
            return -played.rewards

    problem = mtrl.double_pole(0.5, horizon=500)
    usual = mtrl.train(problem, budget=1000).history["mean"][-1]
    monkeypatch.setattr(in_use, "AIDS", (*in_use.AIDS, Contrary))
    assert 0 < mtrl.train(problem, budget=1000).history["mean"][-1] < 15 < usual
