"""Studies: any back end, crashes and failing runs."""

import contextlib
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import mtrl
from mtrl.studies import runner
from mtrl.workers import local_ray

pytestmark = pytest.mark.usefixtures("no_figures")
STUDY = (
    "study --poles 0.2,0.7 --horizon 2000 --solvers mt-cma,mfea,dnl-mfpso --seeds 4 --budget 5000"
)
IN_SHORT_SLICES = """
from mtrl.cli.main import main
from mtrl.studies import entry, runner
runner.SLICE_SECONDS = entry.CHECKPOINT_SECONDS = 0.05
main()
"""


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)
    return found


def start(line, folder, under=(), **options):
    command = [sys.executable, "-c", IN_SHORT_SLICES, *shlex.split(line), "--out", folder]
    process = subprocess.Popen([*under, *command], stderr=subprocess.PIPE, text=True, **options)
    wait_for(
        lambda: any(folder.glob("runs/*/*/*/result.safetensors")) or process.poll() is not None
    )
    return process


def in_session(session):
    """The living processes of a session."""
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
        except OSError:
            continue
        found += [int(stat.parent.name)] * (int(its_session) == session and state != "Z")
    return found


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, read_rows):
    folder = tmp_path_factory.mktemp("study")
    problem, solvers = mtrl.double_pole([0.2, 0.7], horizon=2000), ["mt-cma", "mfea", "dnl-mfpso"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mtrl.reports.figures.draw_all", lambda *_: [])
        mtrl.study(problem, solvers, seeds=4, budget=5000, workers=1, out=folder)
    return folder


def test_a_run_in_a_study_equals_that_run_alone(undisturbed, cli, read_rows):
    cli("train --poles 0.2,0.7 --horizon 2000 --solver mfea --seed 2 --budget 5000 --out alone")
    assert read_rows("alone") == read_rows(undisturbed)[12:14]
    assert mtrl.load_policy(undisturbed / "runs/1-poles-0.20-0.70/mfea/seed-2", 1)(np.zeros(6)) == 0
    assert "name one of its runs" in cli(f"evaluate {undisturbed}", 2).err


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for workers in /proc")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_study_resumes_to_the_same_results(stop, undisturbed, tmp_path, cli, read_rows):
    process = start(f"{STUDY} --workers 2", tmp_path / "s", start_new_session=True)
    process.send_signal(stop)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if stop == signal.SIGTERM else -9), said
    assert stop == signal.SIGKILL or f"mtrl resume {tmp_path / 's'}" in said
    wait_for(lambda: not in_session(process.pid))
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("s/runs/*/*/*/result.*")}
    assert 0 < len(done) < 12
    cli("resume s --workers 1")
    assert read_rows("s") == read_rows(undisturbed)
    assert {path: path.stat().st_mtime_ns for path in done} == done


