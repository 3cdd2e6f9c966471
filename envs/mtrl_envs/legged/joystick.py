"""Any legged robot follows commands to walk and turn. Copy this file for a task of your own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from mtrl_envs import Legged, Parts, maths

_REACH = 0.35  # radians from the home pose; twice that for a joint that swings a leg forwards
_STANDING_SHARE = 0.15  # of the commands
_PUSH_STEPS = 10
_TRUNK = [f"{what} along the trunk's {axis}" for what in ("speed", "spin", "up") for axis in "xyz"]
_COMMAND = ["forward command", "sideways command", "turn command"]


class Joystick(Legged):
    """An action is the angles that the legs are to have. Speeds are along the trunk's axes."""

    command: Any = None  # (forward, sideways, turn) in m/s and rad/s; None draws them
    command_every = 250  # steps of about 20 ms
    top_speed: Any = None  # of those that are drawn; half of it sideways
    top_turn = 1.0
    push_every = 200
    push_speed: Any = None  # the most that one would give a free robot
    payload = 0.0  # kg
    stride_rate: Any = None  # Hz
    step_height: Any = None

    alive_weight = 0.5
    speed_weight = 1.5
    turn_weight = 0.8
    gait_weight = 1.0
    slip_weight = 0.5
    tilt_weight = 5.0
    height_weight = 10.0
    wobble_weight = 0.5
    pose_weight = 1.0
    change_weight = 2.0
    stillness_weight = 0.1

    parts: Parts

    @classmethod
    def suited_to(cls, legs: Any) -> Mapping[str, Any]:
        count, height, reach = len(legs.home), legs.height, _REACH * (1 + legs.swinging)
        noise = np.repeat([0.05, 0.1, 0.02, 0.01, 0.5, 0], [3, 3, 3, count, count, count + 5])
        return {
            "parts": Parts(targets=(count,)),
            "action_space": Box(*np.array([legs.home - reach, legs.home + reach], np.float32)),
            "top_speed": round(min(1.0, 3.6 * height), 1),
            "push_speed": round(min(0.5, 1.8 * height), 2),
            "stride_rate": round(1.2 / height**0.5, 1),  # as a pendulum's, it falls with the size
            "step_height": round(min(0.1, height / 4), 3),
            "training_values": {
                "friction_scale": "0.6..1.4",
                "payload": f"0..{0.1 * legs.mass:.2g}",
                "actuator_scale": "0.85..1.15",
                "action_delay": "0..1",
                "observation_noise": tuple(noise.tolist()),
            },
        }

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(map("target of {} ({})".format, self.legs.names, self.legs.drives))

    @property
    def observation_names(self) -> tuple[str, ...]:
        legs, clock = self.legs, f"(2 pi {self.stride_rate:g} t), or 0 under no command"
        joints = [
            f"angle of {k} (qpos[{n}])" for k, n in zip(legs.names, legs.positions, strict=True)
        ]
        joints += [f"speed of {k} (qvel[{n}])" for k, n in zip(legs.names, legs.dofs, strict=True)]
        joints += [f"last target of {name}" for name in legs.names]
        return *_TRUNK, *joints, *_COMMAND, f"sin{clock}", f"cos{clock}"

    def adjust(self, model: Any) -> None:
        model.body_mass[self.legs.trunk] += self.payload

    def start(self, rng: np.random.Generator) -> Any:
        pose = self.body.start(rng, noise=0.05)
        pose = self.legs.moved(pose, rng.uniform(-0.5, 0.5, 2), rng.uniform(-np.pi, np.pi))
        return self.parts.start(rng, pose, targets=self.legs.home)

    def step(self, state: Any, action: Any) -> Any:
        now, every = self.parts.read(state), self.push_every
        speed, angle = now.uniform("push", 0, [self.push_speed, 2 * np.pi], every=every)
        pushed = now.steps % every >= every - _PUSH_STEPS
        force = pushed * speed * self.legs.mass / (_PUSH_STEPS * self.body.dt)
        push = {self.legs.trunk: (force * maths.cos(angle), force * maths.sin(angle), 0)}
        moved = self.body.step(state, self.legs.controls(action), forces=push)
        return self.parts.next(state, moved, targets=action)

    def observe(self, state: Any) -> Any:
        now, legs = self.parts.read(state), self.legs
        command, moving, phase = self._wanted(now)
        joints = legs.angles(state), legs.speeds(state), now.targets
        clock = moving * maths.sin(phase), moving * maths.cos(phase)
        return np.concatenate([*legs.trunk_motion(self.body, state), *joints, command, clock])

    def reward(self, state: Any, action: Any, after: Any) -> Any:
        now, legs = self.parts.read(state), self.legs
        command, moving, phase = self._wanted(now)
        speed, spin, up = legs.trunk_motion(self.body, after)
        height, soles = legs.stance(self.body, after)
        off, lifts = speed[:2] - command[:2], soles / self.step_height
        swings = moving * maths.max(0, legs.beats * maths.sin(phase))
        terms = {
            "alive": 1.0,
            "speed": maths.exp(-4 * (off @ off) / self.top_speed**2),
            "turn": maths.exp(-4 * (spin[2] - command[2]) ** 2),
            "gait": maths.exp(-6 * _mean_square(lifts - swings)),
            "slip": -(legs.slips(self.body, after) @ (lifts < 0.1)) / len(lifts),
            "tilt": -(up[:2] @ up[:2]),
            "height": -((height / legs.height - 1) ** 2),
            "wobble": -(speed[2] ** 2 + 0.04 * (spin[:2] @ spin[:2])),
            "pose": -_mean_square(legs.angles(after) - legs.home),
            "change": -_mean_square(action - now.targets),
            "stillness": (moving - 1) * maths.min(_mean_square(legs.speeds(after)) ** 0.5, 5),
        }
        return {name: getattr(self, f"{name}_weight") * value for name, value in terms.items()}

    def measures(self, state: Any, action: Any, after: Any) -> dict[str, Any]:
        command = self._wanted(self.parts.read(state))[0]
        speed, spin, _ = self.legs.trunk_motion(self.body, after)
        off = speed[:2] - command[:2]
        return {"speed_error": maths.sqrt(off @ off), "turn_error": abs(spin[2] - command[2])}

    def ended(self, state: Any) -> Any:
        low = self.legs.stance(self.body, state)[0] < 0.6 * self.legs.height
        return low | (self.legs.trunk_motion(self.body, state)[2][2] < 0.6)

    def _wanted(self, now: Any) -> tuple[Any, Any, Any]:
        """The command, 1 if that is to move, and the phase of the stride."""
        if self.command is None:
            every, tops = self.command_every, (self.top_speed, self.top_speed / 2)
            drawn = now.uniform("command", -1, 1, 4, every=every)
            command = drawn[:3] * [*tops, self.top_turn] * (abs(drawn[3]) > _STANDING_SHARE)
        elif (command := np.asarray(self.command, float)).shape != (3,):
            raise ValueError(f"command is (forward, sideways, turn), not {self.command!r}")
        phase = 2 * np.pi * self.stride_rate * self.body.dt * now.steps
        return command, 1.0 * (command @ command > 0), phase


def _mean_square(values: Any) -> Any:
    return values @ values / len(values)


JoystickEnv, JoystickVectorEnv = Joystick.Env, Joystick.VectorEnv
