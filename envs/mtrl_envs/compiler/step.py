"""One control step of every lane: observe, run the network, move the plant and keep the score."""

import functools
import itertools
import math
from typing import NamedTuple

from mtrl_envs.compiler import functions
from mtrl_envs.compiler.alarms import Watched
from mtrl_envs.compiler.lanes import WIDTH, Lanes, Rows, if_any, loop
from mtrl_envs.compiler.plant import Plant, PlantLayout, action_from, load, not_finite
from mtrl_envs.compiler.program import Program

_MOST_LOADED = 16


class Shape(NamedTuple):
    """A network of tanh layers. Weights are in the order of torch's `parameters_to_vector`."""

    hidden: tuple[int, ...] = (10,)
    bias: bool = False
    recurrent: bool = False
    """The first layer also sees its own outputs of the step before. Their weights follow."""
    linear: bool = False
    """The inputs also go straight to the outputs. Their weights come last."""
    normalises: bool = False
    """Observations are shifted, scaled and clipped."""
    moments: bool = False
    """Their distances from the mean, and the squares of those, are summed."""
    width: int = WIDTH
    """Lanes. Results do not depend on it."""


class Layout(PlantLayout):
    """A buffer has a column for each lane, and these rows. An episode owns those up to `left`."""

    def __init__(self, program: Program, shape: Shape) -> None:
        super().__init__(program)
        inputs, outputs = len(program.observation), program.actions.outputs
        self.memory = self._take(shape.hidden[0] if shape.recurrent else 0)
        self.moments = self._take(2 * inputs * shape.moments)
        self.success = self._take(len(program.outcome) - 2)
        self.total, self.rounding, self.last_reward, self.left, self.ended = self._take(5)
        self.statistics = self._take((2 * inputs + 1) * shape.normalises)
        self._take_bounds_and_calls(program)
        sizes = (inputs, *shape.hidden, outputs)
        self.signals = [self._take(size) for size in sizes]
        self.layers = [
            (self._take(units * before), self._take(units * shape.bias))
            for before, units in itertools.pairwise(sizes)
        ]
        self.feedback = self._take(len(self.memory) ** 2)
        self.linear = self._take(inputs * outputs * shape.linear)


def write_step(program: Program, layout: Layout, rows: Rows) -> Lanes:
    """Returns which lanes need attention: their episode has ended, or has no steps left."""
    plant = Plant(program, layout, rows)
    observation = plant.observe()
    _show(layout, rows, observation)
    _think(layout, rows)
    plant.action = action_from(program, layout, rows, layout.signals[-1])

    after, (reward, ended, *succeeded) = plant.move()
    for row, truth in zip(layout.success, succeeded, strict=True):
        rows[row] = truth.truth().choose(1.0, rows[row])
    # Kahan's summation: float32 alone would lose small rewards in a long episode.
    reward, ended, before = reward.number().rounded(), ended.truth(), rows[layout.total]
    added = reward + rows[layout.rounding]
    rows[layout.total] = total = before + added
    rows[layout.rounding] = added - (total - before)
    rows[layout.last_reward], rows[layout.ended] = ended.choose(reward, 0.0), ended.number()
    rows[layout.left] = left = rows[layout.left] - 1.0
    stopped = ended | left.equals(0.0)
    if not program.guarded:
        return stopped
    failed = not_finite([*observation, *after, reward])
    with if_any(stopped | failed):
        # No further step would look at an episode's last state.
        last = Plant(program, layout, rows).observe()
        _fail(layout, rows, failed | (stopped & not_finite([*last, reward])))
    return stopped | failed


def _fail(layout: Layout, rows: Rows, failed: Lanes) -> None:
    """The episode ends with a NaN return and no success. What it saw counts for nothing."""
    cleared = dict.fromkeys([*layout.moments, *layout.success, layout.last_reward], 0.0)
    for row, value in (cleared | {layout.total: math.nan, layout.ended: 1.0}).items():
        rows[row] = failed.choose(value, rows[row])


def load_step(program: Program, shape: Shape, layout: Layout) -> Watched:
    write = functools.partial(write_step, program, layout)
    return load(program, layout, write, shape.width, shape)


def _show(layout: Layout, rows: Rows, observation: list[Lanes]) -> None:
    count, statistics = len(observation), layout.statistics
    for place, value in enumerate(observation):
        if statistics:
            apart, limit = value.rounded() - rows[statistics[place]], rows[statistics[-1]]
            if layout.moments:
                sums, squares = layout.moments[place], layout.moments[count + place]
                rows[sums], rows[squares] = rows[sums] + apart, rows[squares] + apart * apart
            value = (apart * rows[statistics[count + place]]).clip(-limit, limit)
        rows[layout.signals[0][place]] = value


def _think(layout: Layout, rows: Rows) -> None:
    for depth, (weights, biases) in enumerate(layout.layers):
        units, last = layout.signals[depth + 1], depth == len(layout.layers) - 1
        sources = [(weights, layout.signals[depth])]
        sources += [(layout.feedback, layout.memory)] * bool(layout.memory and depth == 0)
        sources += [(layout.linear, layout.signals[0])] * bool(layout.linear and last)
        signals = [_loaded(rows, signal) for _, signal in sources]
        with loop(rows.builder, len(units), []) as unit:
            total = rows.at(biases.start)[unit] if biases else Lanes(rows.builder, 0.0)
            for (block, span), signal in zip(sources, signals, strict=True):
                own = rows.at(block.start).at(unit, len(span))
                total = _add_products(total, own, signal, len(span))
            rows.at(units.start)[unit] = total
        if not last:  # in a loop of its own, more of these are under way at once
            with loop(rows.builder, len(units), []) as unit:
                rows.at(units.start)[unit] = functions.tanh(rows.at(units.start)[unit])
    if layout.memory:
        with loop(rows.builder, len(layout.memory), []) as unit:
            rows.at(layout.memory.start)[unit] = rows.at(layout.signals[1].start)[unit]


def _loaded(rows: Rows, signal: range) -> Rows | list[Lanes]:
    """A short signal stays in registers while all units weigh it."""
    return [rows[row] for row in signal] if len(signal) <= _MOST_LOADED else rows.at(signal.start)


def _add_products(total: Lanes, weights: Rows, signal: Rows | list[Lanes], count: int) -> Lanes:
    if isinstance(signal, list):
        return sum((weights[index] * signal[index] for index in range(count)), total)
    with loop(total.builder, count, carried := [total]) as index:
        carried[0] += weights[index] * signal[index]
    return carried[0]
