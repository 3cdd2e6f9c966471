"""MFDE and mMTDE, trial by trial."""

import math

import numpy as np
import pytest


def mfde(paper, borrow="parents", survival="pooled", repair="clip"):
    P, replaced = paper.first_population(), [0] * paper.K
    while True:
        yield {"replaced_share": np.divide(replaced, paper.N)}
        donors, rand = paper.donors(paper.N), paper.rng.random((paper.K, paper.N))
        other, cross = paper.other_tasks(paper.N), paper.binomial_crossover(paper.N)
        trials = [[] for _ in P]
        for k, i in paper.everyone():
            r1, r2, r3 = donors[k, i]
            source = other[k][i] if rand[k, i] < 0.3 else k
            parents, lender = (P[source], P[k]) if borrow == "parents" else (P[k], P[source])
            mutant = parents[r1].x + 0.5 * (lender[r2].x - lender[r3].x)
            x = cross(k, i, parents[i].x, mutant, 0.9)
            x = np.clip(x, 0, 1) if repair == "clip" else paper.reflected(x)
            trials[k].append(paper.evaluated(k, x))
            paper.drew_on(k, source)
        for k in range(paper.K):
            if survival == "pooled":
                P[k] = paper.fittest(P[k] + trials[k])
            else:
                P[k] = [u if u.cost <= x.cost else x for x, u in zip(P[k], trials[k], strict=True)]
            replaced[k] = sum(each is trial for each in P[k] for trial in trials[k])


@pytest.mark.parametrize("case", [{}, {"transfer": False}, {"landscape": "terraces"}], ids=str)
@pytest.mark.parametrize(
    "settings",
    [{}, {"borrow": "difference", "survival": "one-to-one", "repair": "reflect"}],
    ids=["platform", "classic"],
)
def test_mfde(follow, settings, case):
    follow("mfde", mfde, settings, generations=7, **case)


def mmtde(paper, immigration=0.1, period=20, elite=0.05, scale_from="native"):
    """Algorithm 3, with the departures that its page lists."""
    K, N, rng = paper.K, paper.N, paper.rng
    P = paper.first_population()
    location, replaced, sent_back = [0.5] * K, [0.0] * K, [0] * K

    def logs():
        return {"scale_location": location, "replaced_share": replaced, "sent_back": sent_back}

    def cauchy(location, u):
        """By inversion, of the part above 0."""
        below = 0.5 + math.atan((0 - location) / 0.1) / math.pi
        return min(1, location + 0.1 * math.tan(math.pi * (1 - u * (1 - below) - 0.5)))

    def by_cost(population):
        return sorted(range(len(population)), key=lambda i: population[i].cost)

    yield logs()
    while True:
        L, natives = [[k] * N for k in range(K)], [list(each) for each in P]
        for k in range(K) if paper.transfer else ():  # Algorithm 1
            rest = [(t % K, each) for t in range(k + 1, k + K) for each in natives[t % K]]
            n_mu = max(math.floor(immigration * N), 1)  # Eq. 2
            for j in rng.choice(len(rest), n_mu, replace=False):
                L[k].append(rest[j][0])
                P[k].append(paper.evaluated(k, rest[j][1].x))
        size = len(P[0])
        guided_by = [[k] * size for k in range(K)]

        for generation in range(1, period + 1):
            donors, uniform = paper.donors(size), rng.random((K, size))
            exploring = paper.spent < paper.space.budget / 2
            if not exploring:
                top = rng.integers(max(1, round(elite * size)), size=(K, size))
            cross = paper.binomial_crossover(size)
            for k in range(K):
                x, order, successes, wins = [each.x for each in P[k]], by_cost(P[k]), [], 0
                for i in range(size):
                    (r1, r2, r3), F = donors[k, i], cauchy(location[k], uniform[k, i])
                    if exploring:  # Eq. 3
                        u, used = x[r1] + F * (x[r2] - x[r3]), (i, r1, r2, r3)
                    else:  # Eq. 4
                        pbest = order[top[k, i]]
                        u = x[i] + F * (x[pbest] - x[i]) + F * (x[r2] - x[r1])
                        used = i, r1, r2, pbest
                        paper.seen.add("pbest")
                    cr = 1.1 - math.exp(-(order.index(i) + 1) / size)  # Eq. 6
                    trial = paper.evaluated(k, paper.reflected(cross(k, i, x[i], u, cr)))  # Eq. 5
                    paper.drew_on(k, L[k][r2])
                    if trial.cost <= P[k][i].cost and k not in paper.retired:
                        P[k][i], guided_by[k][i], wins = trial, L[k][r2], wins + 1
                        if scale_from == "all" or all(L[k][j] == k for j in used):
                            successes.append(F)
                if successes:
                    location[k] = sum(F**2 for F in successes) / sum(successes)
                replaced[k] = wins / size
            if generation < period:
                yield logs()

        travellers = [  # Algorithm 2
            (guided_by[k][i], P[k][i].x)
            for k, i in paper.everyone(size)
            if i in by_cost(P[k])[:N] and guided_by[k][i] not in {k, *paper.retired}
        ]
        P = [paper.fittest(each) for each in P]
        if travellers:
            arrivals, taken = rng.permutation(len(travellers)), set()
            worst = rng.integers(min(max(1, round(elite * N)), N - 1), size=len(travellers))
            for arrival, from_the_end in zip(arrivals, worst, strict=True):
                home, x = travellers[arrival]
                if (home, from_the_end) not in taken:
                    taken.add((home, from_the_end))
                    P[home][-1 - from_the_end] = paper.evaluated(home, x)
                    sent_back[home] += 1
                    paper.seen.add("sent back")
        yield logs()


OFTEN = {"immigration": 0.4, "period": 3, "elite": 0.4}


@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {"generations": 23, "tasks": 2, "budget": 400}),
        (OFTEN, {"budget": 300, "population": 7}),
        (OFTEN | {"scale_from": "all"}, {"budget": 300, "landscape": "terraces"}),
        (OFTEN | {"elite": 1.0}, {"budget": 400, "retire_at": 2, "tasks": 9, "population": 4}),
    ],
    ids=["paper", "often", "all-teach", "retired"],
)
def test_mmtde(follow, settings, case):
    assert follow("mmtde", mmtde, settings, **case).seen == {"pbest", "sent back"}


def test_mmtde_without_transfer(follow):
    assert follow("mmtde", mmtde, OFTEN, budget=180, transfer=False).seen == {"pbest"}
