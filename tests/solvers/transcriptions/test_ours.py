"""mt-es and mt-cma beside their rules, written out one task and one pair at a time.

The searches themselves are the solvers' own, which other files test. Here every batch that a solver
asks for must be the one that the rules give. Each test insists on the rare rules that it is for.
"""

import copy
import itertools
import math
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from mtrl_solvers import SearchSpace, create
from mtrl_solvers.ours.contest import Contest
from mtrl_solvers.parts.gaussian_search import GaussianSearch
from mtrl_solvers.parts.mirrored_search import MirroredSearch
from mtrl_solvers.parts.operators import reflect_into_cube
from mtrl_solvers.state import new_rng


class Rules:
    """`cost(task, genomes, generation)` is the landscape. A task below its target is retired."""

    def __init__(self, space, cost, settings=None, targets=None, seed=0, transfer=True):
        self.solver = create(self.name, space, settings, seed=seed, transfer=transfer)
        self.space, self.cost, self.targets, self.set = space, cost, targets, self.solver.settings
        self.all, self.transfer = range(space.tasks), transfer and space.tasks > 1
        self.genes = space.genes or [np.arange(space.dimension)] * space.tasks
        self.rng = new_rng(seed)
        self.rngs = [new_rng(each) for each in self.rng.integers(2**62, size=space.tasks)]
        self.started = [k for k in self.all if space.start_of(k) is not None]
        self.open, self.reopened, self.seen = set(self.all), set(), set()
        self.spent = self.generation = 0
        self.transfers = np.zeros((space.tasks,) * 2)
        self.begin()

    def genomes(self, task, points):
        genomes = np.full((len(points), self.space.dimension), 0.5)
        genomes[:, self.genes[task]] = points
        return self.into_cube(genomes)

    def ask(self, points):
        """From each task's points to their costs."""
        genomes, tasks = self.solver.ask()
        assert tasks.tolist() == [k for k in points for _ in points[k]]
        assert (
            abs(genomes - np.vstack([self.genomes(*each) for each in points.items()])).max() < 1e-9
        )
        costs = {k: self.cost(k, genomes[tasks == k], self.generation) for k in points}
        for k in points:
            if self.targets and costs[k].min() < self.targets[k]:
                self.retire(k)
        self.solver.tell(np.concatenate(list(costs.values())))
        self.spent += len(tasks)
        return costs

    @property
    def progress(self):
        return min(1, self.spent / self.space.budget)

    def run(self, generations):
        for _ in range(generations):
            if not self.open:
                break
            self.one_generation() if self.generation else self.first_generation()
            self.generation += 1
            assert self.solver.between_generations
            assert abs(self.solver.transfers - self.transfers).max() < 1e-9
            logged = {name: each.tolist() for name, each in self.solver.diagnostics().items()}
            assert logged == {name: pytest.approx(each) for name, each in self.logged().items()}
            for k in self.all:
                assert abs(self.solver.recommend(k) - self.genomes(k, [self.offer(k)])).max() < 1e-9
        return self

    def retire(self, task, solved=True):
        self.solver.retire(task, *[False] * (not solved))
        self.open.discard(task)

    def reopen(self, task):
        self.solver.reopen(task)
        self.open.add(task)
        self.reopened.add(task)


def agreement(first, second):
    def preferences(costs):
        ranks = np.array([(costs < each).sum() + (costs == each).sum() / 2 for each in costs])
        return ranks[1::2] - ranks[::2]

    a, b = preferences(first), preferences(second)
    return a @ b / (math.sqrt(a @ a) * math.sqrt(b @ b)) if a.any() and b.any() else None


