"""The loop's promises: the budget, true values, confirmed and unlucky successes."""

import itertools
import random

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mtrl
import mtrl_solvers
from mtrl.tasks.task import Scores, Task
from mtrl.training import stepping_stones
from mtrl.training.seeds import evaluation_seeds
from mtrl_solvers.registry import BUILT_IN

SOLVERS = [kind.name for kind in BUILT_IN]


class Counted:
    def __init__(self):
        self.values = []

    def __call__(self, x):
        self.values.append(float(((x - 0.5) ** 2).sum()))
        return self.values[-1]


def bowl(x):
    return (x**2).sum(axis=1)


def bowl_task(dimension=3, **options):
    return mtrl.FunctionTask(bowl, -1, 2, dimension=dimension, batched=True, **options)


@given(st.sampled_from(SOLVERS), st.integers(24, 600), st.integers(0, 99))
def test_the_budget_is_exact_and_best_is_the_best_that_was_seen(solver, budget, seed):
    functions = [Counted() for _ in range(3)]
    tasks = [mtrl.FunctionTask(f, -1, 1, dimension=2 + 2 * n) for n, f in enumerate(functions)]
    result = mtrl.train(
        mtrl.Problem(tasks), solver, budget=budget, seed=seed, settings={"population": 8}
    )
    assert sum(len(f.values) for f in functions) == result.evaluations == budget
    for function, row, solution in zip(functions, result.tasks, result.solutions, strict=True):
        assert (row.evaluations, row.best) == (len(function.values), min(function.values))
        assert function(solution) == row.best


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solved_task_stops_using_evaluations(solver):
    problem = mtrl.Problem([bowl_task(target=0.3), bowl_task(8, target=-1)])
    easy, hard = mtrl.train(problem, solver, budget=3000, settings={"population": 10}).tasks
    assert (easy.solved, hard.solved) == (True, False)
    assert easy.evaluations <= easy.evaluations_to_solve < 1000
    assert easy.evaluations + hard.evaluations == 3000


def test_the_run_ends_when_all_are_solved_and_logs_show_true_values(tmp_path, read_scalars):
    hill = mtrl.FunctionTask(
        lambda x: 7 - x @ x, [-1, -1], [1, 3], maximize=True, target=6.999, name="hill"
    )
    result = mtrl.train(mtrl.Problem([hill]), out=tmp_path)
    assert result.tasks[0].evaluations_to_solve == result.evaluations < 1000
    tags = read_scalars(tmp_path / "tensorboard")
    assert tags["best_objective/0 hill"][-1] == (
        result.evaluations,
        pytest.approx(result.tasks[0].best),
    )
    assert 5 < tags["mean_objective/0 hill"][-1][1] < 7
    assert [tags["overall/success_rate"][i][1] for i in (0, -1)] == [0, 1]
    assert {"solver_step_size/0 hill", "overall/evaluations_per_second"} < tags.keys()


