"""What follows from the declaration of an option."""

import inspect
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest

import mtrl
from mtrl.basics.options import Count, Group, Options, Seconds
from mtrl.experiments.experiment import make_experiment


@dataclass(frozen=True)
class Example(Options):
    share: float | None = Group.SEARCH.option("A share.", within=(0, 1))
    curve: str = Group.CONTROLLER.option("A curve.", "tanh", choices=("tanh", "relu"))
    quick: bool = Group.SEARCH.option("Whether to hurry.", False)
    rounds: int = Group.SEARCH.option("How often.", 1, within=(1, 9))
    length: Count | None = Group.LIMITS.option("How long.")
    wait: Seconds | None = Group.LIMITS.option("How patient.")


def test_values_are_kept_in_their_declared_types():
    given = Example(share=1, quick=1, length="2k", wait="2m")
    assert repr(list(vars(given).values())) == "[1.0, 'tanh', True, 1, 2000, 120.0]"


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("share", 1.5, "share must be at most 1"),
        ("curve", "rellu", "did you mean 'relu'"),
        ("quick", None, "True or False"),
        ("rounds", 1.5, "whole number"),
    ],
)
def test_the_check_follows_from_the_declaration(name, value, cause):
    with pytest.raises(mtrl.InputError, match=cause):
        Example(**{name: value})


@pytest.mark.parametrize(
    ("function", "name", "default", "said"),
    [
        ("train", "keep_going", False, "until the budget ends (no)."),
        ("study", "seeds", 30, "counting from `seed`"),
        ("study", "with_controls", False, "without transfer"),
        ("gym_family", "hidden", None, "hidden layers"),
        ("suite", "tolerance", 1e-8, "solves a task (1e-08)."),
    ],
)
def test_python_shows_an_option_as_a_keyword_with_its_help(function, name, default, said):
    function = getattr(mtrl, function)
    shown = inspect.signature(function).parameters
    assert (shown[name].default, "options" in shown) == (default, False)
    (line,) = [each for each in function.__doc__.splitlines() if each.startswith(f"    {name}: ")]
    assert said in line


@pytest.mark.parametrize(
    ("function", "keyword", "ending"),
    [
        ("train", "budgte", "; did you mean 'budget'"),
        ("train", "with_controls", ""),
        ("study", "starts", ""),
        ("gym_family", "adaptive", ""),
        ("suite", "off_center", "; did you mean 'off_centre'"),
    ],
)
def test_a_keyword_that_is_not_shown_is_refused(function, keyword, ending):
    with pytest.raises(TypeError, match=rf"^{function}\(\) got an .* '{keyword}'{ending}"):
        getattr(mtrl, function)("anything", **{keyword: 1})


def test_each_plan_has_the_options_of_its_one_run():
    options = {"seeds": 3, "with_controls": True, "keep_going": True, "steps": "2k"}
    plans = make_experiment(mtrl.double_pole(), is_study=True, **options).plans()
    assert [(p.transfer, p.seeds, p.keep_going, p.steps) for _, p in plans] == [
        (True, 1, True, 2000),
        (False, 1, True, 2000),
    ]


def test_options_that_earlier_runs_lack_are_stored_only_if_chosen(cli):
    cli("train --env CartPole-v1 --horizon 5 --steps 1k --no-compiled --out run")
    stored = tomllib.loads(Path("run/settings.toml").read_text("utf-8"))
    keys = {*stored, *stored["problems"][0]}
    assert keys >= {"steps", "seed", "transfer", "compiled", "short_episodes"}
    assert not keys & {"budget", "keep_going", "change_cost", "success_at_end"}


@pytest.mark.parametrize("line", ["bench three-task --steps 1k", "resume run --evaluation-limit 1"])
def test_a_command_has_only_the_flags_that_apply_to_it(line, cli):
    command, _, flag, _ = line.split()
    assert flag not in cli(f"{command} --help").out
    assert flag in cli(line, status=2).err
