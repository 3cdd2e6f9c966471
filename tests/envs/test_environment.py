import csv
import itertools
import math
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

ID = "mtrl_envs:DoubleCartPole-v0"


@pytest.mark.parametrize(("suffix", "length"), [("", 0.1), ("60", 0.6), ("65", 0.65), ("70", 0.7)])
def test_each_id_passes_gymnasiums_checker_silently(suffix, length, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    env = gymnasium.make(f"mtrl_envs:DoubleCartPole{suffix}-v0")
    assert env.unwrapped.short_pole_length == length
    assert env.spec.max_episode_steps == 100_000
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped, skip_render_check=True)


def test_reference_trajectories(reference):
    with (reference / "double-pole" / "trajectories.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) > 10
    for length, step, action, *state in rows:
        expected = [float(value) for value in state]
        if step == "0":
            env = gymnasium.make(ID, short_pole_length=float(length)).unwrapped
            env.reset(options={"state": expected})
        else:
            env.step(np.array([float(action)]))
        np.testing.assert_allclose(env.state, expected, rtol=0, atol=1e-9)


def energy(state, lengths, cart_mass, gravity):
    """Of uniform rods, from mechanics and not from the equations of motion."""
    speed, total = state[1], cart_mass * state[1] ** 2 / 2
    for length, angle, spin in zip(lengths, state[2::2], state[3::2], strict=True):
        mass, half = 0.1 * length, length / 2
        centre = (speed + half * spin * math.cos(angle)) ** 2 + (half * spin * math.sin(angle)) ** 2
        total += mass * (centre / 2 + length**2 / 24 * spin**2 + gravity * half * math.cos(angle))
    return total


@given(
    st.lists(st.floats(-0.5, 0.5), min_size=6, max_size=6),
    st.floats(0.4, 0.9),
    st.floats(0.5, 2),
    st.floats(5, 12),
)
def test_energy_is_conserved_without_force_and_friction(state, short, cart_mass, gravity):
    physics = {"short_pole_length": short, "long_pole_length": 1.2, "cart_mass": cart_mass}
    env = gymnasium.make(
        ID, gravity=gravity, cart_friction=0, hinge_friction=0, **physics
    ).unwrapped
    env.reset(options={"state": state})
    for _ in range(50):
        env.step([0.0])
    before, after = (energy(each, (1.2, short), cart_mass, gravity) for each in (state, env.state))
    assert after == pytest.approx(before, rel=1e-4)


def test_the_falling_step_earns_nothing():
    env = gymnasium.make(ID)
    env.reset(options={"state": [2.39, 0.4, 0, 0, 0, 0]})
    assert env.step([0.0])[1:4] == (1.0, False, False)
    assert env.step([0.0])[1:4] == (0.0, True, False)


def test_observations_are_scaled_clipped_and_may_hide_velocities():
    options = {"state": [1.2, 20, math.radians(18), -1, math.radians(-9), 6.5]}
    full = gymnasium.make(ID).reset(options=options)[0]
    np.testing.assert_allclose(full, [0.5, 1, 0.5, -0.2, -0.25, 0.5], rtol=1e-6)
    partial = gymnasium.make(ID, velocities=False).reset(options=options)[0]
    np.testing.assert_array_equal(partial, full[::2])


def test_random_starts_come_from_the_seed_and_fill_the_range():
    env = gymnasium.make(ID, start_angle=3.0)
    angles = np.array([env.reset(seed=seed)[0][2] * 36 for seed in [*range(200), 0]])
    assert angles[0] == angles[-1]
    assert -3 <= angles.min() < -2.8
    assert 2.8 < angles.max() <= 3


def test_the_vector_env_equals_single_ones_through_autoresets():
    keywords = {"short_pole_length": 0.5, "start_angle": 5.0, "max_episode_steps": 25}
    native, single = (
        gymnasium.make_vec(ID, 4, mode, **keywords) for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_array_equal(native.reset(seed=3)[0], single.reset(seed=3)[0])
    rng, ends = np.random.default_rng(0), np.zeros(2)
    for _ in range(120):
        actions = (rng.uniform(-1, 1, (4, 1)) * [[0], [0.1], [1], [3]]).astype(np.float32)
        ours, theirs = native.step(actions)[:4], single.step(actions)[:4]
        for got, expected in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(got, expected, atol=1e-7)
        ends += ours[2].sum(), ours[3].sum()
    assert ends.all()


def test_the_vector_env_takes_seeds_masks_and_no_limit_as_a_sync_one_does():
    keywords = {"start_angle": 5.0, "max_episode_steps": -1}
    seen = []
    for mode in ("vector_entry_point", "sync"):
        env = gymnasium.make_vec(ID, 3, mode, **keywords)
        env.reset(seed=0)
        seen.append([env.reset(seed=[7, None, 9])[0]])
        seen[-1].append(
            env.reset(seed=20, options={"reset_mask": np.array([False, True, False])})[0]
        )
        seen[-1].append(env.reset()[0])
        assert not env.step(np.zeros((3, 1), np.float32))[3].any()
    np.testing.assert_array_equal(*seen)


def test_pictures_follow_the_cart():
    env, places = gymnasium.make(ID, render_mode="rgb_array"), []
    for x in (-1, 1):
        env.reset(options={"state": [x, 0, 0, 0, 0, 0]})
        places.append(np.nonzero(env.render().max(axis=2) < 80)[1].mean() / env.render().shape[1])
    assert places[0] < 0.4 < 0.6 < places[1]


def test_human_mode_draws_in_a_window(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    pygame = pytest.importorskip("pygame")
    env = gymnasium.make(ID, render_mode="human")
    env.reset()
    env.step([0.0])
    assert pygame.surfarray.array3d(pygame.display.get_surface()).std() > 10
    env.close()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(["short_pole_length", "cart_mass"], [0, -1, math.nan, "long"]),
        ("start_angle", 40),
        ("velocities", "no"),
    ],
)
def test_bad_keywords_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        gymnasium.make(ID, **{name: value})


@pytest.mark.parametrize("velocities", [True, False])
@pytest.mark.parametrize(
    ("place", "name"),
    [(0, "cart's position"), (2, "long pole's angle"), (4, "short pole's angle")],
)
def test_an_observation_has_the_name_of_what_moves_it(place, name, velocities):
    env = gymnasium.make(ID, velocities=velocities).unwrapped
    seen, _ = env.reset(options={"state": 0.1 * np.eye(6)[place]})
    assert len(names := env.model.observation_names) == len(seen)
    assert [names[each] for each in seen.nonzero()[0]] == [f"{name}, scaled"]
