"""A trained policy as plain arrays, and its file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.files import RUNS_OF_A_STUDY, read_arrays, write_arrays
from mtrl.controllers import actions
from mtrl.controllers.adapter import Adapter
from mtrl_solvers.validation import whole_number

_ARRAYS = ("observation_mean", "observation_scale")
_IN_HEADER = ("action_space", "observation_space", "observation_limit", "history", "names")


@dataclass(frozen=True)
class SavedPolicy:
    parameters: dict[str, np.ndarray]
    buffers: dict[str, np.ndarray]
    adapter: Adapter
    controller: dict[str, Any]
    task: str
    parameter: float | None
    spans: dict[str, Any] = field(default_factory=dict)
    """The least and the greatest value that training gave each of the task's numbers."""
    module: Any = None
    """A user's torch module, while the policy is in memory."""

    def write(self, directory: Path, task: int) -> None:
        adapter = {name: getattr(self.adapter, name) for name in _ARRAYS}
        groups = {"parameter": self.parameters, "buffer": self.buffers, "adapter": adapter}
        arrays = {f"{kind}.{key}": part for kind in groups for key, part in groups[kind].items()}
        header = {"controller": self.controller, "task": self.task, "parameter": self.parameter}
        header["spans"] = self.spans
        header["adapter"] = {name: getattr(self.adapter, name) for name in _IN_HEADER}
        write_arrays(policy_path(directory, task), arrays, header)

    @classmethod
    def read(cls, directory: Path, task: int) -> "SavedPolicy":
        whole_number("task", task, 0, count_policies(directory) - 1)
        arrays, header = read_arrays(policy_path(directory, task))

        def group(kind: str) -> dict[str, np.ndarray]:
            prefix = f"{kind}."
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        try:
            stored = group("adapter")
            rest = header.pop("adapter", None) or {"action_space": _actions_of_version_1(stored)}
            adapter = Adapter(stored["observation_mean"], stored["observation_scale"], **rest)
            return cls(group("parameter"), group("buffer"), adapter, **header)
        except (TypeError, KeyError):
            raise InputError(f"{policy_path(directory, task)} is not a policy file") from None


def _actions_of_version_1(stored: dict[str, np.ndarray]) -> actions.Description:
    low, high = stored["action_low"], stored["action_high"]
    if low.dtype.kind == "i":
        return actions.discrete(int(high - low) + 1, int(low))
    return actions.box(low, high, np.float32)


def read_policies(directory: Path) -> list[SavedPolicy]:
    return [SavedPolicy.read(directory, index) for index in range(count_policies(directory))]


def count_policies(directory: Path) -> int:
    if not directory.exists():
        raise InputError(f"{directory} does not exist")
    found = [path.stem.removeprefix("task-") for path in directory.glob("policies/task-*")]
    if numbers := [int(number) for number in found if number.isdecimal()]:
        return max(numbers) + 1
    if inner := next(directory.glob(f"{RUNS_OF_A_STUDY}/policies"), None):
        raise InputError(f"{directory} is a study; name one of its runs, such as {inner.parent}")
    raise InputError(f"{directory} has no policies; name the directory of a run on control tasks")


def policy_path(directory: Path, task: int) -> Path:
    return directory / "policies" / f"task-{task}.safetensors"
