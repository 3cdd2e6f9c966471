"""The compiled rollout: many episodes of tanh networks on the double cart-pole, in vector lanes."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtrl_envs.compiler import lanes
from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.lanes import WIDTH
from mtrl_envs.double_pole import lane_step, physics
from mtrl_envs.double_pole.lane_step import (
    OBSERVATION_ROW,
    STATE_ROW,
    move,
    observe,
    squash,
    take_ticket,
    weigh,
)

_FIRST_UNIT_ROW = OBSERVATION_ROW + 6
_EPISODES_PER_THREAD = 4 * WIDTH


@dataclass
class Episodes:
    """Episodes in any state of progress. One is over when its two clock entries are equal."""

    table: np.ndarray
    """(episodes, columns) float32: coefficients, state, the network's memory, its weights."""
    clock: np.ndarray
    """(episodes, 2) int64: the steps balanced, and the step at which the episode ends."""

    @classmethod
    def joined(cls, parts: "Sequence[Episodes]") -> "Episodes":
        tables, clocks = [part.table for part in parts], [part.clock for part in parts]
        return cls(np.concatenate(tables), np.concatenate(clocks))

    @property
    def balanced(self) -> np.ndarray:
        return self.clock[:, 0]

    @property
    def running(self) -> np.ndarray:
        return self.clock[:, 0] < self.clock[:, 1]


class Rollout:
    """Runs networks of one shape. Weights are in the order of torch's `parameters_to_vector`.

    In a recurrent network the first layer also sees its own outputs of the step before. Their
    weights come last.
    """

    def __init__(
        self,
        hidden: Sequence[int] = (10,),
        bias: bool = False,
        recurrent: bool = False,
        velocities: bool = True,
    ) -> None:
        self._units = np.array([*hidden, 1])
        self._memory = hidden[0] if recurrent else 0
        # The rows of the units follow the observation, so the memory is simply further inputs.
        self._scratch_row = _FIRST_UNIT_ROW + int(self._units.sum())
        self._weights_row = row = self._scratch_row + int(self._units.max())

        slots = [np.arange(OBSERVATION_ROW), _FIRST_UNIT_ROW + np.arange(self._memory)]
        inputs = 6 + self._memory
        used = np.arange(6) if velocities else np.array(physics.POSITIONS)
        feedback = row + (1 + inputs) * np.arange(self._memory)[:, None] + 1 + np.arange(6, inputs)
        for units in self._units:
            bias_rows = row + (1 + inputs) * np.arange(units)
            slots.append(np.ravel(bias_rows[:, None] + 1 + used))
            if bias:
                slots.append(bias_rows)
            row += (1 + inputs) * units
            inputs, used = units, np.arange(units)
        self._rows = row
        # Each column's row. Rows without a column stay 0.
        self._slots = np.concatenate([*slots, feedback.ravel()])

    def episodes(
        self, weights: np.ndarray, starts: ArrayLike, coefficients: ArrayLike, horizons: ArrayLike
    ) -> Episodes:
        """An episode for each of weights (n, size). The rest is one for each, or one for all."""
        changing = OBSERVATION_ROW + self._memory
        table = np.empty((len(weights), len(self._slots)), dtype=np.float32)
        table[:, :STATE_ROW] = coefficients
        table[:, STATE_ROW:OBSERVATION_ROW] = starts
        table[:, OBSERVATION_ROW:changing] = 0
        table[:, changing:] = weights
        clock = np.zeros((len(weights), 2), dtype=np.int64)
        clock[:, 1] = horizons
        return Episodes(table, clock)

    def advance(self, episodes: Episodes, *, leave: int = 0, threads: int = 1) -> None:
        """Run episodes in place, until at most `leave` in each thread are still running."""
        arguments = (
            episodes.table,
            episodes.clock,
            np.zeros(1, dtype=np.int64),
            self._slots,
            self._units,
            (self._memory, self._scratch_row, self._weights_row, self._rows),
            leave,
        )
        helpers = min(threads, len(episodes.clock) // _EPISODES_PER_THREAD) - 1
        if helpers < 1:
            _advance(*arguments)
            return
        # Threads that outlived the call would make it unsafe to fork the process.
        with ThreadPoolExecutor(helpers) as pool:
            others = [pool.submit(_advance, *arguments) for _ in range(helpers)]
            _advance(*arguments)
            for other in others:
                other.result()


@kernel(uses=(physics, lanes, lane_step))
def _advance(
    table: np.ndarray,
    clock: np.ndarray,
    queue: np.ndarray,
    slots: np.ndarray,
    units: np.ndarray,
    layout: tuple[int, int, int, int],
    leave: int,
) -> None:
    memory, scratch_row, weights_row, rows = layout
    storage = np.zeros((rows + 1) * WIDTH, dtype=np.float32)
    to_cache_line = -(np.int64(storage.ctypes.data) // 4) % WIDTH
    buffer = storage[to_cache_line:]
    episode_in = np.zeros(WIDTH, dtype=np.int64)
    started = np.zeros(WIDTH, dtype=np.int64)
    now = busy = 0  # `busy` has a bit for each lane
    drained = False

    while True:
        running, deadline = 0, np.int64(2**62)
        for lane in range(WIDTH):
            while not (busy >> lane & 1 or drained):
                episode = take_ticket(queue)
                drained = episode >= len(table)
                if not drained and clock[episode, 0] < clock[episode, 1]:
                    for column in range(len(slots)):
                        buffer[np.uint64(slots[column] * WIDTH + lane)] = table[episode, column]
                    episode_in[lane], started[lane] = episode, now - clock[episode, 0]
                    busy |= 1 << lane
            if busy >> lane & 1:
                running += 1
                deadline = min(deadline, started[lane] + clock[episode_in[lane], 1])
        if drained and running <= leave:
            break

        inside = busy
        while inside == busy and now < deadline:
            observe(buffer)
            source, inputs, target, weights = (
                OBSERVATION_ROW,
                6 + memory,
                _FIRST_UNIT_ROW,
                weights_row,
            )
            for count in units:
                for unit in range(count):
                    if inputs == 6:  # a constant lets the usual first layer unroll
                        weigh(buffer, weights, source, 6, scratch_row + unit)
                    else:
                        weigh(buffer, weights, source, inputs, scratch_row + unit)
                    weights += 1 + inputs
                for unit in range(count):
                    squash(buffer, scratch_row + unit, target + unit)
                source, inputs, target = target, count, target + count
            inside = move(buffer, source) & busy
            now += 1

        for lane in range(WIDTH):
            if busy >> lane & 1:
                episode, fell = episode_in[lane], 1 - (inside >> lane & 1)
                clock[episode, 0] = now - started[lane] - fell
                if fell or clock[episode, 0] == clock[episode, 1]:
                    clock[episode, 1] = clock[episode, 0]
                    busy ^= 1 << lane

    for lane in range(WIDTH):
        if busy >> lane & 1:
            for column in range(STATE_ROW, OBSERVATION_ROW + memory):
                table[episode_in[lane], column] = buffer[slots[column] * WIDTH + lane]
