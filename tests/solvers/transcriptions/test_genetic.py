"""MFEA, MFEA-II, MFEA-DGD and EMaTO-MKT, couple by couple."""

import itertools
import math

import numpy as np
import pytest

SINGLE_PRECISION = 2e-5  # SBX's spread is computed in float32


def spread(P):
    return {"spread": [np.std([each.x for each in population], axis=0).mean() for population in P]}


def swapped(first, second, coins, chance=0.5):
    genes = [(b, a) if c < chance else (a, b) for a, b, c in zip(first, second, coins, strict=True)]
    return np.array(genes).T


def mfea(paper, two_objective_rules="platform"):
    """Algorithm 1 of the MFEA-DGD paper."""
    eta_c, eta_m = (2, 5) if paper.space.objectives == 1 else (20, 20)
    platform = paper.space.objectives == 2 and two_objective_rules == "platform"
    P = [paper.fittest(each) for each in paper.first_population()]
    while True:
        yield spread(P)
        pool = {(k, i): P[k][i].x for k, i in paper.everyone()}
        if platform:
            one, two = paper.rng.integers(paper.N, size=(2, paper.K, paper.N))
            pool = {(k, i): P[k][min(one[k, i], two[k, i])].x for k, i in paper.everyone()}
        couples, children = paper.couples(lambda *_: 0.3), {}
        count = sum(cross for _, _, cross, _ in couples)
        u = iter(paper.sbx_draws(count))
        if platform:
            coins, copies = (
                iter(paper.coins(count, paper.D)),
                iter(paper.rng.random((count, paper.D))),
            )
        for a, b, cross, (first, second) in couples:
            o1, o2 = paper.sbx(pool[a], pool[b], next(u), eta_c) if cross else (pool[a], pool[b])
            if cross and platform:
                o1, o2 = swapped(o1, o2, next(coins))
                for d in np.flatnonzero(next(copies) < 0.5):
                    o1[d], o2[d] = pool[a][d], pool[b][d]
            children[first], children[second] = o1, o2
        P = paper.next_population(P, paper.mutated(children, eta_m))


@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {}),
        ({}, {"transfer": False, "landscape": "terraces"}),
        ({}, {"landscape": "two_hills"}),
        ({"two_objective_rules": "plain"}, {"landscape": "two_hills"}),
    ],
    ids=str,
)
def test_mfea(follow, settings, case):
    follow("mfea", mfea, settings, generations=6, tolerance=SINGLE_PRECISION, **case)