class MtEs(Rules):
    name, gains = "mt-es", None

    def into_cube(self, genomes):
        return genomes.clip(0, 1)

    def growth(self, k):
        return max(1, math.sqrt(len(self.genes[k]) / self.set.large_above))

    def fresh(self, k):
        own = self.space.step_sizes and self.space.step_sizes[k]
        mean, sigma = np.full(len(self.genes[k]), 0.5), self.set.sigma or own or 1 / 12
        if k in self.started:
            mean, sigma = self.space.starts[k, self.genes[k]], 0.3 * sigma
        usual = sigma * bool(own and self.space.noisy)
        search = MirroredSearch(mean, sigma, usual)
        return search if self.set.starts == 1 else Contest(search, self.set.starts)

    def alike(self, k, j):
        return np.array_equal(self.genes[k], self.genes[j])

    def begin(self):
        self.held, self.aside = [self.fresh(k) for k in self.all], {}
        self.leader = [
            next(
                j
                for j in self.all
                if j == k
                or (
                    self.transfer
                    and self.alike(k, j)
                    and (self.held[j].leading.mean == self.held[k].leading.mean).all()
                )
            )
            for k in self.all
        ]
        self.doubt, self.agreed, self.evidence = defaultdict(float), defaultdict(float), {}
        names = "visits uncompared mark age waited failures trial"
        self.of = [SimpleNamespace(**dict.fromkeys(names.split(), 0)) for _ in self.all]
        self.turn = 0

    def search(self, k):
        return self.held[self.leader[k]]

    def group(self, k, of=None):
        return [j for j in sorted(of or self.open) if self.leader[j] == self.leader[k]]

    def offer(self, k):
        return getattr(self.search(k).leading, "average" if self.space.noisy else "mean")

    def logged(self):
        return {
            "step_size": [self.search(k).leading.sigma for k in self.all],
            "sharing": [len(self.group(k, self.all)) for k in self.all],
            "fresh_search": [int(self.of[k].trial > 0 and k in self.open) for k in self.all],
        }

    def first_generation(self):
        if self.started:
            self.ask({k: [self.search(k).leading.mean] for k in self.started})
        for group in {
            self.leader[k]: self.group(k) for k in sorted(self.open - {*self.started})
        }.values():
            if self.set.probation and len(group) > 1:
                self.evidence |= dict.fromkeys(itertools.permutations(group, 2), 0)
            self.step(group)

    def suspects(self, below=math.inf, among=None):
        pairs = [
            (evidence, k, j)
            for (k, j), evidence in self.evidence.items()
            if evidence < below and k in self.open and j in self.group(k) and k in (among or [k])
        ]
        return list(min(pairs)[1:]) if pairs else []

    def acquit(self, tasks):
        self.evidence = {pair: e for pair, e in self.evidence.items() if not {*pair} & {*tasks}}

    def one_generation(self):
        if pair := self.suspects():
            self.step(pair)
            if tuple(pair) not in self.evidence and set(pair) <= set(self.group(pair[0])):
                self.seen.add("a pair passes")
                self.acquit(self.group(pair[0]))
            return
        k = min([j for j in self.open if j >= self.turn] or self.open)
        self.turn, self.of[k].visits = k + 1, self.of[k].visits + 1
        if self.gains and self.of[k].visits % self.set.turns_behind:
            gains = self.solver.checked_gains = np.array(self.gains(self.generation), float)
            if gains[k] < 0.9 * np.nanmedian(gains[self.group(k)]):
                self.seen.add("a task that is behind stays")
                self.turn = k
        if self.set.starts > 1:
            self.search(k).narrow(self.progress, self.pairs(k))
        if self.gains and self.set.fresh_starts:
            self.watch(k)
        if self.of[k].trial:
            self.step([k])
            return
        costs = self.step([k, *self.partner(k)])
        due = k in self.reopened or self.of[k].visits % self.set.look_every == 0
        self.reopened.discard(k)
        if self.transfer and due and k in self.open:
            self.look(k, costs)

    def watch(self, k):
        gains = self.solver.checked_gains = np.array(self.gains(self.generation), float)
        group, progressed = [self.of[j] for j in self.group(k)], False
        for gain, own in zip(gains[self.group(k)], group, strict=True):
            own.age, own.waited = own.age + 1, 0 if np.isnan(gain) else own.waited + 1
            if gain > 1.1 * own.mark:
                own.mark, own.waited, progressed = gain if gain < np.inf else own.mark, 0, True
        patience, leader = 30 + len(self.genes[k]) / 2, self.leader[k]
        if left := self.of[k].trial:
            for own in group:
                own.trial = 0 if progressed else left - 1
                if not own.trial:
                    own.waited, own.failures = 0, 0 if progressed else own.failures + 1
            if not self.of[k].trial:
                self.seen.add("a fresh search wins" if progressed else "a fresh search loses")
                self.held[leader] = self.held[leader] if progressed else self.aside[leader]
        elif all(own.waited >= max(patience * 2**own.failures, own.age / 2) for own in group):
            remaining = self.generation * (1 - self.progress) / self.progress
            length = int(
                min(max(o.age for o in group), remaining * len(group) / len(self.open) / 2)
            )
            if length < patience:
                self.seen.add("too late for a fresh search")
                return
            for own in group:
                own.trial = length
            self.aside[leader], self.held[leader] = self.held[leader], self.fresh(leader)

    def partner(self, k):
        doubts, own = (
            {j: self.doubt[k, j] for j in self.group(k) if j != k},
            self.of[self.leader[k]],
        )
        if not doubts:
            return []
        own.uncompared, most = own.uncompared + 1, max(doubts.values())
        if own.uncompared < self.set.compare_every and most < self.set.doubt / 2:
            return []
        own.uncompared = -self.rng.integers(2)
        return [self.rng.choice([j for j in doubts if doubts[j] == most])]

    def pairs(self, k):
        samples = self.set.population * min(self.growth(k), 8)
        if self.set.generations and self.spent:
            searches = len({self.leader[j] for j in self.open})
            budget = max(self.space.budget, self.spent)
            samples = min(samples, max(24, budget / searches / self.set.generations))
        return max(1, min(math.ceil(samples / 2), self.space.budget // self.space.tasks // 2))

    def step(self, tasks):
        k, followers, pairs = tasks[0], self.group(tasks[0], self.all), self.pairs(tasks[0])
        noise = self.rngs[k].standard_normal((pairs, len(self.genes[k])))
        points = self.search(k).points(noise)
        costs = self.ask(dict.fromkeys(tasks, points))
        for j, follower in itertools.product(tasks, followers):
            self.transfers[j, follower] += 2 * pairs / len(followers)
        if len(tasks) > 1:
            self.compare(costs, pairs)
            while pair := self.suspects(-0.6, tasks):
                if self.agrees_with_itself(pair[0], points, costs[pair[0]]):
                    self.seen.add("probation parts")
                    self.part(*pair)
                else:
                    self.acquit(self.group(pair[0]))
        for leader in sorted({self.leader[j] for j in tasks}):
            own, search = [j for j in tasks if self.leader[j] == leader], self.held[leader]
            weights = {j: search.weights(costs[j]) for j in own}
            common = np.mean(list(weights.values()), axis=0)
            search.update(noise, common, self.set.shape_rate)
        return costs[k]

    def compare(self, costs, pairs):
        both = list(itertools.product(costs, costs))
        for k, j in both:
            found = agreement(costs[k], costs[j])
            self.agreed[k, j] = 0.7 * self.agreed[k, j] + (found or 0)
            if found is not None:
                self.doubt[k, j] = max(0, self.doubt[k, j] - found)
            if (evidence := self.evidence.pop((k, j), None)) is not None and found is not None:
                evidence += min(1, pairs / 12) * (found - 0.3)
                self.evidence |= {(k, j): evidence} if evidence < 0.25 else {}
        if self.doubt[worst := max(both, key=self.doubt.__getitem__)] > self.set.doubt:
            self.seen.add("doubt parts")
            self.part(*worst)

    def agrees_with_itself(self, k, points, costs):
        if not self.space.noisy:
            return True
        ends = [costs.argmin(), costs.argmax()]
        if (self.ask({k: points[ends]})[k] == costs[ends]).all():
            self.seen.add("the seed decides")
            return True
        if k not in self.open:
            return False
        clear = (agreement(costs, self.ask({k: points})[k]) or 0) > 0.7
        self.seen.add("clear of noise" if clear else "only noise")
        return clear

    def part(self, first, second):
        state = self.search(first).state()
        for j in self.group(first, self.all):
            self.leader[j] = first if self.agreed[j, first] >= self.agreed[j, second] else second
        for j in (first, second):
            self.leader[j] = j
            self.held[j].restore(state)

    def look(self, k, own_costs):
        closed = {self.leader[k]} | {self.leader[j] for j in self.open if self.of[j].trial}
        if not (
            others := [j for j in self.all if self.alike(k, j) and self.leader[j] not in closed]
        ):
            return
        leader = self.leader[self.rng.choice(others)]
        noise = self.rng.standard_normal((3, len(self.genes[k])))
        costs = self.ask({k: self.held[leader].leading.points(noise)})[k]
        self.transfers[k, leader] += 6
        if (costs < sorted(own_costs)[len(own_costs) // 4]).sum() < 4:
            return
        left = [j for j in self.all if self.leader[j] == k != j]
        self.seen.add("a leader leaves" if left else "a task joins")
        for j in left:
            self.leader[j] = left[0]
            self.held[left[0]].restore(self.held[k].state())
        self.leader[k] = leader
        for j in self.all:
            self.doubt[k, j] = self.doubt[j, k] = 0
        self.acquit([k])


def bowls(centres, noise=0.0, later=None, ripples=0.0):
    """`later` is a generation, and the centres from then on."""
    rng = np.random.default_rng(0)

    def cost(task, genomes, generation):
        apart = genomes - (later[1] if later and generation >= later[0] else centres)[task]
        rough = ripples * np.sin(40 * apart) ** 2
        return np.sqrt((apart**2 + rough).sum(axis=1)) + noise * rng.normal(size=len(genomes))

    return cost


def scattered(tasks, genes, seed, kinds=3):
    rng = np.random.default_rng(seed)
    return np.resize(rng.uniform(0.1, 0.9, (kinds, genes)), (tasks, genes)) + rng.normal(
        0, 0.04, (tasks, genes)
    )


def test_mt_es_parts_and_joins_by_its_rules():
    seen, settings = set(), {"sigma": 0.02, "look_every": 2, "compare_every": 3}
    for seed, (noisy, noise) in enumerate([(False, 0), (True, 0), (True, 0.005), (True, 0.1)] * 2):
        centres = scattered(6, 9, seed)
        cost = bowls(centres, noise, (14, centres[[2, 1, 0, 0, 2, 1]]))
        own = settings | {"population": (24, 13, 30)[seed % 3], "doubt": (1.5, 0.8)[seed // 4]}
        rules = MtEs(SearchSpace(6, 9, 10**6, noisy=noisy), cost, own, seed=seed).run(3)
        rules.retire(seed % 6)
        rules.run(17).reopen(seed % 6)
        seen |= rules.run(20).seen
    assert seen == {
        *("probation parts", "doubt parts", "a pair passes", "a task joins", "a leader leaves"),
        *("the seed decides", "clear of noise", "only noise"),
    }


@pytest.mark.parametrize("transfer", [True, False])
@pytest.mark.parametrize(("budget", "noisy"), [(10**6, True), (45, False), (10, True)])
def test_mt_es_takes_each_tasks_genes_start_and_step_size(budget, noisy, transfer):
    genes, starts = (np.arange(70), np.arange(70), np.arange(2, 9)), np.full((5, 70), np.nan)
    starts[[1, 3]] = np.linspace(0, 1, 70)
    own = {
        "genes": (*genes, *genes[1:]),
        "starts": starts,
        "step_sizes": (0.05, 0.2, None, 0.2, None),
    }
    cost, settings = bowls(scattered(5, 70, 0, kinds=1)), {"large_above": 1, "population": 3}
    space = SearchSpace(5, 70, budget, noisy=noisy, **own)
    rules = MtEs(space, cost, settings | {"look_every": 1}, transfer=transfer)
    assert rules.leader == ([0, 1, 2, 1, 2] if transfer else [0, 1, 2, 3, 4])
    rules.run(12)


@pytest.mark.parametrize("starts", [1, 4])
def test_mt_es_fits_its_samples_to_the_budget_and_may_have_several_starts(starts):
    settings = {"population": 90, "generations": 21, "starts": starts, "shape_rate": 2}
    space = SearchSpace(4, 5, 1403, noisy=True, step_sizes=(0.004,) * 4)
    rules = MtEs(
        space, bowls(scattered(4, 5, 1) * [[1], [-1], [1], [1]]), settings | {"look_every": 3}
    )
    assert "probation parts" in rules.run(30).seen


def test_mt_es_stays_with_a_task_that_is_behind():
    settings = {"turns_behind": 3, "sigma": 0.01}
    rules = MtEs(SearchSpace(4, 3, 10**6), bowls(np.full((4, 3), 0.8)), settings)
    rules.gains = lambda _: [1, 0.89, 1.2, 1]
    rules.run(1).run(26)
    visits = [own.visits for own in rules.of]
    assert visits[1] >= 2.5 * visits[2] > 0


def test_mt_es_goes_on_when_tasks_are_flat_or_solved_midway():
    for seed in range(4):
        bowl = bowls(scattered(4, 4, seed), 0.01)

        def cost(task, genomes, generation, bowl=bowl):
            return np.ones(len(genomes)) if task == 3 else bowl(task, genomes, generation)

        space, settings = SearchSpace(4, 4, 10**6, noisy=True), {"probation": seed < 3}
        rules = MtEs(space, cost, settings | {"look_every": 1}, [0.3, 0.2, 0.1, 0], seed).run(25)
        assert rules.open < {0, 1, 2, 3}


def test_mt_es_tries_fresh_searches_by_its_rules():
    centres, settings = (
        np.array([[0.8] * 2, [0.8] * 2, [0.2] * 2]),
        {"population": 8, "sigma": 0.01},
    )
    rules = MtEs(SearchSpace(3, 2, 5000), bowls(centres), settings | {"doubt": 1000})
    rules.gains = lambda generation: [
        0.5 if generation < 70 else 0.56,
        {10: np.inf, 11: np.inf, 12: np.inf}.get(generation, 1),
        np.nan if generation < 9 else 1.05 if generation > 20 else 1,
    ]
    assert rules.run(460).seen >= {
        *("a fresh search wins", "a fresh search loses", "too late for a fresh search")
    }


def test_mt_es_waits_longer_after_each_fresh_search_in_vain():
    rules = MtEs(SearchSpace(1, 6, 10**6), bowls(np.full((1, 6), 0.7)), {"population": 4})
    rules.gains = lambda _: [0]
    assert rules.run(440).of[0].failures == 2


class MtCma(Rules):
    name, into_cube = "mt-cma", staticmethod(reflect_into_cube)

    def begin(self):
        self.of, self.solved, self.untried, self.promise = [], set(), set(), {}
        self.glanced = self.rng.random((self.space.tasks,) * 2) - 1
        for k in self.all:
            mean, sigma = np.full(len(self.genes[k]), 0.5), self.set.sigma
            if k in self.started:
                mean, sigma = self.space.starts[k, self.genes[k]], sigma / 10
            diagonal = self.space.dimension > self.set.diagonal_above
            search = GaussianSearch(mean, sigma, self.set.population, diagonal)
            search.boost = self.set.boost
            own = SimpleNamespace(search=search, first=mean, best=mean, source=k, idle=False)
            vars(own).update(dict.fromkeys(["record", "naive", "settled"], math.inf))
            vars(own).update(
                dict.fromkeys(["clock", "restarts", "repeats", "grace", "takeovers"], 0)
            )
            own.stretch, own.pause, own.wait = [], *[self.set.look_every] * 2
            self.of.append(own)

    def offer(self, k):
        return self.of[k].search.mean if self.space.noisy else self.of[k].best

    def logged(self):
        return {
            "step_size": [own.search.step for own in self.of],
            "population": [own.search.population for own in self.of],
            **{n: [vars(own)[n] for own in self.of] for n in ("restarts", "takeovers", "source")},
        }

    def price(self, k):
        if not (self.transfer and self.set.reallocate):
            return 1
        idle = self.of[k].idle and self.progress > 0.5
        self.seen |= {"idle"} if idle else {f"{self.of[k].repeats} repeats"}
        return min(4 ** (self.of[k].repeats + idle), 16)

    def ask(self, points):
        costs = super().ask(points)
        for k, own in ((k, self.of[k]) for k in points):
            own.clock += len(points[k]) * self.price(k)
            if costs[k].min() < own.record:
                own.record, own.best = costs[k].min(), points[k][costs[k].argmin()]
        return costs

    def retire(self, task, solved=True):
        super().retire(task, solved)
        if solved and task not in self.solved:
            self.solved.add(task)
            self.untried |= {(k, task) for k in self.all if k != task}

    def reopen(self, task):
        own = self.of[task]
        own.clock = min([self.of[k].clock for k in self.open] or [own.clock])
        super().reopen(task)
        own.search.forget_costs()
        own.record = own.settled = math.inf
        own.repeats, own.grace, own.idle, own.stretch = 0, 0, False, []
        self.solved.discard(task)
        self.untried = {pair for pair in self.untried if pair[1] != task}
        self.promise = {pair: cost for pair, cost in self.promise.items() if task not in pair}

    def first_generation(self):
        if self.started:
            self.ask({k: [self.of[k].search.mean] for k in self.started})
        self.one_generation()

    def one_generation(self):
        ends = [self.of[k].clock + self.of[k].search.population * self.price(k) for k in self.open]
        searches = {k: self.of[k].search for k in sorted(self.open) if self.of[k].clock < min(ends)}
        noise = {
            k: self.rngs[k].standard_normal((s.population, len(s.mean)))
            for k, s in searches.items()
        }
        costs = self.ask({k: s.mean + s.sigma * s.shape(noise[k]) for k, s in searches.items()})
        for k, search in searches.items():
            search.update(noise[k], search.shape(noise[k]), costs[k])
            self.transfers[k, self.of[k].source] += len(costs[k])
        going = [k for k in searches if k in self.open]
        for k in going if self.transfer else ():
            self.review(k, self.of[k])
        for k, search in ((k, searches[k]) for k in going):
            if (
                self.space.noisy
                and search.flat_generations == search.age > 0
                and self.of[k].source == k
            ):
                self.seen.add("widens")
                boost = search.boost
                search.begin(self.of[k].first, min(2 * search.sigma, 0.5))
                search.boost = boost
            stuck = search.age - search.last_progress > self.set.patience
            if k in self.open and (search.converged or stuck):
                self.restart(k, self.of[k])

    def review(self, k, own):
        search = own.search
        own.naive, own.wait = search.median if own.naive == math.inf else own.naive, own.wait - 1
        if self.set.slow_idle and not self.space.noisy:
            self.watch_pace(own, search)
        if own.grace:
            own.grace -= 1
            if search.best < own.parked.best:
                self.seen.add("an heir stays")
                own.grace = 0
            elif not own.grace:
                self.seen.add("an heir goes back")
                search.restore(own.parked.state())
                own.source, own.idle, own.stretch = k, False, []
        untried = [j for j in self.all if (k, j) in self.untried]
        if untried and (k in self.reopened or search.age - search.last_progress >= 4):
            self.untried -= {(k, j) for j in untried}
            self.inherit(k, own, *self.sample(k, untried))
        elif k in self.reopened and self.solved:
            source, costs = self.sample(k, sorted(self.solved))
            self.seen.add("resumes another's" if np.median(costs) < search.median else "resumes")
            if np.median(costs) < search.median:
                self.take_over(k, source)
        elif own.wait <= 0:
            self.look_around(k, own)
        self.reopened.discard(k)

    def watch_pace(self, own, search):
        own.stretch.append((search.best, search.step))
        share = self.spent / self.progress / self.space.tasks
        if len(own.stretch) > max(10, math.ceil(share / 20 / search.population)):
            (best, step), own.stretch = own.stretch[0], own.stretch[-1:]
            behind, reach = (
                search.best - own.record,
                (best - search.best) * 20 * (1 - self.progress),
            )
            own.idle = behind > reach if behind > 0 else step / 10 < search.step < 1e-4

    def inherit(self, k, own, source, costs):
        if min(costs) >= own.naive:
            self.seen.add("no better than nothing")
            return
        self.promise[k, source] = np.median(costs)
        own.parked = own.parked if own.grace else copy.deepcopy(own.search)
        self.take_over(k, source)
        spent = own.parked.age * own.parked.population
        own.grace = max(30, spent // (2 * own.search.population))
        self.seen |= {"a long grace"} if own.grace > 30 else set()

    def look_around(self, k, own):
        others = sorted((self.open | self.solved) - {k})
        others = [others[place] for place in np.argsort(self.glanced[k, others])[:4]]
        self.glanced[k, others] = self.generation
        own.wait = own.pause = min(
            own.pause * (1 if self.space.noisy else 2), 16 * self.set.look_every
        )
        bar = own.search.latest_best if self.space.noisy else own.record
        if others and np.median((found := self.sample(k, others, bar))[1]) < bar:
            self.seen.add("a look pays")
            self.take_over(k, found[0])

    def shared(self, k, source):
        theirs = list(self.genes[source])
        return {n: theirs.index(gene) for n, gene in enumerate(self.genes[k]) if gene in theirs}

    def view(self, k, source, point):
        shared = self.shared(k, source)
        return [
            point[shared[n]] if n in shared else x for n, x in enumerate(self.of[k].search.mean)
        ]

    def sample(self, k, sources, bar=math.inf):
        costs = self.ask({k: np.array([self.view(k, j, self.of[j].search.mean) for j in sources])})[
            k
        ]
        self.transfers[k, sources] += 1
        source, search = (j := sources[costs.argmin()]), self.of[j].search
        if k not in self.open or costs.min() >= bar:
            return source, [math.inf]
        steps = search.shape(self.rngs[k].standard_normal((self.set.population, len(search.mean))))
        points = [self.view(k, source, each) for each in search.mean + search.sigma * steps]
        costs = self.ask({k: np.array(points)})[k]
        self.transfers[k, source] += len(costs)
        return source, costs if k in self.open else [math.inf]

    def take_over(self, k, source):
        own, other, shared = self.of[k], self.of[source].search, self.shared(k, source)
        search, theirs = (
            own.search,
            np.diag(other.covariance) if other.diagonal else other.covariance,
        )
        covariance = np.diag(search.variances * (search.sigma / other.sigma) ** 2)
        for row, column in itertools.product(shared, shared):
            covariance[row, column] = theirs[shared[row], shared[column]]
        mean = np.array(self.view(k, source, other.mean))
        search.begin(mean, other.sigma, np.diag(covariance) if search.diagonal else covariance)
        search.boost = self.set.boost
        if source in self.solved:
            search.population = max(
                search.population, round(self.set.population * self.set.heir_growth)
            )
        self.untried.discard((k, source))
        own.source, own.takeovers, own.idle, own.stretch = source, own.takeovers + 1, False, []
        own.pause = own.wait = self.set.look_every

    def restart(self, k, own):
        search, ended = own.search, own.search.best
        if search.converged and math.isclose(ended, own.settled, rel_tol=1e-9, abs_tol=1e-12):
            own.repeats += 1
        elif ended < own.settled:
            own.settled, own.repeats = ended, 0
        own.restarts, own.source, own.grace, own.idle, own.stretch = (
            own.restarts + 1,
            k,
            0,
            False,
            [],
        )
        own.pause = own.wait = self.set.look_every
        search.begin(np.full(len(search.mean), 0.5), self.set.sigma)
        promising = sorted((cost, j) for (task, j), cost in self.promise.items() if task == k)
        if promising and own.restarts % 4:
            self.seen.add("restarts as an heir")
            self.take_over(k, promising[0][1])
        else:
            self.seen |= {"restarts afresh all the same"} if promising else set()
            search.population = round(search.population * self.set.growth)


def terraced(cost, steps):
    """Searches stall and end soon on it, often at the same cost."""
    return lambda task, *more: np.floor(cost(task, *more) * steps) / steps + 1


def test_mt_cma_looks_around_and_inherits_by_its_rules():
    seen, genes = set(), (np.arange(4), np.arange(3), np.array([3, 0, 1])) * 2
    settings = {"population": 6, "look_every": 2, "heir_growth": 1.5, "growth": 1.3, "patience": 9}
    for seed, noisy in enumerate([False, False, True, False]):
        cost = bowls(scattered(6, 4, seed, kinds=2), 0.02 * noisy, ripples=0.01)
        space = SearchSpace(6, 4, 4000, noisy=noisy, genes=genes if seed % 2 else None)
        own = settings | {"diagonal_above": 3 if seed == 3 else 9}
        rules = MtCma(space, terraced(cost, 30), own, [1.15, 1.3, 1.3, 0, 0, 0], seed).run(25)
        rules.retire(5, solved=False)
        rules.targets[:2] = 0, 0
        for task in sorted({0, 1} - rules.open):
            rules.reopen(task)
        seen |= rules.run(65).seen
    assert seen >= {"a look pays", "an heir stays", "no better than nothing", "resumes"}


def test_mt_cma_gives_a_parked_search_back():
    """The solved tasks' optima lie in a shallower bowl of the other, which stalls at 70."""
    bowl = bowls(np.array([[0.75] * 6, [0.3] * 6, [0.31] * 6]))

    def cost(task, genomes, generation):
        if task:
            return bowl(task, genomes, 0) + (generation < 60 + 14 * task)
        own = np.minimum(bowl(0, genomes, 0), 0.1 + bowl(1, genomes, 0))
        return own + 0.01 * (70 < generation < 95)

    starts = np.array([[0.6] * 6, [np.nan] * 6, [0.4] * 6])
    settings = {"population": 8, "heir_growth": 1, "patience": 999, "look_every": 999}
    rules = MtCma(SearchSpace(3, 6, 10**5, starts=starts), cost, settings, [-1, 0.5, 0.5]).run(170)
    assert rules.seen >= {"an heir goes back", "a long grace"}
    assert rules.solver.searchers[0].search.mean == pytest.approx([0.75] * 6, abs=0.02)


def test_mt_cma_restarts_and_resumes_from_solved_tasks():
    centres = np.array([[0.3, 0.7], [0.33, 0.7], [0.8, 0.2], [0.3, 0.6]])
    cost = terraced(bowls(centres), 40)
    settings = {"population": 6, "heir_growth": 1.5, "growth": 1.4, "patience": 5}
    rules = MtCma(SearchSpace(4, 2, 10**5), cost, settings, [0, 1.01, 1.01, 1.01]).run(70)
    rules.targets = None
    rules.reopen(3)
    rules.run(3).retire(3)
    rules.cost = terraced(bowls(centres[[0, 2, 2, 2]]), 40)
    rules.reopen(3)
    assert rules.run(40).seen >= {
        *("restarts as an heir", "restarts afresh all the same", "resumes another's")
    }


@pytest.mark.parametrize("changed", [{}, {"reallocate": False}, {"slow_idle": False}])
def test_mt_cma_shares_the_budget_by_its_rules(changed):
    bowl = bowls(scattered(3, 3, 0), ripples=0.05)

    def cost(task, genomes, generation):
        return bowl(task, genomes, 0) if task else np.full(len(genomes), 2.0 - (generation > 30))

    settings = {"population": 6, "growth": 1, "look_every": 1, "patience": 14} | changed
    seen = MtCma(SearchSpace(3, 3, 2000), cost, settings).run(60 if changed else 200).seen
    assert changed or seen >= {"idle", "1 repeats", "2 repeats"}


@pytest.mark.parametrize("transfer", [True, False])
def test_mt_cma_widens_a_noisy_search_only_while_it_has_seen_no_difference(transfer):
    bowl, starts = bowls(np.full((2, 3), 0.7)), np.array([[0.2] * 3, [np.nan] * 3])

    def cost(task, genomes, generation):
        return bowl(task, genomes, 0) * (task == 1 or 12 < generation < 16) + 1

    space = SearchSpace(2, 3, 10**5, noisy=True, starts=starts)
    assert "widens" in MtCma(space, cost, {"sigma": 0.01}, transfer=transfer).run(30).seen
