"""Wins, ties and losses of one solver against each other one in some studies.

    python benchmarks/head_to_head.py mt-cma DIR [DIR ...]

A win is a difference at the 5% level on one task. Where a task stops once it is solved, the runs
that solved it are compared (Fisher's test); otherwise the best values are (the rank-sum test).
"""

import sys
from pathlib import Path

from mtrl.reports.summary import Summary
from mtrl.storage.collection import finished_runs

name, *directories = sys.argv[1:]
results = [result for directory in directories for result in finished_runs(Path(directory))]
own = [result for result in results if result.solver == name]
print(f"| `{name}` against | wins | ties | losses | mean ranks | runs solved |")
print("| --- | ---: | ---: | ---: | ---: | ---: |")
lists = []
for rival in dict.fromkeys(result.solver for result in results if result.solver != name):
    summary = Summary(own + [result for result in results if result.solver == rival])
    tasks = {key: cells for key, cells in summary.tasks.items() if len(cells) == 2}
    by_side = {-1: [], 0: [], 1: []}  # of the rival
    for (problem, index), cells in tasks.items():
        cell, row = cells[rival], cells[rival].rows[0]
        side = cell.fisher_side if row.stops_when_solved else cell.rank_sum_side
        by_side[side].append(f"{problem} task {index} ({row.task})")
    counts = " | ".join(str(len(each)) for each in by_side.values())
    solved = [sum(cells[each].tally[0] for cells in tasks.values()) for each in (name, rival)]
    ranks = "{:.2f} to {:.2f}".format(*summary.ranks)
    print(f"| `{rival}` | {counts} | {ranks} | {solved[0]} to {solved[1]} |")
    lists += [f"Wins against {rival}: {by_side[-1]}", f"Losses against {rival}: {by_side[1]}"]
print("", *lists, sep="\n")
