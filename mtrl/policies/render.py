"""A film of a run's policies, with the tasks side by side."""

import io
import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mtrl.basics.errors import InputError, RunError, missing_extra
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.basics.text import printable
from mtrl.policies.trained import load_trained
from mtrl.tasks.control import ControlTask
from mtrl.tasks.gym.spaces import flatten
from mtrl_solvers.validation import whole_number

MOST_TASKS, MOST_STEPS = 12, 3_000
_COLUMNS, _WIDTH, _CAPTION = 3, 400, 24


def render(directory: Path, out: Path | None, steps: int, seed: int) -> Path:
    whole_number("steps", steps, 1, MOST_STEPS)
    whole_number("seed", seed)
    if out is not None:
        check_new_file(out)
    out = out or directory / "policies.gif"
    writers = {".gif": _gif, ".mp4": _mp4}
    if out.suffix.lower() not in writers:
        raise InputError(f"a film's name ends in .gif or .mp4, and {out} does not")
    for name, value in (
        ("SDL_VIDEODRIVER", "dummy"),
        ("SDL_AUDIODRIVER", "dummy"),
        ("PYGAME_HIDE_SUPPORT_PROMPT", "1"),
    ):
        os.environ.setdefault(name, value)
    trained = load_trained(directory)[:MOST_TASKS]
    try:
        envs = [task.make_env("rgb_array") for task, _ in trained]
        films = [_episode(env, *pair, seed) for env, pair in zip(envs, trained, strict=True)]
        content = writers[out.suffix.lower()](
            _side_by_side(films, steps), envs[0].metadata.get("render_fps") or 30
        )
    except gymnasium.error.DependencyNotInstalled:
        raise missing_extra("drawing this environment", "render") from None
    except InputError:
        raise
    except Exception as error:
        raise RunError(
            f"cannot draw the tasks ({error}); they need render_mode='rgb_array', and MuJoCo "
            "without a display needs MUJOCO_GL=egl or osmesa"
        ) from error
    for env in envs:
        env.close()
    write_atomically(out, content)
    return out


def _episode(env: Any, task: ControlTask, weights: np.ndarray, seed: int) -> Iterator[Image.Image]:
    forward, adapter = task.controller.population(weights[None]), task.adapter
    font = ImageFont.load_default(14)
    observation, total, ended = env.reset(seed=seed)[0], 0.0, False
    while True:
        view = Image.fromarray(env.render())
        view = view.resize(
            (_WIDTH, round(view.height * _WIDTH / view.width)), Image.Resampling.BILINEAR
        )
        panel = Image.new("RGB", (_WIDTH, view.height + _CAPTION), "white")
        panel.paste(view, (0, _CAPTION))
        caption = f"{printable(task.name)}    return {total:,.0f}" + "    ended" * ended
        ImageDraw.Draw(panel).text((8, 4), caption, "black", font)
        yield panel
        if ended:
            return
        seen = adapter.normalise(flatten(env.observation_space, [observation]))
        observation, reward, terminated, truncated, _ = env.step(
            adapter.actions(forward(seen, np.arange(1)))[0]
        )
        total, ended = total + float(reward), bool(terminated or truncated)


def _side_by_side(films: Sequence[Iterator[Image.Image]], steps: int) -> Iterator[Image.Image]:
    """An episode that has ended stays on its last picture."""
    panels = [next(film) for film in films]
    columns, height = min(len(films), _COLUMNS), max(panel.height for panel in panels)
    height += height % 2  # video codecs need even sizes
    for _ in range(steps):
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
    skip = math.ceil(per_second / 25)  # viewers slow down shorter frames
    kept = (
        f.quantize(64, Image.Quantize.FASTOCTREE) for n, f in enumerate(frames) if n % skip == 0
    )
    content = io.BytesIO()
    next(kept).save(
        content, "GIF", save_all=True, append_images=kept, duration=1000 * skip / per_second, loop=0
    )
    return content.getvalue()


def _mp4(frames: Iterator[Image.Image], per_second: float) -> bytes:
    try:
        import imageio_ffmpeg
    except ImportError:
        raise missing_extra("an MP4 film", "render") from None
    with tempfile.TemporaryDirectory() as folder:
        path, first = Path(folder, "film.mp4"), next(frames)
        writer = imageio_ffmpeg.write_frames(
            str(path), first.size, fps=per_second, macro_block_size=2
        )
        writer.send(None)
        writer.send(first.tobytes())
        for frame in frames:
            writer.send(frame.tobytes())
        writer.close()
        return path.read_bytes()
