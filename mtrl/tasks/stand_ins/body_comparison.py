"""Comparing the machine code of a model that has a body with MuJoCo, a step at a time."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from mtrl.tasks.gym.outcomes import SUCCESS_KEYS, number
from mtrl.tasks.stand_ins.stand_in import Unfit
from mtrl_envs.compiler.program import Program, numbers_of
from mtrl_envs.model import Model
from mtrl_envs.trial import own_look, own_step

_EPISODE = 75
"""Steps, whether or not it has ended: a robot that has fallen has the most contacts."""
_TOLERANCE = 0.01
"""Of what a step changes, so that a short time step hides nothing."""
_ROUNDING = 2e-5
"""Of a value: what float32 loses in a step."""
_NUDGE, _NUDGES = 2e-6, 8
"""Where moving a state by so little changes MuJoCo's own answer, ours may differ by as much."""
_MAY_DIFFER = {"with": 0.01, "without": 0.001}
"""Of the steps, by contacts. Among equally good contact points, MuJoCo may pick others."""
_BY_CHANCE = 1e-3

Look = Callable[[], tuple[np.ndarray, bool]]
"""Gives an environment's present state, which is NaN if it has blown up, and if it has contacts."""


class Steps(NamedTuple):
    """Arrays with a row for each."""

    before: np.ndarray
    actions: np.ndarray
    seen: np.ndarray
    """Before the step."""
    after: np.ndarray
    outcomes: np.ndarray
    touching: np.ndarray
    """Before the step or after it."""


class Watched(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Keeps the steps of an environment. `model` is its stand-in's, with the same values."""

    def __init__(self, core: Any, model: Model, look: Look, own: Sequence[Any] = ()) -> None:
        """`own` has the environment's MjModel, if that is not the one of `model`."""
        super().__init__(core)
        self.model, self._look, self._own = model, look, own
        self.rows: list[tuple[Any, ...]] = []
        self.state, self._touching = np.full(1, np.nan), False
        self._seen: Any = None

    @contextlib.contextmanager
    def converged(self) -> Iterator[None]:
        from mtrl_envs.bodies.iterations import converged

        with converged([*self._own, *self.model._mujoco_models()]):
            yield

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._seen, info = self.env.reset(seed=seed, options=options)
        self.state, self._touching = self._look()[0], False
        return self._seen, info

    def step(self, action: Any) -> Any:
        seen, reward, ended, _, info = result = self.env.step(action)
        outcome = [number(reward), ended, *(info[key] for key in SUCCESS_KEYS if key in info)]
        after, touching = self._look()
        if np.isfinite([*self.state, *after, *outcome]).all():
            row = self.state, np.array(action), np.ravel(self._seen), after, outcome
            self.rows.append((*row, touching or self._touching))
        self.state, self._seen, self._touching = after, seen, touching
        return result

    @property
    def steps(self) -> Steps:
        return Steps(*map(np.array, zip(*self.rows, strict=True)))


class Agreement(NamedTuple):
    """Arrays with a row for each step."""

    touching: np.ndarray
    differing: np.ndarray
    errors: np.ndarray
    """Of the next state."""

    @property
    def fault(self) -> str:
        """Says so, if more steps differ than chance allows."""
        for group, where in ((self.touching, "with"), (~self.touching, "without")):
            count, steps = int(self.differing[group].sum()), int(group.sum())
            if _chance_of(count, steps, _MAY_DIFFER[where]) < _BY_CHANCE:
                return (
                    f"the compiled steps differed from MuJoCo's in {count:,} of {steps:,} states "
                    f"{where} contacts"
                )
        return ""


def _chance_of(count: int, trials: int, rate: float) -> float:
    """That so many or more happen. SciPy would take longer to import than a comparison does."""
    term, below = trials * math.log1p(-rate), 0.0
    for fewer in range(count):
        below += math.exp(term)
        term += math.log((trials - fewer) / (fewer + 1) * rate / (1 - rate))
    return 1 - below


def under_random_actions(program: Program, env: Watched, steps: int) -> Agreement:
    actions = copy.deepcopy(env.action_space)
    actions.seed(0)
    with env.converged():
        for step in range(steps):
            if step % _EPISODE == 0 or not np.isfinite(env.state).all():
                env.reset(seed=step)
                start = env.model.start(np.random.default_rng(step))
                if not np.allclose(np.ravel(start), env.state):
                    raise Unfit("it starts otherwise than its equations")
            env.step(actions.sample())
        if len(env.rows) < steps / 2:
            raise Unfit("MuJoCo itself is unstable on it")
        return agreement(program, env.model, env.steps)


def compare_with_mujoco(program: Program, env: Watched, steps: int) -> None:
    if fault := under_random_actions(program, env, steps).fault:
        raise Unfit(fault)


def agreement(program: Program, model: Model, steps: Steps) -> Agreement:
    """MuJoCo must be converged meanwhile, as it was for the steps."""
    from mtrl_envs.compiler.inspection import values_in_lanes

    actions = steps.actions.reshape(len(steps.actions), -1)
    ours = values_in_lanes(program, numbers_of(model), steps.before.T, actions.T).T
    if ours.shape != (theirs := np.hstack([steps.seen, steps.after, steps.outcomes])).shape:
        raise Unfit("its observations are not the known ones")
    errors, changes = abs(ours - theirs), theirs.copy()
    states = slice(steps.seen.shape[1], -steps.outcomes.shape[1])
    changes[:, states] -= steps.before
    usual = np.sqrt((changes**2).mean(axis=0))
    excess = errors - _TOLERANCE * (abs(changes) + usual) - _ROUNDING * (1 + abs(theirs))
    differing, rng = ~(excess <= 0).all(axis=1), np.random.default_rng(0)
    for row in np.flatnonzero(differing):
        spreads = _spreads(model, steps.before[row], steps.actions[row], theirs[row], rng)
        differing[row] = not any((excess[row] <= 2 * spread).all() for spread in spreads)
    return Agreement(steps.touching, differing, errors[:, states])


def _spreads(
    model: Model, state: np.ndarray, action: np.ndarray, plain: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """How far MuJoCo's own answers lie from `plain`, after more and more nudges."""
    sizes = _NUDGE * (1 + abs(state)) * (state % 1 != 0)  # a whole number may be a counter
    action, spread = action.astype(float) if action.dtype.kind == "f" else action, 0 * plain
    for _ in range(_NUDGES):
        nudged = state + sizes * rng.standard_normal(len(state))
        after, outcome = own_step(model, nudged, np.asarray(action))
        spread = np.fmax(spread, abs(np.r_[own_look(model, nudged), after, outcome] - plain))
        yield spread
