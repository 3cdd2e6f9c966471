"""Policies as C headers, compiled strictly and held against `policy.act`."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import mtrl
from mtrl.controllers import actions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
PLAYER = r"""
#include "task-0.h"
#include "task-0.h"
#include <stdio.h>
int main(void)
{
    float seen[MTRL_TASK_0_OBSERVATIONS], action[MTRL_TASK_0_ACTIONS];
    float memory[MTRL_TASK_0_MEMORY + 1] = {0};
    while (fread(seen, sizeof seen, 1, stdin)) {
        mtrl_task_0_act(seen, action, MTRL_TASK_0_MEMORY ? memory : NULL);
        fwrite(action, sizeof action, 1, stdout);
    }
    fwrite(MTRL_TASK_0_NAME, sizeof MTRL_TASK_0_NAME - 1, 1, stderr);
    return !mtrl_task_0_check();
}
"""
FORCE = actions.box(np.array([-2.0]), np.array([3.0]), "float32")
needs_cc = pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")


def save(folder, space=FORCE, name="task", seed=0, shape=(3,), limit=5.0, index=0, **layers):
    rng = np.random.default_rng(seed)
    scale = (10 ** rng.uniform(-6, 6, shape)).astype("f4")
    adapter = Adapter(scale * rng.normal(0, 3, shape).astype("f4"), scale, space, None, limit)
    layers = {"hidden": (4,), "bias": True, "recurrent": False, "linear": True} | layers
    network = Network(adapter.inputs, adapter.outputs, weight_limit=6, **layers)
    weights = network.split(rng.normal(0, 0.6, network.size).astype("f4"))
    SavedPolicy(weights, {}, adapter, network.description(), name, None).write(folder, index)
    return adapter


def run_in_c(header, observations):
    program = header.with_name("player")
    command = ["cc", *STRICT, "-I", header.parent, "-x", "c", "-", "-o", program, "-lm"]
    subprocess.run(command, input=PLAYER, text=True, check=True)
    return subprocess.run([program], input=observations.tobytes(), capture_output=True)


@st.composite
def flat_spaces(draw):
    shape = draw(st.sampled_from([(), (1,), (3,), (2, 2)]))
    each = lambda values: [draw(values) for _ in range(int(np.prod(shape)))]  # noqa: E731
    kind = draw(st.sampled_from(["float32", "float64", "int16", "choice", "binary"]))
    if kind == "binary":
        return {"kind": kind, "shape": list(shape)}
    if kind == "choice":
        choices = {"counts": each(st.integers(1, 4)), "starts": each(st.integers(-3, 3))}
        return actions.discrete(1) | choices | {"shape": list(shape)}
    ends = np.array(each(st.sampled_from([(-2, 7), (250, 350), (4, 4), (-np.inf, 1), (0, np.inf)])))
    return actions.box(ends[:, 0].reshape(shape), ends[:, 1].reshape(shape), kind)


@st.composite
def networks(draw):
    hidden = tuple(draw(st.lists(st.integers(1, 9), max_size=3)))
    switches = {name: draw(st.booleans()) for name in ("bias", "linear", "recurrent")}
    return switches | {"hidden": hidden, "recurrent": switches["recurrent"] and bool(hidden)}


@needs_cc
@given(
    flat_spaces(),
    networks(),
    st.sampled_from([(1,), (5,), (2, 3)]),
    st.sampled_from([None, 5.0]),
    st.text(),
    st.integers(0, 999),
)
@example(FORCE, {"recurrent": True}, (2,), 5.0, '*/ "\n#error ??/ $name \\ µ1\u202e /*', 0)
def test_a_header_acts_as_the_policy_does(
    tmp_path_factory, space, layers, shape, limit, name, seed
):
    folder = tmp_path_factory.mktemp("run")
    adapter = save(folder, space, name, seed, shape, limit, **layers)
    noise = np.random.default_rng(seed).normal(0, 3, (12, *shape))
    seen = (adapter.observation_mean + adapter.observation_scale * noise).astype("f4")
    (header,) = mtrl.export(folder, kind="c")
    played, policy = run_in_c(header, seen), mtrl.load_policy(folder)
    expected = np.ravel([policy.act(each) for each in seen])
    np.testing.assert_allclose(np.frombuffer(played.stdout, "f4"), expected, rtol=1e-5, atol=1e-4)
    assert (played.returncode, played.stderr.decode()) == (0, name)
    assert header.read_text().isascii()


@needs_cc
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("memory[i] = hidden_0[i]", "memory[i] = 0"), ("tanhf(output", "(output"), (") / ", ") * ")],
)
def test_the_check_finds_a_faulty_port(right, wrong, tmp_path):
    save(tmp_path, recurrent=True)
    (header,) = mtrl.export(tmp_path, kind="c")
    header.write_text(header.read_text().replace(right, wrong))
    assert run_in_c(header, np.empty(0)).returncode == 1


@needs_cc
def test_trained_tasks_go_into_one_program(cli, tmp_path):
    cli("train --poles 0.1,0.9 --horizon 20 --budget 200 --out run")
    assert cli("export run --format c").out.split() == [f"run/export/task-{n}.h" for n in (0, 1)]
    includes = '#include "run/export/task-0.h"\n#include "run/export/task-1.h"\n'
    (tmp_path / "unused.c").write_text(includes)
    checks = "int main(void) { return !(mtrl_task_0_check() && mtrl_task_1_check()); }\n"
    (tmp_path / "main.c").write_text(includes + checks)
    subprocess.run(["cc", *STRICT, "main.c", "unused.c", "-o", "both", "-lm"], check=True)
    subprocess.run(["./both"], check=True)


@pytest.mark.parametrize(
    ("space", "named"),
    [
        ({"kind": "dict", "keys": ["force"], "parts": [FORCE]}, "are a Dict"),
        ({"kind": "one_of", "parts": [FORCE]}, "are a OneOf"),
        (actions.discrete(2, 2**24), "too large"),
        (actions.box(np.array([0]), np.array([2**31]), "int64"), "too large"),
        (actions.box(np.array([1e39]), np.array([np.inf]), "float64"), "too large"),
    ],
)
def test_other_actions_are_refused_by_name_and_nothing_is_written(space, named, cli, tmp_path):
    save(tmp_path)
    save(tmp_path, space, index=1)
    refusal = cli("export . --format c", 2).err
    assert "policy 1" in refusal
    assert named in refusal
    assert not (tmp_path / "export").exists()


def test_a_torch_module_is_refused_by_name(cli):
    cli("train --env Pendulum-v1 --controller torch.nn:Linear --horizon 5 --budget 20 --out run")
    assert "torch.nn:Linear" in cli("export run --format c", 2).err
