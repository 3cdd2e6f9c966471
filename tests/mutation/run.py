"""Breaks a copy of the solvers in many small ways, and lists what the tests do not notice.

`make mutants` runs it. Arguments such as `mmtde` limit mutmut to the files of those names.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from faults import FAULTS

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / ".mutants" / "work"
SOURCE = WORK / "mtrl_solvers"
LEAST_SHARE = 0.9
# Long searches would notice little more, and every surviving mutant would have to sit through them.
QUICK_TESTS = [
    "transcriptions",
    "test_papers.py",
    "test_rivals.py",
    "test_operators.py",
    "test_gaussian_search.py",
]
PYTEST = ["--import-mode=importlib", "--tb=no", "--assert=plain", "-pno:cacheprovider"]
ENVIRONMENT = os.environ | {
    "PYTHONPATH": "",
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


def copy_the_solvers(names):
    shutil.rmtree(WORK, ignore_errors=True)
    without_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "solvers" / "mtrl_solvers", SOURCE, ignore=without_caches)
    shutil.copytree(ROOT / "tests" / "solvers", WORK / "tests" / "solvers", ignore=without_caches)
    shutil.copy(ROOT / "tests" / "conftest.py", WORK / "tests")
    files = [
        path.relative_to(WORK).as_posix()
        for folder in ("papers", "baselines", "parts")
        for path in sorted(SOURCE.glob(f"{folder}/[a-z]*.py"))
        if (path.stem in names if names else path.stem not in ("mirrored_search", "cma_es"))
    ]
    settings = {
        "source_paths": [SOURCE.name],
        "only_mutate": files,
        "pytest_add_cli_args": PYTEST,
        "pytest_add_cli_args_test_selection": [f"tests/solvers/{each}" for each in QUICK_TESTS],
        "use_git_change_detection": False,
    }
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    (WORK / "pyproject.toml").write_text("\n".join(["[tool.mutmut]", *lines]))
    return files


def python(*arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=WORK, env=ENVIRONMENT, capture_output=True, text=True)


def is_noticed(file, right, wrong):
    sound = (SOURCE / file).read_text()
    if right not in sound:
        raise SystemExit(f"{file} no longer has {right!r}; update faults.py")
    (SOURCE / file).write_text(sound.replace(right, wrong))
    # With -B no bytecode of one fault is left for the next.
    outcome = python("-B", "-m", "pytest", "-x", *PYTEST, "tests/solvers/transcriptions")
    (SOURCE / file).write_text(sound)
    return outcome.returncode == 1


def survivors(file):
    """The names of the file's mutants that no test failed or hung on, and the number of all."""
    statuses = json.loads((WORK / "mutants" / f"{file}.meta").read_text())["exit_code_by_key"]
    passed_or_never_run = (0, 5, 33, 34, None)
    return [name for name in statuses if statuses[name] in passed_or_never_run], len(statuses)


def main(names):
    files = copy_the_solvers(names)
    if (outcome := python("-m", "mutmut", "run", "--max-children", "1")).returncode:
        raise SystemExit(outcome.stdout[-2000:] + outcome.stderr)
    enough = True
    for file in files:
        left, total = survivors(file)
        print(f"{file}: {total - len(left)} of {total} caught ({1 - len(left) / total:.1%})")
        enough &= "papers" not in file or len(left) <= (1 - LEAST_SHARE) * total
    print(f"\nTo see the rest, run `../venv/bin/mutmut browse` in {WORK}\n")
    for fault, change in () if names else FAULTS.items():
        enough &= (noticed := is_noticed(*change))
        print("caught:" if noticed else "MISSED:", fault)
    return not enough


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