def mfea_ii(paper, swap=0.5):
    K, N, D, rng = paper.K, paper.N, paper.D, paper.rng
    genes = paper.space.genes or [range(D)] * K
    P, rmp = paper.first_population(), np.zeros((K, K))

    def likeliest(i, j, models):
        def density(task, x):
            mean, deviation = models[task]
            each = np.exp(-((x - mean) ** 2) / (2 * deviation**2)) / deviation
            return math.prod(each[d] for d in set(genes[i]) & set(genes[j]))

        r = np.linspace(0, 1, 2001)
        w = 0.5 * r * (K - 1) / K
        likelihood = sum(
            np.log((1 - w) * density(own, each.x) + w * density(other, each.x))
            for own, other in ((i, j), (j, i))
            for each in P[own]
        )
        return r[likelihood.argmax()]

    while True:
        yield {"rmp": rmp.sum(axis=1) / (K - 1)}
        if paper.transfer:
            uniform = rng.random((K, max(1, N // 10), D))
            fitted = [[each.x for each in P[k]] + list(uniform[k]) for k in range(K)]
            models = [(np.mean(each, axis=0), np.std(each, axis=0, ddof=1)) for each in fitted]
            noise = 0.01 * rng.standard_normal((K, K))
            for i, j in itertools.combinations(range(K), 2):
                rmp[i, j] = rmp[j, i] = np.clip(likeliest(i, j, models) + noise[i, j], 0, 1)
                paper.seen.add("between" if 0.1 < rmp[i, j] < 0.9 else "extreme")
        couples, children = paper.couples(lambda i, j: rmp[i, j]), {}
        crossing = [each for each in couples if each[2]]
        draws = paper.sbx_draws(len(crossing)), paper.coins(len(crossing), D)
        for ((k, i), (t, j), _, places), u, coins in zip(crossing, *draws, strict=True):
            crossed = swapped(*paper.sbx(P[k][i].x, P[t][j].x, u, 2), coins, swap)
            children |= zip(places, crossed, strict=True)
        apart = [each[side] for side in (0, 1) for each in couples if not each[2]]
        draws = (
            rng.integers(1, N, len(apart)),
            paper.sbx_draws(len(apart)),
            paper.coins(len(apart), D),
        )
        for (k, i), ahead, u, coins in zip(apart, *draws, strict=True):
            mate = P[k][(i + ahead) % N]
            children[k, i], _ = swapped(*paper.sbx(P[k][i].x, mate.x, u, 2), coins, swap)
        P = paper.next_population(P, paper.mutated(children, 5))


@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {"population": 10}),
        ({"swap": 0.2}, {"tasks": 2, "population": 20}),
        ({}, {"genes": (np.arange(4), np.array([3, 0]), np.arange(3))}),
        ({}, {"transfer": False}),
    ],
    ids=["three", "two", "other-genes", "alone"],
)
def test_mfea_ii(follow, settings, case):
    case = {"generations": 9, "landscape": "neighbours", "tolerance": 1e-3} | case
    paper = follow("mfea-ii", mfea_ii, settings, **case)
    assert "between" in paper.seen or not paper.transfer


def mfea_dgd(paper, rules="paper", probes=1, gradient=True, hyper_rectangle=True):
    """Algorithm 3, with the departures that its page lists."""
    K, N, D, rng, printed = paper.K, paper.N, paper.D, paper.rng, rules == "paper"
    P, L, sigma = paper.first_population(), [0.0] * K, 0.0
    for t in itertools.count(1):
        yield {"sigma": sigma, "learning_rate": [sigma / each if each else 0 for each in L]}
        sigma = 10.0 ** -int(rng.integers(1, 5 if printed else 6))
        xi, tried = rng.standard_normal((K, N, probes, D)), [{1: [], -1: []} for _ in P]
        slope, L_D = {}, [0.0] * K
        for k, i in paper.everyone():  # Algorithm 4
            p, slope[k, i] = P[k][i], np.zeros(D)
            for direction in xi[k, i]:
                for sign in (1, -1):
                    x = np.clip(p.x + sign * sigma * direction, 0, 1)
                    tried[k][sign].append(paper.evaluated(k, x))
                ahead, behind = tried[k][1][-1].cost, tried[k][-1][-1].cost
                if math.isfinite(ahead):
                    slope[k, i] += (direction * ahead - direction * behind) / sigma
                    L_D[k] = max(L_D[k], abs(ahead + behind - 2 * p.cost) / sigma**2)

        couples, eta = paper.couples(lambda *_: 0.7), {}
        if printed:
            for k in range(K):  # Eq. 13
                if latest := max(L_D) if paper.transfer else L_D[k]:
                    L[k] = (1 - 0.1) * latest + 0.1 * L[k] if L[k] else latest
            eta = {(k, i): sigma / L[k] if L[k] else 0 for k, i in paper.everyone()}
        else:
            L = [0.0] * K
            for a, b, _, _ in couples:
                largest = max(L) if paper.transfer else L[a[0]]
                largest = max(largest, np.linalg.norm(slope[a]), np.linalg.norm(slope[b]))
                L[a[0]] = L[b[0]] = largest
                eta[a] = eta[b] = sigma / largest if largest else 0

        count = sum(cross for _, _, cross, _ in couples)
        chi = iter(0.6 * rng.random(count) if printed else 1.2 * rng.random((count, D)) - 0.6)
        if hyper_rectangle and t % 2:
            sr = iter(0.5 + rng.random(count) if printed else 0.7 + 0.6 * rng.random(count))
        children = {}
        for a, b, cross, (first, second) in couples:
            o1, o2 = q1, q2 = [P[k][i].x - gradient * eta[k, i] * slope[k, i] for k, i in (a, b)]
            if cross:
                c = next(chi)
                o1 = np.clip((1 + c) / 2 * q1 + (1 - c) / 2 * q2, 0, 1)  # Algorithm 5, Eq. 14
                if not hyper_rectangle:
                    o2 = (1 - c) / 2 * q1 + (1 + c) / 2 * q2
                elif t % 2 == 0:  # Algorithm 6
                    o2 = 1 + 0 - o1
                else:
                    own = [each.x for each in P[second[0]]]
                    o2 = next(sr) * (np.max(own, axis=0) + np.min(own, axis=0)) - o1
            children[first], children[second] = np.clip(o1, 0, 1), np.clip(o2, 0, 1)
        for k in range(K):
            offspring = [paper.evaluated(k, children[k, i]) for i in range(N)]
            P[k] = paper.fittest(P[k] + offspring + tried[k][1] + tried[k][-1])


