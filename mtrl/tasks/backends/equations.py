"""A stand-in's equations in NumPy's arrays, for a controller that cannot be compiled."""

from typing import Any

import numpy as np

from mtrl.tasks.backends.stepping import ArrayBackend, Step, Stepper
from mtrl.tasks.gym.outcomes import SUCCESS_KEYS
from mtrl.tasks.stand_ins.stand_in import Drawn, StandIn


class Equations(ArrayBackend):
    def fits(self) -> bool:
        return self.simulation.stand_in is not None

    def stepper(self, drawn: Drawn) -> Stepper:
        assert self.simulation.stand_in is not None
        return _States(self.simulation.stand_in, drawn, self.simulation.sums_reports)


class _States(Stepper):
    def __init__(self, stand_in: StandIn, drawn: Drawn, reports: bool) -> None:
        self.stand_in, self.program = stand_in, stand_in.program
        self.reported = self.program.reported if reports else {}
        self.drawn = {name: values.ravel() for name, values in drawn.items()}
        self.parameters = stand_in.parameters_for(self.drawn)

    def reset(self, seeds: list[int]) -> np.ndarray:
        self.state = self.stand_in.starts(np.array(seeds), self.drawn).T
        return self._look(np.arange(len(seeds)))

    def step(self, actions: np.ndarray, running: np.ndarray) -> Step:
        size, chosen = len(self.state), actions.reshape(len(running), -1).T.astype(float)
        if self.reported:
            said = self._values(tuple(self.reported.values()), running, action=chosen)
            self.report = dict(zip(self.reported, said, strict=True))
        values = self._values(self.program.after + self.program.outcome, running, action=chosen)
        self.state[:, running], (rewards, ended, *succeeded) = values[:size], values[size:]
        rewards[~np.isfinite(values).all(axis=0)] = np.nan  # also if the observation hides it
        info = {SUCCESS_KEYS[0]: np.zeros(self.state.shape[1])} if succeeded else {}
        for said in info.values():
            said[running] = succeeded[0]
        return self._look(running), rewards, ended != 0, info

    def _look(self, running: np.ndarray) -> np.ndarray:
        return self._values(self.program.observation, running).T.astype(np.float32, order="C")

    def _values(self, outputs: tuple[int, ...], running: np.ndarray, **more: Any) -> np.ndarray:
        numbers = self.stand_in.numbers | {
            name: each[running] for name, each in self.parameters.items()
        }
        state = self.state[:, running]
        return self.program.values(outputs, len(running), parameter=numbers, state=state, **more)
