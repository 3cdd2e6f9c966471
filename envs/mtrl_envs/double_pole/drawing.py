"""Pictures of the cart and its poles, and a window to show them in."""

import math

import gymnasium
import numpy as np

from mtrl_envs.double_pole.physics import STEP_SECONDS, TRACK_LIMIT, Parameters

FRAMES_PER_SECOND = round(1 / STEP_SECONDS)
WIDTH, HEIGHT = 608, 256
_OVERSAMPLING = 2  # Pillow does not smooth edges


def draw(state: np.ndarray, parameters: Parameters) -> np.ndarray:
    """An RGB frame (HEIGHT, WIDTH, 3)."""
    from PIL import Image, ImageDraw

    width, height = WIDTH * _OVERSAMPLING, HEIGHT * _OVERSAMPLING
    longest = max(parameters.long_pole_length, parameters.short_pole_length)
    scale = min(width / (2 * TRACK_LIMIT + 0.6), 0.7 * height / longest)

    def pixel(x: float, y: float) -> tuple[float, float]:
        return width / 2 + x * scale, 0.8 * height - y * scale

    image = Image.new("RGB", (width, height), "white")
    pen = ImageDraw.Draw(image)
    pen.line([pixel(-TRACK_LIMIT, -0.1), pixel(TRACK_LIMIT, -0.1)], "#8a8f98", 4)
    for end in (-TRACK_LIMIT, TRACK_LIMIT):
        pen.line([pixel(end, -0.1), pixel(end, 0.05)], "#8a8f98", 4)
    x, _, long_angle, _, short_angle, _ = np.nan_to_num(state).clip(-100, 100)
    pen.rounded_rectangle([pixel(x - 0.25, 0.06), pixel(x + 0.25, -0.1)], 6, "#30343b")
    for hinge, angle, length, colour in (
        (x - 0.08, long_angle, parameters.long_pole_length, "#0072b2"),
        (x + 0.08, short_angle, parameters.short_pole_length, "#e69f00"),
    ):
        tip = pixel(hinge + length * math.sin(angle), length * math.cos(angle))
        pen.line([pixel(hinge, 0), tip], colour, 10)
        pen.circle(pixel(hinge, 0), 7, "white")
    return np.array(image.reduce(_OVERSAMPLING))


class Window:
    """Shows frames in real time."""

    def __init__(self) -> None:
        try:
            import pygame
        except ImportError as error:
            raise gymnasium.error.DependencyNotInstalled(
                "a window needs the 'render' extra; in the mtrl checkout run: "
                "pip install '.[render]'"
            ) from error
        self._pygame = pygame
        pygame.display.init()
        pygame.display.set_caption("Double cart-pole")
        self._screen = pygame.display.set_mode((WIDTH, HEIGHT))
        self._clock = pygame.time.Clock()

    def show(self, frame: np.ndarray) -> None:
        self._pygame.surfarray.blit_array(self._screen, frame.swapaxes(0, 1))
        self._pygame.event.pump()
        self._pygame.display.flip()
        self._clock.tick(FRAMES_PER_SECOND)

    def close(self) -> None:
        self._pygame.display.quit()
