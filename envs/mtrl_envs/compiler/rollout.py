"""Many episodes of a network on a model, in vector lanes. It knows no environment."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import ArrayLike

from mtrl_envs.compiler.caching import kernel
from mtrl_envs.compiler.intrinsics import add_atomically, call_code
from mtrl_envs.compiler.lanes import WIDTH
from mtrl_envs.compiler.plant import bounds_of
from mtrl_envs.compiler.program import Program
from mtrl_envs.compiler.step import Layout, Shape, load_step
from mtrl_envs.compiler.threads import run_in_threads

_EPISODES_PER_THREAD = 4 * WIDTH
_NO_MARKS = np.zeros(0, dtype=np.int64)


@dataclass
class Episodes:
    """Episodes in any state of progress. One is over when its two clock entries are equal."""

    table: np.ndarray
    """(episodes, columns) float32: the rows that an episode owns, and its return at each mark."""
    weights: np.ndarray
    """(networks, size). Each network plays as many episodes, one after another."""
    clock: np.ndarray
    """(episodes, 2) int64: the steps taken, and the step after which the episode ends."""

    @classmethod
    def joined(cls, parts: "Sequence[Episodes]") -> "Episodes":
        """Of parts whose networks all play as many episodes."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def only(self, chosen: np.ndarray | slice) -> "Episodes":
        return Episodes(self.table[chosen], self.weights[chosen], self.clock[chosen])

    @property
    def steps(self) -> np.ndarray:
        return self.clock[:, 0]

    @property
    def running(self) -> np.ndarray:
        return self.clock[:, 0] < self.clock[:, 1]


@functools.lru_cache(maxsize=128)
def compiled(program: Program, shape: Shape) -> "Rollout":
    """Programs are told apart by their arithmetic, so a changed equation is compiled anew."""
    return Rollout(program, shape)


