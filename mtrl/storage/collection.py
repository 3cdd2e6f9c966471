"""All the results in a directory."""

import warnings
from pathlib import Path

from mtrl.basics.errors import InputError
from mtrl.basics.files import RUNS_OF_A_STUDY
from mtrl.results import Result
from mtrl.storage.record import read_record
from mtrl.storage.run_files import RESULT, read_result
from mtrl_solvers.registry import CONTROL_SUFFIX


def finished_runs(directory: Path) -> list[Result]:
    """In the order of the experiment. It builds no problem, so it needs none of the user's code."""
    if (directory / RESULT).exists():
        return [read_result(directory)]
    experiment = read_record(directory)[1]["experiment"]
    solvers = [name.rpartition(":")[2] for name in experiment["solvers"]]
    ordered = {}
    for path in directory.glob(f"{RUNS_OF_A_STUDY}/{RESULT}"):
        try:
            result = read_result(path.parent)
        except InputError as error:
            warnings.warn(f"left out: {error}", stacklevel=2)
            continue
        base, problem = result.solver.removesuffix(CONTROL_SUFFIX), path.parts[-4].partition("-")[0]
        if base in solvers:
            ordered[problem.zfill(9), solvers.index(base), result.solver, result.seed] = result
    if not ordered:
        raise InputError(f"no run in {directory} has finished; continue with `mtrl resume`")
    # After a study is resumed with a larger budget, some results may still be of the old one.
    results = [ordered[key] for key in sorted(ordered)]
    wanted = experiment.get("budget"), experiment.get("steps")
    latest: dict[str, Result] = {}
    for result in sorted(results, key=lambda r: (r.limits == wanted, r.step_budget or 0, r.budget)):
        latest[result.problem] = result
    kept = [result for result in results if result.limits == latest[result.problem].limits]
    if len(kept) < len(results):
        warnings.warn(
            f"left out: {len(results) - len(kept)} runs of a smaller budget", stacklevel=2
        )
    return kept
