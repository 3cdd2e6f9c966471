"""Two links that hang from a hinge, with a motor only between them (Sutton, 1996)."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from mtrl_envs import maths
from mtrl_envs.model import Model

_GRAVITY = 9.8


class Acrobot(Model):
    LINK_LENGTH_1 = LINK_MASS_1 = LINK_MASS_2 = LINK_MOI = 1.0
    LINK_COM_POS_1 = LINK_COM_POS_2 = 0.5
    MAX_VEL_1, MAX_VEL_2, dt = 4 * maths.pi, 9 * maths.pi, 0.2
    book_or_nips = "book"
    action_space = Discrete(3)
    observation_names = "cos 1", "sin 1", "cos 2", "sin 2", "angular speed 1", "angular speed 2"
    action_names = ("torque + 1",)
    _quick = True
    _reach = (-3.14, -3.14, -8, -16), (3.14, 3.14, 8, 16)

    def start(self, rng: np.random.Generator) -> Any:
        return rng.uniform(-0.1, 0.1, 4).astype(np.float32)

    def step(self, state: Any, action: Any) -> Any:
        shoulder, elbow, *spins = maths.rk4(
            lambda now: self._slope(now, action - 1), state, self.dt
        )
        limits = self.MAX_VEL_1, self.MAX_VEL_2
        held = (maths.clip(spin, -limit, limit) for spin, limit in zip(spins, limits, strict=True))
        return maths.wrap(shoulder), maths.wrap(elbow), *held

    def observe(self, state: Any) -> Any:
        return *(f(angle) for angle in state[:2] for f in (maths.cos, maths.sin)), *state[2:]

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        return maths.where(self.ended(after), 0, -1)

    def ended(self, state: Any) -> Any:
        return maths.cos(state[0]) + maths.cos(state[0] + state[1]) < -1

    def _slope(self, state: Any, torque: Any) -> Any:
        """The mass matrix is [[whole, joint], [joint, outer]]."""
        shoulder, elbow, shoulder_spin, elbow_spin = state
        m1, m2, length = self.LINK_MASS_1, self.LINK_MASS_2, self.LINK_LENGTH_1
        inner_arm, outer_arm = self.LINK_COM_POS_1, self.LINK_COM_POS_2
        coupling, outer = m2 * length * outer_arm, m2 * outer_arm**2 + self.LINK_MOI
        sine, cosine = maths.sin(elbow), maths.cos(elbow)
        joint = outer + coupling * cosine
        whole = m1 * inner_arm**2 + m2 * length**2 + self.LINK_MOI + outer + 2 * coupling * cosine

        outer_sine = maths.sin(shoulder) * cosine + maths.cos(shoulder) * sine
        outer_weight = m2 * outer_arm * _GRAVITY * outer_sine
        inner_weight = (m1 * inner_arm + m2 * length) * _GRAVITY * maths.sin(shoulder)
        swing = coupling * sine
        at_shoulder = swing * (elbow_spin * (elbow_spin + 2 * shoulder_spin))
        at_shoulder = at_shoulder - inner_weight - outer_weight
        at_elbow = torque - outer_weight
        if self.book_or_nips != "nips":
            at_elbow = at_elbow - swing * shoulder_spin**2
        inverse = 1 / (whole * outer - joint**2)
        return (
            shoulder_spin,
            elbow_spin,
            (outer * at_shoulder - joint * at_elbow) * inverse,
            (whole * at_elbow - joint * at_shoulder) * inverse,
        )
