"""Several starts in one search of mt-es."""

import numpy as np
import pytest

from mtrl_solvers.ours.contest import Contest
from mtrl_solvers.parts.mirrored_search import MirroredSearch


def lone(place=0.5):
    return MirroredSearch(np.full(2, place), 0.01, 0)


def flat(search):
    return {key.removeprefix("shape."): array for key, array in search.state().items()}


def contest(count):
    """Start k is at k / 10."""
    made = Contest(lone(), count)
    for start, search in enumerate(made.searches):
        search.mean[:] = search.average[:] = start / 10
    return made


@pytest.mark.parametrize(("pairs", "counts"), [(9, [3, 3, 3]), (7, [2, 2, 3]), (2, [0, 1, 1])])
def test_each_start_moves_by_its_own_samples_as_it_would_alone(pairs, counts):
    whole, noise = contest(3), np.random.default_rng(0).normal(size=(pairs, 2))
    points = whole.points(noise)
    costs = -points.sum(axis=1)
    whole.update(noise, whole.weights(costs), 0)
    for start, own in enumerate(np.split(noise, np.cumsum(counts)[:-1])):
        alone = lone(start / 10)
        if len(own):
            alone.update(own, alone.weights(-alone.points(own).sum(axis=1)))
        np.testing.assert_equal(whole.searches[start].state() | whole.shape.state(), flat(alone))


def test_a_standing_is_the_recent_mean_rank_and_the_best_leads():
    whole = contest(2)
    whole.weights(np.array([7.0, 9, 1, 3]))
    gap = whole.ranks[0] - whole.ranks[1]
    assert gap == pytest.approx(0.1 * 2 / 4) and whole.leading is whole.searches[1]
    whole.weights(np.array([1.0, 3, 7, 9]))
    assert whole.ranks[0] - whole.ranks[1] == pytest.approx(0.9 * gap - gap)
    assert whole.leading is whole.searches[0]


@pytest.mark.parametrize(
    ("count", "progress", "pairs", "left"),
    [
        *((8, share, 99, left) for share, left in [(0.14, 8), (0.15, 4), (0.27, 4), (0.28, 2)]),
        *((8, 0.39, 99, 2), (8, 0.4, 99, 1), (5, 0.15, 99, 3), (5, 1, 99, 1), (2, 0.15, 99, 1)),
        *((8, 0, 31, 3), (8, 0.15, 16, 2), (8, 0, 3, 1)),
    ],
)
def test_the_worse_half_is_dropped_until_one_is_left_and_each_keeps_eight_pairs(
    count, progress, pairs, left
):
    whole = contest(count)
    whole.ranks[:] = -np.arange(count)
    whole.narrow(progress, pairs)
    assert whole.left.tolist() == list(range(count - left, count))
    assert whole.leading is whole.searches[-1]


def test_the_starts_learn_one_shape_from_all_their_samples():
    whole, noise = contest(2), np.random.default_rng(0).normal(size=(8, 2))
    weights, alone = whole.weights(whole.points(noise)[:, 0] ** 3), lone()
    whole.update(noise, weights, 0.3)
    alone.update(noise, weights / 2, 0.3)
    restored = contest(2)
    restored.restore(whole.state())
    assert alone.shape.factor.shape == (2, 2)
    for search in [*whole.searches, *restored.searches]:
        np.testing.assert_allclose(search.shape.factor, alone.shape.factor)
