"""The base functions, compiled. Each takes points z (n, D) and returns (n,)."""

import math
from collections.abc import Callable

import numba
import numpy as np

from mtrl_envs.compiler.caching import kernel

# Sums may be reordered into vector instructions; NaN and infinity keep their meaning.
_compiled = kernel(fastmath={"reassoc", "contract"})
_inlined = numba.njit(inline="always")
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))


@_inlined
def _unsigned_sin_pi(x: float) -> float:
    """± sin(pi x), to rounding. Unlike libm's sine, this series vectorises."""
    r = x - np.rint(x)
    q, c = r * r, _SINE
    high = c[5] + q * (c[6] + q * (c[7] + q * (c[8] + q * (c[9] + q * c[10]))))
    return r * (c[0] + q * (c[1] + q * (c[2] + q * (c[3] + q * (c[4] + q * high)))))


@_inlined
def _sin(x: float) -> float:
    half_turns = x * (1 / math.pi)
    nearest = np.rint(half_turns)
    sine = _unsigned_sin_pi(half_turns)
    return sine if nearest == 2 * np.rint(0.5 * nearest) else -sine


@_inlined
def _cos_2pi(x: float) -> float:
    return 1 - 2 * _unsigned_sin_pi(x) ** 2


@_inlined
def _seven_weierstrass_terms(x: float) -> float:
    """The sum of 0.5^k (1 - cos(2 pi 3^k x)) for k up to 6, by sin 3a = 3 sin a - 4 sin³ a.

    More terms from one sine would amplify its rounding error too far.
    """
    sine, weight, total = _unsigned_sin_pi(x), 2.0, 0.0
    for _ in range(7):
        total += weight * sine * sine
        sine, weight = sine * (3 - 4 * sine * sine), weight / 2
    return total


@_inlined
def _row_sums(term: Callable[[float], float], z: np.ndarray) -> np.ndarray:
    out = np.empty(len(z))
    for n in range(len(z)):
        total = 0.0
        for i in range(z.shape[1]):  # by index: a loop over a row's items would not vectorise
            total += term(z[n, i])
        out[n] = total
    return out


@_inlined
def _neighbour_sums(term: Callable[[float, float], float], z: np.ndarray, ring: bool) -> np.ndarray:
    """Over each variable and the next. In a ring, the first comes after the last."""
    out = np.empty(len(z))
    for n in range(len(z)):
        total = term(z[n, -1], z[n, 0]) if ring else 0.0
        for i in range(z.shape[1] - 1):
            total += term(z[n, i], z[n, i + 1])
        out[n] = total
    return out


@_inlined
def _square(x: float) -> float:
    return x**2


@_compiled
def sphere(z: np.ndarray) -> np.ndarray:
    return _row_sums(_square, z)


@_inlined
def _rosenbrock_pair(a: float, b: float) -> float:
    return 100 * (b - a**2) ** 2 + (a - 1) ** 2


@_compiled
def rosenbrock(z: np.ndarray) -> np.ndarray:
    return _neighbour_sums(_rosenbrock_pair, z, False)


@_compiled
def _mean_cosine(z: np.ndarray) -> np.ndarray:
    return _row_sums(_cos_2pi, z) / z.shape[1]


def ackley(z: np.ndarray) -> np.ndarray:
    radius = np.sqrt(sphere(z) / z.shape[1])
    return 20 * (1 - np.exp(-0.2 * radius)) + math.e * (1 - np.exp(_mean_cosine(z) - 1))


def rastrigin(z: np.ndarray) -> np.ndarray:
    # As in the competition's code, the last digits vanish beside the constant term.
    return sphere(z) - 10 * z.shape[1] * _mean_cosine(z) + 10 * z.shape[1]


@_compiled
def _cosine_product(z: np.ndarray) -> np.ndarray:
    turns = 1 / (2 * math.pi * np.sqrt(np.arange(1, z.shape[1] + 1)))
    out = np.empty(len(z))
    for n in range(len(z)):
        product = 1.0
        for i in range(z.shape[1]):
            product *= _cos_2pi(z[n, i] * turns[i])
        out[n] = product
    return out


def griewank(z: np.ndarray) -> np.ndarray:
    return 1 + sphere(z) / 4000 - _cosine_product(z)


@_inlined
def _weierstrass_term(x: float) -> float:
    return (
        _seven_weierstrass_terms(x)
        + _seven_weierstrass_terms(x * 3**7) / 2**7
        + _seven_weierstrass_terms(x * 3**14) / 2**14
    )


@_compiled
def weierstrass(z: np.ndarray) -> np.ndarray:
    return _row_sums(_weierstrass_term, z)


@_inlined
def _schwefel_term(x: float) -> float:
    return x * _sin(math.sqrt(abs(x)))


