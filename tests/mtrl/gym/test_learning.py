"""Budgets in steps, and what makes a search cheaper without touching a reported return."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mtrl
from mtrl.basics.amounts import count, seconds
from mtrl_solvers import Solver
from mtrl_solvers.ours.mt_es import MtEs
from mtrl_solvers.registry import BUILT_IN


@pytest.fixture
def counted(boat):
    class Counted(boat):
        seen = []  # noqa: RUF012

        def reset(self, *, seed=None, options=None):
            self.seed = seed
            return super().reset(seed=seed)

        def step(self, action):
            self.seen.append((self.seed >> 28, self.look()[0]))  # 1: search, 2: checks, 3: held out
            return super().step(action)

    return Counted


@pytest.mark.parametrize("solver", [kind.name for kind in BUILT_IN])
def test_every_step_but_the_held_out_ones_is_counted_and_the_budget_ends_the_run(solver, counted):
    problem, spent = mtrl.gym_family(counted, {"oar": [0.5, 0.7]}, horizon=8), []
    result = mtrl.train(
        problem,
        solver,
        steps="3k",
        settings={"population": 8},
        workers=1,
        callback=lambda so_far: spent.append(so_far.steps),
    )
    assert sum(purpose in (1, 2) for purpose, _ in counted.seen) == result.steps
    assert result.steps == sum(row.steps for row in result.tasks)
    assert spent[-2] < 3000 <= spent[-1] == result.steps


def test_a_schedule_follows_a_budget_of_steps(boat):
    progress = []

    class Watching(Solver):
        name = "watching"

        def generation(self):
            progress.append(self.progress)
            yield from ()

    mtrl.train(mtrl.gym_family(boat, horizon=8), Watching, steps=4000, workers=1)
    assert progress == sorted(progress)
    assert progress[0] < 0.2 < 0.7 < progress[-1] < 1


def test_steps_are_the_axis_and_may_be_raised(cli, read_scalars, read_rows):
    shown = cli("train --env CartPole-v1 --threshold 999 --steps 4k --out run")
    steps = int(read_rows("run")[0]["steps"])
    assert f"{steps:,} of 4,000 steps" in shown.out
    assert "mtrl resume run --steps 8000" in shown.out
    assert read_scalars("run/tensorboard")["best_return/0 CartPole-v1"][-1][0] == steps
    assert "not lower" in cli("resume run --steps 3k", 2).err
    assert "of 9,000 steps" in cli("resume run --steps 9e3").out
    assert "of up to 9,000 steps" in cli("report run").out
    assert "of 2,000 evaluations in" in cli("resume run --budget 2000").out
    cli("study --config run/settings.toml --steps 2k --seeds 2 --workers 1 --out study")
    assert read_scalars("study/tensorboard/mt-es")["study/finished_runs"] == [(2000, 2)]
    with pytest.raises(mtrl.InputError, match="takes no environment steps"):
        mtrl.train(mtrl.suite("three-task"), steps=100)


def test_amounts_as_people_write_them():
    for text in ("2M", "2e6", "2000k", " 2 m", "2,000,000", "2_000_000", 2e6, "0.002G"):
        assert count("steps", text, 10**9) == 2_000_000
    assert [seconds("time", each) for each in ("90s", "1.5m", "1m 30s", "90", 90, "0.025h")] == [
        90
    ] * 6


def test_a_policy_keeps_the_statistics_of_what_the_search_had_seen(counted, tmp_path):
    far = type("Far", (counted,), {"look": lambda self: np.float32([1000 + 50 * self.place])})
    problem, searched = mtrl.gym_family(far, horizon=8), []
    first = problem.tasks[0].adapter.statistics[:, 0].astype(float)

    def note(so_far):
        seen = np.array([value for purpose, value in far.seen if purpose == 1], dtype=float)
        mean = (seen.sum() + first[0]) / (len(seen) + 1)
        squares = ((seen - mean) ** 2).sum() + first[1] ** 2 + (first[0] - mean) ** 2
        searched.append((mean, max(np.sqrt(squares / (len(seen) + 1)), first[1] / 2)))

    result = mtrl.train(problem, budget=800, workers=1, out=tmp_path, callback=note)
    policy = mtrl.load_policy(tmp_path)
    assert (
        np.abs(np.array(searched) - [policy.mean.item(), policy.scale.item()]).max(axis=1).min()
        < 1e-3
    )
    assert abs(policy.scale.item() - first[1]) > 0.1
    assert result.tasks[0].best > -2
    again = mtrl.train(
        mtrl.gym_family(far, horizon=8),
        init_from=tmp_path,
        budget=3,
        workers=1,
        out=tmp_path / "on",
    )
    assert again.tasks[0].best == pytest.approx(result.tasks[0].best)
    resumed = mtrl.resume(tmp_path / "on", mtrl.gym_family(far, horizon=8), budget=99, workers=1)
    assert resumed.policy().scale == policy.scale


class Sprinter(gymnasium.Env):
    """Paid for each step alive and for speed. Any speed between a crawl and a sprint is a fall."""

    observation_space, action_space = spaces.Box(-1, 1, (1,)), spaces.Box(-1, 1, (1,))

    def __init__(self, healthy_reward=1.0, pay=1.0):
        self._healthy_reward, self.pay = healthy_reward, pay

    def reset(self, *, seed=None, options=None):
        self.clock = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        speed, self.clock = float(action[0]), self.clock + 1
        fell = 0.02 < speed < 0.995 and self.clock >= 5
        return (
            np.zeros(1, np.float32),
            self._healthy_reward + self.pay * max(speed, 0) ** 2,
            fell,
            False,
            {},
        )


def test_the_search_leaves_out_the_pay_for_staying_alive_and_the_result_does_not(fit):
    result, said = fit(Sprinter, horizon=20, budget=600, hidden=[])
    assert "leaves out the 1 paid" in said
    assert 39 < result.tasks[0].best <= 40
    assert np.nanmax(result.history["mean"]) > 25


@pytest.mark.parametrize(("bonus", "told"), [(None, [0, -5 * 0.25]), (0, [-20, -5 * 1.25])])
def test_without_the_bonus_a_short_dash_ranks_above_standing_still(bonus, told):
    heard = []

    class Listening(Solver):
        name = "listening"

        def initialise(self):
            self.genomes, self.costs = np.full((1, 2, 2), 0.5), np.zeros((1, 2))
            self.genomes[0, 1, 1] += np.arctanh(0.5) / 10
            heard.extend((yield from self.evaluate(self.genomes))[0])

    problem = mtrl.gym_family(Sprinter, horizon=20, hidden=[], alive_bonus=bonus, weight_limit=5)
    mtrl.train(problem, Listening, steps=1, workers=1)
    assert heard == pytest.approx(told, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"keywords": {"pay": 0.0}},
        {"wrappers": lambda env: gymnasium.wrappers.TransformReward(env, lambda r: 9 * r)},
    ],
)
def test_a_bonus_stays_in_where_it_is_all_there_is_or_has_been_rescaled(options):
    assert mtrl.gym_family(Sprinter, horizon=20, **options).tasks[0].aids.alive_bonus == 0


@pytest.mark.parametrize(
    ("gain", "standing", "told"),
    [(1, 0, [[0, -4], [0, -4]]), (1, 0.1, [[-2, -4], [-2, 96]]), (-1, 0, [[0, 1604]] * 2)],
    ids=["nobody earns", "standing earns", "a cliff, which is charged for 15 missed steps"],
)
def test_a_fall_is_forgiven_only_on_the_way_up_and_while_standing_earns_nothing(
    gain, standing, told
):
    heard = []

    class Tripping(Sprinter):
        def step(self, action):
            observation, _, fell, *rest = super().step(action)
            return observation, -100 if fell else gain if action[0] else standing, fell, *rest

    class Listening(Solver):
        name = "listening"

        def initialise(self):
            genomes = np.array([[[0.5, 0.5], [0.5, 0.55]]])
            heard.append((yield from self.evaluate(genomes))[0])

        generation, refresh = initialise, lambda *_: iter(())

        def recommend(self, _):
            return np.full(2, 0.5)

    problem = mtrl.gym_family(Tripping, keywords={"healthy_reward": 0}, horizon=20, hidden=[])
    mtrl.train(problem, Listening, steps=999, workers=1, callback=lambda _: len(heard) == 2)
    np.testing.assert_allclose(heard, told)


@pytest.mark.parametrize(("late", "share"), [(1, 0.25), (-3, 1)])
def test_episodes_are_short_only_while_their_start_tells_their_end(late, share, boat):
    class Steady(boat):
        def step(self, action):
            self.clock += 1
            earned = 5 - (float(action[0]) - 0.5) ** 2
            return (
                np.zeros(1, np.float32),
                earned * (late if self.clock > 80 else 1),
                False,
                False,
                {},
            )

    result = mtrl.train(
        mtrl.gym_family(Steady, horizon=160),
        steps=10**6,
        workers=1,
        callback=lambda r: r.evaluations > 100,
    )
    assert set(result.history["search/share_of_horizon"][:, 0]) == {share}
    assert result.steps / result.evaluations == (160 if share == 1 else pytest.approx(70, abs=20))
    logged = result.history["mean"][np.isfinite(result.history["mean"])]
    assert (np.abs(logged) > 400).all()  # a quarter of an episode could earn 200


@pytest.mark.parametrize(("luck", "episodes"), [(0, 1), (50, 4)])
def test_episodes_follow_the_luck_of_the_start_and_checks_stay_a_small_share(
    luck, episodes, counted
):
    class Weathered(counted):
        def launch(self):
            self.weather = luck * self.np_random.normal()
            return 1.5

        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward + self.weather, *rest

    result = mtrl.train(mtrl.gym_family(Weathered, horizon=8), steps=20_000, workers=1)
    counts, spent = result.history["search/episodes"][:, 0], result.history["steps"]
    assert counts[-1] == episodes and set(counts[spent < 5_000]) == {1}
    assert 0.03 < sum(purpose == 2 for purpose, _ in Weathered.seen) / result.steps < 0.2


def test_a_rare_fall_is_found_before_a_task_counts_as_solved(boat, register):
    class Leaky(boat):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return (
                observation,
                reward - 50 * (self.clock == 1 and self.np_random.random() < 0.15),
                *rest,
            )

    for seed in range(3):
        result = mtrl.train(
            mtrl.gym_family(register(Leaky, reward_threshold=-4)), budget=900, seed=seed, workers=1
        )
        assert (result.evaluations, result.tasks[0].solved) == (900, False)


def test_a_family_costs_less_than_its_tasks_alone_and_a_reversed_motor_does_no_harm(boat, register):
    def cost(oars, transfer):
        problem = mtrl.gym_family(name, {"oar": oars}, threshold=-1.9)
        runs = [
            mtrl.train(problem, seed=s, transfer=transfer, workers=1, settings={"sigma": 0.004})
            for s in range(2)
        ]
        assert all(row.solved for run in runs for row in run.tasks)
        return sum(run.steps for run in runs)

    name = register(boat)
    assert cost([0.6, 0.65, 0.7, 0.75], True) < 0.75 * cost([0.6, 0.65, 0.7, 0.75], False)
    assert cost([0.6, -0.6], True) < 1.3 * cost([0.6, -0.6], False)


def test_a_setting_of_the_earlier_default_still_chooses_it(boat):
    problem = mtrl.gym_family(boat, horizon=2)
    assert mtrl.train(problem, budget=20, workers=1, settings={"sigma": 0.1}).solver == "mt-es"
    with pytest.warns(UserWarning, match="mt-cma runs in place of mt-es.* growth"):
        assert mtrl.train(problem, budget=20, workers=1, settings={"growth": 2}).solver == "mt-cma"


def gains_told(problem, **options):
    """What the solver hears of task 0 before each generation, beside the policy at that time."""
    told, policies = [], [None]

    class Listening(MtEs):
        name = "listening"

        def generation(self):
            told.append((self.checked_gains[0], policies[-1]))
            return super().generation()

    def note(result):
        policies.append((result.solutions[0].tobytes(), result.tasks[0].best))

    mtrl.train(problem, Listening, callback=note, **options)
    return told


def test_only_a_new_best_policy_counts_as_a_gain():
    problem = mtrl.gym_family("Pendulum-v1", horizon=20, hidden=[], episodes=1)
    told = gains_told(problem, budget=2000)
    kept = [(a, b) for a, b in itertools.pairwise(told) if a[1][0] == b[1][0]]
    assert any(a[1][1] != b[1][1] for a, b in kept)  # more episodes have moved its mean
    assert all(a[0] == b[0] for a, b in kept) and told[-1][0] > told[0][0]


def test_a_task_near_its_threshold_is_not_taken_for_stalled():
    for threshold, near in ((101, True), (200, False)):  # no episode can earn more than 100
        problem = mtrl.gym_family("CartPole-v1", horizon=100, threshold=threshold)
        gain, (_, best) = gains_told(problem, budget=600)[-1]
        assert best > 95 and np.isinf(gain) == near


def test_the_one_sample_that_finds_a_sparse_reward_is_kept_though_the_solver_ignores_it():
    class Button(gymnasium.Env):
        observation_space = action_space = spaces.Box(-1, 1, (1,))

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            return np.zeros(1, "f4"), {}

        def step(self, action):
            return np.zeros(1, "f4"), float(action[0] > 0.9), False, False, {}

    class Unmoved(Solver):
        name = "unmoved"

        def generation(self):
            genomes = np.full((1, 8, self.space.dimension), 0.5)  # weights of zero
            genomes[0, 3] = 1
            yield from self.evaluate(genomes)

        def recommend(self, task):
            return np.full(self.space.dimension, 0.5)

    result = mtrl.train(mtrl.gym_family(Button, horizon=4), Unmoved, steps=4000, workers=1)
    assert result.tasks[0].best == 4
    assert result.policy().act(np.zeros(1, "f4"))[0] > 0.9
