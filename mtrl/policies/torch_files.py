"""A policy as the bytes of a torch.export archive, or of an ONNX file."""

import contextlib
import io
import logging
import warnings
from typing import Any

import torch

from mtrl.controllers.action_modules import part_names
from mtrl.controllers.policy import Policy

# The newest that onnxruntime 1.17 opens. Boards often come with a runtime that old.
_IR_VERSION, _OPSET = 9, 20


class _Stateless(torch.nn.Module):
    def __init__(self, policy: Policy) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observation: torch.Tensor, memory: torch.Tensor | None = None) -> Any:
        action, memory = self.policy.step(observation, memory)
        return (action, memory) if self.policy.memory_size else action


def exported(policy: Policy, kind: str) -> bytes:
    examples: tuple[torch.Tensor, ...] = (torch.zeros(2, *policy.observation_shape),)
    if policy.memory_size:
        examples += (torch.zeros(2, policy.memory_size),)
    batch = torch.export.Dim("batch")
    shapes = tuple({0: batch} for _ in examples)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        program = torch.export.export(_Stateless(policy).eval(), examples, dynamic_shapes=shapes)
        return _onnx(program, policy) if kind == "onnx" else _archive(program)


def _archive(program: torch.export.ExportedProgram) -> bytes:
    program.example_inputs = None  # they would be pickled
    content = io.BytesIO()
    torch.export.save(program, content)
    return content.getvalue()


def _onnx(program: torch.export.ExportedProgram, policy: Policy) -> bytes:
    remembers = bool(policy.memory_size)
    converted: Any = torch.onnx.export(
        program,
        input_names=["observation"] + ["memory"] * remembers,
        output_names=part_names(policy.actions.actions) + ["next_memory"] * remembers,
        opset_version=_OPSET,
        verbose=False,
    )
    model = converted.model_proto
    model.ir_version = _IR_VERSION
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        part.ClearField("metadata_props")  # torch's stack traces, in a field of IR version 10
    return bytes(model.SerializeToString())