@_compiled
def schwefel(z: np.ndarray) -> np.ndarray:
    return 418.9829 * z.shape[1] - _row_sums(_schwefel_term, z)


@_compiled
def mean(z: np.ndarray) -> np.ndarray:
    return 9 * _row_sums(abs, z) / z.shape[1]


@_compiled
def modified_schwefel(z: np.ndarray) -> np.ndarray:
    out = np.empty(len(z))
    for n in range(len(z)):
        total, penalty = 0.0, 1e-4 / z.shape[1]
        for i in range(z.shape[1]):
            y = z[n, i] + SCHWEFEL_ARGMIN
            size = abs(y)
            folded = size if size <= 500 else 500 - (size - 500 * np.floor(size / 500))
            total += math.copysign(folded, y) * _sin(math.sqrt(abs(folded)))
            total -= penalty * max(size - 500, 0.0) ** 2
        out[n] = SCHWEFEL_DEPTH * z.shape[1] - total
    return out


@_compiled
def _moments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of y² and of y, for y = z - 1."""
    squares, sums = np.empty(len(z)), np.empty(len(z))
    for n in range(len(z)):
        square = total = 0.0
        for i in range(z.shape[1]):
            square += (z[n, i] - 1) ** 2
            total += z[n, i] - 1
        squares[n], sums[n] = square, total
    return squares, sums


def happy_cat(z: np.ndarray) -> np.ndarray:
    (r, s), n = _moments(z), z.shape[1]
    return np.sqrt(np.sqrt(np.abs(r - n))) + (r / 2 + s) / n + 0.5


def hgbat(z: np.ndarray) -> np.ndarray:
    (r, s), n = _moments(z), z.shape[1]
    return np.sqrt(np.abs(r * r - s * s)) + (r / 2 + s) / n + 0.5


@_inlined
def _griewank_rosenbrock_pair(a: float, b: float) -> float:
    t = 100 * ((a + 1) ** 2 - (b + 1)) ** 2 + a * a
    return t * t / 4000 - _cos_2pi(t * (0.5 / math.pi)) + 1


@_compiled
def griewank_rosenbrock(z: np.ndarray) -> np.ndarray:
    return _neighbour_sums(_griewank_rosenbrock_pair, z, True)


@_inlined
def _scaffer_pair(a: float, b: float) -> float:
    q = a * a + b * b
    return 0.5 + (_unsigned_sin_pi(math.sqrt(q) * (1 / math.pi)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2


@_compiled
def scaffer(z: np.ndarray) -> np.ndarray:
    return _neighbour_sums(_scaffer_pair, z, True)


@_compiled
def elliptic(z: np.ndarray) -> np.ndarray:
    weights = 10.0 ** np.linspace(0, 6, z.shape[1])
    out = np.empty(len(z))
    for n in range(len(z)):
        total = 0.0
        for i in range(z.shape[1]):
            total += weights[i] * z[n, i] ** 2
        out[n] = total
    return out


def discus(z: np.ndarray) -> np.ndarray:
    return sphere(z) + (1e6 - 1) * z[:, 0] ** 2


@_compiled
def katsuura(z: np.ndarray) -> np.ndarray:
    size, powers, out = z.shape[1], 2.0 ** np.arange(1, 33), np.empty(len(z))
    for n in range(len(z)):
        logarithm = 0.0
        for i in range(size):
            total = 0.0
            for j in range(32):
                total += abs(powers[j] * z[n, i] - np.rint(powers[j] * z[n, i])) / powers[j]
            logarithm += math.log1p((i + 1) * total)
        out[n] = 10 / size**2 * math.expm1(10 / size**1.2 * logarithm)
    return out


def centred_rosenbrock(z: np.ndarray) -> np.ndarray:
    return rosenbrock(z + 1)


SCHWEFEL_ARGMIN = 420.9687462275036
SCHWEFEL_DEPTH = 418.9828872724338
"""The most that one variable takes off: a little less than Schwefel's constant 418.9829."""

BY_NAME: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Sphere": sphere,
    "Rosenbrock": rosenbrock,
    "Ackley": ackley,
    "Rastrigin": rastrigin,
    "Griewank": griewank,
    "Weierstrass": weierstrass,
    "Schwefel": schwefel,
    "Mean": mean,
    "modified Schwefel": modified_schwefel,
    "HappyCat": happy_cat,
    "HGBat": hgbat,
    "Griewank-Rosenbrock": griewank_rosenbrock,
    "Scaffer F6": scaffer,
    "Elliptic": elliptic,
    "Discus": discus,
    "Katsuura": katsuura,
    "centred Rosenbrock": centred_rosenbrock,
}
