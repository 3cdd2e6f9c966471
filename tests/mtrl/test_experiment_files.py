"""Experiment files, as people type and paste them."""

import pytest

import mtrl
from mtrl.experiments.file import read_experiment

PLAIN = """solvers = "mt-es"  # l'été
stepping_stones = true
[[problems]]
env = "Pendulum-v1"
name = "léger\u00a0\\"1\\" # 2"
keywords.g = 9
"""
READ = {
    "solvers": ["mt-es"],
    "stepping_stones": True,
    "problems": [{"env": ["Pendulum-v1"], "name": 'léger\u00a0"1" # 2', "keywords": {"g": 9}}],
}
FORMS = {
    "plain": PLAIN.encode(),
    "code page": PLAIN.encode("cp1252"),
    "flags' names": PLAIN.replace('s = "mt', ' = "mt')
    .replace("_", "-")
    .replace("ds.", "d.")
    .encode(),
    "no-break spaces": PLAIN.replace(" = ", "\u00a0=\u202f")
    .replace("\n", "\u00a0\n\u3000")
    .encode(),
    "invisible spaces": PLAIN.replace("\n", "\u200b\n\ufeff").encode(),
}


def read(content, folder):
    (path := folder / "plan.toml").write_bytes(content)
    return read_experiment(path)


@pytest.mark.filterwarnings("ignore:.*was read as cp1252")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_the_same(form, tmp_path):
    assert read(FORMS[form], tmp_path) == READ


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('solver = "mfea"\nsolvers = ["mfde"]', "solvers: solver is the same key"),
        ("seed = 1\nsolver = \u201cmfea\u201d\n", "line 2.*retype the left double quotation mark"),
        ("seed = \u22121\n", "retype the minus sign"),
        ("budget = 30\u00a0000\n", "line 1.*: budget = 30 000"),
    ],
)
def test_a_mistake_is_shown(text, cause, tmp_path):
    with pytest.raises(mtrl.InputError, match=cause):
        read(text.encode(), tmp_path)
