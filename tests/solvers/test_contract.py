"""What every registered solver promises."""

import dataclasses

import numpy as np
import pytest

from mtrl_solvers import Batch, SearchSpace, Solver, check_solver, create, register
from mtrl_solvers.registry import BUILT_IN
from mtrl_solvers.validation import InputError

pytestmark = pytest.mark.filterwarnings("error")
every_solver = pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
# These act only after restarts, late in a run, on two objectives, or on unrelated tasks.
TESTED_ELSEWHERE = ("reallocate", "slow_idle", "two_objective_rules", "probation", "fresh_starts")


def bowl(batch):
    return ((batch.genomes - 0.3) ** 2).sum(axis=1)


def drive(solver, costs_of=bowl, generations=10):
    """Each task's lowest cost. Every genome must be inside the cube."""
    lowest, last = np.full(solver.space.tasks, np.inf), solver.generations + generations
    while solver.generations < last:
        batch = solver.ask()
        assert 0 <= batch.genomes.min() <= batch.genomes.max() <= 1
        solver.tell(costs := costs_of(batch))
        np.fmin.at(lowest, batch.tasks, costs)
    return lowest


@every_solver
def test_the_public_checker_passes(kind):
    check_solver(kind)


@every_solver
def test_every_other_choice_of_a_setting_changes_the_search(kind):
    def spent_and_found(settings):
        solver = create(kind, SearchSpace(7, 6, 9000), {"population": 12} | settings)
        return [*drive(solver, generations=25), solver.evaluations]

    usual = spent_and_found({})
    for field in dataclasses.fields(kind.settings):
        default = getattr(kind.settings, field.name)
        others = [not default] if isinstance(default, bool) else field.metadata["choices"]
        for value in set(others) - {default}:
            if field.name not in TESTED_ELSEWHERE:
                assert spent_and_found({field.name: value}) != usual, (field.name, value)


@every_solver
@pytest.mark.parametrize("transfer", [True, False])
def test_it_descends_and_counts_transfers_only_when_they_are_on(kind, transfer):
    solver = create(kind, SearchSpace(3, 6, 10_000), {"population": 30}, transfer=transfer)
    assert drive(solver, generations=110).max() < 2e-3
    foreign = solver.transfers.sum() - solver.transfers.trace()
    assert (foreign > 0) == (transfer and kind.name != "cma-es")
    assert bowl(Batch(solver.recommend(2)[None], None)) < 1e-2


@every_solver
@pytest.mark.parametrize(
    ("tasks", "dimension", "population"), [(1, 1, 2), (3, 2, 3), (50, 4, 5), (2, 5000, 7)]
)
def test_odd_sizes(kind, tasks, dimension, population):
    population = max(population, 4 * hasattr(kind.settings, "diagonal_above"))
    genes = tuple(np.arange(max(1, dimension - task % 3)) for task in range(tasks))
    space = SearchSpace(tasks, dimension, 10**5, genes=genes)
    assert np.isfinite(drive(create(kind, space, {"population": population}), generations=22)).all()


@every_solver
@pytest.mark.parametrize("cost", [np.nan, np.inf, -np.inf, 1e308, 0.0])
def test_hostile_costs(kind, cost):
    solver = create(kind, SearchSpace(2, 3, 10**4), {"population": 6})
    with np.errstate(over="ignore"):
        drive(solver, lambda batch: np.full(len(batch.tasks), cost), 25)
        drive(
            solver, lambda batch: np.where(batch.genomes[:, 0] > 0.5, cost, -1e308 * (cost > 0)), 25
        )
    assert np.isfinite(solver.recommend(0)).all()


@every_solver
def test_a_cost_that_is_not_finite_ranks_last(kind):
    solver = create(kind, SearchSpace(1, 3, 10**4))
    drive(solver, lambda batch: np.where(batch.genomes[:, 0] > 0.5, -np.inf, bowl(batch)))
    assert solver.recommend(0)[0] <= 0.5


@every_solver
def test_a_start_is_evaluated_in_the_first_generation(kind):
    starts = np.array([[0.3] * 4, [np.nan] * 4])
    lowest = drive(create(kind, SearchSpace(2, 4, 1000, starts=starts)), generations=1)
    assert lowest[0] == 0 < lowest[1]


@every_solver
def test_a_reopened_task_forgets_its_old_costs(kind):
    solver = create(kind, SearchSpace(2, 2, 10**5), {"population": 20})
    drive(solver, lambda batch: batch.genomes[:, 0] - 100, 2)
    solver.retire(1)
    drive(solver, generations=2)
    solver.reopen(1)
    drive(solver, generations=40)
    assert np.abs(solver.recommend(1) - 0.3).max() < 0.05


@every_solver
def test_under_noise_a_lucky_cost_does_not_last(kind):
    solver = create(kind, SearchSpace(1, 2, 10**5, noisy=True), {"population": 20})
    drive(solver, lambda batch: -100 - batch.genomes[:, 0], 1)
    drive(solver, generations=40)
    assert np.abs(solver.recommend(0) - 0.3).max() < 0.05


def test_ask_and_tell_must_alternate():
    solver = create("mfea", SearchSpace(2, 3, 1000))
    with pytest.raises(RuntimeError, match="ask"):
        solver.tell([1.0])
    solver.ask()
    with pytest.raises(RuntimeError, match="tell"):
        solver.ask()
    with pytest.raises(RuntimeError, match="between generations"):
        solver.state()
    with pytest.raises(InputError, match=r"shape \(100,\)"):
        solver.tell([1.0])


class Sampler(Solver):
    name = "sampler"

    def generation(self):
        yield from self.evaluate(self.draw())

    def draw(self):
        return self.rng.random(self.genomes.shape)


@pytest.mark.parametrize(
    ("draw", "complaint"),
    [
        (lambda self: self.genomes + 1, "not in the unit cube"),
        (lambda self: np.random.rand(*self.genomes.shape), "global random"),  # noqa: NPY002
        (lambda self: np.random.default_rng().random(self.genomes.shape), "two results"),
        (lambda self: self.genomes * np.cos(np.nan_to_num(self.costs.min())) ** 2, "transfer off"),
        (
            lambda self: self.__dict__.setdefault("_own", np.random.default_rng(0)).random(
                self.genomes.shape
            ),
            "restored",
        ),
    ],
)
def test_the_checker_catches_broken_solvers(draw, complaint):
    check_solver(Sampler)
    with pytest.raises(AssertionError, match=complaint):
        check_solver(type("Broken", (Sampler,), {"draw": draw}))


@pytest.mark.parametrize("name", ["mfea", "../x", "all", "x-no-transfer", ""])
def test_names_that_would_clash_are_refused(name):
    with pytest.raises(InputError, match="name"):
        register(type("Named", (Sampler,), {"name": name}))


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"rpm": 1}, "did you mean 'rmp'"),
        ({"rmp": 1.5}, "at most 1"),
        ({"rmp": "nan"}, "finite"),
        ({"population": "2.5"}, "whole number"),
        ({"population": 10_000}, "over the limit"),
    ],
)
def test_bad_settings_are_named(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        create("mfea", SearchSpace(10, 1000, 10**6), settings)
