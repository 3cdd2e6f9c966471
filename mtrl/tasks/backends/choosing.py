"""The list of back ends."""

from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Controller
from mtrl.tasks.backends.backend import Backend, Simulation
from mtrl.tasks.backends.compiled import Compiled
from mtrl.tasks.backends.equations import Equations
from mtrl.tasks.backends.plain import Plain
from mtrl.tasks.backends.vector import Vector

BACKENDS: tuple[type[Backend], ...] = (Compiled, Equations, Vector, Plain)
"""The quickest first. The last fits every task."""


def choose_backend(simulation: Simulation, controller: Controller, adapter: Adapter) -> Backend:
    backends = (kind(simulation, controller, adapter) for kind in BACKENDS)
    return next(each for each in backends if each.fits())
