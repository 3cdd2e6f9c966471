"""A model's environment, its vector environment and its machine code agree, or it is refused.

Expressions are text. `s` is a state of three numbers, `a` an action of two whole ones, and `m` the
model. MTRL_EXPRESSIONS=30000 draws that many instead of a few, with a new seed each time.
"""

import os
import re

import numpy as np
import pytest
from gymnasium.spaces import MultiDiscrete
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from mtrl_envs import Model, maths
from mtrl_envs.compiler import array_functions, operations
from mtrl_envs.compiler.inspection import values_in_lanes
from mtrl_envs.compiler.program import InexactError, ModelError, numbers_of, trace

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "error::UserWarning")

RNG, SIZE, COUNT = np.random.default_rng(0), 40, 48
STATES = RNG.choice([0, 0, 1, -1, 0.5, -0.75, 2, 3, -3, 41, 1.25, -6.5], (COUNT, 3))
ACTIONS = RNG.integers(-2, 4, (COUNT, 2))


class Still(Model):
    """The next state begins with the value of `expression`."""

    wind, rod, calm, count, windy = 1.5, 1.25, 0.0, 3, True
    action_space, expression = MultiDiscrete([6, 6], start=[-2, -2]), "0"

    def start(self, rng):
        return np.r_[rng.choice(STATES), np.zeros(SIZE - 3)]

    def step(self, state, action):
        names = {"s": state[:3], "a": action, "m": self, "np": np, "maths": maths, "put": put}
        names["M"] = np.outer(state[:3], [1, -2, 0.5]) + np.eye(3)
        found = list(np.array(eval(self.expression, names), dtype=object).flat)
        return found + [0] * (SIZE - len(found))

    def observe(self, state):
        return 0

    def reward(self, state, action, after):
        return 0


def put(array, key, value):
    array[key] = value
    return array


def states_of(values):
    return np.pad(np.array(values, float), [(0, 0), (0, SIZE - 3)])


def by_the_environment(expression):
    env, rows = Still.Env(expression=expression), []
    for state, action in zip(states_of(STATES), ACTIONS, strict=True):
        env.reset(options={"state": state})
        env.step(action)
        rows.append(env.state)
    return np.array(rows)


def in_float32(program, leaves, rng=None):
    """With `rng`, each function that is not exact in lanes is as far off as it may be."""
    values, rough = {}, {"exp", "log", "tanh", "arctan2", "power", "hypot", "sin", "cos"}
    for index in program.order:
        name, arguments, fixed = program.nodes[index]
        if name == "constant":
            value = float.fromhex(arguments[0])
        elif name in leaves:
            value = leaves[name][arguments[0]]
        else:
            inputs = [values[each] for each in arguments]
            value = operations.on_floats(name, *inputs)
            if fixed:
                value = program.values([index], 1, **leaves)[0, 0]
            size = abs(value) * (30 if name == "power" else 1)
            if name in ("sin", "cos"):
                size = abs(inputs[0]) + (name == "cos")
            if name in ("floor_divide", "remainder"):  # the quotient may not fit
                size = np.where(abs(inputs[0] / inputs[1]) > 2**22, 1e6 * abs(inputs[0]), 0)
                size = np.where(np.isinf(inputs[0] / inputs[1]) & (inputs[1] != 0), np.nan, size)
            elif name in operations.BITWISE:
                size = np.where(np.maximum(*map(abs, inputs)) > 2**24, np.nan, 0)
            elif name not in rough and not (fixed and value != np.float32(value)):
                size = 0
            if rng:
                noise = 4e-7 * rng.choice([-1, 1], COUNT) * size
                value = np.where((noise == 0) | np.isinf(value), value, value + noise)
        values[index] = np.float32(value)
    return np.array([np.broadcast_to(values[each], COUNT) for each in program.after]).T


