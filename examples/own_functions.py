"""Your own objectives as tasks: fit the same curve to three related sets of measurements."""

import numpy as np

import mtrl

TIMES = np.linspace(0, 5, 60)


def ringing(parameters):
    """(n, times) damped oscillations, from rows of amplitude, damping and frequency."""
    amplitude, damping, frequency = parameters.T[..., None]
    return amplitude * np.exp(-damping * TIMES) * np.cos(frequency * TIMES)


def fitting_task(truth):
    measured = ringing(np.array([truth]))
    return mtrl.FunctionTask(
        lambda parameters: ((ringing(parameters) - measured) ** 2).mean(axis=1),
        lower=[0, 0, 0],
        upper=[5, 2, 20],
        batched=True,
        target=1e-10,
        name=f"frequency {truth[2]}",
    )


problem = mtrl.Problem([fitting_task([2.0, 0.4, frequency]) for frequency in (7.0, 7.3, 7.6)])
result = mtrl.train(problem)
for row, solution in zip(result.tasks, result.solutions, strict=True):
    print(f"{row.task}: {solution.round(3)} after {row.evaluations} evaluations")
