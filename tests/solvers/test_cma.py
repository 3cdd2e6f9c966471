import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.ours.pace import Pace
from mtrl_solvers.parts.gaussian_search import learning_rates

with warnings.catch_warnings(action="ignore"):
    import cma

QUIET = {"popsize": 20, "verbose": -9}
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]


def ellipsoid(points, turn=TURN):
    return ((np.asarray(points) - 0.4) @ turn) ** 2 @ np.logspace(0, 5, 8)


def rastrigin(points, optimum):
    z = 30 * (points - optimum)
    return (z**2 - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=1)


def run(solver, functions, targets=None):
    """Each task's lowest cost and evaluations. A task that meets its target is retired."""
    lowest, spent = np.full(len(functions), np.inf), np.zeros(len(functions), dtype=int)
    while solver.evaluations < solver.space.budget and solver.active.any():
        genomes, tasks = solver.ask()
        costs = np.empty(len(tasks))
        for task in set(tasks.tolist()):
            costs[tasks == task] = own = functions[task](genomes[tasks == task])
            lowest[task], spent[task] = min(lowest[task], own.min()), spent[task] + len(own)
            if targets and lowest[task] < targets[task]:
                solver.retire(task)
        solver.tell(costs)
    return lowest, spent


def test_weights_and_rates_are_those_of_the_cma_package():
    ours, theirs = learning_rates(70, 20, False), cma.CMAEvolutionStrategy([0] * 70, 1, QUIET).sp
    np.testing.assert_allclose(ours.weights, theirs.weights, rtol=0.02)
    np.testing.assert_allclose(
        [ours.mu_eff, ours.c_1, ours.c_mu, ours.c_c],
        [theirs.weights.mueff, theirs.c1, theirs.cmu, theirs.cc],
        rtol=0.03,
    )


def test_it_needs_as_many_evaluations_as_the_cma_package():
    ours, theirs = [], []
    for seed in range(1, 6):
        solver = create("cma-es", SearchSpace(1, 8, 20_000), seed=seed)
        ours += run(solver, [ellipsoid], [1e-10])[1].tolist()
        rng = np.random.default_rng(seed)
        options = QUIET | {"randn": lambda *shape, rng=rng: rng.normal(size=shape), "seed": np.nan}
        reference, best = cma.CMAEvolutionStrategy([0.5] * 8, 1 / 12, options), np.inf
        while best >= 1e-10:
            points = reference.ask()
            reference.tell(points, (costs := ellipsoid(points)).tolist())
            best = costs.min()
        theirs.append(reference.countevals)
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.15)


def test_the_diagonal_model_learns_scales_in_linear_space():
    solver = create("mt-cma", SearchSpace(1, 8, 5_000), {"diagonal_above": 5})
    assert run(solver, [lambda points: ellipsoid(points, np.eye(8))])[0] < 1e-10
    large = create("mt-cma", SearchSpace(2, 5000, 1000))
    assert max(array.size for array in large.state().values()) == 5000


def test_the_largest_boost_works_on_two_genes():
    solver = create("mt-cma", SearchSpace(1, 2, 2000), {"boost": 100})
    assert run(solver, [lambda points: ((points - 0.3) ** 2).sum(axis=1)])[0] < 1e-4


def test_restarts_grow_the_population_and_escape_local_optima():
    solver = create("cma-es", SearchSpace(1, 5, 60_000), {"population": 8})
    assert run(solver, [lambda points: rastrigin(points, 0.3)], [1e-6])[0] < 1e-6
    restarts = solver.diagnostics()["restarts"][0]
    assert restarts > 0
    assert solver.diagnostics()["population"] == 8 * 2**restarts


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_mt_cma_finds_the_related_task_from_costs_alone(order):
    functions = [
        lambda points: rastrigin(points, 0.3),
        lambda points: ((points - 0.3) ** 2).sum(axis=1),
        lambda points: ((points - 0.8) ** 2).sum(axis=1),
    ]
    space, hard = SearchSpace(3, 15, 18_000), order.index(0)
    together, alone = (create("mt-cma", space, transfer=each) for each in (True, False))
    lowest = [run(solver, [functions[i] for i in order])[0][hard] for solver in (together, alone)]
    assert lowest[0] < 1e-6 < 1 < lowest[1]
    assert together.transfers[hard, order.index(1)] > 10 * together.transfers[hard, order.index(2)]


def test_unrelated_tasks_cost_mt_cma_little():
    functions = [ellipsoid, lambda points: ((points - 0.8) ** 2).sum(axis=1)]
    spent = [
        sum(
            run(
                create("mt-cma", SearchSpace(2, 8, 10**5), seed=s, transfer=on),
                functions,
                [1e-10] * 2,
            )[1].sum()
            for s in range(4)
        )
        for on in (True, False)
    ]
    assert spent[0] < 1.15 * spent[1]


@pytest.mark.parametrize("reallocate", [True, False])
def test_budget_leaves_a_task_that_keeps_ending_at_the_same_cost(reallocate):
    functions = [
        lambda points: 1 + (points[:, 0] - 0.8) ** 2,
        lambda points: rastrigin(points, 0.3),
    ]
    space = SearchSpace(2, 12, 40_000, genes=(np.arange(1), np.arange(12)))
    spent = run(create("mt-cma", space, {"reallocate": reallocate, "growth": 1}), functions)[1]
    assert spent[1] > 3 * spent[0] if reallocate else spent[1] == pytest.approx(spent[0], rel=0.02)


@pytest.mark.parametrize(
    ("best", "step", "record", "progress", "idle"),
    [
        (9.0, 1e-2, 9.0, 0.8, False),  # it sets records with wide steps
        (9.0, 5e-5, 9.0, 0.8, True),  # it only refines
        (9.0, 5e-7, 9.0, 0.8, False),  # it is about to converge
        (9.0, 1e-2, 6.0, 0.8, False),  # it needs three more stretches, and has four
        (9.0, 1e-2, 6.0, 0.9, True),  # it has two
    ],
)
def test_which_searches_are_idle(best, step, record, progress, idle):
    pace = Pace()
    pace.watch(SimpleNamespace(best=10.0, step=6e-5, population=20), record, 8000, progress)
    for _ in range(20):  # a twentieth of 8,000 evaluations
        assert not pace.idle
        pace.watch(SimpleNamespace(best=best, step=step, population=20), record, 8000, progress)
    assert pace.idle == idle


@pytest.mark.parametrize(
    ("settings", "noisy", "share"),
    [({}, False, 0.35), ({"slow_idle": False}, False, 0.5), ({}, True, 0.5)],
)
def test_the_second_half_of_the_budget_leaves_a_search_that_cannot_catch_up(settings, noisy, share):
    functions = [lambda points: rastrigin(points, 0.3), lambda points: rastrigin(points, 0.6)]
    space = SearchSpace(2, 30, 4000, noisy=noisy)
    solver = create("mt-cma", space, {"look_every": 1000} | settings)
    solver.searchers[0].record = -1e9
    assert run(solver, functions)[1][0] / 4000 == pytest.approx(share, abs=0.02)