def check(expression, expected):
    """Returns the share of the machine code's values that rounding does not decide."""
    model, states = Still(expression=expression), states_of(STATES)
    program = trace(model)
    leaves = {"parameter": numbers_of(model), "state": states.T, "action": ACTIONS.T * 1.0}
    vector = Still.VectorEnv(COUNT, expression=expression)
    vector.reset(seed=0)
    vector.state = states
    vector.step(ACTIONS)
    rounded, rng = in_float32(program, leaves), np.random.default_rng(0)
    sure = np.ones(rounded.shape, bool)
    for _ in range(12):
        sure &= np.isclose(in_float32(program, leaves, rng), rounded, 1e-4, 1e-30, equal_nan=True)
    for found in (program.values(program.after, COUNT, **leaves).T, vector.state):
        np.testing.assert_allclose(found[sure], expected[sure], 1e-9, 1e-12, err_msg=expression)
    lanes = values_in_lanes(program, **leaves)[1 : 1 + SIZE].T
    np.testing.assert_allclose(lanes[sure], rounded[sure], 1e-3, 1e-30, err_msg=expression)
    return sure


ONE = """-{} +{} ~{} abs({}) {}**2 {}**3 {}**-1 {}**0.5 np.round({},1)
    np.nan_to_num({},posinf=9,neginf=-9)"""
NUMPYS = """sign floor ceil trunc rint sqrt exp log sin cos tan tanh arcsin arccos arctan square
    fabs isnan isinf isfinite logical_not radians degrees negative round"""
PAIRS = "minimum maximum hypot arctan2 logical_and logical_or logical_xor add subtract"
SIGNS = "+ - * / // % ** & | ^ < <= > >= == !="
FORMS = [
    *ONE.split(),
    *(f"np.{name}({{}})" for name in NUMPYS.split()),
    *(f"np.{name}({{}}, {{}})" for name in PAIRS.split()),
    *(f"{{}} {sign} {{}}" for sign in SIGNS.split() * 3),
    *("maths.where({}, {}, {})", "np.where({}, {}, {})", "maths.clip({}, {}, {})"),
    "np.copysign({}, np.nan_to_num({}, posinf=9, neginf=-9))",  # the sign of a NaN is arbitrary
    *("np.clip({}, None, {})", "maths.wrap({})", "maths.min({}, {})"),
    *("np.interp({}, [-1, 0, 2], [3, -1, 1])", "maths.interp({}, [0, m.rod], [m.wind, -2])"),
]
REDUCTIONS = [
    *(
        f"np.{name}({{}})"
        for name in ["sum", "prod", "min", "max", "mean", "any", "all", "ptp", "count_nonzero"]
    ),
    *("{}.sum()", "{}.max(initial=1)", "{}[1]", "np.linalg.norm({})", "np.cumsum({})[-1]"),
    *("np.sum({}, where={} > 0)", "np.min({}, where={} > 0, initial=2)", "{} @ {}", "sum({})"),
    *("np.sum({}, initial=2)", "np.prod({}, keepdims=True)[0]", "np.mean({}, where={} != 1)"),
]
OF_ARRAYS = [
    *("{}.astype(float)", "{}.astype(bool)", "np.roll({}, 1)", "np.zeros_like({})"),
    *("np.divide(1, {}, out=np.ones_like(s), where={} != 0)", "np.concatenate([{}[:1], {}[1:]])"),
    *("put({}.copy(), 0, s[2] > 0)", "np.outer({}, {}).sum(axis=1)"),
]


def filled(forms, *parts):
    def fill(form, values):
        return "(" + form.format(*values) + ")"

    return st.builds(fill, st.sampled_from(forms), st.tuples(*parts))


def scalars(depth):
    leaves = st.sampled_from(
        [
            "s[0]",
            "s[1]",
            "s[2]",
            "a[0]",
            "a[1]",
            "(s[0]>0)",
            "(s[1]<=s[2])",
            "(a[0]==1)",
            "m.wind",
            "m.rod",
            "m.calm",
            "m.count",
            "m.windy",
            "(m.wind>0)",
            "(m.calm>0)",
            "0",
            "1",
            "2",
            "(-3)",
            "0.5",
            "41.0",
            "True",
        ]
    )
    if not depth:
        return leaves
    part, row = scalars(depth - 1), arrays(depth - 1)
    return st.one_of(leaves, *[filled(FORMS, part, part, part)] * 2, filled(REDUCTIONS, row, row))


def arrays(depth):
    leaves = st.sampled_from(["s", "s[::-1]", "(s>0)", "(s<m.rod)", "a[[0,1,0]]"])
    if not depth:
        return leaves
    row = arrays(depth - 1)
    either = row | scalars(depth - 1)
    return st.one_of(leaves, filled(FORMS, row, either, either), filled(OF_ARRAYS, row, row))


