"""Each suite function on a batch of 100, beside its plain vectorised NumPy formula."""

import common
import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from mtrl.tasks.suites.functions import BY_NAME

N = 50
K, INDEX, POWERS = np.arange(21), np.arange(1, N + 1), 2.0 ** np.arange(1, 33)
ELLIPSE = 10 ** np.linspace(0, 6, N)


def rosenbrock(z):
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(1)


def modified_schwefel(z):
    y = z + 420.9687462275036
    w = np.where(abs(y) <= 500, abs(y), 500 - abs(y) % 500)
    h = np.sign(y) * w * sin(sqrt(w)) - np.maximum(abs(y) - 500, 0) ** 2 / (1e4 * N)
    return 418.9828872724338 * N - h.sum(1)


def cat_or_bat(z, first_term):
    y = z - 1
    r, s = (y**2).sum(1), y.sum(1)
    return first_term(r, s) + (r / 2 + s) / N + 0.5


def griewank_rosenbrock(z):
    y = z + 1
    t = 100 * (y**2 - np.roll(y, -1, 1)) ** 2 + z**2
    return (t**2 / 4000 - cos(t) + 1).sum(1)


def scaffer(z):
    q = z**2 + np.roll(z, -1, 1) ** 2
    return (0.5 + (sin(sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2).sum(1)


def katsuura(z):
    scaled = z[..., None] * POWERS
    inner = (abs(scaled - np.rint(scaled)) / POWERS).sum(2)
    return 10 / N**2 * (((1 + INDEX * inner) ** (10 / N**1.2)).prod(1) - 1)


def weierstrass(z):
    waves = cos(2 * pi * 3.0**K * (z[..., None] + 0.5)) @ 0.5**K
    return waves.sum(1) - N * cos(pi * 3.0**K) @ 0.5**K


def ackley(z):
    return 20 + np.e - 20 * exp(-0.2 * sqrt((z**2).mean(1))) - exp(cos(2 * pi * z).mean(1))


PLAIN = {
    "Sphere": lambda z: (z**2).sum(1),
    "Rosenbrock": rosenbrock,
    "Ackley": ackley,
    "Rastrigin": lambda z: (z**2 - 10 * cos(2 * pi * z) + 10).sum(1),
    "Griewank": lambda z: 1 + (z**2).sum(1) / 4000 - cos(z / sqrt(INDEX)).prod(1),
    "Weierstrass": weierstrass,
    "Schwefel": lambda z: 418.9829 * N - (z * sin(sqrt(abs(z)))).sum(1),
    "Mean": lambda z: 9 * abs(z).mean(1),
    "modified Schwefel": modified_schwefel,
    "HappyCat": lambda z: cat_or_bat(z, lambda r, _: abs(r - N) ** 0.25),
    "HGBat": lambda z: cat_or_bat(z, lambda r, s: abs(r**2 - s**2) ** 0.5),
    "Griewank-Rosenbrock": griewank_rosenbrock,
    "Scaffer F6": scaffer,
    "Elliptic": lambda z: (ELLIPSE * z**2).sum(1),
    "Discus": lambda z: 1e6 * z[:, 0] ** 2 + (z[:, 1:] ** 2).sum(1),
    "Katsuura": katsuura,
    "centred Rosenbrock": lambda z: rosenbrock(z + 1),
}

for name, ours in BY_NAME.items():
    bound = {"Weierstrass": 0.5, "Schwefel": 500, "modified Schwefel": 1000}.get(name, 5)
    points = np.random.default_rng(0).uniform(-bound, bound, (100, N))
    np.testing.assert_allclose(ours(points), PLAIN[name](points), rtol=1e-9)
    fast, plain = (common.best_time(lambda f=f, z=points: f(z), 100) for f in (ours, PLAIN[name]))
    print(f"{name:22}{fast * 1e6:7.1f} us, NumPy {plain * 1e6:8.1f} us: {plain / fast:5.1f}x")
