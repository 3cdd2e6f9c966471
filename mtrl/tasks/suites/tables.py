"""Which task of which problem is which function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

MANY = 50

_USUAL_BOUNDS = {
    "Sphere": 100,
    "Rosenbrock": 50,
    "Ackley": 50,
    "Rastrigin": 50,
    "Griewank": 100,
    "Weierstrass": 0.5,
    "Schwefel": 500,
}

CEC14_SCALES = {
    "Ackley": 1.0,
    "Weierstrass": 0.005,
    "Griewank": 6.0,
    "modified Schwefel": 10.0,
    "HappyCat": 0.05,
    "Griewank-Rosenbrock": 0.05,
    "Scaffer F6": 1.0,
    "Rastrigin": 0.0512,
    "centred Rosenbrock": 0.02048,
    "Elliptic": 1.0,
    "Discus": 1.0,
    "HGBat": 0.05,
    "Katsuura": 0.05,
}

CEC14_PARTS: dict[int, dict[str, int]] = {
    5: {"Ackley": 50},
    6: {"Weierstrass": 50},
    7: {"Griewank": 50},
    11: {"modified Schwefel": 50},
    13: {"HappyCat": 50},
    15: {"Griewank-Rosenbrock": 50},
    16: {"Scaffer F6": 50},
    17: {"modified Schwefel": 15, "Rastrigin": 15, "Elliptic": 20},
    20: {"HGBat": 10, "Discus": 10, "Griewank-Rosenbrock": 15, "Rastrigin": 15},
    21: {
        "Scaffer F6": 5,
        "HGBat": 10,
        "centred Rosenbrock": 10,
        "modified Schwefel": 10,
        "Elliptic": 15,
    },
    22: {
        "Katsuura": 5,
        "HappyCat": 10,
        "Griewank-Rosenbrock": 10,
        "modified Schwefel": 10,
        "Ackley": 15,
    },
}
"""By CEC 2014 number: the functions that are summed, and how many variables each takes."""


@dataclass(frozen=True)
class Spec:
    """A task, but for the rotation and shift that an instance gives it."""

    function: str
    bound: float
    dimension: int = 50
    rotated: bool = True
    shift: tuple[float, float] = (0, 0)
    """The fixed shift of the first and of the second half of the variables."""
    shift_range: float = 0
    """If not 0, each instance has its own shift within this."""
    front: str | None = None
    cec14: int | None = None

    @property
    def variables(self) -> int:
        """How many are shifted and rotated. With two objectives the first is not."""
        return self.dimension - bool(self.front)

    @property
    def shuffled(self) -> bool:
        return self.cec14 is not None and len(CEC14_PARTS[self.cec14]) > 1


@dataclass(frozen=True)
class Suite:
    budget: int
    problems: Sequence[Sequence[Spec]]
    has_official_data: bool = True
    centred: bool = False
    """Whether most optima lie at the centre of the box, so that there is an off-centre variant."""


def _turned(function: str, shift: tuple[float, float] = (0, 0), dimension: int = 50) -> Spec:
    return Spec(function, _USUAL_BOUNDS[function], dimension, shift=shift)


def _plain(function: str, shift: tuple[float, float] = (0, 0)) -> Spec:
    return replace(_turned(function, shift), rotated=False)


def _wcci20_many(lists: Sequence[str], fronts: bool) -> list[list[Spec]]:
    problems = []
    for number, names in enumerate(lists, start=1):
        group = (number > 3) + (number > 7)
        share, front = (0.1, 0.3, 0.6)[group], ("circle", "concave", "convex")[group]
        specs = []
        for name in names.split():
            bound = _USUAL_BOUNDS[name]
            spec = Spec(name, bound, shift_range=share * bound, front=front if fronts else None)
            wide = fronts and (number, name) == (7, "Rastrigin")
            specs.append(replace(spec, bound=100) if wide else spec)
        problems.append(list(islice(cycle(specs), MANY)))
    return problems


def _wcci20_pair(number: int, functions: Sequence[int]) -> list[Spec]:
    reach = (10, 50, 70)[(number > 3) + (number > 7)]
    names = {
        each: next(iter(CEC14_PARTS[each])) if each < 17 else f"hybrid {each}" for each in functions
    }
    return [Spec(names[each], 100, shift_range=reach, cec14=each) for each in functions]


_WCCI20_PAIRS = (
    (6, 6), (7, 7), (17, 17), (13, 13), (15, 15), (21, 21), (22, 22), (5, 5), (11, 16), (20, 21),
)  # fmt: skip

SUITES = {
    "cec17-mtso": Suite(
        200_000,
        [
            [_turned("Griewank"), _turned("Rastrigin")],
            [_turned("Ackley"), _turned("Rastrigin")],
            [_turned("Ackley", (42.096, 42.096)), _plain("Schwefel")],
            [_turned("Rastrigin"), _plain("Sphere", (0, 20))],
            [_turned("Ackley", (0, 1)), _plain("Rosenbrock")],
            [_turned("Ackley"), _turned("Weierstrass", dimension=25)],
            [_plain("Rosenbrock"), _turned("Rastrigin")],
            [_turned("Griewank", (10, 10)), _turned("Weierstrass")],
            [_turned("Rastrigin"), _plain("Schwefel")],
        ],
        centred=True,
    ),
    "wcci20-mtso": Suite(
        200_000, [_wcci20_pair(number, pair) for number, pair in enumerate(_WCCI20_PAIRS, start=1)]
    ),
    "cec19-matso": Suite(
        5_000_000,
        [
            [replace(spec, shift_range=reach)] * MANY
            for spec, reach in (
                (_plain("Rosenbrock"), 8),
                (_plain("Ackley"), 0.12),
                (_turned("Rastrigin"), 10),
                (_turned("Griewank"), 20),
                (_plain("Weierstrass"), 0.07),
                (_plain("Schwefel"), 25),
            )
        ],
    ),
    "wcci20-matso": Suite(
        5_000_000,
        _wcci20_many(
            [
                "Sphere",
                "Rosenbrock",
                "Rastrigin",
                "Sphere Rosenbrock Ackley",
                "Rastrigin Griewank Weierstrass",
                "Rosenbrock Griewank Schwefel",
                "Ackley Rastrigin Weierstrass",
                "Rosenbrock Ackley Rastrigin Griewank Weierstrass",
                "Rosenbrock Ackley Rastrigin Griewank Weierstrass Schwefel",
                "Ackley Rastrigin Griewank Weierstrass Schwefel",
            ],
            fronts=False,
        ),
    ),
    "cec19-matmo": Suite(
        5_000_000,
        [
            [Spec("Sphere", 100, shift_range=20, front="circle")] * MANY,
            [Spec("Mean", 100, rotated=False, shift_range=25, front="concave")] * MANY,
            [Spec("Rosenbrock", 5, 10, rotated=False, shift_range=1, front="concave")] * MANY,
            [Spec("Rastrigin", 2, rotated=False, shift_range=0.12, front="circle")] * MANY,
            [Spec("Ackley", 1, rotated=False, shift_range=0.18, front="convex")] * MANY,
            [Spec("Griewank", 50, shift_range=11, front="circle")] * MANY,
        ],
    ),
    "wcci20-matmo": Suite(
        5_000_000,
        _wcci20_many(
            [
                "Sphere",
                "Rastrigin",
                "Griewank",
                "Sphere Rosenbrock Ackley",
                "Rastrigin Griewank Weierstrass",
                "Rosenbrock Griewank Weierstrass",
                "Sphere Ackley Rastrigin",
                "Sphere Rosenbrock Ackley Rastrigin Weierstrass",
                "Rosenbrock Ackley Rastrigin Griewank Weierstrass",
                "Sphere Rosenbrock Ackley Rastrigin Griewank Weierstrass",
            ],
            fronts=True,
        ),
    ),
    # The paper gives no rotations: the functions that cec17-mtso rotates are rotated here too.
    "three-task": Suite(
        500_000,
        [
            [Spec("Ackley", 50, 30), Spec("Weierstrass", 50, 30), Spec("Rastrigin", 50, 30)],
            [
                Spec("Rastrigin", 50, 30, shift=(10, 0)),
                Spec("Weierstrass", 50, 30),
                Spec("Rosenbrock", 50, 30, rotated=False, shift=(-1, 9)),  # its optimum is at z = 1
            ],
        ],
        has_official_data=False,
        centred=True,
    ),
}
