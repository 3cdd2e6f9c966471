"""Trained policies as torch modules."""

import os
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mtrl.basics.arguments import path
from mtrl.basics.errors import InputError
from mtrl.controllers.action_modules import ActionModule
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.modules import build_module
from mtrl.controllers.network import Network
from mtrl.controllers.observations import flatten
from mtrl.controllers.saved import SavedPolicy


class NetworkModule(nn.Module):
    """The module whose flat parameters a `Network` describes."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self._network, self.memory_size = network, network.memory_size
        *hidden, output = (
            nn.Linear(terms[0].size, units, network.bias) for _, units, terms, _ in network.layers
        )
        self.hidden, self.output = nn.ModuleList(hidden), output
        self.linear: nn.Module | None = None
        for _, units, terms, _ in network.layers:
            for term in terms[1:]:
                setattr(self, term.name, nn.Linear(term.size, units, bias=False))

    def forward(self, observations: Tensor, memory: Tensor | None = None) -> Any:
        def weigh(name: str, signal: Tensor) -> Any:
            return self.get_submodule(name)(signal)

        signals = self._network.signals(weigh, torch.tanh, observations, memory)
        first = signals[self._network.layers[0].name]
        return (signals["output"], first) if self.memory_size else signals["output"]


class Policy(nn.Module):
    """A trained controller. `env.step(policy.act(observation))` works for every environment.

    Called as a module, it maps an array, or a batch of them, to tensors. A recurrent policy
    remembers between calls: call `reset` at the start of each episode.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, network: nn.Module, adapter: Adapter) -> None:
        super().__init__()
        self.network, self.actions = network, ActionModule(adapter.actions)
        self.memory_size: int = getattr(network, "memory_size", 0)
        self.observation_shape = adapter.observation_mean.shape
        self._adapter = adapter
        self._memory: Tensor | None = None
        for name, array in zip(("mean", "scale"), adapter.statistics, strict=True):
            self.register_buffer(name, torch.tensor(array))

    def reset(self) -> None:
        self._memory = None

    def flatten(self, observation: Any) -> np.ndarray:
        """One observation of the environment, as the array that the module and its exports take."""
        described = self._adapter.observation_space or {"kind": "box"}
        try:
            return flatten(described, observation).reshape(self.observation_shape)
        except (TypeError, ValueError, LookupError) as error:
            mend = "" if self._adapter.observation_space else "; try gymnasium.spaces.flatten"
            raise InputError(f"this is not one observation of the task ({error}){mend}") from None

    def act(self, observation: Any) -> Any:
        """From one observation as the environment gives it, to the action as it takes it."""
        with torch.no_grad():
            outputs, self._memory = self._outputs(self.flatten(observation), self._memory)
        return self._adapter.actions.of(outputs.numpy())

    def forward(self, observation: Any) -> Any:
        action, self._memory = self.step(observation, self._memory)
        return action

    def step(self, observation: Any, memory: Tensor | None = None) -> tuple[Any, Tensor | None]:
        """The action and the next memory (batch, memory_size), with no state kept."""
        outputs, memory = self._outputs(observation, memory)
        return self.actions(outputs), memory

    def _outputs(self, observation: Any, memory: Tensor | None) -> tuple[Tensor, Tensor | None]:
        seen = torch.as_tensor(observation, dtype=torch.float32)
        batch = seen.shape[: seen.ndim - len(self.observation_shape)]
        if seen.shape[len(batch) :] != self.observation_shape:
            raise InputError(
                f"an observation has the shape {self.observation_shape}, not {tuple(seen.shape)}; "
                "policy.act takes the environment's own"
            )
        seen = (seen.reshape(-1, self.mean.shape[0]) - self.mean) / self.scale
        if (limit := self._adapter.observation_limit) is not None:
            seen = seen.clamp(-limit, limit)
        if not self.memory_size:
            output = self.network(seen)
        else:
            kept = seen.new_zeros(seen.shape[0], self.memory_size) if memory is None else memory
            output, memory = self.network(seen, kept)
        return output.reshape((*batch, self._adapter.outputs)), memory


def to_module(saved: SavedPolicy, module: Any = None) -> Policy:
    """`module` is the controller that was trained, where it cannot be imported by name."""
    adapter, described = saved.adapter, saved.controller
    if "network" in described:
        module = lambda *_: NetworkModule(Network(**described["network"]))  # noqa: E731
    elif (module := _first(module, saved.module, described["module"])) is None:
        raise InputError(
            "this policy's torch module cannot be imported by name; in Python, give it to "
            "mtrl.load_policy as controller="
        )
    network = build_module(module, adapter.inputs, adapter.outputs)
    own = dict(network.named_parameters()) | dict(network.named_buffers())
    arrays = saved.parameters | saved.buffers
    if {k: tuple(v.shape) for k, v in own.items()} != {k: v.shape for k, v in arrays.items()}:
        raise InputError(f"{type(network).__name__} has other parameters than the saved policy")
    for name, tensor in own.items():
        tensor.copy_(torch.tensor(arrays[name]))
    return Policy(network, adapter).eval()


def _first(*candidates: Any) -> Any:
    return next((each for each in candidates if each is not None), None)


def load_policy(
    directory: str | os.PathLike[str], task: int = 0, *, controller: Any = None
) -> Policy:
    """A run's best policy for a task, as a torch module from observation to action.

    `controller` is needed only for a user's own module that cannot be imported by name: give
    what training was given.
    """
    return to_module(SavedPolicy.read(path("directory", directory), task), controller)
