"""The command line and experiment files."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtrl.experiments import lists

EXPERIMENT = """\
solvers = ["mfde"]
budget = 120

[[problems]]
poles = [0.6, 0.7]
name = "längen"
hidden = [4]
physics.gravity = 9.0

[settings.mfde]
population = 10
"""


def saved(folder):
    return tomllib.loads(Path(folder, "settings.toml").read_text("utf-8"))


def test_help_imports_neither_torch_nor_numba():
    code = (
        "import sys; from mtrl.cli.main import run; run(['--help']); run(['train', '--help']);"
        "print(sorted({'torch', 'numba', 'numpy'} & set(sys.modules)))"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert shown.index("When to stop:") < shown.index("--steps") < shown.index("Controller:")
    assert shown.endswith("[]\n")


def test_bare_train_solves_the_three_poles_without_torch(tmp_path, read_rows):
    code = (
        "import sys; from mtrl.cli.main import run; print(run(['train']), 'torch' in sys.modules)"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    assert f"tensorboard --logdir runs/{folder.name}\n" in shown
    assert shown.endswith("\n0 False\n")
    assert (folder / "report" / "convergence.png").exists()
    rows = read_rows(folder)
    assert [(row["task"], row["solver"], row["solved"]) for row in rows] == [
        (f"{length} m", "mt-cma", "true") for length in ("0.60", "0.65", "0.70")
    ]
    assert ",".join(rows[0]).startswith(
        "problem,solver,seed,task_index,task,best,solved,evaluations_to_solve,held_out_success,"
        "evaluations,steps,seconds"
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train --poles 0.6,-1", "above 0"),
        ("train --poles 0.6,long", "'long'"),
        ("train --poles nan", "finite"),
        ("train --poles 0,6", "write 0.6"),
        ("train --poles ,", "empty"),
        ("train --poles 0.6 --poles 0.7", "run a study"),
        ("train --solver dnl-mfpsso", "did you mean 'dnl-mfpso'"),
        ("train --set popultion=5", "did you mean 'population'"),
        ("train --set population", "NAME=VALUE"),
        ("train --set population=few", "whole number"),
        ("train --budget 10", "at least 60"),
        ("train --budget lots", "--budget"),
        ("train --steps lots", "such as 2M"),
        ("train --steps 1,5M", "such as 2M"),
        ("train --steps 0.5", "whole number"),
        ("train --steps 1e30", "at most"),
        ("train --time soon", "such as 90s"),
        ("train --evaluation-limit 0", "at least"),
        ("train --env CartPole-v1 --alive-bonus -1", "at least 0"),
        ("train --env CartPole-v1 --wrapper os:system", "not a subclass"),
        ("train --env CartPole-v1 --wrapper ClipAction", "module:Class"),
        ("train --env CartPole-v1 --wrapper gymnasium.wrappers:TimeLimit(f())", "plain values"),
        ("train --env CartPole-v1 --keyword sutton_barto_reward=nope", "true or false"),
        ("train --env CartPole-v1 --vary length=(1,2", "Python value"),
        ("train --no-linear", "--env"),
        ("train --seed -1", "seed"),
        ("train --workers 0", "workers"),
        ("train --hidden 100000,100000", "number of weights"),
        ("train --start-angle 50", "start_angle"),
        ("train --keyword gravty=3", "did you mean 'gravity'"),
        ("train --vary g=1,2", "--env"),
        ("train --poles 0.6 --env CartPole-v1", "not both"),
        ("train --poles 0.6 --stepping-stones", "two or more"),
        ("train --env Pendulum-v1 --vary g=8,9 --stepping-stones", "threshold"),
        ("train --env CartPole-v1 --vary length=0,5", "decimal comma"),
        ("train --env CartPole-v1 --start-angle 2", "--poles"),
        ("train --controller lstm", "module:Class"),
        ("train --init-from nowhere", "does not exist"),
        ("train --poles 0.6 0.7", "commas"),
        ("train --seeds 2", "mtrl study"),
        ("train --episodes 8", "random starts"),
        ("train --env CartPole-v1 --vary length=1 --vary length=2", "twice"),
        ("train --config absent.toml", "absent.toml"),
        ("train --frobnicate", "--frobnicate"),
        ("study --seeds 0", "seeds"),
        ("study --seeds 99999 --solvers all", "number of runs"),
        ("study --with-controls --no-transfer", "only one"),
        ("study --solvers mfea --set mfde.scale=1", "'mfde'"),
        ("study --ray nonsense", "ray"),
        ("bench cec17", "did you mean 'cec17-mtso'"),
        ("bench cec17-mtso --problems 10", "at most 9"),
        ("bench cec17-mtso --problems 5-3", "rising"),
        ("bench cec17-mtso --instances real", "official"),
        ("bench wcci20-mtso --off-centre", "cec17-mtso"),
        ("bench cec19-matso --tasks 51", "at most 50"),
        ("bench cec19-matmo --problems 3 --solvers mfea,mmtde", "mmtde cannot take"),
        ("bench three-task --instances official", "no official data"),
        ("resume nowhere", "not the directory of a run"),
        ("report .", "not the directory of a run"),
        ("evaluate .", "no policies"),
        ("export . --format tf", "format"),
        ("render . --out film.avi", ".gif or .mp4"),
        ("data import absent.zip", "absent.zip"),
        ("data fetch --url file:///data.zip", "mtrl data import"),
        ("list solvres", "did you mean 'solvers'"),
        ("trian", "trian"),
        pytest.param("report " + "x" * 5000, "too long", id="a long path"),
        pytest.param("train --keyword max_force=" + "9" * 400, "finite", id="a huge number"),
    ],
)
def test_a_wrong_call_gets_one_line_and_writes_nothing(line, cause, cli, tmp_path):
    (said,) = cli(line, status=2).err.splitlines()
    assert cause.lower() in said.lower()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("out", ["taken", "taken/notes", "taken/notes/below"])
def test_nothing_is_overwritten(out, cli, tmp_path):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "notes").write_text("mine")
    assert out in cli(f"train --out {out}", status=2).err
    assert [path.name for path in tmp_path.rglob("*")] == ["taken", "notes"]


def test_the_list_has_solvers_settings_suites_and_environments(cli):
    shown = cli("list").out
    assert all(
        word in shown
        for word in ("emato-mkt", "keep_exemplars=true", "wcci20-matmo", "DoubleCartPole70-v0")
    )
    assert "(local, global)" in cli("list dnl-mfpso").out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(encoding, cli):
    Path("e.toml").write_text(EXPERIMENT, encoding, newline="\r\n")
    cli("train --config e.toml --out run")
    problem = saved("run")["problems"][0]
    assert (problem["name"], problem["poles"], problem["physics"]) == (
        "längen",
        [0.6, 0.7],
        {"gravity": 9},
    )


def test_flags_override_a_file_and_saved_settings_are_such_a_file(cli, read_rows):
    Path("e.toml").write_text(EXPERIMENT, "utf-8")
    cli("train --config e.toml --poles '0.5, 0.8,' --set population=12 --seed 3 --bias --out first")
    settings = saved("first")
    problem = settings["problems"][0]
    assert (problem["poles"], problem["hidden"], problem["bias"]) == ([0.5, 0.8], [4], True)
    assert (settings["settings"]["mfde"]["population"], settings["format_version"]) == (12, 4)
    assert "numpy" in settings["versions"]
    cli("train --config first/settings.toml --out second")
    assert read_rows("second") == read_rows("first")
    cli("train --config first/settings.toml --solver mfpso --out third")
    assert list(saved("third")["settings"]) == ["mfpso"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("budget", "budgte", "budgte: unknown key 'budgte'; did you mean 'budget'"),
        ("120", '"many"', "budget: it should be a valid integer"),
        ("hidden", "hiden", "problems[0].hiden: unknown key"),
        ("poles", "pole", "did you mean 'poles'"),
        ("[0.6, 0.7]", '[0.6, "x"]', "problems[0].poles[1]"),
        ("[0.6, 0.7]", "[0,6]", "write 0.6"),
        ("[0.6, 0.7]", '"0,6"', "write 0.6"),
        ("= 10", "= ", "line 11"),
        ("population", "populaton", "did you mean 'population'"),
        (EXPERIMENT, "# nothing", "is empty"),
        ("budget = 120", "format_version = 5", "upgrade"),
        ("budget", "#" * 10**6, "larger than"),
    ],
    ids=range(12),
)
def test_faults_in_a_file_are_named_with_their_place(old, new, cause, cli):
    Path("e.toml").write_text(EXPERIMENT.replace(old, new), "utf-8")
    assert cause in cli("train --config e.toml", status=2).err


@given(
    st.lists(st.floats(0.01, 99), min_size=1, max_size=5),
    st.sampled_from([",", ", ", " ", " , "]),
    st.sampled_from(["", ",", " "]),
)
def test_lists_may_have_spaces_and_a_trailing_comma(numbers, between, end):
    assert lists.values(between.join(map(repr, numbers)) + end, "x") == numbers


def test_whole_numbers_are_not_taken_for_decimal_commas():
    assert [lists.values(text, "x") for text in ("8,10", "0,5,10", "0, 5")] == [
        [8, 10],
        [0, 5, 10],
        [0, 5],
    ]
    assert lists.ranges("1, 3 - 5,3", "x") == [1, 3, 4, 5]


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "a.toml").write_text(EXPERIMENT, "utf-8")
    command = [sys.executable, "-m", "mtrl", "train", "--config", "a.toml"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rb"l\xe4ngen" in subprocess.check_output(command, cwd=tmp_path, env=ascii_only)
