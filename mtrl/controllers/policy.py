"""Trained policies as torch modules."""

import os
from typing import Any

import torch
from torch import Tensor, nn

from mtrl.basics.arguments import path
from mtrl.basics.errors import InputError
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.modules import build_module
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy


class NetworkModule(nn.Module):
    """The module whose flat parameters a `Network` describes."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        sizes = (network.inputs, *network.hidden)
        self.hidden = nn.ModuleList(
            nn.Linear(inputs, units, network.bias)
            for inputs, units in zip(sizes, network.hidden, strict=False)
        )
        self.output = nn.Linear(sizes[-1], network.outputs, network.bias)
        self.memory_size = network.hidden[0] if network.recurrent else 0
        if network.recurrent:
            self.feedback = nn.Linear(self.memory_size, self.memory_size, bias=False)

    def forward(self, signal: Tensor, memory: Tensor | None = None) -> Any:
        for index, layer in enumerate(self.hidden):
            if index == 0 and self.memory_size:
                signal = memory = torch.tanh(layer(signal) + self.feedback(memory))
            else:
                signal = torch.tanh(layer(signal))
        return (self.output(signal), memory) if self.memory_size else self.output(signal)


class Policy(nn.Module):
    """Maps an observation, or a batch of them, to the environment's action.

    Observations of a space other than a Box go through `gymnasium.spaces.flatten` first. A
    recurrent policy remembers between calls: call `reset` at the start of each episode.
    """

    mean: Tensor
    scale: Tensor
    low: Tensor
    high: Tensor
    bounded: Tensor
    centre: Tensor
    reach: Tensor

    def __init__(self, network: nn.Module, adapter: Adapter) -> None:
        super().__init__()
        self.network, self.discrete = network, adapter.discrete
        self.memory_size: int = getattr(network, "memory_size", 0)
        self.observation_shape = adapter.observation_mean.shape
        self._memory: Tensor | None = None
        constants = {
            "mean": adapter.observation_mean.ravel(),
            "scale": adapter.observation_scale.ravel(),
            "low": adapter.action_low,
            "high": adapter.action_high,
        } | dict(zip(("bounded", "centre", "reach"), adapter.squashing, strict=True))
        for name, array in constants.items():
            self.register_buffer(name, torch.tensor(array))

    def reset(self) -> None:
        self._memory = None

    def forward(self, observation: Any) -> Tensor:
        action, self._memory = self.step(observation, self._memory)
        return action

    def step(self, observation: Any, memory: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """The action and the next memory (batch, memory_size), with no state kept."""
        seen = torch.as_tensor(observation, dtype=torch.float32)
        batch = seen.shape[: seen.ndim - len(self.observation_shape)]
        if seen.shape[len(batch) :] != self.observation_shape:
            raise InputError(
                f"an observation has the shape {self.observation_shape}, not {tuple(seen.shape)}"
            )
        seen = (seen.reshape(-1, self.mean.shape[0]) - self.mean) / self.scale
        if not self.memory_size:
            output = self.network(seen)
        else:
            kept = seen.new_zeros(seen.shape[0], self.memory_size) if memory is None else memory
            output, memory = self.network(seen, kept)
        if self.discrete:
            return (output.argmax(dim=1) + self.low).reshape(batch), memory
        raw = output.reshape((*batch, *self.low.shape))
        squashed = torch.where(self.bounded, self.centre + self.reach * torch.tanh(raw), raw)
        return torch.minimum(torch.maximum(squashed, self.low), self.high), memory


def to_module(saved: SavedPolicy, module: Any = None) -> Policy:
    """`module` is the controller that was trained, where it cannot be imported by name."""
    adapter, described = saved.adapter, saved.controller
    if "network" in described:
        module = lambda *_: NetworkModule(Network(**described["network"]))  # noqa: E731
    elif module is None and (module := described["module"]) is None:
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


def load_policy(
    directory: str | os.PathLike[str], task: int = 0, *, controller: Any = None
) -> Policy:
    """A run's best policy for a task, as a torch module from observation to action.

    `controller` is needed only for a user's own module that cannot be imported by name: give
    what training was given.
    """
    return to_module(SavedPolicy.read(path("directory", directory), task), controller)
