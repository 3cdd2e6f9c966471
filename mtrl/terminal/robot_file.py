"""What a check of a robot's file has found, on the terminal."""

import math

from mtrl.basics.text import printable
from mtrl.tasks.stand_ins.file_check import CLOSE, Finding


def show_finding(name: str, found: Finding) -> None:
    lines = [f"{name} has {found.size}."]
    if found.obstacles:
        lines.append("It would train in MuJoCo, uncompiled, since")
        lines += [f"- {each}" for each in found.obstacles]
    if own := found.measures:
        where = "with" if own.touching else "without"
        lines += [f"It compiles, which took {own.seconds_to_compile:.0f} s."] * (
            not found.obstacles
        )
        lines += [
            f"Of {own.steps:,} steps of {1000 * found.seconds_of_a_step:g} ms {where} contacts, "
            f"{math.floor(1000 * own.close) / 10:g}% end within {CLOSE:g} of MuJoCo's in every "
            f"position and speed. The median difference is {own.median_error:.1g}.",
            f"One core makes {own.compiled_rate:,.0f} time steps a second, "
            f"{own.compiled_rate / own.mujoco_rate:.1f} times as many as mj_step.",
        ]
        if own.cut_short:
            lines.append(
                f"Note that {own.cut_short}. So it was compared with a MuJoCo that does the same. "
                "Results would be played in the file as it is."
            )
    print("\n".join(map(printable, lines)))
