"""What is reported is what a user's own loop finds: returns, thresholds and success."""

import gymnasium
import numpy as np
import pytest
from PIL import Image

import mtrl


class PaidAtTheEnd(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, np.array([reward]) if truncated else 0, terminated, truncated, info


@pytest.mark.parametrize("wrapper", [PaidAtTheEnd, gymnasium.wrappers.TimeAwareObservation])
def test_wrappers_see_the_time_limit(wrapper, boat, register, fit, confirm):
    result, _ = fit(name := register(boat, limit=20), horizon=5, wrappers=[wrapper])
    assert -2 < confirm(result, wrapper(gymnasium.make(name, max_episode_steps=5))) < 0


def test_a_threshold_holds_only_for_its_own_horizon(boat, register, fit):
    name = register(boat, reward_threshold=-3)
    result, said = fit(name, horizon=8)
    assert result.tasks[0].solved and "success is a return of -3" in said
    result, said = fit(name, horizon=1, budget=50)
    assert (result.tasks[0].solved, result.tasks[0].held_out_success) == (None, None)
    assert "is for episodes of 8 steps and not 1" in said and "success is a return" not in said
    assert fit(name, horizon=1, threshold=-3, budget=50)[0].tasks[0].solved


@pytest.mark.parametrize(
    "report",
    [
        lambda self: {"is_success": np.bool_(abs(self.place) < 0.05)},
        lambda self: {"success": float(self.clock == 2 and abs(self.place) < 0.05)},
        lambda self: {"success": True} if self.clock == 3 and abs(self.place) < 0.01 else {},
    ],
    ids=["at every step", "only for a moment", "only when it happens"],
)
def test_success_is_what_the_environment_reports(
    report, boat, register, fit, own_loop, tmp_path, read_scalars
):
    name = register(type("Judged", (boat,), {"report": report}))
    result, _ = fit(name, out=tmp_path, budget=900)
    _, infos = own_loop(gymnasium.make(name), result.policy(), 300)
    rate = np.mean([any(any(info.values()) for info in episode) for episode in infos])
    (row,), (evaluated,) = result.tasks, mtrl.evaluate(tmp_path, episodes=300)
    assert row.held_out_success == pytest.approx(rate, abs=0.15)
    assert evaluated.success == pytest.approx(rate, abs=0.1)
    assert row.solved == (row.held_out_success >= 0.95)
    assert f"episode_success_rate/0 {name}" in read_scalars(tmp_path / "tensorboard")


def test_reported_failure_beats_the_environments_threshold_but_not_the_users(
    boat, register, fit, cli
):
    never = type("Never", (boat,), {"report": lambda _: {"success": False}})
    name = register(never, reward_threshold=-100)
    (row,) = fit(name, budget=200, out="run")[0].tasks
    assert (row.solved, row.held_out_success) == (False, 0)
    cli("report run")
    with open("run/report/report.md", encoding="utf-8") as page:  # noqa: PTH123
        assert "0.0%" in page.read().partition("Held-out episodes that succeed")[2]
    (row,) = fit(name, threshold=-100)[0].tasks
    assert (row.solved, row.held_out_success) == (True, 1)


def test_a_run_from_a_factory_is_evaluated_filmed_and_resumed_from_python(
    boat, tmp_path, own_loop, capsys
):
    def build(oars):
        return mtrl.gym_family(lambda **given: boat(**given), {"oar": oars}, horizon=8)

    result = mtrl.train(build([0.3, 0.9]), budget=300, out=tmp_path, workers=1, progress=True)
    assert f"mtrl.resume({str(tmp_path)!r}, problem, budget=600)" in capsys.readouterr().out
    with pytest.raises(mtrl.InputError, match=r"give it to mtrl\.evaluate"):
        mtrl.evaluate(tmp_path)
    (row,) = mtrl.evaluate(tmp_path, build([0.8]), episodes=400)
    returns, _ = own_loop(gymnasium.wrappers.TimeLimit(boat(0.8), 8), result.policy(1), 400)
    assert (row.policy, row.task) == (1, "oar=0.8")
    assert row.mean == pytest.approx(returns.mean(), abs=4 * row.standard_error)
    with Image.open(mtrl.render(tmp_path, build([0.3, 0.9]))) as film:
        assert film.width == 800
        film.seek(3)
        assert film.convert("L").getpixel((100, 100)) == pytest.approx(180, abs=8)
    assert mtrl.resume(tmp_path, build([0.3, 0.9]), budget=600, workers=1).evaluations == 600


def test_what_cannot_be_filmed_says_so(boat, register, fit, tmp_path):
    fit(
        register(type("Blind", (boat,), {"metadata": {"render_modes": ["ansi"]}})),
        budget=30,
        out=tmp_path / "a",
    )
    with pytest.raises(mtrl.InputError, match="no render mode 'rgb_array'"):
        mtrl.render(tmp_path / "a")
    dark = type("Dark", (boat,), {"render": lambda _: np.zeros((9, 9, 3), np.uint8)})
    fit(dark, budget=30, horizon=3, out=tmp_path / "b")
    with pytest.warns(UserWarning, match="is black"):
        mtrl.render(tmp_path / "b", mtrl.gym_family(dark, horizon=3))
