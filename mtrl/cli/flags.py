"""The flags that several commands share. None means that a flag was not given."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(name: str, meaning: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=meaning, metavar=metavar, show_default=False)


_Texts = list[str] | None

Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The directory of a run or study.")]
Config = Annotated[Path | None, _flag("--config", "An experiment file. Flags override it.", "FILE")]
Poles = Annotated[
    _Texts,
    _flag(
        "--poles",
        "Short pole lengths in metres (0.6,0.65,0.7). In a study, repeat it for more problems.",
        "A,B",
    ),
]
StartAngle = Annotated[
    float | None, _flag("--start-angle", "Train poles on random starts within this.", "DEGREES")
]
Velocities = Annotated[
    bool | None, _flag("--velocities/--no-velocities", "Whether poles' controllers see velocities.")
]
Env = Annotated[
    _Texts, _flag("--env", "A Gymnasium ID or module:ID. Repeat it for more tasks.", "ID")
]
Vary = Annotated[
    _Texts, _flag("--vary", "A task for each value. Several give a grid.", "NAME=A,B,C")
]
Keyword = Annotated[
    _Texts, _flag("--keyword", "An environment or physics value for all tasks.", "NAME=VALUE")
]
Threshold = Annotated[
    float | None, _flag("--threshold", "The mean return that solves an --env task.")
]
Normalise = Annotated[
    bool | None, _flag("--normalise/--no-normalise", "Normalise an --env's observations (yes).")
]
Horizon = Annotated[
    int | None, _flag("--horizon", "The most steps of an episode (the environment's own).")
]
Episodes = Annotated[int | None, _flag("--episodes", "Random episodes in an evaluation (4).")]
Controller = Annotated[str | None, _flag("--controller", "mlp, recurrent or module:Class.", "KIND")]
Hidden = Annotated[
    str | None, _flag("--hidden", "Hidden layer sizes, or 'none' (poles: 10, --env: 8).", "A,B")
]
Bias = Annotated[
    bool | None, _flag("--bias/--no-bias", "Whether units have biases (poles: no, --env: yes).")
]
WeightLimit = Annotated[
    float | None, _flag("--weight-limit", "Weights lie within plus or minus this (6).")
]
SteppingStones = Annotated[
    bool | None,
    _flag("--stepping-stones/--no-stepping-stones", "Place helper tasks between yours."),
]
InitFrom = Annotated[
    str | None, _flag("--init-from", "Start from an earlier run's policies.", "DIR")
]

Solver = Annotated[str | None, _flag("--solver", "See `mtrl list` (mt-cma).", "NAME")]
Solvers = Annotated[
    _Texts, typer.Option("--solvers", "--solver", help="Names, or 'all' (mt-cma).", metavar="A,B")
]
Seed = Annotated[int | None, _flag("--seed", "The seed; in a study, the first (0).")]
Seeds = Annotated[int | None, _flag("--seeds", "How many seeds (study: 30, bench: 1).", "COUNT")]
WithControls = Annotated[
    bool | None,
    _flag("--with-controls/--without-controls", "Also run each solver without transfer."),
]
Budget = Annotated[
    int | None, _flag("--budget", "Evaluations in a run, over all tasks (the problem's own).")
]
Set = Annotated[
    _Texts, _flag("--set", "A solver setting; SOLVER.KEY=VALUE for one solver only.", "KEY=VALUE")
]
Transfer = Annotated[
    bool | None, _flag("--transfer/--no-transfer", "Whether tasks learn from each other (yes).")
]
Workers = Annotated[int | None, _flag("--workers", "Cores to use (all).")]
Ray = Annotated[str | None, _flag("--ray", "A Ray cluster's HOST:PORT, or 'local'.", "ADDRESS")]
Out = Annotated[Path | None, _flag("--out", "A new or empty directory (one under runs/).", "DIR")]
