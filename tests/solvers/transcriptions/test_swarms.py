"""MFPSO, SaMTPSO and DNL-MFPSO, particle by particle."""

from dataclasses import dataclass

import numpy as np
import pytest

from mtrl_solvers.state import new_rng


@dataclass
class Particle:
    x: np.ndarray
    cost: float
    v: np.ndarray
    pbest: np.ndarray
    pbest_cost: float
    improved: bool = False

    def move(self, paper, task, v, v_max, confine=lambda x: np.clip(x, 0, 1)):
        self.v = np.clip(v, -v_max, v_max)
        self.x = confine(self.x + self.v)
        self.cost = paper.f(task, self.x)
        self.improved = self.cost < self.pbest_cost
        if self.improved:
            self.pbest, self.pbest_cost = self.x, self.cost


def first_swarms(paper):
    return [
        [Particle(p.x, p.cost, np.zeros(paper.D), p.x, p.cost) for p in population]
        for population in paper.first_population()
    ]


def best_of(particles):
    return min(particles, key=lambda each: each.pbest_cost)


def logs(swarms, **more):
    return more | {
        "improved_share": [np.mean([p.improved for p in swarm]) for swarm in swarms],
        "speed": [np.mean([abs(p.v) for p in swarm]) for swarm in swarms],
    }


def mfpso(paper, rmp=0.3):
    swarms, shape = first_swarms(paper), (paper.K, paper.N, paper.D)
    while True:
        yield logs(swarms)
        gbest = [best_of(swarm).pbest for swarm in swarms]
        w = 0.9 - 0.5 * paper.spent / paper.space.budget
        r1, r2 = paper.factors(*shape), paper.factors(*shape)
        learns = (paper.rng.random(shape[:2]) < rmp) & paper.transfer
        other, r3 = paper.other_tasks(paper.N), iter(paper.factors(int(learns.sum()), paper.D))
        for k, i in paper.everyone():
            p = swarms[k][i]
            v = w * p.v + 1.494 * r1[k, i] * (p.pbest - p.x) + 1.494 * r2[k, i] * (gbest[k] - p.x)
            if learns[k, i]:
                v += 0.8 * next(r3) * (gbest[other[k][i]] - p.x)
            paper.drew_on(k, other[k][i] if learns[k, i] else k)
            p.move(paper, k, v, 0.1)


@pytest.mark.parametrize("case", [{}, {"transfer": False}, {"landscape": "terraces"}], ids=str)
def test_mfpso(follow, case):
    follow("mfpso", mfpso, budget=200, **case)


def samtpso(paper, version, learning_period=10, base_probability=0.001, bounds="clip"):
    """Algorithms 1 to 3."""
    K, shape = paper.K, (paper.K, paper.N, paper.D)
    swarms, g = first_swarms(paper), 1
    p_source = np.full((K, K), 1 / K) if paper.transfer else np.eye(K)
    is_focus, success_memory, failure_memory = [False] * K, [], []
    while True:
        yield logs(swarms, own_source_probability=p_source.diagonal(), focus_search=is_focus)
        g += 1
        gbest = [best_of(swarm).pbest for swarm in swarms]
        w = 0.9 - 0.5 * paper.spent / paper.space.budget
        wheel = paper.rng.random(shape[:2])
        r = [paper.factors(*shape) for _ in range(3 if version == 1 else 2)]
        low, high = paper.rng.random((2, K)) if bounds == "diagonal" else (np.zeros(K), np.ones(K))
        ns, nf = np.zeros((2, K, K))
        for t, i in paper.everyone():
            p = swarms[t][i]
            spun = next(k for k in range(K) if wheel[t, i] < p_source[t, : k + 1].sum())
            ik = t if is_focus[t] else spun
            if ik != spun:
                paper.seen.add("focus")
            if version == 1:  # Eq. 4
                v = w * p.v + 1.1 * r[0][t, i] * (p.pbest - p.x)
                v += 1.1 * r[1][t, i] * (gbest[t] - p.x) + 1.1 * r[2][t, i] * (gbest[ik] - p.x)
            else:  # Eq. 5
                v = w * p.v + 1.494 * r[0][t, i] * (p.pbest - p.x)
                v += 1.494 * r[1][t, i] * (gbest[ik] - p.x)

            def confine(x, low=low[t], high=high[t]):
                return np.array([low if gene < 0 else high if gene > 1 else gene for gene in x])

            p.move(paper, t, v, 1 if bounds == "diagonal" else 0.2, confine)
            (ns if p.improved else nf)[t, ik] += 1
            paper.drew_on(t, ik)
        success_memory.append(ns)
        failure_memory.append(nf)
        if g > learning_period and paper.transfer:
            for t in range(K):
                won, lost = sum(success_memory)[t], sum(failure_memory)[t]
                rates = won / (won + lost + 0.001) + base_probability
                p_source[t], is_focus[t] = rates / rates.sum(), won.sum() == 0  # Eq. 3
            del success_memory[0], failure_memory[0]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({}, {"generations": 14}),
        (
            {"learning_period": 2, "base_probability": 0.2},
            {"landscape": "terraces", "generations": 16},
        ),
        ({"learning_period": 3, "bounds": "diagonal"}, {}),
        ({"learning_period": 2}, {"transfer": False, "generations": 5}),
    ],
    ids=["paper", "focus", "diagonal", "alone"],
)
def test_samtpso(follow, version, settings, case):
    def transcription(paper, **settings):
        return samtpso(paper, version, **settings)

    paper = follow(f"samtpso-s{version}", transcription, settings, budget=300, **case)
    assert "focus" in paper.seen or "landscape" not in case