@pytest.mark.parametrize("rules", ["paper", "code"])
@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {"generations": 9}),
        ({"probes": 2}, {"transfer": False}),
        ({}, {"landscape": "terraces", "generations": 9}),
        ({}, {"retire_at": 2, "landscape": "plains"}),
        ({"gradient": False}, {}),
        ({"hyper_rectangle": False}, {}),
    ],
    ids=str,
)
def test_mfea_dgd(follow, rules, settings, case):
    case = {"population": 4, "generations": 5} | case
    follow("mfea-dgd", mfea_dgd, settings | {"rules": rules}, **case)


def emato_mkt(
    paper, sources=5, clusters=10, distance="mmd", kernel_width=1, strategies="all", skip_nearest=0
):
    """Algorithm 1, with the departures that its page lists."""
    K, N, D, rng, half = paper.K, paper.N, paper.D, paper.rng, (paper.N + 1) // 2
    eta_c, eta_m = (2, 5) if paper.space.objectives == 1 else (20, 20)
    P, F, amp = [paper.fittest(each) for each in paper.first_population()], [], [0.1] * K
    picked = rng.integers(N, size=(K, clusters))
    centres = [[P[k][i].x for i in picked[k]] for k in range(K)]

    def apart(i, j):
        X, Y = (np.array([each.x for each in P[k]]) for k in (i, j))
        if distance == "mean":
            return math.dist(X.mean(axis=0), Y.mean(axis=0))

        def mean_kernel(pairs):  # Eq. 14
            return np.mean([math.exp(-(math.dist(*p) ** 2) / (2 * kernel_width**2)) for p in pairs])

        within = mean_kernel(itertools.permutations(X, 2)) + mean_kernel(
            itertools.permutations(Y, 2)
        )
        return within - 2 * mean_kernel(itertools.product(X, Y))  # Eq. 13

    def most_similar(i, count):
        others = [j for j in range(K) if j != i and paper.transfer]
        if count < len(others):
            others = sorted(others, key=lambda j: apart(i, j))[: skip_nearest + count][-count:]
        return others

    def lekt(i, tasks, spares):
        """Algorithm 2: each cluster's (task, x), and the cluster of each of the task's own."""
        Q = [(k, each.x) for k in [i, *tasks] for each in P[k]]
        for _ in range(2):
            labels = [np.argmin([math.dist(x, c) for c in centres[i]]) for _, x in Q]
            q = [[Q[n] for n in range(len(Q)) if labels[n] == c] for c in range(clusters)]
            for c in range(clusters):  # Eq. 15
                centres[i][c] = np.mean([x for _, x in q[c]], axis=0) if q[c] else Q[spares[c]][1]
        return q, labels[:N]

    while True:
        yield spread(P) | {"amp": amp}
        if paper.space.objectives == 1:
            F.append([population[0].cost for population in P])
        else:
            F.append([np.mean([math.hypot(*each.cost) for each in population]) for population in P])
        if strategies in ("mts", "lekt"):
            amp = [0.3] * K
        elif len(F) >= 3:
            for i in range(K):
                d1, d2 = abs(F[-1][i] - F[-2][i]), abs(F[-2][i] - F[-3][i])  # Eq. 5 and 6
                amp[i] = d2 / (d1 + d2) if d1 + d2 else 0.1  # Eq. 7

        ahead, home = rng.integers(1, N, (K, half)), {(i, j): i for i, j in paper.everyone(half)}
        if by_crossover := strategies in ("amp", "mts"):
            if strategies == "amp":
                partner = paper.other_tasks(half)
            else:
                partner = [(most_similar(i, 1) or [i]) * half for i in range(K)]
            rand = rng.random((K, half))
            home = {(i, j): partner[i][j] if rand[i, j] < amp[i] else i for i, j in home}
        u, children = paper.sbx_draws(K, half), {}
        for i, j in home:
            mate = P[home[i, j]][(j + ahead[i, j]) % N]
            children[i, j], children[i, half + j] = paper.sbx(P[i][j].x, mate.x, u[i, j], eta_c)
        children = paper.mutated(children, eta_m)
        drew = {(i, j): [home[i, j % half]] for i, j in children}

        if not by_crossover:
            rand = rng.random((K, half))
            normal = rng.standard_normal((K, 2 * half, D), dtype=np.float32)
            if strategies == "lekt" and paper.transfer:
                lists = paper.other_tasks(1)
            else:
                lists = [most_similar(i, sources) for i in range(K)]
            spares = rng.integers((1 + len(lists[0])) * N, size=(K, clusters))
            for i in set(range(K)) - paper.retired:
                q, cluster_of = lekt(i, lists[i], spares[i])
                for j in range(half):
                    members, mean = q[cluster_of[j]], centres[i][cluster_of[j]]
                    if rand[i, j] < amp[i] and len({tuple(x) for _, x in members}) > 1:
                        variance = sum((x - mean) ** 2 for _, x in members) / (len(members) - 1)
                        for o in (j, half + j):  # Eq. 16
                            children[i, o] = np.clip(mean + variance**0.5 * normal[i, o], 0, 1)
                            drew[i, o] = [k for k, _ in members]
        for i, j in paper.everyone():
            for k in drew[i, j]:
                paper.drew_on(i, k, 1 / len(drew[i, j]))
        P = paper.next_population(P, children)


