"""Whether a robot's file compiles, and then how well it agrees with MuJoCo and how fast it runs."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from mtrl.basics.errors import InputError
from mtrl.tasks.stand_ins.body_comparison import Steps, Watched, under_random_actions
from mtrl.tasks.stand_ins.stand_in import StandIn, Unfit
from mtrl_envs.compiler.program import InexactError, UsageError, trace
from mtrl_envs.model import Model

CLOSE = 0.005
"""In metres, radians, and those a second."""
_SECONDS_OF_A_STEP, _STEPS = 0.02, 1_500
_TIMINGS, _SECONDS_OF_A_TIMING = 3, 0.15


class Measures(NamedTuple):
    steps: int
    """Of those that were compared: the ones with contacts, if there were any."""
    touching: bool
    close: float
    """The share in which every position and speed is within `CLOSE` of MuJoCo's."""
    median_error: float
    compiled_rate: float
    """MuJoCo's time steps a second, on one core."""
    mujoco_rate: float
    seconds_to_compile: float
    cut_short: str


class Finding(NamedTuple):
    size: str
    seconds_of_a_step: float
    obstacles: tuple[str, ...]
    measures: Measures | None = None


def check_file(file: Path, keyframe: str | None, steps: int | None, **options: Any) -> Finding:
    """`options` are those of `Body`. A step lasts about 20 ms, unless `steps` is given."""
    try:
        model = _flailing(file, keyframe, steps, options)()
    except (UsageError, ImportError) as error:
        raise InputError(str(error)) from None
    body, (own,) = model.body, model._mujoco_models()
    size = f"{own.nv} degrees of freedom, {own.nbody - 1} bodies and {own.nu} actuators"
    began = time.process_time()
    try:
        body._simulator().described()
        stand_in = StandIn(model, trace(model))
        env = model.Env()
        watched = Watched(env, env.model, lambda: (env.state, env.model.body._has_contacts()))
        under_random_actions(stand_in.program, watched, 2)
        seconds = time.process_time() - began
        watched.rows.clear()
        found = under_random_actions(stand_in.program, watched, _STEPS)
    except (InexactError, Unfit) as error:
        return Finding(size, body.dt, getattr(error, "obstacles", (str(error),)))
    chosen = found.touching if found.touching.any() else ~found.touching
    errors = found.errors[chosen, : own.nq + own.nv].max(axis=1)
    works = _compiled_work(stand_in, watched.steps), _mujoco_work(model, watched.steps)
    rates = np.max([[_rate(work) for work in works] for _ in range(_TIMINGS)], axis=0) * body._steps
    measures = Measures(
        steps=len(errors),
        touching=bool(found.touching.any()),
        close=float((errors <= CLOSE).mean()),
        median_error=float(np.median(errors)),
        compiled_rate=float(rates[0]),
        mujoco_rate=float(rates[1]),
        seconds_to_compile=seconds,
        cut_short=stand_in.cut_short,
    )
    return Finding(size, body.dt, (found.fault,) * bool(found.fault), measures)


def _flailing(file: Path, keyframe: str | None, steps: int | None, options: dict[str, Any]) -> Any:
    """A model whose random actions stay near the keyframe's controls, or not, by the episode."""
    from mtrl_envs import Body
    from mtrl_envs.bodies.body import MAX_STEPS
    from mtrl_envs.bodies.parts import names_of

    file = file.absolute()
    first = Body(file, keyframe, **options)
    if keyframe is None:
        names = [name for name in names_of(first._variants.model, "keyframe") if name]
        keyframe = "home" if "home" in names else next(iter(names), None)
    if steps is None:
        steps = min(max(1, round(_SECONDS_OF_A_STEP / first.dt)), MAX_STEPS)
    robot = Body(
        first._variants.model, keyframe, steps=steps, contacts=options.get("contacts", True)
    )
    low, high, home = robot.action_space.low, robot.action_space.high, robot.home_controls

    class Flailing(Model):
        body = robot
        action_space = Box(-1, 1, (max(1, len(home)),))

        def start(self, rng: np.random.Generator) -> Any:
            return *self.body.start(rng, noise=0.05), 10 ** rng.uniform(-1, 0)

        def controls(self, state: Any, action: Any) -> Any:
            return home + state[-1] * action[: len(home)] * (high - low) / 2

        def step(self, state: Any, action: Any) -> Any:
            return *self.body.step(state, self.controls(state, action)), state[-1]

        def observe(self, state: Any) -> Any:
            return state[:1]

        def reward(self, state: Any, action: Any, after: Any) -> Any:
            return 0.0

    return Flailing


def _rate(work: Callable[[], int]) -> float:
    began, done = time.process_time(), 0
    while (seconds := time.process_time() - began) < _SECONDS_OF_A_TIMING:
        done += work()
    return done / seconds


def _compiled_work(stand_in: StandIn, steps: Steps) -> Callable[[], int]:
    """Neighbouring lanes get unrelated states, as they do in training."""
    from mtrl_envs.compiler.lanes import WIDTH, aligned_zeros
    from mtrl_envs.compiler.stepper import run_on_each, stepper

    machine, blocks = stepper(stand_in.program, False), len(steps.before) // WIDTH
    chosen = np.random.default_rng(0).permutation(len(steps.before))[: blocks * WIDTH]
    first, buffers = (aligned_zeros(blocks, machine.rows, WIDTH) for _ in range(2))
    first[:, : len(stand_in.coefficients)], first[:, machine.left] = (
        stand_in.coefficients[:, None],
        1,
    )
    for rows, values in ((machine.state, steps.before), (machine.action, steps.actions)):
        first[:, rows.start : rows.stop] = values[chosen].reshape(blocks, WIDTH, -1).mT

    def work() -> int:
        buffers[:, : machine.action.stop] = first[:, : machine.action.stop]
        run_on_each(machine.move, buffers)
        return len(chosen)

    return work


def _mujoco_work(model: Any, steps: Steps) -> Callable[[], int]:
    """The same steps, by `mj_step` alone and in the file as it is."""
    import mujoco

    (own,), count = model._mujoco_models(), model.body._steps
    data, controls = mujoco.MjData(own), list(map(model.controls, steps.before, steps.actions))
    starts = np.flatnonzero([True, *(steps.before[1:] != steps.after[:-1]).any(axis=1)])
    episodes = list(zip(steps.before[starts], np.split(controls, starts[1:]), strict=True))

    def work() -> int:
        for state, episode in episodes:
            mujoco.mj_resetData(own, data)
            data.qpos, data.qvel = state[: own.nq], state[own.nq : own.nq + own.nv]
            for data.ctrl in episode:
                mujoco.mj_step(own, data, count)
        return len(controls)

    return work
