"""Refusing a run that cannot fit in the memory of this machine."""

import contextlib
import sys
from pathlib import Path

from mtrl.basics.errors import InputError
from mtrl.experiments.experiment import Experiment
from mtrl.training.plan import Plan
from mtrl_solvers.ours.mt_es import MtEs

# Measured peaks, rounded down so that no run is refused that would have fitted.
_COPIES_OF_THE_LARGEST_ARRAY = 3
_COPIES_OF_A_GENOME, _COPIES_IN_MT_ES = 10, 35
_LIMITS_OF_A_CONTAINER = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def check_memory(experiment: Experiment) -> None:
    usable = _usable_bytes()
    for _, plan in experiment.plans():
        if (needed := least_bytes(plan)) > usable:
            raise InputError(
                f"a run of {plan.solver.name} on {plan.problem.name} needs at least "
                f"{needed / 1e9:.1f} GB of memory, and only {usable / 1e9:.1f} GB can be had; use "
                "fewer tasks, weights or individuals"
            )


def least_bytes(plan: Plan) -> int:
    solver, space = plan.solver, plan.space
    largest = space.tasks * solver.numbers_per_task(space, solver.settings.changed(plan.settings))
    copies = _COPIES_IN_MT_ES if issubclass(solver, MtEs) else _COPIES_OF_A_GENOME
    genes = sum(map(len, space.genes or ()))
    return 8 * max(_COPIES_OF_THE_LARGEST_ARRAY * largest, copies * genes)


def _usable_bytes() -> int:
    import psutil

    swap = psutil.swap_memory().total
    limits = [psutil.virtual_memory().total + swap]
    for path in _LIMITS_OF_A_CONTAINER:
        with contextlib.suppress(OSError, ValueError):  # there is none, or it is "max"
            limits.append(int(Path(path).read_text()) + swap)
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(0, limit - taken))
    return int(min(limits))