# It brings loopback up (SIOCSIFFLAGS, IFF_UP), and lives until its input ends.
HOLD_A_NAMESPACE = """
import fcntl, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))
print("up", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def offline():
    """What goes before a command, to run it in a network namespace that has only loopback.

    Tests start Ray nowhere else, so that nothing leaves the machine even if a test fails.
    """
    pytest.importorskip("ray")
    if not (shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("Ray is tested in a network namespace, which needs unshare and nsenter")
    as_a_user = ["--map-root-user"], ["--user", "--preserve-credentials"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    for making, entering in (([], []), as_a_user):
        hold = ["unshare", "--net", *making, sys.executable, "-c", HOLD_A_NAMESPACE]
        with subprocess.Popen(hold, text=True, **pipes) as holder:
            if holder.stdout.readline() == "up\n":
                yield ["nsenter", f"--target={holder.pid}", "--net", *entering]
                return
            refusal = holder.stderr.read().strip()
    pytest.skip(f"Ray is tested in a network namespace, and none can be made: {refusal}")


def traced(trace):
    """What goes before a command, to write down each address that it or its children use."""
    if shutil.which("strace") is None:
        pytest.skip("there is no strace")
    calls = "trace=bind,connect,sendto,sendmsg,sendmmsg"
    return ["strace", "-f", "--seccomp-bpf", "-o", trace, "-e", calls, "-s", "0"]


def addresses_in(trace):
    found = re.findall(r'sin6?_port=htons\((\d+)\)[^"]*"([^"]+)"', trace.read_text())
    return {(host, int(port)) for port, host in found}


SENDS_TO_ITSELF = """
import socket
own = socket.socket(type=socket.SOCK_DGRAM)
own.bind(("127.0.0.2", 7000))
own.connect(own.getsockname())
own.sendto(b"", own.getsockname())
own.sendmsg([b""], [], 0, own.getsockname())
"""


def test_the_trace_shows_each_way_to_use_an_address(offline, tmp_path):
    trace = tmp_path / "trace"
    subprocess.run([*offline, *traced(trace), sys.executable, "-c", SENDS_TO_ITSELF], check=True)
    assert addresses_in(trace) == {("127.0.0.2", 7000)}
    assert trace.read_text().count("127.0.0.2") == 4


def test_a_local_ray_tries_only_loopback_and_gives_the_same_results_though_a_worker_is_killed(
    offline, undisturbed, tmp_path, read_rows
):
    def busy_workers():
        """Ray names a worker after the function that it is running."""
        with contextlib.suppress(psutil.NoSuchProcess):
            ours = psutil.Process(study.pid).children(recursive=True)
            return [each for each in ours if "".join(each.cmdline()).startswith("ray::_call")]

    trace, folder = tmp_path / "trace", tmp_path / "s"
    study = start(f"{STUDY} --seeds 2 --workers 2 --ray local", folder, [*offline, *traced(trace)])
    victims = wait_for(lambda: busy_workers() or study.poll() is not None)
    assert study.poll() is None, study.communicate()[1]
    victims[0].kill()
    assert len(list(folder.glob("runs/*/*/*/result.*"))) < 6
    said = study.communicate(timeout=300)[1]
    assert study.returncode == 0, said
    assert read_rows(folder) == [row for row in read_rows(undisturbed) if int(row["seed"]) < 2]
    hosts, ports = zip(*addresses_in(trace), strict=True)
    assert set(hosts) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert 53 not in ports  # a resolver on loopback would pass it on


@pytest.mark.parametrize("name", ["node.Node.start_api_server", "ray_constants.ENABLE_RAY_CLUSTER"])
def test_a_ray_that_cannot_be_kept_on_loopback_is_not_started(name, cli, monkeypatch):
    ray = pytest.importorskip("ray")
    monkeypatch.setattr(ray, "init", lambda *_, **__: pytest.fail("Ray was started"))
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.delattr(f"ray._private.{name}")
    assert "from reaching outside the machine" in cli("study --ray local", 2).err


def test_after_a_local_ray_a_program_can_still_join_a_cluster(monkeypatch):
    private = pytest.importorskip("ray")._private
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "1")
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", raising=False)
    monkeypatch.setattr(private.ray_constants, "ENABLE_RAY_CLUSTER", True)

    def settings():
        server = private.node.Node.start_api_server
        return dict(os.environ), private.ray_constants.ENABLE_RAY_CLUSTER, server

    before = settings()
    with pytest.raises(RuntimeError), local_ray.on_loopback():
        assert all(now != then for now, then in zip(settings(), before, strict=True))
        raise RuntimeError
    assert settings() == before


# A Ray that keeps to loopback refuses a second node, so these get their address another way.
A_RAY_NODE = """
from mtrl.workers.local_ray import on_loopback
from ray._private import ray_constants, services
from ray.scripts.scripts import main
with on_loopback():
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.get_node_ip_address = lambda *_: "127.0.0.1"
    main()
"""
# The task holds the only CPU that is left.
INSIDE_A_RAY_TASK = """
import sys, mtrl, ray
ray.init(sys.argv[1])
def job(address):
    problem = mtrl.Problem([mtrl.FunctionTask(sum, 0, 1, dimension=2)])
    return mtrl.train(problem, budget=40, ray=address).evaluations
print("spent", ray.get(ray.remote(num_cpus=1)(job).remote(sys.argv[1])))
try:
    job("127.0.0.1:1")
except mtrl.InputError as error:
    print(error)
