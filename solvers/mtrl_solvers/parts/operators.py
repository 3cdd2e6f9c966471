"""Variation operators, on whole arrays whose last axis is the genes.

Each takes the same random numbers whatever the costs were, so that with transfer off one task's
costs cannot reach another, not even through the generator.
"""

import math

import numpy as np
from numpy.random import Generator


def clip_to_cube(genomes: np.ndarray) -> np.ndarray:
    """In place."""
    return genomes.clip(0.0, 1.0, out=genomes)


def reflect_into_cube(points: np.ndarray) -> np.ndarray:
    """Mirror at the faces, as often as it takes. Points inside stay exactly as they are."""
    return np.abs(points - 2 * np.rint(points / 2))


def _coarse_draws(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Integers below 2**16: fine enough for a factor or a coin, at a quarter of the draws."""
    count = math.prod(shape)
    return rng.bit_generator.random_raw(-(-count // 4)).view(np.uint16)[:count].reshape(shape)


def random_pairs(rng: Generator, tasks: int, size: int, mixed: bool) -> np.ndarray:
    """(2, pairs) flat indices that cover a population; only `mixed` pairs cross tasks."""
    everyone = np.arange(tasks * size).reshape(1 if mixed else tasks, -1)
    order = rng.permuted(everyone, axis=1)
    if order.shape[1] % 2:
        order = np.hstack([order, order[:, :1]])
    return order.reshape(-1, 2).T


def simulated_binary_crossover(
    rng: Generator, first: np.ndarray, second: np.ndarray, index: float
) -> tuple[np.ndarray, np.ndarray]:
    """SBX (Deb and Agrawal, 1995). Each child is the one nearer its own parent."""
    # Only in float32 does NumPy vectorise log and exp on every processor.
    centred = rng.random(first.shape, dtype=np.float32) - np.float32(0.5)
    depth = np.log(np.maximum(1 - 2 * np.abs(centred), np.float32(1e-7)))
    spread = np.exp(np.copysign(depth, centred) / np.float32(index + 1))
    shift = first - second
    shift *= (spread - 1) / 2
    return first + shift, second - shift


def swap_genes(
    rng: Generator, first: np.ndarray, second: np.ndarray, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Uniform crossover: each gene changes places with its counterpart by `chance`."""
    swapped = _coarse_draws(rng, first.shape) < chance * 2**16
    return np.where(swapped, second, first), np.where(swapped, first, second)


def polynomial_mutation(rng: Generator, genomes: np.ndarray, index: float) -> np.ndarray:
    """Mutate one gene in `dimension` on average, in place, and keep it in the cube."""
    genes = genomes.reshape(-1)
    count = rng.binomial(genes.size, 1 / genomes.shape[-1])
    chosen = rng.choice(genes.size, count, replace=False, shuffle=False)
    draw, old = rng.random(count), genes[chosen]
    kept = (1 - np.abs(2 * draw - 1)) ** (1 / (index + 1))
    genes[chosen] = kept * old + (1 - kept) * (draw > 0.5)
    return genomes


def distinct_others(rng: Generator, tasks: int, size: int, count: int) -> np.ndarray:
    """(count, tasks, size) indices that differ from each other and from the individual's own.

    A population too small for that repeats some.
    """
    different = min(count, size - 1)
    draws = rng.random((different, tasks, size))
    offsets = np.empty(draws.shape, dtype=np.intp)
    for drawn in range(different):
        offset = (draws[drawn] * (size - 1 - drawn)).astype(np.intp)
        for taken in np.sort(offsets[:drawn], axis=0) if drawn > 1 else offsets[:drawn]:
            offset += offset >= taken
        offsets[drawn] = offset
    return (offsets[np.arange(count) % different] + np.arange(1, size + 1)) % size


def binomial_crossover(
    rng: Generator, targets: np.ndarray, mutants: np.ndarray, rate: float | np.ndarray
) -> np.ndarray:
    """Take each gene from the mutant with probability `rate`, and one gene for certain."""
    taken = _coarse_draws(rng, targets.shape) < np.float32(rate * 2**16)
    rows = taken.reshape(-1, targets.shape[-1])
    rows[np.arange(len(rows)), rng.integers(rows.shape[1], size=len(rows))] = True
    return np.where(taken, mutants, targets)


def pull(rng: Generator, strength: float, towards: np.ndarray, start: np.ndarray) -> np.ndarray:
    """One attraction term of a particle's velocity, with a random factor for each gene."""
    term = towards - start
    term *= _coarse_draws(rng, start.shape)
    term *= strength / (2**16 - 1)
    return term
