"""How many controllers that were reported solved also survive in scalar float64 C.

Usage: python benchmarks/survival.py DIR [OTHER.c], for a run or study of the standard poles. It
tries a random 200 at most.
"""

import random
import sys
from pathlib import Path

import common

from mtrl.storage.collection import finished_runs

directory, *source = sys.argv[1:]
balanced = common.scalar_rollout(*source)
winners = [
    (weights, float(row.task.split()[0]))
    for run in finished_runs(Path(directory))
    for weights, row in zip(run.solutions, run.tasks, strict=True)
    if row.solved
]
tried = random.Random(0).sample(winners, min(len(winners), 200))
survivors = sum(balanced(weights[None], length)[0] == common.HORIZON for weights, length in tried)
print(f"{survivors} of {len(tried)} survive, out of {len(winners):,} reported solved")
