"""The controller that a user's option names."""

from typing import Any

from mtrl.basics.errors import InputError
from mtrl.controllers.network import Controller, Network


def make_controller(
    controller: Any,
    inputs: int,
    outputs: int,
    hidden: Any,
    bias: bool,
    weight_limit: float,
    linear: bool,
) -> Controller:
    """`controller` is "mlp", "recurrent", or a torch module as `ModuleController` takes it."""
    if is_built_in(controller):
        recurrent = controller == "recurrent"
        return Network(inputs, outputs, hidden, bias, recurrent, weight_limit, linear)
    if isinstance(controller, str) and ":" not in controller:
        raise InputError(f"a controller is mlp, recurrent or module:Class, not {controller!r}")
    from mtrl.controllers.modules import ModuleController

    return ModuleController(controller, inputs, outputs, weight_limit)


def is_built_in(controller: Any) -> bool:
    return isinstance(controller, str) and controller in ("mlp", "recurrent")
