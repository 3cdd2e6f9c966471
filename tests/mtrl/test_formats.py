"""Directories that earlier format versions wrote. Each archive is a small study of every solver."""

import shutil
from pathlib import Path

import pytest
from torch.nn.utils import parameters_to_vector

import mtrl


@pytest.mark.parametrize(
    "archive",
    sorted(Path(__file__).with_name("formats").glob("version-?.zip")),
    ids=lambda path: path.stem,
)
def test_a_stored_study_opens_whole(archive, cli, read_rows, no_figures):
    shutil.unpack_archive(archive, "old")
    before = read_rows("old")
    assert "11 finished runs" in cli("report old").out

    weights = parameters_to_vector(
        mtrl.load_policy(next(Path().glob("old/runs/*/mt-cma/*"))).parameters()
    )
    problem = mtrl.double_pole([0.3], hidden=2, horizon=200)
    assert -problem.evaluate(problem.tasks[0].encode(weights.numpy())[None]) == float(
        before[0]["best"]
    )

    cli("resume old --budget 160 --workers 1")
    for old, new in zip(before, read_rows("old"), strict=True):
        assert float(new["best"]) >= float(old["best"])
        assert int(new["evaluations"]) > int(old["evaluations"]) or old["solved"] == "true"
    cli("study --config old/settings.toml --solvers mfea --workers 1")
