"""The live log of a single run."""

from pathlib import Path

import numpy as np

from mtrl.boards.diagnostics import DIAGNOSTICS, curves_of, group_of
from mtrl.boards.events import FIRST_GROUP, Events, group_name, task_tag
from mtrl.experiments.experiment import Experiment
from mtrl.results import Result
from mtrl.storage.record import settings_text


class RunBoard:
    """Its first update replaces any older log, so that a resumed run has one value a step."""

    def __init__(self, directory: Path, experiment: Experiment) -> None:
        self._folder, self._experiment = directory / "tensorboard", experiment
        self._file: Path | None = None
        self._written = 0

    def update(self, result: Result) -> None:
        events, steps = Events(), result.history[result.axis].astype(int).tolist()
        if self._file is None:
            events.begin()
            events.text("settings", settings_text(self._experiment.table()))
            (settings,) = self._experiment.settings.values()
            own = {
                "solver": result.solver,
                "problem": result.problem,
                "seed": result.seed,
                "learn": self._experiment.learn or 0.0,
            } | settings
            events.hyperparameters(
                group_name(self._folder, result.solver), own, own, ["overall/success_rate"]
            )
        elif len(steps) == self._written:
            return
        curves = _curves(result)
        for row in range(self._written, len(steps)):
            events.scalars(steps[row], {tag: float(curve[row]) for tag, curve in curves.items()})
        self._written = len(steps)
        if self._file is None:
            self._file = events.replace(self._folder)
        else:
            events.append(self._file)


def _curves(result: Result) -> dict[str, np.ndarray]:
    history, curves = result.history, {}
    for index, row in enumerate(result.tasks):
        task = task_tag(row, len(result.tasks))
        curves[f"best_{row.measure}/{task}"] = history["best"][:, index]
        curves[f"mean_{row.measure}/{task}"] = history["mean"][:, index]
        curves[f"success/{task}"] = history["solved"][:, index]
        if "success_rate" in history:
            curves[f"episode_success_rate/{task}"] = history["success_rate"][:, index]
    for name, column in history.items():
        if name.startswith(DIAGNOSTICS) and column.ndim > 1:
            own = curves_of(name, column, result.tasks)
            curves |= {f"{group_of(name)}/{entry}": curve for entry, curve in own.items()}
    curves |= {name: column for name, column in history.items() if "/" in name and column.ndim == 1}
    if solvable := [row.task_index for row in result.tasks if row.solved is not None]:
        curves["overall/success_rate"] = np.nan_to_num(history["solved"][:, solvable]).mean(axis=1)
        curves[f"{FIRST_GROUP}/overall"] = curves["overall/success_rate"]
    seconds = np.diff(history["seconds"], prepend=0)
    for count in ("evaluations", "steps"):
        if history[count].any():
            curves[f"overall/{count}"] = history[count]
            rate = np.diff(history[count], prepend=0) / np.where(seconds > 0, seconds, np.nan)
            curves[f"overall/{count}_per_second"] = rate
    return curves
