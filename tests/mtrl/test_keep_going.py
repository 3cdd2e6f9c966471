"""A solved task may go on improving."""

import pytest

import mtrl


def test_a_function_goes_on_below_its_target_and_the_moment_of_solving_is_kept():
    problem = mtrl.Problem([mtrl.FunctionTask(lambda x: x @ x, -1, 2, dimension=3, target=0.01)])
    stopped, going = (mtrl.train(problem, budget=1500, keep_going=each) for each in (False, True))
    assert stopped.evaluations < 500 and going.evaluations == 1500
    assert going.tasks[0].best < 1e-6 < stopped.tasks[0].best and going.tasks[0].solved
    assert going.tasks[0].evaluations_to_solve == stopped.tasks[0].evaluations_to_solve


def test_a_policy_gets_better_and_the_run_resumes_and_repeats_that_way(cli, read_rows):
    flags = "--env Pendulum-v1 --threshold -900 --workers 1"
    cli(f"train {flags} --steps 2M --out stopped")
    cli(f"train {flags} --steps 2M --keep-going --out going")
    (stopped,), (going,) = read_rows("stopped"), read_rows("going")
    assert int(stopped["steps"]) < 2_000_000 <= int(going["steps"]) and going["solved"] == "true"
    assert going["evaluations_to_solve"] == stopped["evaluations_to_solve"]
    assert float(going["best"]) > float(stopped["best"]) + 100
    cli("train --config going/settings.toml --out again")
    assert read_rows("again") == [going]
    assert mtrl.resume("going", steps="2.1M").steps >= 2_100_000


def test_a_study_keeps_going_but_not_on_stepping_stones():
    problem = mtrl.double_pole([0.1, 0.2], horizon=20)
    study = mtrl.study(problem, seeds=2, budget=400, keep_going=True, workers=1)
    assert all(run.evaluations == 400 and run.tasks[0].solved for run in study.runs)
    with pytest.raises(mtrl.InputError, match="cannot keep going"):
        mtrl.train(problem, keep_going=True, stepping_stones=True)
