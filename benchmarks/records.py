"""A file of finished runs, so that a long benchmark can be stopped and started."""

import json


def finished(file, run, cases, mapping=map):
    """The outcome of `run(*case)` for each case. Only those that the file lacks are made."""
    file.parent.mkdir(parents=True, exist_ok=True)
    file.touch()
    stored = map(json.loads, file.read_text().splitlines())
    found = {tuple(case): outcome for *case, outcome in stored}
    missing = [case for case in cases if case not in found]
    outcomes = mapping(run, *zip(*missing, strict=True)) if missing else ()
    for case, outcome in zip(missing, outcomes, strict=True):
        found[case] = outcome
        with file.open("a") as lines:
            lines.write(json.dumps([*case, outcome]) + "\n")
    return {case: found[case] for case in cases}
