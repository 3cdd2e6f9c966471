"""Policies as C headers, compiled strictly and held against `policy.act`."""

import ctypes
import dataclasses
import re
import shutil
import subprocess

import numpy as np
import pytest
from gymnasium.spaces import Box
from hypothesis import example, given
from hypothesis import strategies as st

import mtrl
from mtrl.controllers import actions
from mtrl.controllers.adapter import Adapter
from mtrl.controllers.network import Network
from mtrl.controllers.saved import SavedPolicy
from mtrl_envs import Model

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


@needs_cc
def test_two_runs_go_into_one_program_only_under_two_prefixes(cli, tmp_path):
    def build(*headers, main="int main(void) { return 0; }"):
        source = "".join(f'#include "{each}"\n' for each in headers) + main + "\n"
        command = ["cc", *STRICT, "-x", "c", "-", "-o", "both", "-lm"]
        return subprocess.run(command, input=source, text=True, capture_output=True)

    for seed, run in enumerate(("hip", "knee")):
        save(tmp_path / run, seed=seed, shape=(2 + seed,))
        cli(f"export {run} --format c")
        cli(f"export {run} --format c --prefix {run} --out include")
    assert "with --prefix" in build("hip/export/task-0.h", "knee/export/task-0.h").stderr
    sound = "hip_task_0_check() && knee_task_0_check() && mtrl_task_0_check()"
    main = f"int main(void) {{ return {sound} ? KNEE_TASK_0_OBSERVATIONS : 0; }}"
    built = build("include/hip-task-0.h", "include/knee-task-0.h", "hip/export/task-0.h", main=main)
    assert (built.stderr, subprocess.run(["./both"]).returncode) == ("", 3)


@pytest.mark.parametrize("prefix", ["", "2nd", "_a", "../a", "knée", "a" * 25, "a\n"])
def test_a_prefix_that_c_cannot_take_is_refused(prefix, tmp_path):
    save(tmp_path)
    with pytest.raises(mtrl.InputError, match="with a letter first"):
        mtrl.export(tmp_path, kind="c", prefix=prefix)
    with pytest.raises(mtrl.InputError, match="--format c"):
        mtrl.export(tmp_path, prefix="sound")
    assert not (tmp_path / "export").exists()


def test_whole_actions_are_rounded_as_numpy_does(compile_c, tmp_path):
    save(tmp_path)
    source = tmp_path / "rounding.c"
    rounding = "float rounded(float value) { return mtrl_task_0_round(value); }"
    source.write_text(mtrl.export(tmp_path, kind="c")[0].read_text() + rounding)
    rounded = compile_c(source).rounded
    rounded.argtypes, rounded.restype = [ctypes.c_float], ctypes.c_float
    ties = np.array([0.5, 1.5, 2.5, 32768.5, 2**23 - 0.5, 2**23 + 1, 1e30, np.inf, np.nan], "f4")
    values = np.r_[ties, np.nextafter(ties, 0), np.nextafter(ties, np.inf)]
    values = np.r_[values, -values]
    np.testing.assert_array_equal(list(map(rounded, values.tolist())), np.rint(values))


