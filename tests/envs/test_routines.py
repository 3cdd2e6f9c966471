"""Folding, skipped blocks, loops, and the cache of machine code."""

import math
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtrl_envs.compiler import disk_cache, folding, machine
from mtrl_envs.compiler.flow import Flow
from mtrl_envs.compiler.memory import Cell, Lists, Table, gathered, lookup
from mtrl_envs.compiler.routine import Routine

RULES = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: -a,
    lambda a, b: abs(a),
    lambda a, b: a / (1 + b * b),
    lambda a, b: folding.where((a < b) | (b > 1.5), a, -b),
    lambda a, b: folding.clip(a, -1.0, 2.0),
    lambda a, b: folding.sin(a) * folding.cos(b),
]


@given(st.lists(st.tuples(st.sampled_from(RULES), *[st.integers(0, 99)] * 2), max_size=25))
def test_folded_arithmetic_is_the_same_arithmetic(steps):
    def work(x, y):
        values = [x, y, x, y, 0.0, 1.0, -1.0, 0.3]
        for rule, first, second in steps:
            values.append(rule(values[first % len(values)], values[second % len(values)]))
        return values[::3]

    tape = Flow(2)
    tape.output(work(*tape.inputs))
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2)).astype(np.float32).tolist()
    expected = [work(*point) for point in points]
    np.testing.assert_allclose(Routine(tape).values(np.transpose(points)).T, expected, 1e-4, 1e-5)


def test_constants_and_signs_leave_no_node():
    tape = Flow(2)
    x, y = tape.inputs
    assert (x * 0.0, x - x, -x * y + y * x) == (0, 0, 0)
    assert folding.same((x * 1.0 + 0.0) * -1.0, -x)
    assert [each.operation for each in tape.nodes] == ["input", "input", "multiply"]


def collatz():
    """The steps to 1, and the odd numbers on the way, by a loop with blocks that are skipped."""
    tape = Flow(1)
    number, steps, odd_ones = (Cell(tape, first) for first in (tape.inputs[0], 0.0, 0.0))
    with tape.loop(500) as loop:
        now = number.get()
        odd = (now > 1.0) & folding.differs(folding.floor(now * 0.5), now * 0.5)
        halved = folding.where(now > 1.0, now * 0.5, now)
        (after,) = tape.if_any(odd, lambda: [folding.where(odd, now * 3 + 1, halved)], [halved])
        with tape.skipped_unless(odd):
            odd_ones.set(odd_ones.get() + 1, only=odd)
        number.set(after)
        steps.set(steps.get() + folding.where(now > 1.0, 1.0, 0.0))
        loop.again = after > 1.0
    tape.output([steps.get(), odd_ones.get(), loop.index])
    return Routine(tape)


def test_a_loop_goes_on_until_the_last_live_lane_is_done():
    steps, odd_ones, rounds = collatz().values(np.array([[1.0, 8, 6, 27]]))
    assert (steps.tolist(), odd_ones.tolist()) == ([0, 3, 8, 111], [0, 0, 2, 41])
    assert rounds[0] == 110
    assert collatz().values(np.array([[8.0]]))[:, 0].tolist() == [3, 0, 2]


def test_a_loop_looks_up_a_list_of_cells():
    tape = Flow(1)
    squares = Table(tape, 1, 5)
    with tape.loop(5) as loop:
        squares.set([loop.index * loop.index * tape.inputs[0]], loop.index)
    tape.output([*squares.get(2), *squares.get(4)])
    assert Routine(tape).values(np.array([[3.0]])).ravel().tolist() == [12, 48]


def test_a_loop_looks_up_constants_inputs_and_other_values():
    tape = Flow(2)
    x, y = tape.inputs
    record_at = lookup(tape, [(2.0, x, x * y, 7.0), (3.0, 0.0, x + y, 7.0), (5.0, y, 1.0, 7.0)])
    total = Cell(tape, 0.0)
    with tape.loop(3) as loop:
        a, b, c, shared = record_at(loop.index)
        total.set(total.get() + a * b + a * c)
    tape.output([total.get()])
    assert shared == 7
    assert Routine(tape).values(np.array([[10.0], [4.0]])).item() == 2 * 50 + 3 * 14 + 5 * 5


