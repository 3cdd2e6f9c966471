"""Single steps of a model in vector lanes, for a caller that chooses the actions."""

import functools

import numpy as np

from mtrl_envs.compiler.alarms import Watched
from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.intrinsics import add_atomically, call_code
from mtrl_envs.compiler.lanes import WIDTH, Lanes, Rows
from mtrl_envs.compiler.plant import Plant, PlantLayout, action_from, load, not_finite
from mtrl_envs.compiler.program import Program
from mtrl_envs.compiler.threads import run_in_threads


class Stepper(PlantLayout):
    """Two functions of a buffer (rows, WIDTH), whose first `owned` rows are the episodes.

    `look` fills the rows `observation`. `move` reads `action`, steps the state, and fills `reward`,
    `ended` and `succeeded`. A step that is not finite ends its episode, with a reward of NaN.
    With `from_outputs`, `action` holds a network's outputs, which `bounds` turn into the action.
    """

    def __init__(self, program: Program, from_outputs: bool) -> None:
        super().__init__(program)
        self._program, self._from_outputs, self.owned = program, from_outputs, self.rows
        self.left, self.reward, self.ended, self.succeeded = self._take(4)
        self.observation = self._take(len(program.observation))
        actions = program.actions
        self.action = self._take(actions.outputs if from_outputs else len(actions.details))
        self._take_bounds_and_calls(program)
        self.look = load(program, self, self._write_look, WIDTH, ("look", from_outputs))
        self.move = load(program, self, self._write_move, WIDTH, ("move", from_outputs))

    def _write_look(self, rows: Rows) -> Lanes:
        observation = Plant(self._program, self, rows).observe()
        for row, value in zip(self.observation, observation, strict=True):
            rows[row] = value
        return rows[self.left] > 0.0

    def _write_move(self, rows: Rows) -> Lanes:
        program, plant = self._program, Plant(self._program, self, rows)
        if self._from_outputs:
            plant.action = action_from(program, self, rows, self.action)
        else:
            plant.action = [rows[row] for row in self.action]
        after, (reward, ended, *succeeded) = plant.move()
        reward, ended = reward.number(), ended.truth()
        success = succeeded[0].truth().number() if succeeded else reward.like(0.0)
        if program.guarded:
            failed = not_finite([*after, reward])
            reward, ended = failed.choose(np.nan, reward), ended | failed
            success = failed.choose(0.0, success)
        rows[self.reward], rows[self.ended], rows[self.succeeded] = reward, ended.number(), success
        return ended


@functools.lru_cache(maxsize=128)
def stepper(program: Program, from_outputs: bool) -> Stepper:
    return Stepper(program, from_outputs)


def run_on_each(function: Watched, buffers: np.ndarray, threads: int = 1) -> None:
    """Of buffers (n, rows, WIDTH)."""
    run = functools.partial(_run_on_each, function.address, buffers, np.zeros(1, np.int64))
    run_in_threads(run, min(threads, len(buffers)))
    function.has_taken(len(buffers) * WIDTH)


@kernel()
def _run_on_each(function: int, buffers: np.ndarray, queue: np.ndarray, begun: np.ndarray) -> None:
    add_atomically(begun, 1)
    while True:
        index = add_atomically(queue, 1)
        if index >= len(buffers):
            return
        call_code(function, np.int64(buffers[index].ctypes.data))
