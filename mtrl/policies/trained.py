"""A run's tasks, each with the weights that were trained for it."""

from pathlib import Path

import numpy as np

from mtrl.basics.errors import InputError
from mtrl.basics.files import read_arrays
from mtrl.controllers.saved import SavedPolicy, count_policies
from mtrl.experiments.recipes import build_problems
from mtrl.storage.record import read_record
from mtrl.storage.run_files import RESULT
from mtrl.tasks.control import ControlTask


def load_trained(directory: Path) -> list[tuple[ControlTask, np.ndarray]]:
    count_policies(directory)
    if (directory / RESULT).exists():  # also a study's run, which has no record of its own
        recipe = read_arrays(directory / RESULT)[1]["recipe"]
    else:
        recipe = read_record(directory)[1]["experiment"]["problems"][0]
    if recipe is None or "python" in recipe:
        raise InputError(
            f"the tasks of {directory} hold Python objects that no file can; use mtrl.load_policy"
        )
    trained = []
    for index, task in enumerate(build_problems(recipe)[0].tasks):
        saved = SavedPolicy.read(directory, index)
        shapes = {name: part.shape for name, part in saved.parameters.items()}
        if not isinstance(task, ControlTask) or shapes != task.blocks:
            raise InputError(f"policy {index} of {directory} does not fit the task {task.name!r}")
        task.adapter = saved.adapter
        trained.append((task, np.concatenate([saved.parameters[n].ravel() for n in task.blocks])))
    return trained