"""


def test_ray_gives_the_same_results_though_a_node_is_killed(
    offline, undisturbed, tmp_path, read_rows
):
    port = 6379  # in a new namespace every port is free
    environment = os.environ | {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_health_check_period_ms": "500",
        "RAY_health_check_initial_delay_ms": "0",
    }
    ray = [*offline, sys.executable, "-c", A_RAY_NODE, "start", "--block", "--num-cpus=1"]
    ray += ["--node-ip-address=127.0.0.1", "--object-store-memory=100000000"]
    ray += ['--resources={"TPU": 0}']
    nodes = []

    def start_node(*arguments):
        log = tmp_path / f"node-{len(nodes)}.log"
        with log.open("w") as file:
            options = {"env": environment | {"PYTHONUNBUFFERED": "1"}, "start_new_session": True}
            nodes.append(subprocess.Popen([*ray, *arguments], stdout=file, stderr=file, **options))
        wait_for(lambda: "Ray runtime started" in log.read_text() or nodes[-1].poll() is not None)
        assert nodes[-1].poll() is None, log.read_text()

    def kill(node):
        for process in in_session(node.pid):
            os.kill(process, signal.SIGKILL)
        node.wait()

    try:
        start_node("--head", f"--port={port}", "--include-dashboard=false")
        start_node(f"--address=127.0.0.1:{port}")
        study = start(f"{STUDY} --ray 127.0.0.1:{port}", tmp_path / "s", offline, env=environment)
        assert study.poll() is None, study.communicate()[1]
        kill(nodes[1])
        said = study.communicate(timeout=180)[1]
        nested = [*offline, sys.executable, "-c", INSIDE_A_RAY_TASK, f"127.0.0.1:{port}"]
        shown = subprocess.check_output(nested, env=environment, text=True, timeout=180)
    finally:
        for node in nodes:
            kill(node)
    assert study.returncode == 0, said
    assert read_rows(tmp_path / "s") == read_rows(undisturbed)
    assert "spent 40" in shown
    assert "Ray is already connected" in shown


@pytest.mark.parametrize("crash", [False, True])
def test_a_failing_run_is_reported_and_the_others_go_on(crash, tmp_path, read_rows, monkeypatch):
    monkeypatch.setattr(runner, "_ATTEMPTS", 2)

    def task(function):
        return mtrl.FunctionTask(function, 0, 1, dimension=2, name="t")

    bad = mtrl.Problem([task(lambda x: os._exit(3) if crash else 1 / 0)], name="bad")
    problems = [bad, mtrl.Problem([task(sum)], name="good")]
    with pytest.raises(mtrl.RunError, match="1 of 2 runs failed") as caught:
        mtrl.study(problems, seeds=1, budget=100, workers=1 + crash, out=tmp_path)
    assert f"bad, mt-cma, seed 0: {'a worker' if crash else 'task'}" in str(caught.value)
    assert [row["problem"] for row in read_rows(tmp_path)] == ["good"]
    assert (tmp_path / "report" / "report.html").exists()


def test_tensorboard_has_one_run_a_solver_with_rates_over_seeds(
    undisturbed, read_rows, read_scalars
):
    folders = sorted(path.name for path in (undisturbed / "tensorboard").iterdir())
    assert folders == ["dnl-mfpso", "mfea", "mt-cma"]
    tags = read_scalars(undisturbed / "tensorboard" / "mt-cma")
    rows = [
        row
        for row in read_rows(undisturbed)
        if (row["solver"], row["task_index"]) == ("mt-cma", "1")
    ]
    solved_at = np.array([float(row["evaluations_to_solve"] or "inf") for row in rows])
    for step, rate in tags["success_rate/poles-0.20-0.70/1 0.70 m"]:
        assert rate == (solved_at <= step).mean()
    bests = [float(row["best"]) for row in rows]
    for name, share in (("lower_quartile", 0.25), ("median", 0.5), ("upper_quartile", 0.75)):
        assert tags[f"best_{name}/poles-0.20-0.70/1 0.70 m"][-1] == (
            5000,
            np.quantile(bests, share),
        )


def test_every_solver_shows_every_hyperparameter_column(undisturbed):
    from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
    from tensorboard.plugins.hparams import metadata

    rows = {}
    for path in undisturbed.glob("tensorboard/*/events.*"):
        for event in LegacyEventFileLoader(str(path)).Load():
            for value in event.summary.value:
                if value.tag == metadata.SESSION_START_INFO_TAG:
                    start = metadata.parse_session_start_info_plugin_data(
                        value.metadata.plugin_data.content
                    )
                    assert f" in {undisturbed.name} (" in start.group_name
                    rows[start.group_name.split()[0]] = {
                        k: v.string_value for k, v in start.hparams.items()
                    }
    assert rows["mfea"].keys() == rows["mt-cma"].keys() > {"rmp", "rlp", "sigma"}
    assert (rows["mfea"]["rmp"], rows["mt-cma"]["rmp"]) == ("0.3", "")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="there is no CPU affinity here")
def test_the_default_worker_count_respects_cpu_affinity():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from mtrl.workers.cores import usable_cores; print(usable_cores())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"


def test_workers_start_after_a_threaded_kernel_and_use_one_blas_thread():
    from mtrl.workers.pools import ProcessPool

    def threads():
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}

    mtrl.double_pole([0.6]).evaluate(np.random.default_rng(0).random((1000, 70)))
    with ProcessPool(2) as pool:
        assert pool.submit(threads).result() == {1}