class Rollout:
    def __init__(self, program: Program, shape: Shape) -> None:
        layout = self.layout = Layout(program, shape)
        self._step = load_step(program, shape, layout)
        # A routine's step is so dear that one more round of the lanes is worth a thread.
        self._episodes_per_thread = shape.width // 2 + 1 if program.calls else _EPISODES_PER_THREAD
        self._program = program
        changing, weights = layout.state.start, layout.layers[0][0].start
        self._rows = changing, layout.total, layout.left, weights, layout.rows, shape.width

    def episodes(
        self,
        weights: np.ndarray,
        starts: ArrayLike,
        coefficients: ArrayLike,
        horizons: ArrayLike,
        each: int = 1,
        marks: int = 0,
    ) -> Episodes:
        """`each` episodes for each of weights (n, size). The rest broadcasts to (n, each)."""
        layout, count = self.layout, len(weights) * each
        if weights.shape[1] != layout.rows - self._rows[3]:
            raise ValueError(f"{weights.shape[1]} weights do not fit this network")
        cases = np.broadcast_shapes(np.shape(starts)[:-1], np.shape(coefficients)[:-1], (1, 1))
        table = np.zeros((*cases, layout.left + marks), dtype=np.float32)
        table[..., : layout.state.start] = coefficients
        table[..., layout.state.start : layout.state.stop] = starts
        if cases != (len(weights), each):
            table = np.broadcast_to(table, (len(weights), each, table.shape[2])).copy()
        clock = np.zeros((count, 2), dtype=np.int64)
        clock[:, 1] = horizons
        return Episodes(table.reshape(count, -1), np.ascontiguousarray(weights), clock)

    def setting(
        self, low: Any = (), high: Any = (), statistics: Any = None, limit: float | None = None
    ) -> np.ndarray:
        """What all episodes share: a Box's bounds, and the observations' mean, scale and limit."""
        values = []
        if self.layout.statistics:
            values += [*statistics[0], *(1 / statistics[1]), np.inf if limit is None else limit]
        return np.array(values + bounds_of(self._program, low, high), dtype=np.float32)

    def advance(
        self,
        episodes: Episodes,
        setting: np.ndarray,
        *,
        marks: np.ndarray = _NO_MARKS,
        decoding: tuple[float, float] = (1.0, 0.0),
        leave: int = 0,
        threads: int = 1,
    ) -> None:
        """Run episodes in place, until at most `leave` in each thread are still running.

        `marks` are rising numbers of steps, after which the return so far is noted. Each weight
        is multiplied by the first of `decoding`, and the second is added.
        """
        queue = np.zeros(1, dtype=np.int64)
        arguments = (self._step.address, *vars(episodes).values(), decoding, setting, marks, queue)
        run = functools.partial(_advance, *arguments, self._rows, leave)
        before = int(episodes.steps.sum()) if self._program.calls else 0
        run_in_threads(run, min(threads, len(episodes.clock) // self._episodes_per_thread))
        if self._program.calls:
            self._step.has_taken(int(episodes.steps.sum()) - before)

    def returns(self, episodes: Episodes) -> np.ndarray:
        total = episodes.table[:, self.layout.total].astype(float)
        return total + episodes.table[:, self.layout.rounding]


@kernel()
def _advance(
    step: int,
    table: np.ndarray,
    weights: np.ndarray,
    clock: np.ndarray,
    decoding: tuple[float, float],
    setting: np.ndarray,
    marks: np.ndarray,
    queue: np.ndarray,
    rows: tuple[int, int, int, int, int, int],
    leave: int,
    begun: np.ndarray,
) -> None:
    add_atomically(begun, 1)
    changing, total, left, first_weight, count, width = rows
    storage = np.zeros((count + 1) * width, dtype=np.float32)
    to_cache_line = -(np.int64(storage.ctypes.data) // 4) % width
    buffer = storage[to_cache_line : to_cache_line + count * width].reshape(count, width)
    address, ended = np.int64(buffer.ctypes.data), left + 1
    for place in range(len(setting)):  # here and below, a loop compiles faster than a slice
        for across in range(width):
            buffer[ended + 1 + place, across] = setting[place]
    size, networks = np.uint64(weights.shape[1]), buffer[first_weight:]
    decoded = np.empty(size, dtype=np.float32)
    episode_in = np.zeros(width, dtype=np.uint64)
    each = np.uint64(len(table) // max(1, len(weights)))
    busy = due = np.int64(0)  # a bit for each lane
    running = ticket = last_ticket = 0
    tickets = 1 + min(len(table) // 1024, 15)  # taking one costs as much as a few steps

    while True:
        while running < width and ticket < len(table):
            if ticket == last_ticket:
                ticket = add_atomically(queue, tickets)
                last_ticket = ticket + tickets
                continue
            episode, lane = np.uint64(ticket), np.uint64(trailing_zeros(~busy))
            ticket += 1
            if clock[episode, 0] < clock[episode, 1]:
                for row in range(np.uint64(left)):
                    buffer[row, lane] = table[episode, row]
                network = episode if each == 1 else episode // each
                for column in range(size):  # in a loop of its own, this is vectorised
                    decoded[column] = decoding[0] * weights[network, column] + decoding[1]
                for column in range(size):
                    networks[column, lane] = decoded[column]
                episode_in[lane], running = episode, running + 1
                busy |= 1 << np.int64(lane)
                due |= 1 << np.int64(lane)
        while due:  # the clock is put forward to the next stop, and the lane counts down to it
            lane, due = np.uint64(trailing_zeros(due)), due & (due - 1)
            episode = episode_in[lane]
            stop = clock[episode, 1]
            for mark in marks:
                if clock[episode, 0] < mark < stop:
                    stop = mark
            buffer[left, lane], clock[episode, 0] = stop - clock[episode, 0], stop
        if running <= leave and ticket >= len(table):
            break

        stopped = np.int64(0)
        while not stopped:
            stopped = call_code(step, address) & busy

        while stopped:
            lane, stopped = np.uint64(trailing_zeros(stopped)), stopped & (stopped - 1)
            episode = episode_in[lane]
            steps = clock[episode, 0] = clock[episode, 0] - np.int64(buffer[left, lane])
            for place in range(len(marks)):
                if marks[place] >= steps:
                    table[episode, left + place] = buffer[total, lane]
            if buffer[ended, lane] or steps == clock[episode, 1]:
                clock[episode, 1], running = steps, running - 1
                busy ^= 1 << np.int64(lane)
                buffer[left, lane] = 0  # it is no longer live
                for row in range(np.uint64(changing), np.uint64(left)):
                    table[episode, row] = buffer[row, lane]
            else:
                due |= 1 << np.int64(lane)

    while busy:
        lane, busy = np.uint64(trailing_zeros(busy)), busy & (busy - 1)
        clock[episode_in[lane], 0] -= np.int64(buffer[left, lane])
        for kept in range(changing, left):
            table[episode_in[lane], kept] = buffer[kept, lane]
