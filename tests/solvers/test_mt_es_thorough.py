"""What mt-es does with a large budget: several starts, a shape, and a population that fits."""

import numpy as np
import pytest

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.ours.contest import Contest
from mtrl_solvers.parts.mirrored_search import MirroredSearch
from mtrl_solvers.parts.step_shape import StepShape


def solved(cost, genes, budget, seed=0, tasks=1, transfer=True, **settings):
    space = SearchSpace(tasks, genes, budget)
    solver, sizes = create("mt-es", space, settings, seed=seed, transfer=transfer), []
    while solver.evaluations < budget or not solver.between_generations:
        genomes, _ = solver.ask()
        solver.tell(cost(genomes))
        sizes.append(len(genomes))
    return solver, sizes


def test_a_shape_is_learnt_by_hand():
    search = MirroredSearch(np.full(2, 0.5), sigma=0.1, usual=0)
    noise = np.array([[1.0, 0], [0, 2.0]])
    search.update(noise, np.array([0.7, 0.1, 0.3, -0.1]), shape_rate=1.5)
    rate = 1.5 * 2 / (4**2 + 1)
    stretched = 1 + rate / 2 * np.array([0.3 * 1, -0.3 * 4])
    np.testing.assert_allclose(
        factor := search.shape.factor, np.diag(stretched / np.sqrt(np.mean(stretched**2)))
    )
    first = search.points(noise)[0] - search.mean
    np.testing.assert_allclose(first, [search.sigma * factor[0, 0], 0])


def test_many_genes_get_a_scale_each():
    shape, noise = StepShape(), np.zeros((2, 601))
    noise[0, 0], noise[1, 1] = 1, 2
    shape.learn(noise, np.array([0.7, 0.1, 0.3, -0.1]), 3)
    rate = 3 * 2 / (603**2 + 1) * 603 / 3
    scales = np.r_[np.exp(rate / 2 * np.array([0.3 * 1, -0.3 * 4])), np.ones(599)]
    expected = scales / np.sqrt(np.mean(scales**2))
    np.testing.assert_allclose(shape.steps(np.ones((1, 601)))[0], expected, rtol=1e-12)


def test_the_step_grows_to_twice_the_usual_one_and_no_further():
    """On a slope the step always wants to grow."""
    space = SearchSpace(1, 4, 2400, noisy=True, step_sizes=(0.001,))
    solver = create("mt-es", space)
    while solver.evaluations < 2400:
        solver.tell(solver.ask().genomes.sum(axis=1))
    assert solver.diagnostics()["step_size"] == pytest.approx([0.002])


def test_a_shape_finds_the_way_along_a_slanting_valley():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]

    def cost(genomes):
        return (((genomes - 0.6) @ turn * np.logspace(0, 3, 10)) ** 2).sum(axis=-1)

    round_, shaped = (
        cost(solved(cost, 10, 15_000, population=64, shape_rate=rate)[0].recommend(0))
        for rate in (0, 3)
    )
    assert shaped < 1e-6 < 1e-3 < round_


def test_several_starts_find_the_deeper_of_two_like_basins():
    def cost(genomes):
        x = genomes[..., 0] - 0.5
        rest = ((genomes[..., 1:] - 0.5) ** 2).sum(axis=-1)
        return rest - np.minimum(abs(x), np.where(x > 0, 0.3, 0.1))

    def deep(starts):
        settings = {"population": 128, "sigma": 0.002, "starts": starts}
        return sum(
            cost(solved(cost, 4, 25_000, s, **settings)[0].recommend(0)) < -0.2 for s in range(12)
        )

    assert deep(8) == 12 > deep(1)


@pytest.mark.parametrize(
    ("progress", "pairs", "left"),
    [(0.14, 128, 8), (0.15, 128, 4), (0.27, 128, 4), (0.28, 128, 2), (0.4, 128, 1), (0, 24, 3)],
)
def test_the_worse_half_of_the_starts_is_dropped(progress, pairs, left):
    contest = Contest(MirroredSearch(np.full(2, 0.5), 0.1, 0), 8)
    contest.weights(-np.arange(256.0))
    contest.narrow(progress, pairs)
    assert contest.left.tolist() == list(range(8 - left, 8))
    assert contest.leading is contest.searches[-1]


def test_the_population_shrinks_to_leave_each_search_its_generations():
    def cost(genomes):
        return ((genomes - 0.6) ** 2).sum(axis=1)

    settings = {"population": 256, "generations": 50, "transfer": False}
    sizes = [solved(cost, 5, 20_000, tasks=n, **settings)[1][-1] for n in (1, 4, 40)]
    assert sizes == [256, 100, 24]