def dnl_mfpso(
    paper,
    rlp=0.1,
    neighbourhood=0.2,
    patience=10,
    mutation=0.1,
    keep_exemplars=True,
    topology="local",
    method="levels",
):
    """Algorithm 3, with the departures that its page lists."""
    K, N, D, rng = paper.K, paper.N, paper.D, paper.rng
    names, n_t = ["migration", "midpoint", "differential"], max(1, round(neighbourhood * N))
    swarms = first_swarms(paper)
    for (k, i), v in zip(paper.everyone(), rng.normal(0, 0.1, (K * N, D)), strict=True):
        swarms[k][i].v = v
    exemplar = {(k, i): (swarms[k][i].x, swarms[k][i].cost) for k, i in paper.everyone()}

    def sample_neighbours(dice):
        return [keys.argpartition(n_t - 1)[:n_t] for keys in dice.random((N, N))]

    B = [sample_neighbours(rng) for _ in range(K)]
    linked, other = rng.random((K, N)) < rlp, paper.other_tasks(N)
    index = rng.integers(N, size=(K, N))
    inter = {
        (k, i): (other[k][i], index[k, i])
        for k, i in paper.everyone()
        if linked[k, i] and paper.transfer
    }
    idle, reformations, adopted = [0] * K, [0] * K, dict.fromkeys(names, 0)

    def reform(k, dice):
        """Algorithm 1."""
        idle[k], B[k] = 0, sample_neighbours(dice)
        reformations[k] += 1
        for i in range(N):
            inter.pop((k, i), None)
        learners = [i for i, rand in enumerate(dice.random(N)) if rand < rlp and paper.transfer]
        if learners:
            ahead, centres = (
                dice.integers(1, K, len(learners)),
                dice.integers(N, size=len(learners)),
            )
            for i, t, centre in zip(learners, (k + ahead) % K, centres, strict=True):
                costs = {}
                for j in [centre, *B[t][centre]]:
                    costs[j] = paper.f(k, swarms[t][j].pbest)
                inter[k, i] = t, min(costs, key=costs.get)  # Eq. 4
                paper.seen.add("reformed")

    def learn():
        """Algorithm 2."""
        if paper.transfer:
            draws = rng.integers(N, size=(3, len(inter))).T, rng.random(len(inter))
            draws = zip(*draws, rng.random((len(inter), D)), strict=True)
        chance, place, value = rng.random((3, K, N))
        for k, i in paper.everyone():
            swarm = swarms[k]
            local = best_of(swarm if topology == "global" else [swarm[j] for j in B[k][i]])
            u, cost, used = local.pbest, local.pbest_cost, None
            paper.drew_on(k, inter[k, i][0] if (k, i) in inter else k)
            if (k, i) in inter:
                (r1, r2, r3), factor, rand = next(draws)
                foreign = swarms[inter[k, i][0]]
                p_t = foreign[inter[k, i][1]].pbest
                rank = sorted(range(N), key=lambda j, swarm=swarm: swarm[j].cost).index(i) + 1
                level = 1 if rank <= max(1, N // 3) else 2 if rank <= 2 * max(1, N // 3) else 3
                used = names[level - 1] if method == "levels" else method
                if used == "migration":  # Eq. 5
                    if (tried := paper.f(k, p_t)) < swarm[i].cost:
                        u, cost = p_t, tried
                    else:
                        used = None
                elif used == "midpoint":  # Eq. 6
                    u, cost = (1 - factor) * u + factor * p_t, None
                else:  # Eq. 7 and 8
                    trial = u + factor * (foreign[r1].x - foreign[r2].x)
                    trial += factor * (p_t - foreign[r3].x)
                    u = [trial[d] if rand[d] < rank / (K * N) else u[d] for d in range(D)]
                    u, cost = np.clip(u, 0, 1), None
            if chance[k, i] < mutation:
                u, cost = u.copy(), None
                u[int(place[k, i] * D)] = value[k, i]
            if keep_exemplars and cost is None:
                cost = paper.f(k, u)
            if not keep_exemplars or cost < exemplar[k, i][1]:
                exemplar[k, i] = u, cost
                if used and k not in paper.retired:
                    adopted[used] += 1
                    paper.seen.add(used)

    c = 2.05 + 2.05
    constriction = 2 / abs(2 - c - (c**2 - 4 * c) ** 0.5)  # Eq. 2
    while True:
        counts = {f"adopted_by_{name}": count for name, count in adopted.items()}
        yield logs(swarms, reformations=reformations, **counts)
        for k, seed in enumerate(rng.integers(2**62, size=K)):
            if idle[k] >= patience and k not in paper.retired:
                reform(k, new_rng(seed))
        learn()
        before = [best_of(swarm).pbest_cost for swarm in swarms]
        r1, r2 = paper.factors(K, N, D), paper.factors(K, N, D)
        for k, i in paper.everyone():
            p, u = swarms[k][i], exemplar[k, i][0]
            v = p.v + 2.05 * r1[k, i] * (p.pbest - p.x) + 2.05 * r2[k, i] * (u - p.x)
            p.move(paper, k, constriction * v, 0.1)  # Eq. 9 and 10
        for k in range(K):
            idle[k] = 0 if best_of(swarms[k]).pbest_cost < before[k] else idle[k] + 1


OFTEN = {"rlp": 0.7, "neighbourhood": 0.4, "patience": 1, "mutation": 0.3}


def test_dnl_mfpso_with_every_rule_in_use(follow):
    paper = follow("dnl-mfpso", dnl_mfpso, OFTEN, population=8, generations=14)
    assert paper.seen == {"reformed", "migration", "midpoint", "differential"}


def test_dnl_mfpso_with_the_papers_settings(follow):
    case = {"population": 10, "tasks": 2, "generations": 20, "landscape": "terraces"}
    assert "reformed" in follow("dnl-mfpso", dnl_mfpso, **case).seen


@pytest.mark.parametrize(
    ("settings", "case"),
    [
        ({"patience": 2}, {"landscape": "terraces"}),
        ({}, {"transfer": False, "landscape": "terraces"}),
        ({}, {"retire_at": 2}),
        ({"neighbourhood": 0.1}, {"population": 2}),
        ({"keep_exemplars": False}, {"landscape": "terraces"}),
        ({"topology": "global"}, {}),
        ({"method": "migration"}, {}),
        ({"method": "midpoint"}, {}),
        ({"method": "differential"}, {}),
    ],
    ids=str,
)
def test_dnl_mfpso_variants(follow, settings, case):
    follow("dnl-mfpso", dnl_mfpso, OFTEN | settings, generations=7, **case)
