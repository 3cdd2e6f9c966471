"""The README's chart: success rate against pole length.

Usage: python benchmarks/length_chart.py STUDY STONES OUT.png, with the directories of the two
studies that docs/solvers/mt-cma.md gives for it.
"""

import sys
from collections import defaultdict

from common import rows_of
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mtrl.reports.panels import COLOURS

PHYSICAL_LIMIT = 0.92


def rates(directory):
    """Each solver's lengths and success rates."""
    outcomes = defaultdict(lambda: defaultdict(list))
    for row in rows_of(directory):
        outcomes[row["solver"]][float(row["task"].split()[0])].append(row["solved"] == "true")
    return {
        solver: (list(tasks), [sum(solved) / len(solved) for solved in tasks.values()])
        for solver, tasks in outcomes.items()
    }


study, stones, out = sys.argv[1:]
figure = Figure(figsize=(8.4, 3.7), layout="constrained")
axes = figure.subplots()
for (solver, curve), colour in zip(rates(study).items(), COLOURS, strict=False):
    ours = solver == "mt-cma"
    style = {"linewidth": 3, "zorder": 3} if ours else {"linewidth": 1.2, "markersize": 3}
    line = "o--" if solver == "cma-es" else "o-"
    axes.plot(*curve, line, color=colour, label=solver + " (ours)" * ours, **style)
lengths, reached = rates(stones)["mt-cma"]
label = "mt-cma, stepping stones"
axes.plot(lengths[-1], reached[-1], "*", color=COLOURS[0], markersize=14, label=label, zorder=4)
axes.axvspan(PHYSICAL_LIMIT, 0.95, color="0.9")
axes.text(0.935, 0.5, "beyond the physical limit", rotation=90, ha="center", va="center")
axes.set(
    xlabel="short pole (m), beside a long pole of 1 m",
    ylabel="runs that balance it",
    xlim=(0.59, 0.95),
)
axes.yaxis.set_major_formatter(PercentFormatter(1))
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside right center", frameon=False)
figure.savefig(out, dpi=110)
