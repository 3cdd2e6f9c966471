"""Pictures of the cart and its poles."""

import math

import numpy as np

WIDTH, HEIGHT = 608, 256
_OVERSAMPLING = 2  # Pillow does not smooth edges


def draw(state: np.ndarray, long_pole: float, short_pole: float, track: float) -> np.ndarray:
    """An RGB frame (HEIGHT, WIDTH, 3)."""
    from PIL import Image, ImageDraw

    width, height = WIDTH * _OVERSAMPLING, HEIGHT * _OVERSAMPLING
    longest = max(long_pole, short_pole)
    scale = min(width / (2 * track + 0.6), 0.7 * height / longest)

    def pixel(x: float, y: float) -> tuple[float, float]:
        return width / 2 + x * scale, 0.8 * height - y * scale

    image = Image.new("RGB", (width, height), "white")
    pen = ImageDraw.Draw(image)
    pen.line([pixel(-track, -0.1), pixel(track, -0.1)], "#8a8f98", 4)
    for end in (-track, track):
        pen.line([pixel(end, -0.1), pixel(end, 0.05)], "#8a8f98", 4)
    x, _, long_angle, _, short_angle, _ = np.nan_to_num(state).clip(-100, 100)
    pen.rounded_rectangle([pixel(x - 0.25, 0.06), pixel(x + 0.25, -0.1)], 6, "#30343b")
    for hinge, angle, length, colour in (
        (x - 0.08, long_angle, long_pole, "#0072b2"),
        (x + 0.08, short_angle, short_pole, "#e69f00"),
    ):
        tip = pixel(hinge + length * math.sin(angle), length * math.cos(angle))
        pen.line([pixel(hinge, 0), tip], colour, 10)
        pen.circle(pixel(hinge, 0), 7, "white")
    return np.array(image.reduce(_OVERSAMPLING))
