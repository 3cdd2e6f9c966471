"""Traced programs with more around the plant. What they must remember follows its state."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

from mtrl_envs.compiler.program import Program
from mtrl_envs.compiler.tape import Tape

DELAY, OBSERVATION_DELAY = "the delay", "the delay of observations"
"""Parameters. With their spaces, no model's own can have these names."""
LOST = 1e37
"""A sum that has been NaN or infinite. A state that is not finite would end the episode."""


def deviation_name(place: int) -> str:
    """The parameter for the noise on one of the observation's numbers."""
    return f"the deviation {place}"


class _Extension(Tape):
    """A program while it is being extended. Values are the numbers of nodes."""

    def __init__(self, program: Program) -> None:
        super().__init__()
        self._program = program
        self.action = [
            self.record("action", place) for place in range(len(program.actions.details))
        ]
        self.after: list[int] = []
        """The next value of each state that was added."""
        self._states = len(program.after)

    def state(self) -> int:
        self._states += 1
        return self.record("state", self._states - 1)

    def is_first_step(self) -> int:
        """It adds a state, which begins at 0."""
        self.after.append(self.constant(1))
        return self.record("equal", self.state(), self.constant(0))

    def delayed(
        self, values: Sequence[int], name: str, longest: int, fills: int | None = None
    ) -> list[int]:
        """Late by the parameter `name`. It adds a queue of `longest`, the next to arrive first.

        Where `fills` is true, the values take every place in the queue.
        """
        delay = self.record("parameter", name)
        queue = [[self.state() for _ in values] for _ in range(longest)]
        moved = []
        for wait, waiting in enumerate(queue):
            joins = self.record("equal", delay, self.constant(wait))
            joins = joins if fills is None else self.record("logical_or", joins, fills)
            pairs = zip(values, waiting, strict=True)
            moved.append([self.record("where", joins, new, old) for new, old in pairs])
        arriving, *rest = [*moved, list(values)]
        self.after += [value for waiting in rest for value in waiting]
        return arriving

    def plant(self, action: Sequence[int]) -> Program:
        """The program's outputs, where it is given this action."""
        program, moved = self._program, list[int]()
        for node in program.nodes:
            if node.operation == "action":
                moved.append(action[node.arguments[0]])
                continue
            if node.inputs:
                others = node.arguments[: -len(node.inputs)]
                node = node._replace(arguments=(*others, *(moved[each] for each in node.inputs)))
            moved.append(self.write(node))
        outputs: dict[str, Any] = {
            name: tuple(moved[each] for each in getattr(program, name))
            for name in ("observation", "after", "outcome")
        }
        reported = {key: moved[each] for key, each in program.reported.items()}
        return dataclasses.replace(program, **outputs, reported=reported)

    def finished(self, plant: Program, **changes: Any) -> Program:
        after = (*plant.after, *self.after)
        return dataclasses.replace(plant, nodes=tuple(self.nodes), after=after, **changes)


@functools.lru_cache(maxsize=128)
def with_delay(program: Program, longest: int) -> Program:
    """Actions are late by the parameter `DELAY`, of up to `longest` steps."""
    own = _Extension(program)
    return own.finished(own.plant(own.delayed(own.action, DELAY, longest)))


@functools.lru_cache(maxsize=128)
def with_earlier_observations(program: Program, longest: int, history: int) -> Program:
    """The last `history` of them, each late by `OBSERVATION_DELAY`. The added states begin at 0."""
    own = _Extension(program)
    plant, first = own.plant(own.action), own.is_first_step()
    latest = own.delayed(plant.observation, OBSERVATION_DELAY, longest, first)
    earlier = [own.record("where", first, each, own.state()) for each in latest * (history - 1)]
    seen = (*earlier, *latest)
    own.after += seen[len(latest) :]
    return own.finished(plant, observation=seen)


@functools.lru_cache(maxsize=128)
def with_noise(program: Program, noisy: tuple[bool, ...]) -> Program:
    """On those of the observation's numbers. The added states are the noise's key and the step."""
    own = _Extension(program)
    plant, key, step = own.plant(own.action), own.state(), own.state()
    own.after += [key, own.record("add", step, own.constant(1))]
    seen = list(plant.observation)
    for place in (place for place, wanted in enumerate(noisy) if wanted):
        normal = own.record("standard_normal", key, step, own.constant(place))
        noise = own.record("multiply", normal, own.record("parameter", deviation_name(place)))
        seen[place] = own.record("add", seen[place], noise)
    return own.finished(plant, observation=tuple(seen))


@functools.lru_cache(maxsize=128)
def with_changes_summed(program: Program, widths: tuple[float, ...]) -> Program:
    """Sums the squared changes of the action, each over its width. A choice's change counts 1.

    The added states begin at 0: the last action, whether there was one, and then the sum.
    """
    own = _Extension(program)
    plant, lasts = own.plant(own.action), [own.state() for _ in own.action]
    begun, before, squares = own.state(), own.state(), []
    for place, (now, last) in enumerate(zip(own.action, lasts, strict=True)):
        if program.actions.kind == "box":
            change = own.record("subtract", now, last)
            share = own.record("multiply", change, own.constant(1 / widths[place]))
            squares.append(own.record("multiply", share, share))
        else:
            changed = own.record("not_equal", now, last)
            squares.append(own.record("where", changed, own.constant(1), own.constant(0)))
    added = own.record(
        "multiply", begun, functools.reduce(functools.partial(own.record, "add"), squares)
    )
    own.after += [*own.action, own.constant(1), own.record("add", before, added)]
    return own.finished(plant)


@functools.lru_cache(maxsize=128)
def with_reports_summed(program: Program) -> Program:
    """The added states begin at 0, and are the sums of what is `reported`."""
    own = _Extension(program)
    plant, lost = own.plant(own.action), own.constant(LOST)
    for value in plant.reported.values():
        total = own.record("add", own.state(), value)
        kept = own.record("less", own.record("absolute", total), lost)
        own.after.append(own.record("where", kept, total, lost))
    return own.finished(plant)


@functools.lru_cache(maxsize=128)
def with_last_success(program: Program) -> Program:
    """The added state is whether the last step succeeded. The program must say if one does."""
    own = _Extension(program)
    plant = own.plant(own.action)
    own.state()
    own.after.append(plant.outcome[2])
    return own.finished(plant)