def test_global_generators_stay_untouched_and_seed_0_is_a_seed():
    def states():
        return random.getstate(), np.random.get_state()[1].tobytes(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    problem = mtrl.gym_family("CartPole-v1", controller=torch.nn.Linear, horizon=10)
    found = [mtrl.train(problem, budget=40, seed=seed).solutions[0].tolist() for seed in (0, 0, 1)]
    assert found[0] == found[1] != found[2]
    assert states() == before


def test_costs_that_are_not_finite_rank_last_and_are_counted():
    calls = []

    def holed(x):
        calls.append(x[0] > 0.5)
        return [np.nan, -np.inf][len(calls) % 2] if calls[-1] else x @ x

    with pytest.warns(RuntimeWarning, match="NaN or infinity") as caught:
        result = mtrl.train(
            mtrl.Problem([mtrl.FunctionTask(holed, -1, 2, dimension=2)]), budget=600
        )
    assert str(caught[0].message).startswith(f"{sum(calls)} evaluations")
    assert 0 <= result.tasks[0].best < 1e-4


class Brittle(Task):
    """Everything wins the search. Only a first gene above 0.55 also wins its replays."""

    name, dimension, maximize, target, confirmations = "brittle", 1, True, 1.0, 4

    def score(self, genes, seeds, checking=False):
        return Scores(np.where((genes[:, 0] > 0.55) | (not checking), 1.0, 0.5))


def test_only_a_confirmed_winner_solves_a_task_and_replays_are_charged():
    for seed in range(5):
        result = mtrl.train(mtrl.Problem([Brittle()]), seed=seed)
        assert result.tasks[0].solved
        assert result.solutions[0][0] > 0.55
        assert result.evaluations in range(24, 101, 4)
    assert mtrl.train(mtrl.Problem([Brittle()]), budget=22).tasks[0].solved is False


class Noisy(Task):
    name, dimension, noisy = "noisy", 2, True

    def __init__(self):
        self.calls, self.rng = [], np.random.default_rng(0)

    def score(self, genes, seeds, checking=False):
        self.calls.append((checking, set(seeds.tolist())))
        return Scores(((genes - 0.3) ** 2).sum(axis=1) + self.rng.normal(0, 0.05, len(genes)))


@pytest.mark.parametrize("solver", ["mt-cma", "mfea"])
def test_under_noise_the_result_is_scored_on_fresh_evaluations(solver):
    result = mtrl.train(mtrl.Problem([task := Noisy()]), solver, budget=2000)
    truth = ((result.solutions[0] - 0.3) ** 2).sum()
    assert result.tasks[0].best == pytest.approx(truth, abs=0.02)  # the luckiest is about -0.15
    assert result.tasks[0].best_spread == pytest.approx(0.05, rel=0.3)
    *training, (_, held_out) = task.calls
    searched = [seeds for checking, seeds in training if not checking]
    assert all(len(seeds) == 1 for seeds in searched)
    assert len(set.union(*searched)) > 15
    assert len(held_out) == 100
    assert not any(held_out & seeds for _, seeds in training)


@given(st.integers(0, 2**53))
def test_the_purposes_never_share_an_episode(seed):
    ranges = [evaluation_seeds(p, seed, 1000) for p in ("search", "validation", "held-out", "test")]
    assert all(a.max() + 127 < b.min() for a, b in itertools.pairwise(ranges))


class Ledge(Task):
    """A well 0.06 wide at `parameter`, on a plain that gives no hint of it."""

    dimension, target = 3, 4e-4

    def __init__(self, parameter):
        self.parameter, self.name = parameter, str(parameter)

    def at(self, parameter):
        return Ledge(parameter)

    def score(self, genes, seeds, checking=False):
        return Scores(np.minimum(((genes - self.parameter) ** 2).sum(axis=1), 0.06**2))


@pytest.mark.parametrize("order", [(0.5, 0.7), (0.7, 0.5)])
def test_stepping_stones_reach_what_a_direct_hand_over_cannot(order, monkeypatch):
    monkeypatch.setattr(stepping_stones, "PATIENCE", 600)
    problem, far = mtrl.Problem(map(Ledge, order)), order.index(0.7)
    options = {"budget": 40_000, "settings": {"sigma": 0.005, "growth": 1, "heir_growth": 1}}
    assert not mtrl.train(problem, **options).tasks[far].solved
    result = mtrl.train(problem, stepping_stones=True, **options)
    assert [row.solved for row in result.tasks] == [True, True]
    with pytest.warns(UserWarning, match="no stepping stones"):
        control = mtrl.train(problem, stepping_stones=True, transfer=False, budget=5000)
    assert sum(row.evaluations for row in control.tasks) == 5000
    assert sum(row.evaluations for row in result.tasks) < result.evaluations <= 40_000


@pytest.mark.parametrize("solver", ["mfea", "emato-mkt"])
def test_two_objectives_give_a_front_with_igd_and_hypervolume(solver, tmp_path):
    line = np.column_stack([np.linspace(0, 1, 50), np.linspace(1, 0, 50)])

    def both(x):
        return np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])

    task = mtrl.FunctionTask(
        both, 0, 1, dimension=2, batched=True, objectives=2, reference_front=line
    )
    result = mtrl.train(mtrl.Problem([task, task]), solver, budget=8000, out=tmp_path)
    front, row = result.fronts[1], result.tasks[1]
    assert len(front) == 100
    assert (np.diff(front, axis=0) * [1, -1] > 0).all()
    np.testing.assert_array_equal(both(result.solutions[1]), front)
    igd = np.linalg.norm(line[:, None] - front, axis=2).min(axis=1).mean()
    assert row.best == pytest.approx(igd)
    assert igd < 0.01
    assert row.hypervolume == pytest.approx(np.diff([*front[:, 0], 1.1]) @ (1.1 - front[:, 1]))
    assert (
        len((tmp_path / "solutions.csv").read_text().splitlines())
        == 1 + len(result.fronts[0]) + 100
    )
    assert (tmp_path / "report" / "fronts.png").exists()


