"""Comparing and clustering populations."""

import numpy as np

_KERNEL_BLOCK = 2**16  # kernel values at a time: few enough to stay in the processor's cache


def squared_mmd(populations: np.ndarray, width: float) -> np.ndarray:
    """(tasks, tasks) unbiased MMD², with a Gaussian kernel, of populations (tasks, n, genes)."""
    tasks, size, genes = populations.shape
    points = (populations.reshape(-1, genes) - populations.mean(axis=(0, 1))) / width
    half_norms = -0.5 * np.einsum("nd,nd->n", points, points)
    ones = np.ones(len(points))
    # With two more columns, one matrix product gives -|x - y|² / 2.
    left = np.column_stack([points, half_norms, ones]).astype(np.float32)
    right = np.column_stack([points, ones, half_norms]).astype(np.float32)

    sums = np.zeros((tasks, tasks))
    rows = max(1, _KERNEL_BLOCK // size)
    adder = np.ones(size, dtype=np.float32)
    for task in range(tasks):
        own, later = right[task * size : (task + 1) * size].T, left[task * size :]
        totals = np.empty(len(later))
        for start in range(0, len(later), rows):
            exponents = later[start : start + rows] @ own
            exponents.clip(-80, 0, out=exponents)
            np.exp(exponents, out=exponents)
            np.fill_diagonal(exponents[: max(size - start, 0), start:], 0)  # no point with itself
            with np.errstate(invalid="ignore"):  # OpenBLAS may raise the flag on sound numbers
                totals[start : start + rows] = exponents @ adder
        sums[task, task:] = sums[task:, task] = totals.reshape(-1, size).sum(axis=1)
    within = sums.diagonal() / (size * (size - 1))
    return within[:, None] + within - 2 * sums / size**2


def squared_mean_distance(populations: np.ndarray) -> np.ndarray:
    """(tasks, tasks) a cheap stand-in for `squared_mmd`."""
    means = populations.mean(axis=1)
    return np.array([((means - mean) ** 2).sum(axis=1) for mean in means])


def refine_clusters(
    points: np.ndarray, centres: np.ndarray, spares: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lloyd's k-means from `centres`: each point's cluster, and the clusters' means.

    A cluster that is empty restarts at its own row of `spares`.
    """
    clusters = np.arange(len(centres))[:, None]
    for _ in range(iterations):
        closeness = points @ centres.T
        closeness -= 0.5 * np.einsum("cd,cd->c", centres, centres)
        labels = closeness.argmax(axis=1)
        members = (labels == clusters).astype(float)
        counts = members.sum(axis=1, keepdims=True)
        centres = np.where(counts > 0, members @ points / np.maximum(counts, 1), spares)
    return labels, centres


def cluster_deviations(points: np.ndarray, labels: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(clusters, genes) sample standard deviations; 0 for a cluster of one or none."""
    members = (labels == np.arange(len(means))[:, None]).astype(float)
    squares = points - means[labels]
    squares *= squares
    return np.sqrt(members @ squares / np.maximum(members.sum(axis=1, keepdims=True) - 1, 1))
