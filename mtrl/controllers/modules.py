"""Any torch module as a controller."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.func import functional_call, vmap

from mtrl.basics.errors import InputError
from mtrl.basics.importing import import_subclass, importable_name
from mtrl.basics.limits import MAX_DIMENSION
from mtrl.controllers.network import Controller, Forward, checked_weight_limit
from mtrl_solvers.validation import whole_number


def build_module(source: Any, inputs: int, outputs: int) -> torch.nn.Module:
    """From a module, a callable of (inputs, outputs), or the text "package.module:Class"."""
    if isinstance(source, str):
        source = import_subclass(source, "controller", torch.nn.Module, "torch.nn.Module")
    if isinstance(source, torch.nn.Module):
        module = copy.deepcopy(source)
    else:
        # A fixed seed gives random buffers the same values wherever the module is built.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            try:
                module = source(inputs, outputs)
            except TypeError as error:
                raise InputError(
                    f"cannot call the controller with (inputs, outputs): {error}"
                ) from error
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"the controller gave {module!r}, not a torch.nn.Module")
    return module.float().eval().requires_grad_(False)


class ModuleController(Controller):
    """A module maps (batch, inputs) to (batch, outputs).

    One that has a `memory_size` maps (observations, memory) to (outputs, memory) instead.
    """

    def __init__(self, source: Any, inputs: int, outputs: int, weight_limit: float) -> None:
        self.module = build_module(source, inputs, outputs)
        self.source = source if isinstance(source, str) else importable_name(source)
        self.inputs, self.outputs = inputs, outputs
        self.weight_limit = checked_weight_limit(weight_limit)
        self.memory_size = getattr(self.module, "memory_size", 0)
        whole_number("the number of weights", self.size, 1, MAX_DIMENSION)

        weights, observations = np.zeros((2, self.size), np.float32), np.zeros((2, inputs), "f4")
        for self.vectorised in (True, False):  # vmap cannot take every operation
            try:
                with warnings.catch_warnings(action="error"):
                    shape = self.population(weights)(observations, np.arange(2)).shape
                break
            except Exception as error:
                if not self.vectorised:
                    raise InputError(f"the controller fails on {inputs} inputs: {error}") from error
        if shape != (2, outputs):
            raise InputError(f"the controller gives outputs of shape {shape[1:]}, not ({outputs},)")

    @property
    def blocks(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(value.shape) for name, value in self.module.named_parameters()}

    def buffers(self) -> dict[str, np.ndarray]:
        return {name: value.numpy() for name, value in self.module.named_buffers()}

    def description(self) -> dict[str, Any]:
        return {"module": self.source, "inputs": self.inputs, "outputs": self.outputs}

    def single(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The weights go into the module itself, so one episode must end before the next begins."""
        parts, module = self.split(weights), self.module
        for name, parameter in module.named_parameters():
            parameter.copy_(torch.tensor(parts[name]))
        memory = torch.zeros(1, self.memory_size)

        def forward(observation: np.ndarray) -> np.ndarray:
            nonlocal memory
            seen = torch.from_numpy(observation[None].copy())
            if not self.memory_size:
                return module(seen).numpy()[0]
            outputs, memory = module(seen, memory)
            return outputs.numpy()[0]

        return forward

    def population(self, weights: np.ndarray) -> Forward:
        everyone = {name: torch.tensor(part) for name, part in self.split(weights).items()}
        memory = torch.zeros(len(weights), self.memory_size)

        def one(parameters: dict[str, torch.Tensor], seen: torch.Tensor, kept: torch.Tensor) -> Any:
            if not self.memory_size:
                return functional_call(self.module, parameters, (seen[None],))[0], kept
            output, kept = functional_call(self.module, parameters, (seen[None], kept[None]))
            return output[0], kept[0]

        def forward(observations: np.ndarray, episodes: np.ndarray) -> np.ndarray:
            seen, rows = torch.from_numpy(observations), torch.from_numpy(episodes)
            if self.vectorised:
                running = {name: part[rows] for name, part in everyone.items()}
                outputs, memory[rows] = vmap(one)(running, seen, memory[rows])
                return outputs.numpy()
            each = []
            for row, observation in zip(rows, seen, strict=True):
                own = {name: part[row] for name, part in everyone.items()}
                output, memory[row] = one(own, observation, memory[row])
                each.append(output)
            return torch.stack(each).numpy()

        return forward
