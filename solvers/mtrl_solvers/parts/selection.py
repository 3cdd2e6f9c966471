"""Who survives, for one objective and for two."""

import numpy as np


def ranks(costs: np.ndarray) -> np.ndarray:
    """Each cost's place along the last axis, from 0 for the lowest."""
    return costs.argsort(kind="stable").argsort()


def keep_better(
    genomes: np.ndarray,
    costs: np.ndarray,
    rivals: np.ndarray,
    rival_costs: np.ndarray,
    ties: bool = False,
) -> np.ndarray:
    """Replace, in place, each genome that its own rival beats. Returns where."""
    better = (rival_costs <= costs) & (rival_costs < np.inf) if ties else rival_costs < costs
    genomes[better] = rivals[better]
    costs[better] = rival_costs[better]
    return better


def fittest(size: int, *groups: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each task's best `size` of some (genomes, costs), best first. The earlier wins a tie."""
    genomes, costs = (np.concatenate(parts, axis=1) for parts in zip(*groups, strict=True))
    if costs.ndim == 2:
        order = costs.argsort(kind="stable")[:, :size]
    else:
        order = np.array([crowded_order(each)[:size] for each in costs])
    rows = np.arange(len(costs))[:, None]
    return genomes[rows, order], costs[rows, order]


def crowded_order(costs: np.ndarray) -> np.ndarray:
    """NSGA-II's order of points (n, 2): by front, and within one the least crowded first."""
    import moocore

    finite = np.isfinite(costs).all(axis=1)
    if not finite.all():
        usable = np.flatnonzero(finite)
        ordered = usable[crowded_order(costs[usable])] if len(usable) else usable
        return np.r_[ordered, np.flatnonzero(~finite)]
    fronts = moocore.pareto_rank(costs)
    return np.lexsort((-crowding_distances(costs, fronts), fronts))


def crowding_distances(costs: np.ndarray, fronts: np.ndarray) -> np.ndarray:
    # Along a front of two objectives, one order serves both.
    order = np.lexsort((costs[:, 0], fronts))
    along, front = costs[order] / 2, fronts[order]  # halved, so that no difference overflows
    first, last = front.searchsorted(front), front.searchsorted(front, side="right") - 1
    place = np.arange(len(costs))
    inner = place[(first < place) & (place < last)]
    spans = np.abs(along[last[inner]] - along[first[inner]])
    gaps = np.abs(along[inner + 1] - along[inner - 1])
    distances = np.full(len(costs), np.inf)
    distances[order[inner]] = (gaps / np.where(spans > 0, spans, 1)).sum(axis=1)
    return distances


def shared_ranks(costs: np.ndarray) -> np.ndarray:
    """From 0, with equal costs (n,) sharing the mean of their ranks."""
    ordered = np.sort(costs)
    return (ordered.searchsorted(costs) + ordered.searchsorted(costs, "right") - 1) / 2


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's. It is 0 if either is constant."""
    a, b = (shared_ranks(each) - (len(each) - 1) / 2 for each in (first, second))
    return float(a @ b / max(float((a @ a) * (b @ b)), 1e-9) ** 0.5)
