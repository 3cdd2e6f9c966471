"""What a solver's genes mean after learning: a change of a policy's output layer."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from mtrl.controllers.network import Network
from mtrl.learning.settings import SETTINGS
from mtrl.tasks.control import ControlTask
from mtrl.tasks.problem import Problem
from mtrl_solvers.state import Stateful

_LEAST_VARIANCE = 1e-4  # of the largest: whitening a lesser direction would need huge weights


def _direction_count(network: Network) -> int:
    return min(SETTINGS.directions, network.layers[-1].terms[0].size + network.bias)


def output_genes(problem: Problem) -> tuple[np.ndarray, ...]:
    """The genes that each task reads after learning."""
    networks = [cast(Network, cast(ControlTask, task).controller) for task in problem.tasks]
    return tuple(np.arange(each.outputs * _direction_count(each)) for each in networks)


class OutputLayer(Stateful):
    """One task's. The middle of the cube is the policy that was handed over."""

    def __init__(self, task: ControlTask) -> None:
        self._task, self.statistics = task, task.adapter.statistics
        self.genes, self.directions = np.empty(0), np.empty((0, 0))

    @property
    def task(self) -> ControlTask:
        return self._task.but(adapter=self._task.adapter.with_statistics(self.statistics))

    def genes_of(self, genomes: np.ndarray) -> np.ndarray:
        """The whole network's, from the task's own part (..., directions * outputs) of genomes."""
        network, rows = cast(Network, self._task.controller), genomes.shape[:-1]
        amounts = (genomes - 0.5).reshape(*rows, network.outputs, len(self.directions))
        change = amounts @ self.directions * (SETTINGS.reach / network.weight_limit)
        blocks = network.split(genes := np.tile(self.genes, (*rows, 1)))
        blocks["output.weight"] += change[..., : blocks["output.weight"].shape[-1]]
        if network.bias:
            blocks["output.bias"] += change[..., -1]
        return np.asarray(genes.clip(0, 1, out=genes))

    def sources(self, observations: np.ndarray) -> np.ndarray:
        """What the output layer weighs for each observation, with a last 1 for any bias."""
        task, network = self.task, cast(Network, self._task.controller)
        weights = network.split(task.decode(self.genes).astype(float))

        def weigh(name: str, signal: np.ndarray) -> np.ndarray:
            bias = weights.get(f"{name}.bias", 0)
            return np.asarray(signal @ weights[f"{name}.weight"].T + bias)

        signals = network.signals(weigh, np.tanh, task.adapter.normalise(observations), None)
        sources = signals[network.layers[-1].terms[0].source]
        return np.asarray(np.c_[sources, np.ones((len(sources), int(network.bias)))])


def principal_directions(layers: Sequence[OutputLayer], observations: np.ndarray) -> np.ndarray:
    """(count, sources), whitened: each moves an output by 1, as a root mean square over all."""
    each = (layer.sources(observations) for layer in layers)
    variances, axes = np.linalg.eigh(sum(s.T @ s for s in each) / len(layers) / len(observations))
    deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE * (variances[-1] or 1)))
    count = _direction_count(cast(Network, layers[0].task.controller))
    return np.asarray((axes / deviations).T[::-1][:count])
