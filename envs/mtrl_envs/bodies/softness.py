"""How hard a constraint pushes back. MuJoCo's impedance and reference acceleration.

An active row is a spring on an acceleration: its force is weight * (reference - acceleration).
"""

from mtrl_envs.bodies.mechanism import Softness
from mtrl_envs.compiler.folding import Number, at_most, power, where


def weight_and_spring(softness: Softness, mass: Number, depth: Number) -> tuple[Number, Number]:
    """MuJoCo's D, and the reference acceleration at rest, so far beyond the margin."""
    first, last = softness.first_impedance, softness.last_impedance
    impedance = first
    if first != last:
        impedance = first + (last - first) * _sigmoid(softness, abs(depth) / softness.width)
    return mass * (impedance / (1 - impedance)), depth * (softness.stiffness * impedance)


def _sigmoid(softness: Softness, share: Number) -> Number:
    share, middle, exponent = at_most(share, 1.0), softness.midpoint, softness.power
    if exponent == 1:
        return share
    rising = power(share, exponent) / middle ** (exponent - 1)
    return where(
        share > middle, 1 - power(1 - share, exponent) / (1 - middle) ** (exponent - 1), rising
    )
