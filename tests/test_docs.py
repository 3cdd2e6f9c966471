"""Every documented command, Python block and example runs, at a small budget."""

import dataclasses
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from mtrl.tasks.families import members

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NEEDS = {".mp4": "imageio_ffmpeg", "mujoco": "mujoco", "-v5": "mujoco", "LunarLander": "Box2D"}


def shrunk(line, monkeypatch):
    """The last of two flags wins. Official data may be absent, and 50 tasks need 5,000."""
    line = re.sub(r"(--set \S+?,[^,\s]+)\S*", r"\1", line)  # two values of each setting
    words = shlex.split(line.replace("--instances official", ""), comments=True)[1:]
    words = [str(ROOT / word) if (ROOT / word).suffix == ".toml" else word for word in words]
    if words[0] in ("train", "study", "bench"):
        if "--steps" in words:
            words += ["--steps", "5k"]
        many = re.search(r"-mat[sm]o", line)
        budget = 5000 if many else 100 * max(3, *(word.count(",") + 1 for word in words))
        words += ["--budget", str(budget), "--workers", "1"]
        words += ["--seeds", "1"] * (words[0] != "train")
        words += ["--horizon", "30"] * (words[0] != "bench" and "benchmarks/" not in line)
    if words[0] == "resume" and "--seeds" in words:
        words += ["--seeds", "2", "--workers", "1"]
    if words[0] == "resume" and "--steps" in words:
        words += ["--steps", "20k", "--workers", "1"]
    if "--baseline" in words:
        words += ["--episodes", "2"]
    if words[0] == "export":
        words += ["--task", "0"] + ["--format", "torch"] * ("--format" not in words)
    if "benchmarks/" in line:
        monkeypatch.setattr("mtrl.tasks.suites.building._instances", generated_only)
    return shlex.join(words)


def generated_only(name, problem, specs, _):
    from mtrl.tasks.suites.generated import instance

    return [instance(name, problem, task, spec) for task, spec in enumerate(specs, start=1)]


def test_the_reference_has_every_public_name():
    import mtrl
    import mtrl_envs
    import mtrl_solvers

    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    for package in (mtrl, mtrl_envs, mtrl_solvers):
        assert [name for name in package.__all__ if not re.search(rf"`{name}\b", page)] == []


def _check_on_few_episodes(monkeypatch, **counts):
    """They take most of the time."""
    usual = members.ENVIRONMENTS
    few = dataclasses.replace(
        usual,
        checks=usual.checks._replace(**counts),
        range_checks=usual.range_checks._replace(**counts),
        cheap_range_checks=usual.cheap_range_checks._replace(held_out=counts["held_out"]),
    )
    monkeypatch.setattr(members, "ENVIRONMENTS", few)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_from_top_to_bottom(page, cli, no_figures, monkeypatch):
    _check_on_few_episodes(monkeypatch, validation=8, held_out=8)
    if page.stem == "paper":
        monkeypatch.syspath_prepend(ROOT / "examples")
    for kind, code in re.findall(
        r"```(console|python|toml|csv|xml)\n(.*?)```", page.read_text("utf-8"), re.S
    ):
        if kind == "python" and (saved := re.search(r"class (\w+)\(Model\)|^# (\w+)\.py", code)):
            Path(f"{(saved[1] or saved[2]).lower()}.py").write_text(code)
            monkeypatch.syspath_prepend(Path.cwd())
        elif kind == "python":
            exec(code, {})
        elif kind == "xml":
            pytest.importorskip("mujoco")
            Path(re.search(r'model="(\w+)"', code)[1] + ".xml").write_text(code)
        elif kind == "csv":
            Path("tasks.csv").write_text(code)
        elif kind == "toml":
            Path("page.toml").write_text(code)
            cli("study --config page.toml --seeds 1 --budget 100 --workers 1")
        for line in re.findall(r"(?m)^\$ (mtrl .*)", code.replace("\\\n", " ")):
            for hint in (hint for hint in NEEDS if hint in line):
                pytest.importorskip(NEEDS[hint])
            if line.startswith("mtrl render") and page.stem == "robots":
                continue  # MuJoCo draws only with OpenGL
            cli(shrunk(line, monkeypatch))
    if page.stem == "paper":
        paper = (ROOT / "examples" / "paper.tex").read_text()
        read = "".join(Path(f"{n}.tex").read_text() for n in re.findall(r"\\input{(.*?)}", paper))
        assert all(rf"\label{{{n}}}" in paper + read for n in re.findall(r"\\ref{(.*?)}", paper))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text("utf-8")):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            ], target


@pytest.mark.parametrize(
    ("example", "arguments", "shown"),
    [
        ("pendulum_family", ["run", "200"], "at g = 12 returns -"),
        ("quadrotor", ["run", "20k"], "Exported: run/export/task-0.pt2"),
        ("crawler", ["run", "5k"], "Exported: run/export/task-0.h"),
        ("beam", ["run", "20k"], "Exported: run/export/task-0.h"),
        ("own_environment", [], "3 of 3 tasks are solved"),
        ("own_functions", [], "frequency 7.6: [2.  0.4 7.6]"),
        ("own_solver", [], "hill-climbers ["),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_examples(example, arguments, shown, tmp_path, monkeypatch, capsys):
    if example == "crawler":
        pytest.importorskip("mujoco")
        _check_on_few_episodes(monkeypatch, held_out=2)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [example, *arguments])
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert shown in capsys.readouterr().out


@pytest.mark.parametrize("example", ["own_environment", "own_solver", "quadrotor"])
@pytest.mark.filterwarnings("ignore:.*Overriding environment")
def test_examples_work_from_the_command_line(example, cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    source = (ROOT / "examples" / f"{example}.py").read_text().replace("\\\n", " ")
    cli(shrunk(re.search(r"mtrl train .*", source)[0], monkeypatch) + " --out run")
    assert "on " in cli("evaluate run --episodes 3").out
    cli("resume run --budget 400 --workers 1")


@pytest.mark.parametrize(("page", "example"), [("robots", "crawler"), ("control-design", "beam")])
def test_an_example_has_its_pages_model(page, example):
    model = re.search(r"class .*?(?=```)", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.S)
    assert model[0] in (ROOT / "examples" / f"{example}.py").read_text("utf-8")


def test_docstrings():
    import doctest

    from mtrl_envs import model
    from mtrl_envs.double_pole import environment
    from mtrl_solvers import solver

    for module in (environment, model, solver):
        outcome = doctest.testmod(module)
        assert outcome.attempted > 0 == outcome.failed
