"""A film of a run's policies, with the tasks side by side."""

import contextlib
import io
import itertools
import math
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import gymnasium
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mtrl.basics.arguments import path
from mtrl.basics.errors import InputError, RunError, missing_extra
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.basics.ranges import Range, values_at
from mtrl.basics.text import printable
from mtrl.controllers.actor import Actor
from mtrl.controllers.saved import SavedPolicy, read_policies
from mtrl.policies.scenes import first_picture, has_robot
from mtrl.policies.trained import Player, control_tasks, first_to_take, listed_values, own_player
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.failures import Watch
from mtrl.tasks.gym.outcomes import number
from mtrl.tasks.problem import Problem
from mtrl.training.held_out import warn_of_failures
from mtrl_envs.bodies import graphics
from mtrl_solvers.validation import whole_number

MOST_TASKS, MOST_STEPS = 12, 3_000
_COLUMNS, _WIDTH, _CAPTION = 3, 400, 24
_SPARING_RATE = 25  # frames a second; viewers slow down a quicker GIF


def render(
    directory: str | os.PathLike[str],
    problem: Problem | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int = 300,
    seed: int = 0,
    vary: Mapping[str, Any] | None = None,
) -> Path:
    """Film a run's policies side by side, and return the film's path. It needs no display.

    Args:
        problem: as for `evaluate`. A task with ranges is shown at several of their values, or at
            their middle if it is a MuJoCo robot and there is no GPU.
        out: a new .gif or .mp4 file. The default is policies.gif in the directory.
        steps: the film's length.
        seed: chooses the start.
        vary: other values to show, as for `sweep`, each with the policy trained nearest to it.
    """
    whole_number("steps", steps, 1, MOST_STEPS)
    whole_number("seed", seed)
    folder = path("directory", directory)
    film = folder / "policies.gif" if out is None else path("out", out)
    if out is not None:
        check_new_file(film)
    if (write := {".gif": _gif, ".mp4": _mp4}.get(film.suffix.lower())) is None:
        raise InputError(f"a film's name ends in .gif or .mp4, and {film} does not")
    policies = read_policies(folder)
    with _no_display(), control_tasks(folder, problem) as tasks:
        players = _cast(tasks[:MOST_TASKS], policies, vary)[:MOST_TASKS]
        try:
            rate, *_ = [_rate(each.task) for each in players]
            sparing = write is _gif or _is_slow_to_draw(players[0].task)
            every = math.ceil(rate / _SPARING_RATE) if sparing else 1
            episodes = [_episode(each, steps, every, seed) for each in players]
            content = write(_side_by_side(episodes), rate / every)
        except gymnasium.error.DependencyNotInstalled:
            raise missing_extra("drawing this environment", "render") from None
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(
                f"cannot draw the tasks ({error}); they need render_mode='rgb_array', and MuJoCo "
                "without a display needs the system's OSMesa or EGL library"
            ) from error
    write_atomically(film, content)
    return film


def _cast(
    tasks: Sequence[ControlTask], policies: list[SavedPolicy], vary: Mapping[str, Any] | None
) -> list[Player]:
    if vary is not None:
        if not (isinstance(vary, Mapping) and vary):
            raise InputError(f"vary maps names to values, and cannot be {vary!r}")
        base = first_to_take(tasks, vary)
        axes = listed_values(vary, 2 * _COLUMNS if len(vary) == 1 else _COLUMNS, base)
        grid = itertools.islice(itertools.product(*axes.values()), MOST_TASKS)
        tasks = [base.with_values(dict(zip(axes, each, strict=True))) for each in grid]
    count = 2 * _COLUMNS if len(tasks) == 1 else _COLUMNS if len(tasks) <= 4 else 1
    if count > 1 and any(task.ranges and _is_slow_to_draw(task) for task in tasks):
        count = 1
    players = []
    for place, task in enumerate(tasks):
        task.check()
        index = own_player(task, place, policies)[0]
        for values in _samples(task.ranges, count) or [{}]:
            shown = task.with_values(values) if values else task
            if len(policies) > 1 and (values or vary):
                shown = shown.but(name=f"policy {index} on {shown.name}")
            players.append(own_player(shown, 0, [policies[index]])[1])
    return players


def _is_slow_to_draw(task: ControlTask) -> bool:
    with contextlib.closing(task.environment.opened()) as env:
        return has_robot(env.unwrapped) and graphics.draws_slowly()


