import csv
import functools
import http.server
import os
import threading
import zipfile

import numpy as np
import pytest

import mtrl
from mtrl.tasks.suites import official, upstream
from mtrl.tasks.suites.tables import SUITES

CENTRED = [
    (name, n + 1)
    for name in ("cec17-mtso", "three-task")
    for n in range(len(SUITES[name].problems))
]


def probe(problem, prime=2):
    return (np.arange(1, problem.dimension + 1) * np.sqrt(prime))[None] % 1


@pytest.fixture(scope="module")
def imported(reference, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MTRL_DATA", str(folder := tmp_path_factory.mktemp("data")))
        official.import_from(reference / "suites" / "official-data.zip")
    return folder


def test_every_reference_value(reference, imported, monkeypatch):
    monkeypatch.setenv("MTRL_DATA", str(imported))
    suite = functools.cache(mtrl.suite)
    with (reference / "suites" / "reference-values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 3000
    for row in rows:
        problem = suite(row["suite"], int(row["problem"]))
        assert problem.instances == "official"
        got = problem.evaluate(probe(problem, int(row["prime"])), int(row["task"]) - 1).ravel()
        np.testing.assert_allclose(got, [float(row[f]) for f in ("f1", "f2") if row[f]], rtol=1e-9)


PINS = {
    "cec17-mtso": 161.8143795283,
    "wcci20-mtso": 271.81214852946,
    "cec19-matso": 2732.7005706398,
    "wcci20-matso": 5430.2682446678,
    "cec19-matmo": 2764.3926134237,
    "wcci20-matmo": 5554.6666859314,
    "three-task": 55.446570754169,
}


@pytest.mark.parametrize("name", SUITES)
def test_generated_instances_never_change(name):
    logs = []
    for number in range(1, len(SUITES[name].problems) + 1):
        problem = mtrl.suite(name, number, off_centre=SUITES[name].centred)
        assert problem.instances == "generated"
        logs += [
            np.log(problem.evaluate(probe(problem), t)).sum() for t in range(len(problem.tasks))
        ]
    assert sum(logs) == pytest.approx(PINS[name], rel=1e-11)


@pytest.mark.parametrize(("name", "number"), CENTRED)
def test_off_centre_moves_all_optima_alike_and_keeps_them_inside(name, number):
    centred, moved = (mtrl.suite(name, number, off_centre=each) for each in (False, True))
    offsets = []
    for index, (before, task) in enumerate(zip(centred.tasks, moved.tasks, strict=True)):
        genes = (task.function.best_point - task.lower) / (task.upper - task.lower)
        genome = np.resize(genes, moved.dimension)[None]
        assert task.target - 2e-8 < moved.evaluate(genome, index)[0] <= task.target
        offsets.append((task.function.shift - before.function.shift) / (task.upper - task.lower))
        assert moved.evaluate(np.eye(moved.dimension), index).min() > task.target
    assert 0.2 < np.abs(offsets[0]).max() <= 0.3
    np.testing.assert_allclose(offsets[0][:25], offsets[1][:25])


def test_moved_schwefel_never_falls_below_its_optimum():
    problem = mtrl.suite("cec17-mtso", 9, off_centre=True)
    task = problem.tasks[1]
    genomes = np.tile((task.function.best_point + 500) / 1000, (201, 1))
    genomes[:, task.function.shift.argmin()] = np.linspace(0, 1, 201)
    assert problem.evaluate(genomes, 1).min() >= task.target - 2e-8


@pytest.mark.parametrize("name", SUITES)
def test_every_suite_runs_with_no_data_and_no_flags_but_its_size(name, cli, read_rows, no_figures):
    cli(f"bench {name} --problems 2 --tasks 2 --budget 400 --workers 1 --out b")
    assert [float(row["best"]) > 0 for row in read_rows("b")] == [True, True]


def test_only_known_optima_give_a_target():
    assert mtrl.suite("cec17-mtso", 3).tasks[1].target == pytest.approx(6.3638e-4, rel=1e-4)
    assert mtrl.suite("cec19-matso", 6, tasks=1).tasks[0].target is None
    assert mtrl.suite("wcci20-mtso", 1, tolerance=0.5).tasks[0].target == 600.5


def test_the_first_tasks_are_the_same_and_get_their_share_of_the_budget():
    few, whole = mtrl.suite("wcci20-matso", 9, tasks=5), mtrl.suite("wcci20-matso", 9)
    assert (len(few.tasks), few.budget) == (5, 500_000)
    assert few.evaluate(probe(few), 4) == whole.evaluate(probe(few), 4)


@pytest.mark.parametrize(
    ("number", "expected"), [(1, [0.5**0.5] * 2), (2, [0.5, 0.75]), (5, [0.5, 1 - 0.5**0.5])]
)
def test_fronts_by_hand(number, expected):
    task = mtrl.suite("cec19-matmo", number, tasks=1).tasks[0]
    assert task.function(np.r_[0.5, task.function.shift][None])[0] == pytest.approx(expected)
    assert np.abs(task.reference_front - expected).sum(axis=1).min() < 2e-3


@pytest.fixture
def upstream_files(tmp_path, monkeypatch):
    """Made-up data in the upstream layout, for one problem, with digests to match."""
    monkeypatch.setenv("MTRL_DATA", str(tmp_path / "cache"))
    monkeypatch.setattr(official, "PROBLEMS", [("wcci20-mtso", 1)])
    folder, files = "Multi-task/WCCI20-MTSO/Tasks/benchmark_1", {}
    for task in (1, 2):
        files[f"{folder}/bias_{task}"] = f"{task}.5 ".encode() * 50
        files[f"{folder}/matrix_{task}"] = "\r\n".join(map(str, np.eye(50).ravel())).encode()
    read = list(upstream.read_problem(files.__getitem__, "wcci20-mtso", 1))
    digests = (
        upstream.digest({k: a for k, _, a in read}),
        "".join(upstream.short_digest(a) for *_, a in read),
    )
    monkeypatch.setattr(upstream, "expected_digests", lambda: {"wcci20-mtso/1": digests})
    return {f"deep/er/MTO/Problems/{name}": content for name, content in files.items()}


def zipped(files, path):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_a_checkout_is_imported_and_then_is_the_default(upstream_files, cli, tmp_path):
    assert "mtrl data fetch" in cli("bench wcci20-mtso --problems 1 --instances official", 2).err
    for name, content in upstream_files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert "0 of 1" in cli("data status").out
    cli("data import deep")
    assert "1 of 1" in cli("data status").out
    assert mtrl.suite("wcci20-mtso", 1).tasks[1].function(np.full((1, 50), 2.5)) == 600


def test_no_path_from_an_archive_is_trusted(upstream_files, cli, tmp_path):
    files = {f"../{name}": content for name, content in upstream_files.items()}
    zipped(files | {"../../escaped": b"x"}, tmp_path / "data.zip")
    cli("data import data.zip")
    written = {path.name for path in tmp_path.rglob("*")}
    assert written == {"data.zip", "cache", "wcci20-mtso-1.safetensors"}
    assert not (tmp_path.parent / "escaped").exists()


@pytest.mark.parametrize(
    ("content", "fault"),
    [(None, "is missing"), (b"2.5 " * 49, "is truncated"), (b"2.6 " * 50, "is altered")],
)
def test_a_faulty_file_is_named_and_the_cache_stays(upstream_files, cli, tmp_path, content, fault):
    cli(f"data import {zipped(upstream_files, tmp_path / 'good.zip')}")
    before = {path: path.read_bytes() for path in (tmp_path / "cache").iterdir()}
    files = {k: content if k.endswith("bias_2") else v for k, v in upstream_files.items()}
    zipped({name: data for name, data in files.items() if data}, tmp_path / "bad.zip")
    assert f"benchmark_1/bias_2 {fault}" in cli("data import bad.zip", 2).err
    assert {path: path.read_bytes() for path in (tmp_path / "cache").iterdir()} == before


def test_a_damaged_cache_is_named_and_not_swapped_for_generated_data(upstream_files, cli, tmp_path):
    cli(f"data import {zipped(upstream_files, tmp_path / 'good.zip')}")
    os.truncate(tmp_path / "cache" / "wcci20-mtso-1.safetensors", 500)
    assert "is damaged" in cli("data status").out
    assert "wcci20-mtso-1.safetensors is damaged" in cli("bench wcci20-mtso --problems 1", 2).err


def test_a_resumed_run_keeps_its_kind_of_instances(
    upstream_files, cli, tmp_path, read_rows, no_figures
):
    assert "generated" in cli("bench wcci20-mtso --problems 1 --budget 100 --workers 1 --out b").out
    cli(f"data import {zipped(upstream_files, tmp_path / 'good.zip')}")
    cli("resume b --budget 200 --workers 1")
    assert {row["instances"] for row in read_rows("b")} == {"generated"}


def test_fetching_from_a_loopback_server(upstream_files, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    zipped(upstream_files, tmp_path / "data.zip")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        assert "404" in cli(f"data fetch --url {url}/absent.zip", 1).err
        assert not (tmp_path / "cache").exists()
        assert "downloaded" in cli(f"data fetch --url {url}/data.zip").err
        monkeypatch.setattr(official, "MAX_DOWNLOAD_BYTES", 100)
        assert "over the limit" in cli(f"data fetch --url {url}/data.zip", 2).err
        server.shutdown()
    assert official.is_imported("wcci20-mtso", 1)
