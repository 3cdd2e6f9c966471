"""Evaluating, exporting and filming a run's policies."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image

import mtrl

WITHOUT_MTRL = """
import json, sys
sys.modules.update(dict.fromkeys(["mtrl", "mtrl_envs", "mtrl_solvers"]))
import onnxruntime, torch
for stem, inputs in json.load(sys.stdin):
    inputs = [torch.tensor(each) for each in inputs]
    exported = torch.export.load(stem + ".pt2").module()(*inputs)
    names = ["observation", "memory"]
    session = onnxruntime.InferenceSession(stem + ".onnx")
    onnx = session.run(None, {name: each.numpy() for name, each in zip(names, inputs)})
    print(json.dumps([(exported[0] if len(inputs) > 1 else exported).tolist(), onnx[0].tolist()]))
"""


@pytest.fixture(scope="module")
def poles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("poles")
    mtrl.train(mtrl.double_pole([0.1, 0.9], horizon=400), budget=2000, out=folder)
    return folder


def test_evaluate_shows_the_own_task_random_starts_and_the_other_tasks(poles, cli, read_rows):
    shown = cli(f"evaluate {poles} --start-angle 1.5 --episodes 20").out
    own, other, own_crossed, other_crossed = (
        line.split() for line in shown.splitlines() if line[:2] in ("0:", "1:")
    )
    best = [f"{float(row['best']):.0f}" for row in read_rows(poles)]
    assert [own[3], other[3]] == [own_crossed[3], other_crossed[4]] == best
    assert best[0] == "400" != own_crossed[4]
    assert "20 random starts within ±1.5°" in shown


def test_exported_policies_act_the_same_where_mtrl_cannot_be_imported(cli, tmp_path):
    pytest.importorskip("onnxruntime")
    pytest.importorskip("onnxscript")
    cases, expected = [], []
    for name, size, flags, rows in (
        ("Pendulum-v1", 3, "", 1),
        ("CartPole-v1", 4, "--controller recurrent", 9),
    ):
        cli(f"train --env {name} {flags} --horizon 10 --budget 20 --out {name}")
        cli(f"export {name}")
        generator = torch.Generator().manual_seed(0)
        inputs = [torch.randn(rows, n, generator=generator) for n in (size, 8)[: 1 + bool(flags)]]
        expected.append(mtrl.load_policy(name).step(*inputs)[0].numpy())
        cases.append((f"{name}/export/task-0", [each.tolist() for each in inputs]))
    with zipfile.ZipFile("Pendulum-v1/export/task-0.pt2") as archive:
        assert not any(
            archive.read(name).startswith((b"PK", b"\x80"))
            for name in archive.namelist()
            if "sample" in name
        )
    model = pytest.importorskip("onnx").load("CartPole-v1/export/task-0.onnx")
    assert model.ir_version <= 9  # the limits of onnxruntime 1.17
    assert max(each.version for each in model.opset_import) <= 20
    assert "site-packages" not in str(model)
    command = [sys.executable, "-c", WITHOUT_MTRL]
    lines = subprocess.check_output(command, input=json.dumps(cases), text=True).splitlines()
    for line, actions in zip(lines, expected, strict=True):
        np.testing.assert_allclose(json.loads(line), [actions, actions], atol=1e-5)
    assert "exists" in cli("export Pendulum-v1 --out Pendulum-v1/export", 2).err


def test_a_gif_shows_the_tasks_side_by_side(poles, cli):
    cli(f"render {poles} --steps 20 --out film.gif")
    with Image.open("film.gif") as film:
        assert (film.width, film.n_frames) == (800, 10)
    assert "exists" in cli(f"render {poles} --out film.gif", 2).err


def test_an_mp4_of_gymnasiums_own_drawing(cli):
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    pytest.importorskip("pygame")
    cli("train --env Pendulum-v1 --horizon 10 --budget 20 --out run")
    cli("render run --out film.mp4")
    assert ffmpeg.count_frames_and_secs("film.mp4")[0] == 11


@pytest.mark.parametrize(
    ("line", "module", "extra"),
    [
        ("render {} --out a.mp4", "imageio_ffmpeg", "render"),
        ("export {} --format onnx", "onnxscript", "onnx"),
        ("study --ray local", "ray", "ray"),
    ],
)
def test_a_missing_extra_says_what_to_install(line, module, extra, poles, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in cli(line.format(poles), 2).err


@pytest.mark.parametrize(("command", "out"), [("export", "file"), ("render", "file/film.gif")])
def test_an_output_below_a_file_is_a_wrong_call(command, out, poles, cli, tmp_path):
    (tmp_path / "file").write_text("mine")
    assert "not a directory" in cli(f"{command} {poles} --out {out}", 2).err
    assert (tmp_path / "file").read_text() == "mine"
