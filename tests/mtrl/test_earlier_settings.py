"""Runs that were stored before their solver had all of today's settings."""

import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w

import mtrl
from mtrl.basics.files import read_arrays, write_arrays
from mtrl.experiments.file import read_experiment
from mtrl.storage.record import read_record
from mtrl_solvers import registry


def forget(directory, solver, names):
    """Leave the directory as format version 2 wrote it before these settings existed."""
    record, copy = directory / "experiment.safetensors", directory / "settings.toml"
    (arrays, header), table = read_arrays(record), tomllib.loads(copy.read_text())
    for name in names:
        del header["experiment"]["settings"][solver][name], table["settings"][solver][name]
    write_arrays(record, arrays, header)
    copy.write_text(tomli_w.dumps(table))


@pytest.mark.parametrize(
    ("solver", "suite", "earlier"),
    [
        (
            "mfde",
            "cec17-mtso",
            {"borrow": "difference", "survival": "one-to-one", "repair": "reflect"},
        ),
        ("mmtde", "cec17-mtso", {"scale_from": "all"}),
        ("mfea", "cec19-matmo", {"two_objective_rules": "plain"}),
    ],
)
def test_a_run_resumes_and_repeats_under_the_rules_that_it_began_with(
    solver, suite, earlier, cli, read_rows
):
    problem = mtrl.suite(suite, 1, tasks=2)
    for name, settings in (("stored", earlier), ("today", {})):
        settings = {"population": 10} | settings
        mtrl.train(problem, solver, settings=settings, budget=200, workers=1, out=name)
    shutil.copytree("stored", "explicit")
    forget(Path("stored"), solver, earlier)
    cli("train --config stored/settings.toml --workers 1 --out again")
    assert read_rows("again") == read_rows("explicit")
    for name in ("stored", "explicit", "today"):
        mtrl.resume(name, budget=400, workers=1)
    assert read_rows("stored") == read_rows("explicit") != read_rows("today")


def test_every_setting_since_the_first_release_has_an_earlier_value(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("formats") / "version-1.zip", tmp_path)
    settings = read_record(tmp_path)[1]["experiment"]["settings"]
    assert settings == read_experiment(tmp_path / "settings.toml")["settings"]
    for solver, table in settings.items():
        assert table.keys() == vars(registry.find(solver).settings).keys()
    assert settings["mt-cma"]["slow_idle"] is False


@pytest.mark.parametrize(
    "text",
    [
        "format_version = 2\n[settings.mfde]\nrmp = 0.5",
        "[settings.mfde]\npopulation = 9\nrmp = 0.5\nscale = 0.5\ncrossover = 0.9",
    ],
)
def test_a_file_that_no_run_wrote_gets_todays_defaults(text, tmp_path):
    (tmp_path / "own.toml").write_text(text)
    assert "survival" not in read_experiment(tmp_path / "own.toml")["settings"]["mfde"]
