"""`actions` in torch, so that a policy and its exports end in the environment's action."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mtrl.controllers.actions import Actions, BoxActions, Choices, Nested, Switches


class ActionModule(nn.Module):
    """Maps outputs (..., size) to a tensor, or to a tuple or dict of them."""

    low: Tensor
    high: Tensor
    centre: Tensor
    reach: Tensor
    bounded: Tensor

    def __init__(self, actions: Actions) -> None:
        super().__init__()
        self.actions = actions
        self.dtype = torch.from_numpy(np.empty(0, getattr(actions, "dtype", np.int8))).dtype
        if isinstance(actions, Nested):
            self.parts = nn.ModuleList(map(ActionModule, actions.parts))
        if isinstance(actions, BoxActions):
            for name in ("low", "high", "centre", "reach", "bounded"):
                self.register_buffer(name, torch.tensor(getattr(actions, name)))

    def forward(self, outputs: Tensor) -> Any:
        actions = self.actions
        if isinstance(actions, Nested):
            pairs = zip(self.parts, actions.spans, strict=True)
            parts = tuple(part(outputs[..., span]) for part, span in pairs)
            return dict(zip(actions.keys, parts, strict=True)) if actions.kind == "dict" else parts
        if isinstance(actions, Choices):
            firsts = zip(actions.spans, actions.starts, strict=True)
            values = torch.stack([outputs[..., s].argmax(dim=-1) + n for s, n in firsts], dim=-1)
        elif isinstance(actions, BoxActions):
            squashed = self.centre + self.reach * torch.tanh(outputs).to(self.low.dtype)
            values = torch.where(self.bounded, squashed, outputs.to(self.low.dtype))
            values = torch.round(values) if actions.whole else values
            values = torch.minimum(torch.maximum(values, self.low), self.high)
        else:
            assert isinstance(actions, Switches)
            values = outputs > 0
        return values.to(self.dtype).reshape((*outputs.shape[:-1], *actions.shape))


def part_names(actions: Actions, name: str = "action") -> list[str]:
    """A name for each tensor of an action, in order: "action", or "action.force" and so on."""
    if not isinstance(actions, Nested):
        return [name]
    keys = actions.keys or range(len(actions.parts))
    pairs = zip(keys, actions.parts, strict=True)
    return [each for key, part in pairs for each in part_names(part, f"{name}.{key}")]