def test_each_lane_gathers_its_own_constant_and_never_one_beyond_them():
    tape = Flow(1)
    tape.output([gathered(tape, np.array([10.0, 20, 30]), tape.inputs[0])])
    found = Routine(tape).values(np.array([[1, 0, 2, -5, 1e30, np.nan, np.inf]]))
    assert found.ravel().tolist() == [20, 10, 30, 10, 30, 10, 30]


def test_each_lane_has_a_list_of_its_own_and_an_alarm_counts_those_that_overflow():
    tape = Flow(1)
    divisors, (number,) = Lists(tape, 3), tape.inputs
    for divisor in (2.0, 3.0, 5.0, 7.0):
        divides = folding.equal(folding.floor((number + 0.5) / divisor) * divisor, number)
        divisors.append((divisor,), divides)
    count = divisors.count()
    tape.output([count, *(folding.where(count > n, divisors.get(n)[0], 0.0) for n in range(3))])
    tape.alarm(count > 3.0, "there were too many")
    with pytest.warns(UserWarning, match="in 2 of the first 4 compiled steps, there were too many"):
        found = Routine(tape).values(np.array([[21.0, 210, 1, 420]]))
    assert found.T.tolist() == [[2, 3, 7, 0], [4, 2, 3, 5], [0, 0, 0, 0], [4, 2, 3, 5]]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MTRL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def sine(factor):
    tape = Flow(1)
    tape.output([folding.sin(tape.inputs[0] * factor)])
    return Routine(tape).values(np.array([[0.5]])).item()


def test_cached_code_is_used_only_for_the_same_routine_and_processor(cache, monkeypatch):
    assert [sine(2), sine(3)] == pytest.approx([math.sin(1), math.sin(1.5)])
    with monkeypatch.context() as patched:
        patched.setattr(machine, "begin_function", None)
        assert sine(2) == pytest.approx(math.sin(1))
    for name, other in (("_processor", ("generic", "")), ("_compiler", ("edited",))):
        before = len(list(cache.iterdir()))
        monkeypatch.setattr(machine, name, lambda other=other: other)
        assert sine(2) == pytest.approx(math.sin(1))
        assert len(list(cache.iterdir())) == before + 1


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's", "folder"])
def test_a_damaged_file_changes_nothing(cache, damage):
    sine(3)
    other = next(cache.iterdir()).read_bytes()
    next(cache.iterdir()).unlink()
    expected, (path,) = sine(2), cache.iterdir()
    whole = path.read_bytes()
    flipped = whole[:200] + bytes([whole[200] ^ 1]) + whole[201:]
    path.write_bytes({"cut": whole[:-9], "flipped": flipped, "another's": other}.get(damage, b""))
    if damage == "folder":
        path.unlink()
        path.mkdir()
    assert sine(2) == expected
    assert damage == "folder" or path.read_bytes() == whole
    assert list(cache.iterdir()) == [path]


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("a file is in the way")
    assert sine(2) == pytest.approx(math.sin(1))
    assert cache.read_text() == "a file is in the way"


def test_another_users_code_is_not_run(cache, monkeypatch):
    assert disk_cache.cached("key", lambda: b"theirs") == b"theirs"
    monkeypatch.setattr(os, "geteuid", lambda: cache.stat().st_uid + 1)
    assert disk_cache.cached("key", lambda: b"ours") == b"ours"


def test_the_oldest_code_makes_room_and_other_files_stay(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    cache.mkdir()
    (cache / "notes.code").write_bytes(bytes(5000))
    for age, digit in enumerate("abc"):
        disk_cache.cached(digit * 64, lambda: bytes(1000))
        os.utime(cache / f"{digit * 64}.code", (age, age))
    assert sorted(path.name[0] for path in cache.iterdir()) == ["b", "c", "n"]