CHIPS = {
    "avr": ["-mmcu=atmega328p"],
    "arm-none-eabi": [
        *("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
        *("--specs=nano.specs", "--specs=nosys.specs"),
    ],
}
# It writes each action's bits to the serial port. simavr ends when the chip sleeps for good.
FIRMWARE = r"""
#include "wide-task-0.h"
#include "choice-task-0.h"
#ifdef __AVR__
#include <avr/sleep.h>
static void put(char c) { UCSR0B = 1 << TXEN0; while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = c; }
static void end(void) { sleep_mode(); }
#else
static volatile char port;
static void put(char c) { port = c; }
static void end(void) {}
#endif
static void show(float value)
{
    union { float value; unsigned long bits; } number = {value};
    put('<');
    for (int shift = 28; shift >= 0; shift -= 4)
        put("0123456789abcdef"[number.bits >> shift & 15]);
    put('\n');
}
int main(void)
{
    static const float seen[][3] = {%s};
    float action[WIDE_TASK_0_ACTIONS], memory[CHOICE_TASK_0_MEMORY + 1] = {0};
    for (unsigned step = 0; step < sizeof seen / sizeof *seen; step++) {
        wide_task_0_act(seen[step], action, 0);
        show(action[0]);
        show(action[1]);
        choice_task_0_act(seen[step], action, memory);
        show(action[0]);
    }
    show(wide_task_0_check() && choice_task_0_check());
    end();
    return 0;
}
"""


@pytest.fixture
def firmware(chip, tmp_path):
    """A program of two policies, whose 5 kB of weights exceed the ATmega's RAM, and its steps."""
    if shutil.which(f"{chip}-gcc") is None:
        pytest.skip(f"there is no {chip}-gcc")
    whole = actions.box(np.array([-40_000, -np.inf]), np.array([40_000, 9]), "int32")
    adapter = save(tmp_path / "wide", whole, hidden=(32, 32))
    save(tmp_path / "choice", actions.discrete(5, -2), recurrent=True)
    for run in ("wide", "choice"):
        mtrl.export(tmp_path / run, kind="c", prefix=run, out=tmp_path)
    noise = np.random.default_rng(0).normal(size=(6, 3))
    seen = (adapter.observation_mean + adapter.observation_scale * noise).astype("f4")
    rows = ", ".join("{" + ", ".join(f"{each!s}f" for each in row) + "}" for row in seen)
    (tmp_path / "main.c").write_text(FIRMWARE % rows)
    command = [f"{chip}-gcc", *CHIPS[chip], *STRICT, "-Os", "main.c", "-o", "main.elf", "-lm"]
    subprocess.run(command, cwd=tmp_path, check=True)
    return tmp_path / "main.elf", seen


@pytest.mark.parametrize("chip", CHIPS)
def test_on_a_microcontroller_the_weights_stay_in_flash(chip, firmware):
    sizes = subprocess.check_output([f"{chip}-size", firmware[0]], text=True)
    flash, *ram = map(int, sizes.splitlines()[1].split()[:3])
    assert sum(ram) < 300 and 5_000 < flash < 16_000


@pytest.mark.skipif(shutil.which("simavr") is None, reason="there is no simavr")
@pytest.mark.parametrize("chip", ["avr"])
def test_a_simulated_atmega_acts_as_the_policies_do(firmware, tmp_path):
    program, seen = firmware
    command = ["simavr", "-m", "atmega328p", "-f", "16000000", program]
    said = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=60)
    *shown, sound = np.frombuffer(bytes.fromhex("".join(re.findall(r"<(\w{8})", said))), ">f4")
    wide, choice = (mtrl.load_policy(tmp_path / run) for run in ("wide", "choice"))
    assert shown == [number for each in seen for number in (*wide.act(each), choice.act(each))]
    assert sound == 1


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


@needs_cc
def test_no_name_can_break_out_of_its_comment(tmp_path):
    names = ["*/ int x = y; /*", "a\n#error b\\", "??/", "*\\\n/", "θ\0\ud800 $name", "/**/" * 999]
    adapter = save(tmp_path, shape=(6,))
    named = dataclasses.replace(adapter, names={"observation": names, "action": ["push"]})
    dataclasses.replace(SavedPolicy.read(tmp_path, 0), adapter=named).write(tmp_path, 0)
    (header,) = mtrl.export(tmp_path, kind="c")
    assert run_in_c(header, np.zeros(6, "f4")).returncode == 0
    comment = header.read_text("ascii").partition("*/")[0]
    assert re.findall(r"(\w+)\[(\d)\]: ", comment) == [
        *(("observation", str(n)) for n in range(6)),
        ("action", "0"),
    ]


def test_names_may_follow_from_the_parameters_of_each_task(tmp_path):
    class Named(Model):
        unit, action_space, action_names = "m", Box(-1, 1, (1,)), ("too", "many")
        observation_names = property(lambda self: ["time", f"place in {self.unit}"])

        def start(self, rng):
            return 0, rng.random()

        def step(self, state, action):
            return state[0] + 1, state[1] + len(self.unit) * action[0]

        def reward(self, state, action, after):
            return -abs(after[1])

    problem = mtrl.gym_family(Named, {"unit": ["m", "mm"]}, horizon=3, compiled=False)
    mtrl.train(problem, budget=8, out=tmp_path, workers=1)
    header = mtrl.export(tmp_path, kind="c")[1].read_text()
    assert " observation[1]: place in mm\n" in header and "many" not in header