FEW = {"sources": 2, "clusters": 3}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {"tasks": 7, "population": 4}),
        (FEW | {"kernel_width": 0.2}, {"generations": 8}),
        (FEW | {"distance": "mean"}, {"landscape": "terraces"}),
        (FEW, {"landscape": "two_hills", "tasks": 3}),
        (FEW, {"retire_at": 2}),
        (FEW | {"sources": 1, "skip_nearest": 1}, {}),
        (FEW | {"skip_nearest": 19}, {}),
        (FEW | {"skip_nearest": 19}, {"tasks": 3}),
        (FEW | {"strategies": "lekt"}, {}),
        ({"strategies": "amp"}, {"population": 5}),
        ({"strategies": "mts"}, {}),
    ],
    ids=str,
)
def test_emato_mkt(follow, settings, case):
    case = {"tasks": 4, "generations": 5, "tolerance": 1e-4} | case
    transfers = follow("emato-mkt", emato_mkt, settings, **case).transfers
    assert transfers.sum() > transfers.trace() + 2


@pytest.mark.parametrize("strategies", ["all", "amp", "mts", "lekt"])
def test_emato_mkt_without_transfer(follow, strategies):
    settings = FEW | {"strategies": strategies}
    follow("emato-mkt", emato_mkt, settings, generations=5, transfer=False, tolerance=1e-4)