MANY = int(os.environ.get("MTRL_EXPRESSIONS", 0))


@settings(max_examples=MANY or 60, derandomize=not MANY, suppress_health_check=list(HealthCheck))
@given(filled(FORMS, *[scalars(2)] * 3) | filled(REDUCTIONS + OF_ARRAYS, arrays(2), arrays(2)))
def test_any_expression_is_traced_exactly_or_refused(expression):
    try:
        expected = by_the_environment(expression)
    except (TypeError, ValueError, ArithmeticError):
        assume(False)
    assume(not (np.isfinite(expected) & (abs(expected) > 1e15)).any())  # integers overflow
    try:
        check(expression, expected)
    except ModelError as error:
        assert re.search("float16|~True is -2", str(error))


EXACT = """
    np.append(s, a), np.array_split(s, 3)[1], np.atleast_1d(s[0]), np.atleast_2d(s)
    np.atleast_3d(s)
    np.block([s, s > 0]), np.broadcast_to(s[0], 3), np.column_stack([s, s]), np.copy(s)
    np.concatenate([s > 0, s]) + np.concatenate([s > 1, s]), np.delete(s, 1), np.diag(s)
    np.diagonal(M), np.dstack([s, s]), np.expand_dims(s, 0), np.flip(s), np.fliplr(M), np.flipud(M)
    np.hstack([s, a[0]]), np.insert(s, 1, a[0]), np.moveaxis(M, 0, 1), np.ndim(s[0]), np.ravel(M)
    np.repeat(s, 2), np.reshape(M, 9), np.roll(s, 1), np.shape(M), np.size(s), np.split(s, 3)[2]
    np.squeeze(s[None]), np.stack([s, s > 0]), np.swapaxes(M, 0, 1), np.take(s, [2, 0])
    np.tile(s, 2), np.transpose(M), np.tril(M), np.triu(M), np.vstack([s, s])
    np.all(M > -1, axis=1), np.amax(M, 0), np.amin(M, (0, 1)), np.any(s), np.cumprod(s > 0)
    np.cumsum(M > 0, axis=1), np.max(s, initial=1), np.mean(s > 0), np.min(M, axis=-1), np.prod(s)
    np.ptp(s), np.std(s), np.sum(s > 0), np.var(M, axis=0, ddof=1), np.sum(s[0]), np.std(s > 0)
    np.cross(s, M[0]), np.dot(s > 0, s > 1), np.einsum("ij,j", M, s), np.inner(s, s), np.kron(s, a)
    np.outer(s, a), np.polyval([1, 2, 3], s), np.polyval(s, a[0]), np.tensordot(M, s, 1)
    np.trapezoid(s), np.vdot(s, s), np.linalg.multi_dot([M, M, s]), np.linalg.matrix_power(M, 2)
    np.trace(M > 0), np.average(s, weights=[1, 2, 5]), np.diff(s, prepend=0), np.around(s, -1)
    np.linalg.norm(s, 1), np.linalg.norm(s, np.inf), np.linalg.norm(M, axis=1), np.linalg.norm(s, 3)
    np.sum([s[0] > 0, s[1] > 0]), np.array([s[0] > 0, s[1] > 0]).mean(), sum(s > 0)
    (s[0] > 0) + (s[1] > 0), (m.wind > 0) + (m.rod > 0), (s[0] > 0) * (s[1] > 0) + (s[2] > 0)
    (m.wind > 0) - (m.wind < 0), (s[0] > 0) + np.sign(m.wind) + (s[0] > 0), (s > 0) + (m.wind > 0)
    a & 1, a | 4, a ^ a[0], ~a, a // a[0], a % a[1], 2 ** abs(a), 1 / (a * -1), 1 << m.count
    (s > 0) & ~m.windy, (s > 0) & ~(m.calm > 0), (s[0] > 0) & ~m.windy & ~(m.calm > 0)
    np.divide(1, s, out=np.zeros_like(s), where=s != 0), np.sum(s, where=s > 0, initial=2)
    np.nan_to_num(s / s), np.nan_to_num(1 / s, posinf=7), np.nan_to_num(np.sqrt(s[0]), nan=-1)
    put(np.zeros_like(a), 0, s[0]), put(np.empty_like(s), slice(None), s > 0).sum()
    np.full_like(s, a[0]), np.ones_like(s, dtype=bool) + (s > 0), s.astype(int), s.clip(max=1)
    np.maximum.accumulate(s), np.subtract.outer(s, a), np.add(s > 0, s > 1, dtype=float)
    s // 41, s % 41, s // -0.75, s % 0, s // 0, s % np.inf, divmod(s[0], 3), [s[0]] * m.count
    np.interp(s, [-1, 1, 1, 2], [0, 2, -2, 5], left=9, right=-9), maths.interp(1, [0, 2], s[:2])
    1 / np.sum(-0.0 * abs(s)), 1 / (abs(s) @ (-0.0 * abs(s))), 1 / np.dot(abs(s), -0.0 * abs(s))
    np.dot(s[0], s), np.dot(M, s), np.dot(a, a) & 1
    np.clip(s, np.sqrt(s[0]), 2), np.clip(s, a_min=0, a_max=None)
"""


