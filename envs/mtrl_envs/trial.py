"""Comparing a program with its model's own methods, and its machine code with the program."""

import contextlib
import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtrl_envs.compiler import reports
from mtrl_envs.compiler.program import InexactError, Program, numbers_of, trace, without_measures

_STEPS, _EPISODE = 24, 8
_ODD_FACTORS = (0, 0, 1, -1, 1.7, -3.1, 29.0)
_NUDGE, _NUDGES = 1e-6, 8
_BLOWN_UP = 1e6  # times the size of the first state


def own_step(model: Any, state: np.ndarray, action: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """By the model's methods: the next state, and the outcome as a `Program` has it."""
    return step_with_terms(model, state, action)[:2]


def step_with_terms(
    model: Any, state: np.ndarray, action: np.ndarray
) -> tuple[np.ndarray, list[float], reports.Report]:
    terms: reports.Report = {}
    with np.errstate(all="ignore"):  # `where` works out both sides
        after = np.array(model.step(state.copy(), action.copy()[()]), dtype=float).ravel()
        reward = model.reward(state.copy(), action.copy()[()], after.copy())
        if isinstance(reward, Mapping):
            terms = reports.as_numbers(reports.named(reports.TERMS, reward))
            reward = reports.total(terms.values())
        truths = [model.ended, model.succeeded] if hasattr(model, "succeeded") else [model.ended]
        outcome = [np.asarray(reward, float).item(), *(bool(f(after.copy())) for f in truths)]
    return after, outcome, terms


def own_look(model: Any, state: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.array(model.observe(state.copy()), dtype=float).ravel()


def checked_trace(model: Any, clip: bool = True) -> Program:
    program = trace(model, clip)
    # The built-in models have their tests, and a body's steps are compared with MuJoCo's.
    if not (program.quick or program.calls):
        states, actions = _check_trace(model, program)
        if name := _wrong_measure(model, program, states, actions):
            return without_measures(model, clip, f"traced, {name!r} has another value")
    return program


def _wrong_measure(model: Any, program: Program, states: np.ndarray, actions: np.ndarray) -> str:
    nodes = {key: node for key, node in program.reported.items() if key[0] == reports.MEASURES}
    if not nodes:
        return ""
    leaves = {"parameter": numbers_of(model), "state": states, "action": actions}
    values = program.values([*nodes.values(), *program.after], states.shape[1], **leaves)
    kind = float if program.actions.kind == "box" else np.int64
    for state, action, ours in zip(states.T, actions.T.astype(kind), values.T, strict=True):
        with contextlib.suppress(Exception):  # the state may be an odd one
            chosen = action.reshape(model.action_space.shape)
            theirs = reports.own_measures(model, state, chosen, ours[len(nodes) :])
            for key, value in zip(nodes, ours, strict=False):
                if not np.isclose(value, theirs[key], 1e-5, 1e-9, equal_nan=True):
                    return key[1]
    return ""


def _check_trace(model: Any, program: Program) -> tuple[np.ndarray, np.ndarray]:
    """In short episodes, and in odd states, where a guard against 0 or NaN would come into play.

    Returns those states and their actions, in columns.
    """
    space, rng, cases = copy.deepcopy(model.action_space), np.random.default_rng(0), []
    space.seed(0)

    def note(state: np.ndarray) -> np.ndarray:
        action = np.asarray(space.sample(), float if program.actions.kind == "box" else np.int64)
        after, outcome = own_step(model, state, action)
        cases.append((state, action.ravel(), np.r_[own_look(model, state), after, outcome]))
        return after

    for _ in range(_STEPS // _EPISODE):
        state = np.array(model.start(rng), dtype=float).ravel()
        most = _BLOWN_UP * max(1, abs(state).max(initial=0))
        for _ in range(_EPISODE):
            with contextlib.suppress(Exception):  # the model need not take such a state
                note(state * rng.choice(_ODD_FACTORS, len(state)))
            state = note(state)
            if not (abs(state) <= most).all():
                break
    states, actions, theirs = (np.transpose(each) for each in zip(*cases, strict=True))
    ours = _values(program, numbers_of(model), states, actions)
    truths = slice(1 - len(program.outcome), None)
    ours[truths] = ours[truths] != 0
    wrong = ~np.isclose(ours, theirs, 1e-5, 1e-9, equal_nan=True)
    if wrong.any():
        raise InexactError(
            f"{type(model).__name__} cannot be compiled: traced, "
            f"{_first(program, wrong, ours, theirs, states)}; NumPy's functions treat a list or "
            "np.array([...]) of traced values as objects, so use np.stack, or mtrl_envs.maths"
        )
    return states, actions


def check_machine_code(
    program: Program, parameters: Mapping[str, Any], states: np.ndarray, actions: np.ndarray
) -> None:
    """States and actions are in columns. What the last digits of a state decide may differ."""
    from mtrl_envs.compiler.inspection import values_in_lanes  # Numba takes a while to import

    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        exact = _values(program, parameters, states, actions)
        found = values_in_lanes(program, parameters, states, actions)
        sizes = np.nan_to_num(abs(exact), posinf=0)
        allowed = 1e-3 * (sizes + np.median(sizes, axis=1, keepdims=True)) + 1e-6
        wrong = ~(abs(found - exact) <= allowed) & (np.isfinite(found) | np.isfinite(exact))
        wrong &= abs(states).max(axis=0) <= _BLOWN_UP * max(1, abs(states[:, 0]).max())
        for _ in range(_NUDGES * bool(wrong.any())):
            nudged = states * (1 + _NUDGE * rng.choice([-1, 1], states.shape))
            moved = _values(program, parameters, nudged, actions)
            wrong &= np.isfinite(moved) == np.isfinite(exact)
            wrong &= ~(abs(found - exact) <= 4 * abs(moved - exact))
    if wrong.any():
        raise InexactError(f"in float32, {_first(program, wrong, found, exact, states)}")


def _values(
    program: Program, parameters: Mapping[str, Any], states: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    outputs = program.observation + program.after + program.outcome
    return program.values(
        outputs, states.shape[1], parameter=parameters, state=states, action=actions
    )


def _first(
    program: Program, wrong: np.ndarray, found: np.ndarray, right: np.ndarray, states: np.ndarray
) -> str:
    names = [f"observe(...)[{place}]" for place in range(len(program.observation))]
    names += [f"step(...)[{place}]" for place in range(len(program.after))]
    row, case = np.argwhere(wrong)[0]
    state = np.array2string(states[:, case], precision=6, threshold=12, max_line_width=999)
    return (
        f"{[*names, 'reward', 'ended', 'succeeded'][row]} is {found[row, case]:.6g} and not "
        f"{right[row, case]:.6g} in the state {state}"
    )
