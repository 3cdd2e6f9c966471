"""Breaks a copy of the code in many small ways, and lists what the tests do not notice.

`make mutants` runs it. Arguments such as `ours`, `figures`, `mmtde` or `faults` limit it.
"""

import contextlib
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from faults import FAULTS

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / ".mutants" / "work"
PACKAGES = ("solvers/mtrl_solvers", "envs/mtrl_envs", "mtrl")
LEAST_SHARE = 0.9
TRANSCRIBED = ("differential", "genetic", "strategies", "swarms")
# Patterns of files, and their tests. Long searches would notice little more, and every surviving
# mutant would have to sit through them.
GROUPS = {
    "published": (
        [f"mtrl_solvers/{folder}/[a-z]*.py" for folder in ("papers", "baselines", "parts")],
        [
            *(f"solvers/transcriptions/test_{name}.py" for name in TRANSCRIBED),
            *("solvers/test_papers.py", "solvers/test_rivals.py"),
            *("solvers/test_operators.py", "solvers/test_gaussian_search.py"),
        ],
    ),
    "ours": (
        ["mtrl_solvers/ours/[a-z]*.py"],
        [
            "solvers/test_contest.py",
            "solvers/test_mt_es.py::test_when_a_search_of_twenty_genes_has_stalled",
            "solvers/test_mt_es.py::test_patience_doubles_with_each_restart_in_vain",
            "solvers/test_cma.py::test_which_searches_are_idle",
            "solvers/transcriptions/test_ours.py",
        ],
    ),
    "figures": (
        [
            *("mtrl/reports/statistics.py", "mtrl/reports/summary.py", "mtrl/tasks/draws.py"),
            *("mtrl/reports/cells.py", "mtrl/reports/effects.py"),
            *("mtrl/training/success.py", "mtrl/training/worst_part.py"),
            "mtrl/training/held_out.py",
        ],
        ["mtrl/test_statistics.py", "mtrl/test_verdicts.py"],
    ),
}
LEFT_OUT = ("mirrored_search", "cma_es")
PYTEST = ["--import-mode=importlib", "--tb=no", "--assert=plain", "-pno:cacheprovider"]
ENVIRONMENT = os.environ | {
    "PYTHONPATH": "",
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def copy_the_code():
    without_caches = shutil.ignore_patterns("__pycache__", "*.zip")
    for folder in (*PACKAGES, "tests"):
        shutil.copytree(ROOT / folder, WORK / Path(folder).name, ignore=without_caches)


def mutate(files, tests):
    settings = {
        "source_paths": [Path(each).name for each in PACKAGES],
        "only_mutate": files,
        "pytest_add_cli_args": PYTEST,
        "pytest_add_cli_args_test_selection": [f"tests/{each}" for each in tests],
        "use_git_change_detection": False,
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    (WORK / "pyproject.toml").write_text("\n".join(["[tool.mutmut]", *lines]))
    if (outcome := python("-m", "mutmut", "run", "--max-children", "1")).returncode:
        raise SystemExit(outcome.stdout[-2000:] + outcome.stderr)


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=WORK, env=ENVIRONMENT, capture_output=True, text=True)


@functools.cache
def pass_unbroken(tests):
    return not python("-B", "-m", "pytest", "-x", *PYTEST, f"tests/{tests}").returncode


def is_noticed(file, right, wrong, tests="solvers/transcriptions"):
    path = WORK / (file if file.startswith("mtrl") else f"mtrl_solvers/{file}")
    sound = path.read_text()
    if not pass_unbroken(tests):
        raise SystemExit(f"tests/{tests} fail with no fault put in")
    if right not in sound:
        raise SystemExit(f"{file} no longer has {right!r}; update faults.py")
    path.write_text(sound.replace(right, wrong))
    # With -B no bytecode of one fault is left for the next.
    outcome = python("-B", "-m", "pytest", "-x", *PYTEST, f"tests/{tests}")
    path.write_text(sound)
    return outcome.returncode == 1


def survivors(file):
    """The names of the file's mutants that no test failed or hung on, and the number of all."""
    statuses = json.loads((WORK / "mutants" / f"{file}.meta").read_text())["exit_code_by_key"]
    passed_or_never_run = (0, 5, 33, 34, None)
    return [name for name in statuses if statuses[name] in passed_or_never_run], len(statuses)


def write_changes(files, listing):
    """Of the surviving mutants."""
    with contextlib.chdir(WORK), listing.open("w") as out:
        from mutmut.mutation.diff_apply import get_diff_for_mutant  # it reads WORK's settings

        for file in files:
            for name in survivors(file)[0]:
                lines = get_diff_for_mutant(name, path=file).splitlines()[2:]
                print(name, *(line for line in lines if line[0] in "+-"), sep="\n", file=out)


def main(names):
    shutil.rmtree(WORK, ignore_errors=True)
    copy_the_code()
    enough = True
    for fault, change in FAULTS.items() if not names or "faults" in names else ():
        enough &= (noticed := is_noticed(*change))
        print("caught:" if noticed else "MISSED:", fault, flush=True)
    for group, (patterns, tests) in GROUPS.items():
        files = [
            path.relative_to(WORK).as_posix()
            for pattern in patterns
            for path in sorted(WORK.glob(pattern))
            if path.stem in names or ((not names or group in names) and path.stem not in LEFT_OUT)
        ]
        if not files:
            continue
        mutate(files, tests)
        counts = {file: (len(left), total) for file in files for left, total in [survivors(file)]}
        counts[group] = tuple(map(sum, zip(*counts.values(), strict=True)))
        for name, (left, total) in counts.items():
            print(f"{name}: {total - left} of {total} caught ({1 - left / total:.1%})")
            if name == group or "papers" in name or "ours/mt_" in name:
                enough &= left <= (1 - LEAST_SHARE) * total
        write_changes(files, listing := WORK.with_name(f"{group}.txt"))
        print(f"The rest are in {listing}", flush=True)
        shutil.rmtree(WORK / "mutants")
    return not enough


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
