"""CMA-ES and MTES-KG, sample by sample."""

import itertools
import math

import numpy as np
import pytest

from mtrl_solvers.state import new_rng


class Tutorial:
    """Figure 6 and Table 1 of arXiv:1604.00772, with the Cholesky factor A as the root of C."""

    def __init__(self, mean, sigma, size, negative, diagonal=False):
        n, self.mu, self.diagonal = len(mean), size // 2, diagonal
        self.m, self.sigma, self.C, self.A = mean, sigma, np.eye(n), np.eye(n)
        self.p_sigma, self.p_c, self.g = np.zeros(n), np.zeros(n), 0
        w = np.array([math.log((size + 1) / 2) - math.log(i) for i in range(1, size + 1)])
        good, bad = w[: self.mu], w[self.mu :]
        self.mu_eff = mu_eff = sum(good) ** 2 / sum(good**2)
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self.d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        alpha = 2 * ((n + 2) / 3 if diagonal else 1)
        self.c_1 = c_1 = alpha / ((n + 1.3) ** 2 + mu_eff)
        c_mu = min(1 - c_1, alpha * (1 / 4 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff))
        limits = [1 + c_1 / c_mu, 1 + 2 * (sum(bad) ** 2 / sum(bad**2)) / (mu_eff + 2)]
        limit = min(*limits, (1 - c_1 - c_mu) / (n * c_mu)) if negative else 0
        self.c_mu, self.w = c_mu, [*good / sum(good), *limit * bad / sum(-bad)]

    def sample(self, z):
        return self.m + self.sigma * self.A @ z

    def widest(self):
        return math.sqrt(max(self.C.diagonal()))

    def update(self, ranked):
        n, c_sigma, c_c, inverse = len(self.m), self.c_sigma, self.c_c, np.linalg.inv(self.A)
        y = [(x - self.m) / self.sigma for x in ranked]
        y_w = sum(self.w[i] * y[i] for i in range(self.mu))
        self.m, self.g = self.m + self.sigma * y_w, self.g + 1

        gain = math.sqrt(c_sigma * (2 - c_sigma) * self.mu_eff)
        self.p_sigma = (1 - c_sigma) * self.p_sigma + gain * inverse @ y_w
        chi, norm = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)), math.hypot(*self.p_sigma)
        self.sigma *= math.exp(min(1, c_sigma / self.d_sigma * (norm / chi - 1)))
        self.sigma = min(self.sigma, 1 / self.widest())

        h = norm / math.sqrt(1 - (1 - c_sigma) ** (2 * self.g)) < (1.4 + 2 / (n + 1)) * chi
        self.p_c = (1 - c_c) * self.p_c + h * math.sqrt(c_c * (2 - c_c) * self.mu_eff) * y_w
        kept = 1 + self.c_1 * (1 - h) * c_c * (2 - c_c) - self.c_1 - self.c_mu * sum(self.w)
        C = kept * self.C + self.c_1 * np.outer(self.p_c, self.p_c)
        for w, step in zip(self.w, y, strict=False):
            w_o = w if w >= 0 else w * n / math.hypot(*inverse @ step) ** 2
            C += self.c_mu * w_o * np.outer(step, step)
        self.C = np.diag(C.diagonal()) if self.diagonal else C
        self.A = np.linalg.cholesky(self.C)


def cma_es(paper, sigma=1 / 12, diagonal_above=300):
    dice = [new_rng(seed) for seed in paper.rng.integers(2**62, size=paper.K)]
    diagonal = diagonal_above < paper.D
    searches = [Tutorial(np.full(paper.D, 0.5), sigma, paper.N, True, diagonal) for _ in dice]
    while True:
        for k, search in enumerate(searches):
            samples = [search.sample(z) for z in dice[k].standard_normal((paper.N, paper.D))]
            search.update(sorted(samples, key=lambda x, k=k: paper.f(k, paper.reflected(x))))
            paper.drew_on(k, k, paper.N)
        yield {
            "step_size": [each.sigma * each.widest() for each in searches],
            "population": [paper.N] * paper.K,
            "restarts": [0] * paper.K,
        }


@pytest.mark.parametrize("settings", [{}, {"sigma": 0.001}, {"diagonal_above": 3}], ids=str)
def test_cma_es(follow, settings):
    follow("cma-es", cma_es, settings, tasks=2, population=9)


def mtes_kg(paper, guided=2, adjust_every=50, diagonal_above=300):
    K, N, D, rng = paper.K, paper.N, paper.D, paper.rng
    searches = [Tutorial(m, 0.3, N, False, diagonal_above < D) for m in rng.random((K, D))]
    tau, tried, selected = [guided if paper.transfer else 0] * K, [0] * K, [0] * K
    best_half = [None] * K

    def further_sample(own, samples, k, z):
        other = searches[k]
        if rng.random() < 0.5:
            x, reach = other.sample(z), np.mean([math.dist(each, own.m) for each in samples[:N]])
            paper.seen.add("near" if math.dist(x, own.m) < reach else "pulled in")
            return own.m + (x - own.m) * min(1, reach / math.dist(x, own.m))
        left_out = rng.integers(N // 2)
        centre = np.mean([x for i, x in enumerate(best_half[k]) if i != left_out], axis=0)
        paper.seen.add("direction")
        return own.sample(np.linalg.inv(other.A) @ (centre - other.m) / other.sigma)

    def standing(t, x):
        excess = sum(max(-0.05 - gene, gene - 1.05, 0) ** 2 for gene in x)
        return excess, paper.f(t, np.clip(x, 0, 1))

    for generation in itertools.count(1):
        z, source, drawn = rng.standard_normal((K, N + guided, D)), paper.other_tasks(1), {}
        for t in sorted(set(range(K)) - paper.retired):
            drawn[t] = [searches[t].sample(z[t, i]) for i in range(N)]
            paper.drew_on(t, t, N)
            for i in range(tau[t] if generation > 1 else 0):
                drawn[t].append(further_sample(searches[t], drawn[t], source[t][0], z[t, N + i]))
                paper.drew_on(t, source[t][0])
                tried[t] += 1
        for t, samples in drawn.items():
            standings = [standing(t, x) for x in samples]
            order = sorted(range(len(samples)), key=standings.__getitem__)[: N // 2]
            selected[t] += sum(i >= N for i in order)
            best_half[t] = [samples[i] for i in order]
            searches[t].update(best_half[t])
        for t in range(K) if generation % adjust_every == 0 and paper.transfer else ():
            rises = tried[t] == 0 or selected[t] / tried[t] > 0.5
            paper.seen.add("untried" if not tried[t] else "rises" if rises else "falls")
            tau[t] = min(guided, tau[t] + 1) if rises else max(0, tau[t] - 1)
            tried[t] = selected[t] = 0
        yield {"step_size": [each.sigma * each.widest() for each in searches], "guided": tau}


def test_mtes_kg_with_every_rule_in_use(follow):
    paper = follow("mtes-kg", mtes_kg, {"adjust_every": 2}, population=8, generations=14)
    assert paper.seen == {"near", "pulled in", "direction", "rises", "falls", "untried"}


@pytest.mark.parametrize(
    ("settings", "case"),
    [
        (
            {"guided": 3, "diagonal_above": 4},
            {"landscape": "terraces", "population": 11, "seed": 1},
        ),
        ({"diagonal_above": 3}, {"retire_at": 2}),
        ({"adjust_every": 2}, {"transfer": False}),
    ],
    ids=str,
)
def test_mtes_kg_variants(follow, settings, case):
    follow("mtes-kg", mtes_kg, settings, **{"population": 8, "generations": 6} | case)
