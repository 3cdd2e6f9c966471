"""MFEA-DGD (Liu, Li, Zhang, Liang and Zhu). Equation numbers are the paper's."""

from dataclasses import dataclass

import numpy as np

from mtrl_solvers.parts.mating import Couples
from mtrl_solvers.parts.operators import clip_to_cube
from mtrl_solvers.parts.selection import fittest
from mtrl_solvers.settings import Settings, setting
from mtrl_solvers.solver import Diagnostics, Rounds, SearchSpace, Solver

_HUGE = 1e100  # bounds cost differences, so that their squares stay finite


@dataclass(frozen=True)
class DgdSettings(Settings):
    rmp: float = setting(
        0.7, "chance that parents of different tasks cross", 0, 1, of_transfer=True
    )
    probes: int = setting(1, "M: directions in which each parent's slope is measured", 1, 1000)
    smoothing: float = setting(0.1, "gamma: the weight of the old L in Eq. 13", 0, 1)
    rules: str = setting(
        "paper", "the printed rules, or those of MTO-Platform's port", choices=("paper", "code")
    )
    gradient: bool = setting(True, "take the gradient step")
    hyper_rectangle: bool = setting(True, "make each couple's second child by Algorithm 6")


def quasi_gradient(directions: np.ndarray, rise: np.ndarray, sigma: float) -> np.ndarray:
    """Algorithm 4, from directions (..., M, genes) and f(p + s x) - f(p - s x) (..., M)."""
    return np.einsum("...m,...md->...d", rise / sigma, directions)


def gradient_transform(first: np.ndarray, second: np.ndarray, chi: np.ndarray) -> np.ndarray:
    """Algorithm 5 with the first row of Eq. 14, on parents that have taken their step."""
    return second + (1 + chi) / 2 * (first - second)


class MfeaDgd(Solver):
    """MFEA whose crossover and mutation follow estimated gradients."""

    name = "mfea-dgd"
    settings: DgdSettings = DgdSettings()

    @classmethod
    def numbers_per_task(cls, space: SearchSpace, settings: DgdSettings) -> int:
        return (2 + 2 * settings.probes) * settings.population * space.dimension

    def initialise(self) -> Rounds:
        yield from super().initialise()
        self.lipschitz = np.zeros(self.space.tasks)
        self.sigma = 0.0

    def generation(self) -> Rounds:
        """Algorithm 3."""
        settings, rng = self.settings, self.rng
        tasks, size, dimension = self.genomes.shape
        as_code = settings.rules == "code"
        self.sigma = 10.0 ** -int(rng.integers(1, 6 if as_code else 5))
        directions = rng.standard_normal((tasks, size, settings.probes, dimension))
        reach, centres = self.sigma * directions, self.genomes[:, :, None]
        probes = np.concatenate([centres + reach, centres - reach], axis=1)
        probes = clip_to_cube(probes).reshape(tasks, -1, dimension)
        probe_costs = yield from self.evaluate(probes)

        ahead, behind = np.moveaxis(probe_costs.reshape(tasks, 2, size, -1), 1, 0)
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = np.array([ahead - behind, ahead + behind - 2 * self.costs[..., None]])
        rise, bend = np.where(np.abs(slopes) < _HUGE, slopes, 0)
        gradients = quasi_gradient(directions, rise, self.sigma)

        couples = Couples(self, settings.rmp)
        if as_code:
            lipschitz = self._largest_norm_so_far(gradients, couples)
        else:
            lipschitz = self._running_curvature(np.abs(bend).max(axis=(1, 2)) / self.sigma**2)
        # Where every probe ties, as on a plateau, L is 0 and there is no step to take.
        rate = self.sigma / np.where(lipschitz > 1 / _HUGE, lipschitz, np.inf) * settings.gradient
        descended = self.genomes - rate[..., None] * gradients  # Eq. 10

        children = descended.reshape(-1, dimension)[couples.parents]
        first, second = children[:, couples.mating]
        crossed = self._cross(first, second, couples.child_tasks[1, couples.mating])
        children[0, couples.mating], children[1, couples.mating] = crossed
        children = clip_to_cube(couples.by_task(children))
        costs = yield from self.evaluate(children)
        groups = (self.genomes, self.costs), (children, costs), (probes, probe_costs)
        self.genomes, self.costs = fittest(size, *groups)

    def _running_curvature(self, curvature: np.ndarray) -> np.ndarray:
        """Eq. 13. The tasks share one L, unless transfer is off."""
        latest = np.full_like(curvature, curvature.max()) if self.transfer else curvature
        old, gamma = self.lipschitz, self.settings.smoothing
        # A generation that measured nothing leaves L as it was; the first measurement sets it.
        averaged = np.where(old > 0, (1 - gamma) * latest + gamma * old, latest)
        self.lipschitz = np.where(latest > 0, averaged, old)
        return self.lipschitz[:, None]

    def _largest_norm_so_far(self, gradients: np.ndarray, couples: Couples) -> np.ndarray:
        """(tasks, population) the port's L, which grows from couple to couple."""
        norms = np.linalg.norm(gradients, axis=2)
        in_turn = norms.ravel()[couples.parents].max(axis=0)
        in_turn = in_turn.reshape(1 if self.transfer else len(norms), -1)
        norms.ravel()[couples.parents] = np.maximum.accumulate(in_turn, axis=1).ravel()
        self.lipschitz = norms.max(axis=1)
        return norms

    def _cross(
        self, first: np.ndarray, second: np.ndarray, second_tasks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        as_code, rng = self.settings.rules == "code", self.rng
        chi = (
            rng.uniform(-0.6, 0.6, first.shape) if as_code else rng.uniform(0, 0.6, (len(first), 1))
        )
        child = clip_to_cube(gradient_transform(first, second, chi))
        if not self.settings.hyper_rectangle:
            return child, gradient_transform(second, first, chi)
        if self.generations % 2 == 0:  # Algorithm 6
            return child, 1 - child
        width = 0.3 if as_code else 0.5
        scaling = rng.uniform(1 - width, 1 + width, (len(first), 1))
        extremes = self.genomes.max(axis=1) + self.genomes.min(axis=1)
        return child, scaling * extremes[second_tasks] - child

    def diagnostics(self) -> Diagnostics:
        rate = self.sigma / np.where(self.lipschitz > 1 / _HUGE, self.lipschitz, np.inf)
        return {"sigma": self.sigma, "learning_rate": rate}
