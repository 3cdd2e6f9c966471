"""Faults that change a rule and leave the code running: (file, right, wrong, its tests if any).

The solvers' are held against their transcriptions.
"""

VERDICTS, STATISTICS = "mtrl/test_verdicts.py", "mtrl/test_statistics.py"

FAULTS = {
    "mfde counts transfers that it does not make": (
        "baselines/mfde.py",
        "self.record_sources(sources)\n",
        "self.record_sources(sources)\n        sources = own\n",
    ),
    "mfpso counts transfers that it does not make": (
        "baselines/mfpso.py",
        "self.velocities[learning] += pull(",
        "self.velocities[learning] += 0 * pull(",
    ),
    "samtpso takes failures for successes": (
        "papers/samtpso.py",
        "source_probabilities(successes, failures, base)",
        "source_probabilities(failures, successes, base)",
    ),
    "emato-mkt keeps its first amp": (
        "papers/emato_mkt.py",
        "self.amp = adaptive_mating_probability(",
        "adaptive_mating_probability(",
    ),
    "emato-mkt scales its samples by the variance": (
        "papers/emato_mkt.py",
        "deviations[clusters] * noise",
        "deviations[clusters] ** 2 * noise",
    ),
    "mmtde lets the fitter cross more": (
        "papers/mmtde.py",
        "crossover_rates(self.costs)",
        "crossover_rates(-self.costs)",
    ),
    "mmtde takes r3 for the guide": (
        "papers/mmtde.py",
        "self.origins[each_task, r2]",
        "self.origins[each_task, r3]",
    ),
    "mmtde keeps its first F": (
        "papers/mmtde.py",
        "self.scale_location = lehmer_mean(",
        "lehmer_mean(",
    ),
    "dnl-mfpso accepts only worse migrants": (
        "papers/dnl_mfpso.py",
        ">= self.position_costs)",
        "< self.position_costs)",
    ),
    "dnl-mfpso leaves out Eq. 8": (
        "papers/dnl_mfpso.py",
        "donors, factor, taken)",
        "donors, factor, True)",
    ),
    "dnl-mfpso gives levels 2 and 3 each other's method": (
        "papers/dnl_mfpso.py",
        "[foreign, midpoint, differential]",
        "[foreign, differential, midpoint]",
    ),
    "mfea-dgd weighs the new L by gamma": (
        "papers/mfea_dgd.py",
        "(1 - gamma) * latest + gamma * old",
        "gamma * latest + (1 - gamma) * old",
    ),
    "mfea-dgd adds the first child in Algorithm 6": (
        "papers/mfea_dgd.py",
        "extremes[second_tasks] - child",
        "extremes[second_tasks] + child",
    ),
    "mt-es leaves followers a stale search when their leader goes": (
        "ours/mt_es.py",
        "self.places[left[0]].search.restore(self.places[task].search.state())",
        "pass",
    ),
    "mt-cma does not give the parked search back": (
        "ours/mt_cma.py",
        "search.restore(parked.state())",
        "pass",
    ),
    "the worst part is a cross": ("mtrl/training/worst_part.py", "np.all(", "np.any(", VERDICTS),
    "only the diagonal is drawn": ("mtrl/tasks/draws.py", "ratio ** (n + 1)", "ratio", VERDICTS),
    "nine in ten succeed": ("mtrl/tasks/task.py", "SUCCESS = 0.95", "SUCCESS = 0.9", VERDICTS),
    "an interval ignores the sample's size": (
        "mtrl/reports/statistics.py",
        " / np.sqrt(count)",
        "",
        STATISTICS,
    ),
    "Holm's correction is left out": (
        "mtrl/reports/statistics.py",
        "holm([p for p, _ in tests])",
        "[p for p, _ in tests]",
        STATISTICS,
    ),
}