@pytest.mark.parametrize("line", EXACT.strip().splitlines(), ids=lambda line: line.strip()[:30])
def test_numpys_functions_are_traced_exactly(line):
    expression = f"[each for part in ({line}) for each in np.array(part, dtype=object).flat]"
    assert check(expression, by_the_environment(expression)).mean() > 0.9


def test_every_function_that_is_let_through_is_tried():
    assert not {
        name for name in array_functions.BY_THEIR_OWN_CODE.split() if f"np.{name}(" not in EXACT
    }


@pytest.mark.parametrize(
    "expression",
    [
        "np.arcsin(np.clip(s[0], -m.rod, m.rod) / m.rod) - np.pi / 2",
        "np.sqrt(m.rod**2 - np.clip(s[0], -m.rod, m.rod) ** 2)",
        "np.sqrt(m.rod**3 - np.clip(s[0], -m.rod, m.rod) ** 3)",
        "np.sqrt(m.rod**-2 - np.clip(s[0], -m.rod, m.rod) ** -2)",
        "np.sqrt((s[0] * m.rod) ** 2 - (s[1] * m.rod) ** 2)",
        "np.sqrt(1 - np.tanh(s[0] * m.rod) ** 2)",
        "np.floor(m.rod * s[2] / m.rod) - 1",
        "m.rod // m.rod - s[2] * m.rod // m.rod",
    ],
)
def test_machine_code_stays_inside_a_domain_whose_edge_numpy_reaches(expression):
    program, rods = trace(Still(expression=expression)), np.linspace(0.3, 9, 500)
    leaves = {"state": states_of([[99, -99, 1]] * 500).T, "action": np.zeros((2, 500))}
    found = values_in_lanes(program, numbers_of(Still()) | {"rod": rods}, **leaves)[1]
    np.testing.assert_allclose(found, 0, atol=2e-7)


@pytest.mark.parametrize(
    ("expression", "kind", "words"),
    [
        ("maths.where(~m.windy, 1, 0)", ModelError, "~True is -2"),
        ("s[0] * ~(m.wind > 0)", ModelError, "~True is -2"),
        ("(s[0] > 0) | ~m.windy", ModelError, "~True is -2"),
        ("1 if ~(m.wind > 0) else 0", ModelError, "~True is -2"),
        ("np.real_if_close(s)", InexactError, "numpy.real_if_close"),
        ("np.add.reduceat(s > 0, [0, 1])", InexactError, "add.reduceat"),
        ("np.round(s > 0)", InexactError, "float16"),
        ("np.sin(s[0] > 0)", InexactError, "float16"),
        ("np.add(s, 1, where=s > 0)", InexactError, "this use of add"),
        ("np.sort(s)", ModelError, "maths.where"),
        ("np.interp(s[0], range(1001), range(1001))", ModelError, "from 2 to 1,000"),
        ("np.interp(s[0], [0, 1], [0, 1], period=2)", ModelError, "period="),
    ],
)
def test_what_cannot_be_traced_exactly_is_refused_with_its_line(expression, kind, words):
    with pytest.raises(ModelError, match=words) as caught:
        trace(Still(expression=expression))
    assert type(caught.value) is kind and "<string> line 1" in str(caught.value)
