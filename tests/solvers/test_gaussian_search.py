"""The guards around one CMA-ES, which its transcription does not reach."""

import math

import numpy as np
import pytest

from mtrl_solvers.parts.gaussian_search import GaussianSearch


def begun(genes=3, sigma=0.01, diagonal=False):
    return GaussianSearch(np.zeros(genes), sigma, 6, diagonal)


def tell(search, costs=range(6), noise=None):
    if noise is None:
        noise = np.random.default_rng(search.age).normal(size=(6, len(search.mean)))
    search.update(noise, search.shape(noise), np.array(costs, dtype=float))


@pytest.mark.parametrize(
    ("costs", "last_progress"),
    [
        ([0, 1, 2, 3, 4, 5], 1),
        ([5, 4, 3, 2, 1, -1], 2),
        ([0, 1, 2, 2.5, 9, 9], 2),
        ([0, 0, 0, 3, 3, 3], 1),
    ],
)
def test_progress_is_a_better_best_or_a_better_median(costs, last_progress):
    search = begun()
    tell(search)
    tell(search, costs)
    assert (search.age, search.last_progress) == (2, last_progress)


@pytest.mark.parametrize("costs", [[0] * 6, [np.inf] * 6, [1] * 5 + [1 + 1e-15]])
def test_ten_flat_generations_in_a_row_end_a_search(costs):
    search = begun()
    for told in [costs] * 9 + [[1] * 5 + [2]] + [costs] * 10:
        assert not search.converged
        tell(search, told)
    assert search.converged


def test_the_step_grows_at_most_by_e_and_to_the_width_of_the_cube():
    search, far = begun(), np.full((6, 3), 30.0)
    tell(search, noise=far)
    assert search.sigma == pytest.approx(0.01 * math.e)
    search.begin(np.zeros(3), 0.4, 4 * np.eye(3))
    tell(search, noise=far)
    assert search.sigma == 0.5


def test_a_large_covariance_is_factorised_only_now_and_then():
    search, fresh = begun(genes=60), []
    for _ in range(12):
        tell(search)
        fresh.append(np.allclose(search.factor.T @ search.factor, search.covariance, atol=1e-12))
    assert np.flatnonzero(fresh).tolist() == [7]  # 1 / (2 n (c_1 + c_mu)) is 8.9


@pytest.mark.parametrize("covariance", [np.array([0.0, 4]), np.array([[4.0, 9], [9, 4]])])
def test_a_broken_covariance_ends_a_search_that_can_still_be_sampled(covariance):
    search = begun(genes=2, diagonal=covariance.ndim == 1)
    search.begin(np.zeros(2), 0.1, covariance)
    assert search.converged and search.step == 0.1
    assert search.shape(np.array([[1.0, 2.0]])).tolist() == [[1, 2]]
