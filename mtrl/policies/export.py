"""Policies as files that run without mtrl."""

import contextlib
import importlib.util
import io
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch

from mtrl.basics import arguments
from mtrl.basics.errors import RunError, missing_extra
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.controllers.action_modules import part_names
from mtrl.controllers.policy import Policy, load_policy
from mtrl.controllers.saved import count_policies
from mtrl_solvers.validation import unknown_name

SUFFIXES = {"torch": "pt2", "onnx": "onnx"}


class _Stateless(torch.nn.Module):
    def __init__(self, policy: Policy) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observation: torch.Tensor, memory: torch.Tensor | None = None) -> Any:
        action, memory = self.policy.step(observation, memory)
        return (action, memory) if self.policy.memory_size else action


def has_onnx() -> bool:
    return all(importlib.util.find_spec(name) for name in ("onnx", "onnxscript"))


def export(
    directory: str | os.PathLike[str],
    *,
    kind: str | None = None,
    task: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> list[Path]:
    """Write task-N.pt2 and task-N.onnx, and return their paths. Both take a batch of any size.

    Args:
        kind: "torch" or "onnx". The default is both, if the `onnx` extra is installed.
        task: only this one.
        out: a directory that does not have those files. The default is export/ in the run's.
    """
    if kind not in (None, *SUFFIXES):
        raise unknown_name("format", kind, SUFFIXES)
    count_policies(directory := arguments.path("directory", directory))
    formats = [kind] if kind else list(SUFFIXES)
    if "onnx" in formats and not has_onnx():
        if kind:
            raise missing_extra("ONNX", "onnx")
        warnings.warn(str(missing_extra("ONNX", "onnx")), stacklevel=2)
        formats.remove("onnx")
    return list(
        _write(directory, formats, task, None if out is None else arguments.path("out", out))
    )


def _write(
    directory: Path, formats: Sequence[str], task: int | None, out: Path | None
) -> Iterator[Path]:
    tasks = range(count_policies(directory)) if task is None else [task]
    policies = {index: load_policy(directory, index) for index in tasks}
    folder = out or directory / "export"
    paths = {(i, kind): folder / f"task-{i}.{SUFFIXES[kind]}" for i in tasks for kind in formats}
    for path in paths.values() if out else ():
        check_new_file(path)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    for (index, kind), path in paths.items():
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                contextlib.redirect_stdout(io.StringIO()),
            ):
                content = exported(policies[index], kind)
        except Exception as error:
            reason = str(error).strip().splitlines()[0]
            raise RunError(f"torch cannot export policy {index} as {kind}: {reason}") from error
        write_atomically(path, content)
        yield path


def exported(policy: Policy, kind: str) -> bytes:
    examples: tuple[torch.Tensor, ...] = (torch.zeros(2, *policy.observation_shape),)
    if policy.memory_size:
        examples += (torch.zeros(2, policy.memory_size),)
    batch = torch.export.Dim("batch")
    shapes = tuple({0: batch} for _ in examples)
    program = torch.export.export(_Stateless(policy).eval(), examples, dynamic_shapes=shapes)
    if kind == "onnx":
        converted: Any = torch.onnx.export(
            program,
            input_names=["observation", "memory"][: len(examples)],
            output_names=part_names(policy.actions.actions) + ["next_memory"] * (len(examples) - 1),
            verbose=False,
        )
        return bytes(converted.model_proto.SerializeToString())
    program.example_inputs = None  # they would be pickled
    content = io.BytesIO()
    torch.export.save(program, content)
    return content.getvalue()
