"""A controller that plays one episode, a step at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtrl.controllers import kernels
from mtrl.controllers.actions import BoxActions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller, Network
from mtrl.controllers.observations import flatten

Act = Callable[[Any], Any]
"""From the environment's observation to its action."""


class Actor:
    def __init__(
        self,
        controller: Controller,
        adapter: Adapter,
        observation_space: Any,
        explore: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """`explore` is given a `Network`'s inputs and outputs, and gives the outputs that act."""
        self._controller, self._actions, self._explore = controller, adapter.actions, explore
        limit = np.full(adapter.inputs, adapter.observation_limit or np.inf)
        self._seen = np.array([np.zeros_like(limit), *adapter.statistics, limit], np.float32)
        described, self._flatten = adapter.observation_space, None
        if described is not None and described["kind"] != "box":
            self._flatten = lambda seen: flatten(described, seen, observation_space)
        self._slot = self._seen[0].reshape(adapter.observation_mean.shape)

    def begin(self, weights: np.ndarray, moments: np.ndarray | None = None) -> Act:
        """A new episode. What it sees is added to `moments` (2, inputs), as `observe` says."""
        sums = np.zeros((2, self._slot.size)) if moments is None else moments
        seen, slot, flat = self._seen, self._slot, self._flatten
        decide = self._deciding(np.ascontiguousarray(weights, np.float32), sums)

        def act(observation: Any) -> Any:
            try:
                slot[...] = observation if flat is None else flat(observation)
            except ValueError:  # the right numbers in another shape than the space says
                if flat is not None:
                    raise
                seen[0] = np.ravel(observation)
            return decide()

        return act

    def warm_up(self) -> None:
        """Compile, or load from the cache."""
        self._deciding(
            np.zeros(self._controller.size, np.float32), np.zeros((2, self._slot.size))
        )()

    def _deciding(self, weights: np.ndarray, sums: np.ndarray) -> Callable[[], Any]:
        network, actions, seen = self._controller, self._actions, self._seen
        if not isinstance(network, Network):
            forward = network.single(weights)

            def by_module() -> Any:
                kernels.observe(seen, sums)
                return actions.of(forward(seen[0]))

            return by_module

        bits = (
            kernels.BIAS * network.bias
            + kernels.RECURRENT * network.recurrent
            + kernels.LINEAR * network.linear
        )
        bounds, explore = np.empty((5, 0), np.float32), self._explore
        flat = isinstance(actions, BoxActions) and (actions.dtype, len(actions.shape)) == ("f4", 1)
        if isinstance(actions, BoxActions) and flat and not explore:
            rows = actions.low, actions.high, actions.centre, actions.reach, actions.bounded
            bits, bounds = bits + kernels.SQUASH, np.array(rows, np.float32)
        layout = np.array([bits, *network.hidden, network.outputs])
        memory = np.zeros(network.memory_size, np.float32)
        step, arguments = kernels.act, (seen, sums, layout, weights, memory, bounds)
        if explore:
            return lambda: actions.of(explore(seen[0], step(*arguments)))
        if bits & kernels.SQUASH:
            return lambda: step(*arguments)
        return lambda: actions.of(step(*arguments))
