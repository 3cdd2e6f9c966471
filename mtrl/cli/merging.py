"""An experiment from flags, laid over an experiment file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mtrl.basics.errors import InputError
from mtrl.basics.options import Group, declared
from mtrl.basics.ranges import is_number
from mtrl.cli.flags import under
from mtrl.experiments import lists
from mtrl.experiments.experiment import Experiment, make_experiment
from mtrl.experiments.recipes import build_problems, kind_of
from mtrl.experiments.rehearsal import rehearse
from mtrl.experiments.solver_choice import listed_solvers
from mtrl.experiments.variant_names import Name, names_in
from mtrl.training.options import STUDY_SEEDS, RunOptions
from mtrl_solvers import registry

_OF_POLES, _OF_SUITES = under(Group.POLES), under(Group.SUITE)
_OF_ENV = ("vary", "tasks_from", *under(Group.ENVIRONMENTS))
_OF_BOTH = [
    name
    for name in under(Group.TASKS, Group.CONTROLLER)
    if name not in ("poles", "env", "config", *_OF_ENV)
]
_OF_KIND = {"poles": (*_OF_POLES, *_OF_BOTH), "env": (*_OF_ENV, *_OF_BOTH)}

Table = dict[str, Any]


def experiment_from(command: str, flags: Mapping[str, Any]) -> Experiment:
    table: Table = {"seeds": STUDY_SEEDS if command == "study" else 1}
    if "config" in flags:
        from mtrl.experiments.file import read_experiment

        table |= read_experiment(flags["config"])
    if flags.keys() & {"budget", "steps"}:  # they replace the file's budget, of either kind
        table |= {"budget": None, "steps": None}
    table |= {name: flags[name] for name in declared(RunOptions) if name in flags}
    if command == "train":
        table |= {"seeds": 1, "with_controls": False}
    if "solvers" in flags:
        table["solvers"] = listed_solvers(flags["solvers"])
    # Names are checked before problems are built, which can take seconds.
    chosen = set(_plain_names(table.get("solvers", ())))
    settings = table.get("settings", {})
    if "solvers" in flags:  # the file may have tables for others
        others = set() if "all" in chosen else set(registry.names())
        others |= {key for key in settings if key.endswith(")")}
        settings = {k: v for k, v in settings.items() if k in chosen or k not in others}
    for name, value in (lists.assignment(text, "--set") for text in flags.get("settings", ())):
        settings.pop(name, None)  # the last to be set wins
        settings[name] = value

    recipes = [_suite(flags)] if command == "bench" else _problems(table.pop("problems", []), flags)
    table |= {"settings": settings, "is_study": command != "train"}
    rehearse(recipes, table)
    problems = [problem for recipe in recipes for problem in build_problems(recipe)]
    return make_experiment(problems, **table)


def _plain_names(solvers: Sequence[str]) -> Iterator[str]:
    """Of each solver and variant, without its module."""
    for solver, brackets in map(Name.read, (each for text in solvers for each in names_in(text))):
        name = solver if solver == "all" else registry.find(solver).name
        yield from (name, name + brackets)


def _suite(flags: Mapping[str, Any]) -> Table:
    table = {k: flags[k] for k in ("suite", *_OF_SUITES) if k in flags and k != "problems"}
    if "problems" in flags:
        table["number"] = lists.ranges(flags["problems"], "--problems")
    return table


def _problems(from_file: list[Table], flags: Mapping[str, Any]) -> list[Table]:
    if "poles" in flags and "env" in flags:
        raise InputError("give --poles or --env, not both")
    if "poles" in flags and "tasks_from" in flags:
        raise InputError(
            "give --poles or --tasks-from; a table can have a column short_pole_length"
        )
    tables = from_file
    if "poles" in flags:
        tables = [{"poles": lists.values(text, "--poles")} for text in flags["poles"]]
    elif "env" in flags:
        tables = [{"env": [name for text in flags["env"] for name in lists.words(text)]}]
    elif not tables and "tasks_from" in flags:
        return [_poles_of_a_table(flags)]
    elif not tables:
        from mtrl.tasks.families.double_pole import DEFAULT_LENGTHS

        tables = [{"poles": DEFAULT_LENGTHS}]
    if (
        tables is not from_file
        and len(from_file) == 1
        and kind_of(from_file[0]) == kind_of(tables[0])
    ):
        kept = {key: value for key, value in from_file[0].items() if key != "name"}
        tables = [kept | table for table in tables]
    return [_with_flags(dict(table), flags) for table in tables]


def _poles_of_a_table(flags: Mapping[str, Any]) -> Table:
    from mtrl.tasks.families.pole_preset import ENV_ID

    physics = [f"{name}={flags[name]}" for name in _OF_POLES if name in flags]
    others = {name: value for name, value in flags.items() if name not in _OF_POLES}
    return _with_flags(
        {"env": [ENV_ID]}, others | {"keyword": [*flags.get("keyword", ()), *physics]}
    )


def varied(texts: Sequence[str]) -> dict[str, list[Any]]:
    """From the flags --vary."""
    pairs = [lists.assignment(text, "--vary") for text in texts]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--vary has one name twice; list its values once, with commas")
    return {name: lists.values(text, f"--vary {name}") for name, text in pairs}


def keywords(texts: Sequence[str]) -> dict[str, Any]:
    """From the flags --keyword. Noise may list a number for each observation, without brackets."""
    found = {}
    for name, text in (lists.assignment(each, "--keyword") for each in texts):
        listed = name == "observation_noise" and "," in text and text[0] not in "([{'\""
        found[name] = lists.values(text, f"--keyword {name}") if listed else lists.scalar(text)
    return found


def _with_flags(table: Table, flags: Mapping[str, Any]) -> Table:
    kind = kind_of(table)
    for name in dict.fromkeys(name for names in _OF_KIND.values() for name in names):
        if name not in flags:
            continue
        flag, value = "--" + name.replace("_", "-"), flags[name]
        if name not in _OF_KIND.get(kind, ()):
            needed = " or ".join(f"--{each}" for each in _OF_KIND if name in _OF_KIND[each])
            raise InputError(f"{flag} needs a problem from {needed}")
        if name == "vary":
            table["vary"] = table.get("vary", {}) | varied(value)
        elif name == "tasks_from":
            table["tasks"] = value
        elif name == "start_angle":
            table[name] = float(angle) if is_number(angle := lists.scalar(value)) else angle
        elif name in ("keyword", "velocities"):
            key = "physics" if kind == "poles" else "keywords"
            fixed = keywords(value) if name == "keyword" else {name: value}
            table[key] = table.get(key, {}) | fixed
        elif name == "hidden":
            table[name] = [] if value.strip() == "none" else lists.values(value, flag)
        else:
            table[name] = value
    return table