def _samples(ranges: Mapping[str, Range], count: int) -> list[dict[str, float]]:
    """Rising along the first range. With more, each row of the film has one end of the others."""
    rows = count // _COLUMNS if len(ranges) > 1 and count > _COLUMNS else 1
    shares = np.linspace(0, 1, count // rows) if count > 1 else [0.5]
    first = dict(itertools.islice(ranges.items(), 1))
    return [
        values_at(ranges, row if rows > 1 else 0.5) | values_at(first, share)
        for row in range(rows * bool(ranges))
        for share in shares
    ]


@contextlib.contextmanager
def _no_display() -> Iterator[None]:
    """Under SDL's "dummy" driver, some environments skip their drawing."""
    wanted = {
        "SDL_VIDEODRIVER": "offscreen",
        "SDL_AUDIODRIVER": "dummy",
        "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    }
    if backend := graphics.backend():
        wanted["MUJOCO_GL"] = backend
    before = {name: os.environ.get(name) for name in wanted}
    os.environ.update({name: wanted[name] for name in wanted if before[name] in (None, "dummy")})
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _rate(task: ControlTask) -> float:
    """Its steps in a second of film."""
    with contextlib.closing(task.make_env()) as plain:
        modes = plain.unwrapped.metadata.get("render_modes")
        rate = plain.metadata.get("render_fps")
    if modes is not None and "rgb_array" not in modes:
        raise InputError(
            f"{task.name!r} cannot be filmed: it has no render mode 'rgb_array' "
            "(a model needs a method `draw`)"
        )
    return rate or 30


def _episode(player: Player, steps: int, every: int, seed: int) -> Iterator[Image.Image]:
    """A picture for `every` so many steps. It is played by itself, and kept compressed."""
    task, font, blank = player.task, ImageFont.load_default(14), True
    pictures: list[io.BytesIO] = []

    def keep(caption: str) -> None:
        pictures.append(io.BytesIO())
        panel = _panel(drawn, f"{printable(task.name)}    {caption}", font)
        panel.save(pictures[-1], "PNG", compress_level=1)

    with contextlib.closing(task.make_env("rgb_array")) as env:
        act = Actor(task.controller, task.adapter, env.observation_space).begin(player.weights)
        observation, total, ended = env.reset(seed=seed)[0], 0.0, False
        watch, drawn = Watch(env), cast(Any, None)
        failed = watch.failed(observation, total)
        for step in range(steps):
            if failed and pictures:  # a state with NaN or infinity cannot be drawn
                keep("failed")
                break
            if ended or step % every == 0:
                if (drawn := env.render() if step else first_picture(env)) is None:
                    raise InputError(f"{task.name!r} cannot be filmed: it draws no 'rgb_array'")
                blank = blank and not np.any(drawn)
                keep(f"return {total:,.0f}" + "    ended" * ended)
            if ended:
                break
            if failed:
                continue
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            total, ended = total + number(reward), bool(terminated or truncated)
            failed = watch.failed(observation, total)
    warn_of_failures(task, failed, 1, f"in the film of {task.name!r}")
    if blank:
        warnings.warn(f"every picture that {task.name!r} drew is black", stacklevel=2)
    return map(Image.open, pictures)


def _panel(drawn: np.ndarray, caption: str, font: Any) -> Image.Image:
    view = Image.fromarray(np.asarray(drawn))
    view = view.resize(
        (_WIDTH, round(view.height * _WIDTH / view.width)), Image.Resampling.BILINEAR
    )
    panel = Image.new("RGB", (_WIDTH, view.height + _CAPTION), "white")
    panel.paste(view, (0, _CAPTION))
    ImageDraw.Draw(panel).text((8, 4), caption, "black", font)
    return panel


def _side_by_side(films: Sequence[Iterator[Image.Image]]) -> Iterator[Image.Image]:
    """An episode that has ended stays on its last picture."""
    panels = [next(film) for film in films]
    columns, height = min(len(films), _COLUMNS), max(panel.height for panel in panels)
    height += height % 2  # video codecs need even sizes
    while True:
        frame = Image.new(
            "RGB", (columns * _WIDTH, math.ceil(len(films) / columns) * height), "white"
        )
        for place, panel in enumerate(panels):
            frame.paste(panel, (place % columns * _WIDTH, place // columns * height))
        yield frame
        following = [next(film, None) for film in films]
        if not any(following):
            return
        panels = [new or old for new, old in zip(following, panels, strict=True)]


def _gif(frames: Iterator[Image.Image], per_second: float) -> bytes:
    kept = (frame.quantize(64, Image.Quantize.FASTOCTREE) for frame in frames)
    content = io.BytesIO()
    next(kept).save(
        content, "GIF", save_all=True, append_images=kept, duration=1000 / per_second, loop=0
    )
    return content.getvalue()


def _mp4(frames: Iterator[Image.Image], per_second: float) -> bytes:
    try:
        import imageio_ffmpeg
    except ImportError:
        raise missing_extra("an MP4 film", "render") from None
    with tempfile.TemporaryDirectory() as folder:
        file, first = Path(folder, "film.mp4"), next(frames)
        writer = imageio_ffmpeg.write_frames(
            str(file), first.size, fps=per_second, macro_block_size=2
        )
        writer.send(None)
        writer.send(first.tobytes())
        for frame in frames:
            writer.send(frame.tobytes())
        writer.close()
        return file.read_bytes()
