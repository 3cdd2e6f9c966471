"""How hard a constraint pushes back. MuJoCo's impedance and reference acceleration."""

from mtrl_envs.bodies.mechanism import Softness
from mtrl_envs.compiler.folding import Number, at_least, at_most, power, same, where


def weight_and_spring(
    softness: Softness, mass: Number, depth: Number, stretch: Number = None
) -> tuple[Number, Number]:
    """MuJoCo's D, and the reference acceleration at rest, so far beyond the margin.

    With `stretch`, that is the length of the spring, and the depth decides only the impedance.
    """
    first, last = softness.first_impedance, softness.last_impedance
    impedance = first
    if not same(first, last):
        share = abs(depth) / at_least(softness.width, 1e-15)
        impedance = first + (last - first) * _sigmoid(softness, at_most(share, 1.0))
    stretch = depth if stretch is None else stretch
    return mass * (impedance / (1 - impedance)), stretch * (softness.stiffness * impedance)


def _sigmoid(softness: Softness, share: Number) -> Number:
    if same(softness.power, 1.0):
        return share
    late = share > softness.midpoint
    early_span, late_span = softness.midpoint, 1 - softness.midpoint
    part = where(late, (1 - share) / late_span, share / early_span)
    curve = where(late, late_span, early_span) * power(part, softness.power)
    return where(late, 1 - curve, curve)
