"""`mtrl check` on each of a folder's scenes: as it is, or else with contacts="ground".

The scenes are those that FOLDER/scenes.txt lists, or else all of its files named scene*.xml. Each
is checked in a new process with an empty cache. A finished one is added to a file, and is not
checked again.

Usage: python benchmarks/scenes.py FOLDER [PART_OF_A_NAME ...] [--steps N] [--file F]
"""

import argparse
import os
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common  # noqa: F401
from records import finished

from mtrl.basics.errors import InputError
from mtrl.tasks.stand_ins.file_check import CLOSE, check_file


def checked(file, steps, contacts):
    with tempfile.TemporaryDirectory() as os.environ["MTRL_CACHE"]:
        try:
            found = check_file(Path(file), None, steps, contacts=contacts)
        except InputError as error:
            return {"obstacles": [str(error)]}
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    measures = found.measures._asdict() if found.measures else {}
    return {"obstacles": found.obstacles, "contacts": contacts, "memory": memory} | measures


def run(file, steps):
    for contacts in (True, "ground"):
        with ProcessPoolExecutor(1) as pool:
            found = pool.submit(checked, file, steps, contacts).result()
        if not found["obstacles"]:
            break
    return found


def row(name, found):
    if found["obstacles"]:
        return f"| {name} | no: {'; '.join(found['obstacles'])} |"
    how = "as it is" if found["contacts"] is True else found["contacts"]
    return (
        f"| {name} | {how} | {found['close']:.1%} of {found['steps']} | "
        f"{found['compiled_rate'] / found['mujoco_rate']:.1f} | "
        f"{found['seconds_to_compile']:.0f} s | {found['memory'] / 1e9:.2f} GB |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--file", type=Path, default=Path("runs/scenes.jsonl"))
    given = parser.parse_args()
    folder, results = given.folder.absolute(), []
    names = [str(each.relative_to(folder)) for each in sorted(folder.rglob("scene*.xml"))]
    if (listed := folder / "scenes.txt").exists():
        names = listed.read_text().split()
    print(f"| scene | compiles | within {CLOSE} | times mj_step | compiling | memory |")
    for name in (each for each in names if any(part in each for part in given.parts or [""])):
        results += finished(given.file, run, [(str(folder / name), given.steps)]).values()
        print(row(name, results[-1]), flush=True)
    compiled = [each for each in results if not each["obstacles"]]
    for how, own in (
        ("as they are", [each for each in compiled if each["contacts"] is True]),
        ('with contacts="ground" where needed', compiled),
    ):
        close = sum(each["close"] >= 0.99 for each in own)
        print(f"{len(own)} of {len(results)} compile {how}; {close} agree in 99% of their steps")
