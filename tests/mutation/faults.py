"""Faults of reading, which change a rule and leave a solver running: (file, right, wrong)."""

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
}
