"""Runs a solver beside a slow transcription of its pseudo-code, on the same random numbers.

A transcription is a generator that handles one individual at a time, keeps its own population,
and yields its diagnostics after each generation. It shares no arithmetic with the solver: only
the order in which numbers are drawn, and the draws of indices that test_operators.py checks.
"""

import copy
from dataclasses import dataclass

import numpy as np
import pytest

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.parts import operators
from mtrl_solvers.state import new_rng


def hills(task, x):
    """Related tasks, with optima near enough to the faces for offspring to cross them."""
    z = x - np.resize([0.1, 0.85, 0.4], len(x)) - 0.04 * (task * 5 % 7 - 2)
    return round(float(3 * z @ z + 0.1 * np.sin(11 * z).sum() + task), 11)


def terraces(task, x):
    """Like a count of steps, it has many ties."""
    return float(np.floor(3 * hills(task, x) + 0.123))


def plains(task, x):
    return hills(task, x) / 128


def neighbours(task, x):
    """So alike that their populations overlap."""
    return hills(0, x + 0.02 * task)


def two_hills(task, x):
    return np.array([hills(task, x), hills(task, x[::-1]) + round(x[0], 11)])


@dataclass
class Individual:
    x: np.ndarray
    cost: float


class Paper:
    """What a transcription is given: K tasks of N individuals and D genes, f, and the dice."""

    def __init__(self, solver, landscape, seed):
        self.K, self.N, self.D = (
            solver.space.tasks,
            solver.settings.population,
            solver.space.dimension,
        )
        self.space, self.transfer, self.rng = solver.space, solver.transfer, new_rng(seed)
        self.landscape, self.retired = landscape, set()
        self.asked, self.spent = [], 0
        self.transfers = np.zeros((self.K, self.K))
        self.seen = set()
        """Rare branches that were taken, so that a test can insist on them."""

    def f(self, task, x):
        if task in self.retired:
            return np.inf
        self.asked.append((task, *x))
        self.spent += 1
        return self.landscape(task, x)

    def evaluated(self, task, x):
        return Individual(np.array(x), self.f(task, np.array(x)))

    def first_population(self):
        drawn = self.rng.random((self.K, self.N, self.D))
        return [[self.evaluated(k, x) for x in drawn[k]] for k in range(self.K)]

    def drew_on(self, task, source, share=1):
        self.transfers[task, source] += share * (task not in self.retired)

    def everyone(self, size=None):
        return [(k, i) for k in range(self.K) for i in range(size or self.N)]

    def fittest(self, individuals):
        if self.space.objectives == 2:
            return nsga_ii_order(individuals)[: self.N]
        return sorted(individuals, key=lambda each: each.cost)[: self.N]

    def reflected(self, x):
        x = list(x)
        for d in range(len(x)):
            while not 0 <= x[d] <= 1:
                x[d] = -x[d] if x[d] < 0 else 2 - x[d]
        return np.array(x)

    def other_tasks(self, count):
        shape = self.K, count
        ahead = self.rng.integers(1, self.K, shape) if self.transfer else np.zeros(shape, int)
        return [[(k + each) % self.K for each in ahead[k]] for k in range(self.K)]

    def factors(self, *shape):
        """Uniform in [0, 1]."""
        return operators._coarse_draws(self.rng, shape) / 65535

    def coins(self, *shape):
        """Uniform in [0, 1)."""
        return operators._coarse_draws(self.rng, shape) / 65536

    def donors(self, size):
        return np.moveaxis(operators.distinct_others(self.rng, self.K, size, 3), 0, -1)

    def binomial_crossover(self, size):
        """A function that crosses the individual (k, i) with its mutant."""
        r = self.coins(self.K, size, self.D)
        forced = self.rng.integers(self.D, size=(self.K, size))

        def cross(k, i, x, mutant, cr):
            taken = [r[k, i, d] < cr or d == forced[k, i] for d in range(self.D)]
            return np.array([mutant[d] if taken[d] else x[d] for d in range(self.D)])

        return cross

    def couples(self, rmp):
        """Assortative mating: two parents (k, i), whether they cross, and the children's places."""
        pairs = operators.random_pairs(self.rng, self.K, self.N, self.transfer).T
        couples = []
        for pair, rand, side in zip(pairs, *self.rng.random((2, len(pairs))), strict=True):
            a, b = (divmod(int(each), self.N) for each in pair)
            cross = a[0] == b[0] or rand < rmp(a[0], b[0])
            couples.append((a, b, cross, (b, a) if cross and side < 0.5 else (a, b)))
            self.drew_on(a[0], b[0] if cross else a[0])
            self.drew_on(b[0], a[0] if cross else b[0])
        return couples

    def sbx_draws(self, *shape):
        return self.rng.random((*shape, self.D), dtype=np.float32).astype(float)

    def sbx(self, p1, p2, draws, eta):
        beta = np.array(
            [(2 * u if u <= 0.5 else 1 / (2 - 2 * u)) ** (1 / (eta + 1)) for u in draws]
        )
        return ((1 + beta) * p1 + (1 - beta) * p2) / 2, ((1 - beta) * p1 + (1 + beta) * p2) / 2

    def mutated(self, children, eta):
        """Polynomial mutation of a dict of children, which meet the dice in their keys' order."""
        keys, genes = sorted(children), len(children) * self.D
        children = {key: np.clip(children[key], 0, 1) for key in keys}
        count = self.rng.binomial(genes, 1 / self.D)
        chosen = self.rng.choice(genes, count, replace=False, shuffle=False)
        for gene, u in zip(chosen, self.rng.random(count), strict=True):
            x, d = children[keys[gene // self.D]], gene % self.D
            if u <= 0.5:
                x[d] += ((2 * u) ** (1 / (eta + 1)) - 1) * x[d]
            else:
                x[d] += (1 - (2 - 2 * u) ** (1 / (eta + 1))) * (1 - x[d])
        return children

    def next_population(self, parents, children):
        """Each task's fittest of its parents and its children {(k, i): x}."""
        return [
            self.fittest(parents[k] + [self.evaluated(k, children[k, i]) for i in range(self.N)])
            for k in range(self.K)
        ]


def nsga_ii_order(individuals):
    costs, keys = [tuple(each.cost) for each in individuals], {}
    left, level = list(range(len(costs))), 0

    def dominates(a, b):
        return a != b and a[0] <= b[0] and a[1] <= b[1]

    while left:
        front = [i for i in left if not any(dominates(costs[j], costs[i]) for j in left)]
        room = dict.fromkeys(front, 0.0)
        for m, twins in enumerate((1, -1)):
            line = [i for *_, i in sorted((costs[i][m], twins * i, i) for i in front)]
            span = costs[line[-1]][m] - costs[line[0]][m]
            room[line[0]] = room[line[-1]] = np.inf
            for before, i, after in zip(line, line[1:], line[2:], strict=False):
                room[i] += (costs[after][m] - costs[before][m]) / (span or 1)
        keys |= {i: (level, -room[i], i) for i in front}
        left, level = [i for i in left if i not in front], level + 1
    return [individuals[i] for i in sorted(keys, key=keys.get)]


def in_any_order(rows):
    rows = np.array(rows)
    return rows[np.argsort(1000 * rows[:, 0] + rows @ np.sqrt(np.arange(2, rows.shape[1] + 2)))]


@pytest.fixture
def follow():
    """Asserts that both evaluate the same points in each generation, and report the same."""

    def run(
        name,
        transcription,
        settings=None,
        *,
        population=6,
        tasks=3,
        dimension=4,
        generations=10,
        budget=10**6,
        landscape="hills",
        transfer=True,
        retire_at=None,
        tolerance=1e-7,
        seed=0,
        **of_space,
    ):
        settings, costs_of = settings or {}, globals()[landscape]
        space = SearchSpace(tasks, dimension, budget, 1 + (costs_of is two_hills), **of_space)
        given = {"population": population} | settings
        solver = create(name, space, given, seed=seed, transfer=transfer)
        paper = Paper(solver, costs_of, seed)
        transcribed = transcription(paper, **settings)
        for generation in range(generations):
            if generation == retire_at:
                solver.retire(1)
                paper.retired.add(1)
            asked, paper.asked = [], []
            while solver.generations == generation:
                batch = copy.deepcopy(solver.ask())
                asked += np.column_stack(batch[::-1]).tolist()
                solver.tell(list(map(costs_of, *batch[::-1])))
            expected, reported = next(transcribed), solver.diagnostics()
            assert len(asked) == len(paper.asked), generation
            assert np.abs(in_any_order(asked) - in_any_order(paper.asked)).max() < tolerance
            assert np.abs(solver.transfers - paper.transfers).max() < 1e-9
            assert reported.keys() == expected.keys()
            for key, value in expected.items():
                assert np.shape(reported[key]) == np.shape(value), key
                assert np.allclose(reported[key], value, rtol=tolerance, atol=tolerance), key
        return paper

    return run
