"""Who may import whom."""

import ast
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("solvers/mtrl_solvers", {"mtrl", "mtrl_envs", "torch", "gymnasium", "pathlib", "os"}),
        ("envs/mtrl_envs", {"mtrl", "mtrl_solvers", "torch"}),
        ("mtrl", {"pickle", "tests", "benchmarks", "examples"}),
    ],
)
def test_imports(package, forbidden):
    imported = set()
    for path in (Path(__file__).parents[1] / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    assert "numpy" in imported
    assert not {name.partition(".")[0] for name in imported} & forbidden