def test_a_users_solver_may_ask_in_any_order_but_not_outside_the_cube():
    class Backwards(mtrl_solvers.Solver):
        name, reach = "backwards", 1.0

        def generation(self):
            genomes = self.reach * self.rng.random((4, self.space.dimension))
            costs = yield mtrl_solvers.Batch(genomes, np.array([1, 0, 1, 0]))
            assert costs[0] == pytest.approx(bowl(3 * genomes[:1, :2] - 1)[0])

    problem = mtrl.Problem([bowl_task(3), bowl_task(2)])
    assert [row.evaluations for row in mtrl.train(problem, Backwards, budget=120).tasks] == [60, 60]
    Backwards.reach = 5.0
    with pytest.raises(mtrl.RunError, match="unit cube"):
        mtrl.train(problem, Backwards, budget=120)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: mtrl.FunctionTask(bowl, [0, 1], [1, 0]), "variable 1"),
        (lambda: mtrl.FunctionTask(bowl, 0, 1), "dimension="),
        (lambda: mtrl.FunctionTask(bowl, 0, 1, dimension=10**9), "at most"),
        (lambda: mtrl.Problem([bowl]), "FunctionTask"),
        (lambda: mtrl.Problem([]), "at least 1"),
        (lambda: mtrl.Problem([bowl_task()]).evaluate([[0.5, 0.5, 2]]), r"\[0, 1\]"),
        (lambda: mtrl.study(mtrl.Problem([bowl_task(objectives=2)]), "mfea"), "reference_point"),
        (lambda: mtrl.train(bowl_task()), "mtrl.Problem"),
        (lambda: mtrl.train("CartPole-v1"), "'CartPole-v1' is not a problem"),
        (lambda: mtrl.train(mtrl.Problem([bowl_task()]), transfer="no"), "True or False"),
        (lambda: mtrl.train(mtrl.Problem([bowl_task()]), out=3), "out must be a path"),
        (lambda: mtrl.FunctionTask(bowl, [0], [1], maximize="false"), "True or False"),
        (lambda: mtrl.double_pole(bias="no"), "True or False"),
        (lambda: mtrl.suite("three-task", off_centre="no"), "True or False"),
        (lambda: mtrl.double_pole(range(1, 10**12)), "at most 1,000"),
        (lambda: mtrl.Problem([bowl_task()]).evaluate("x"), "array of numbers"),
        (
            lambda: mtrl.train(mtrl.Problem([bowl_task()] * 2), stepping_stones=True),
            "differ in one number",
        ),
        (lambda: mtrl.study([mtrl.Problem([bowl_task()])] * 2), "two problems"),
    ],
)
def test_wrong_calls_name_their_cause(call, complaint):
    with pytest.raises(mtrl.InputError, match=complaint):
        call()
