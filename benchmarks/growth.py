"""How a solver's own time a generation, and its peak memory, grow with ten times the size."""

import tracemalloc

import common

import mtrl_solvers

BASE = {"tasks": 10, "population": 50, "dimension": 500}
GENERATIONS = 2


def measure(name, tasks, population, dimension):
    def generations(solver, count):
        last = solver.generations + count
        while solver.generations < last:
            solver.tell(solver.ask().genomes[:, :5].sum(axis=1))

    tracemalloc.start()
    space = mtrl_solvers.SearchSpace(tasks, dimension, 10**9)
    solver = mtrl_solvers.create(name, space, {"population": population})
    generations(solver, 2)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return common.best_time(lambda: generations(solver, 1), GENERATIONS), memory


print(f"From {BASE}: time and memory\n")
print(
    "| solver | base | 10x tasks | 10x population | 10x weights |\n| --- | --- | --- | --- | --- |"
)
for name in mtrl_solvers.names():
    seconds, memory = measure(name, **BASE)
    grown = [measure(name, **BASE | {key: 10 * size}) for key, size in BASE.items()]
    ratios = [f"{s / seconds:.0f}x, {m / memory:.0f}x" for s, m in grown]
    print(f"| {name} | {seconds * 1e3:.0f} ms, {memory / 1e6:.0f} MB | {' | '.join(ratios)} |")
