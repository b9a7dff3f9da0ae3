"""Each function against mpmath: at poles and edges, near 1e-300 and 1e300, in overflow, over many periods."""

import functools
import itertools
import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy
from core_tools import chebyshev_value

import polymodel as pm
from polymodel._graph import tape as opcodes
from polymodel._graph.accurate import node_triples, rational_values, root_values
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.constants import Irrational
from polymodel._graph.derivatives import forward
from polymodel._graph.estimators import line
from polymodel._graph.functions import NAMES
from polymodel._graph.intervals import contract, enclose
from polymodel._graph.operators import OPERATORS, dispatch
from polymodel._graph.operators.base import Function, Parameters
from polymodel._numerics.jit import kernel
from polymodel._numerics.margins import LIBRARY_ERROR, UNDERFLOW

mp = mpmath.mp.clone()
mp.prec = 400
INF = math.inf


def real(number):
    return mp.mpf(number.numerator) / number.denominator


def raised(exponent):
    def truth(x):
        undefined = (x == 0 and exponent < 0) or (x < 0 and exponent != int(exponent))
        return None if undefined else x ** real(Fraction(exponent))

    return lambda b, x: b.real_power(x, exponent), truth


def named(name, truth):
    return lambda b, x: b.apply(name, x), truth


EXPONENTS = [-1, -2, -3, 0.5, -0.5, 0.8, 1.5, 2.5, *map(Fraction, ["1/3", "-7/3", "301/3", "1/1000"])]
EXPONENTS += [1 + Fraction(1, 10**30), 1 - Fraction(1, 10**30)]  # which doubles take for a line
FUNCTIONS = {
    "abs": named("abs", abs),
    "pos": named("pos", lambda x: max(x, 0)),
    "exp": named("exp", mp.exp),
    "log": named("log", lambda x: mp.log(x) if x > 0 else None),
    "xlogx": named("xlogx", lambda x: None if x < 0 else x and x * mp.log(x)),
    **{name: named(name, getattr(mp, name)) for name in ("sin", "cos", "tanh", "atan", "erf")},
    # mpmath overflows on an argument near 1e300, where the value is far below any double.
    "erfc": named("erfc", lambda x: mp.erfc(max(min(x, 1e100), -1e100))),
    **{f"x**{exponent}": raised(exponent) for exponent in [*EXPONENTS, 2, 3, 7]},
    "0**x": (
        lambda b, x: b.function(opcodes.ZERO_POWER, x, 0.25),
        lambda x: None if x < 0 else mp.mpf(x == 0) / 4,
    ),
    "step": (lambda b, x: b.function(opcodes.STEP, x), lambda x: mp.mpf(x > 0)),
    "floor": (lambda b, x: b.function(opcodes.FLOOR, x), mp.floor),
    "T_5": (lambda b, x: b.chebyshev(x, 5), lambda x: chebyshev_value(5, x)),
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def graph_of(build, count=1):
    builder = GraphBuilder()
    variables = builder.inputs(count)
    return builder.graph(variables, [build(builder, *variables.tolist())])


def argument(rng):
    size = rng.choice(
        [
            rng.uniform(0, 3),
            rng.uniform(0, 3),
            rng.uniform(0, 40),
            rng.uniform(690, 760),
            float(rng.randint(0, 3)),
            rng.randint(1, 10 ** rng.randint(1, 17)) * math.pi / 2,
            10 ** rng.uniform(-18, 18),
            10 ** rng.uniform(-323, 308),
            rng.choice([0.0, 5e-324, 1e-300, 1e300, 1.7e308, 1 / math.e, 1 - 2**-53]),
        ]
    )
    return rng.choice([size, size, -size])


@functools.cache
def cases(name):
    """Ranges, each with points in it and their true values. The points include any extremes."""
    rng, truth, found = random.Random(name), FUNCTIONS[name][1], []
    for _ in range(150):
        a = argument(rng)
        step = rng.choice([0, 4e-16 * a, 1e-9 * a, 1e-3, rng.uniform(0, 7), rng.uniform(0, 7), -a])
        low, high = sorted([a, a + step if rng.random() < 0.7 else argument(rng)])
        points = [low, high, *(low + share * high - share * low for share in (1e-9, 0.3, 0.5, rng.random()))]
        points += [0.0, 1 / math.e, *((low // (math.pi / 2) + k) * (math.pi / 2) for k in range(1, 5))]
        points += [sign * size for sign in (1, -1) for size in (1e-300, 1e-9, 1.0, 50.0, 1e9, 1e300)]
        low, high = (-INF if rng.random() < 0.1 else low), (INF if rng.random() < 0.1 else high)
        samples = [(x, truth(mp.mpf(x))) for x in points if low <= x <= high and abs(x) < INF]
        found.append((low, high, [(x, value) for x, value in samples if value is not None]))
    return found


def ranges(graph, lower, upper):
    low, high = np.zeros((2, len(graph.tape.op)))
    low[0], high[0] = lower, upper
    enclose(graph.tape, low, high)
    return low, high


def parameters(name):
    tape = graph_of(FUNCTIONS[name][0]).tape
    return Parameters(int(tape.op[-1]), int(tape.degree[-1]), tape.weight[-1], tape.weight_low[-1])


def estimators(p, *numbers):
    return [tuple(map(float, part)) for part in _estimators(p, *map(np.float64, numbers))]


@kernel
def _estimators(p, low, high, x):
    (a, b), (c, d) = line(p, 1.0, low, high, x), line(p, -1.0, low, high, x)
    return dispatch.derivatives(p, x), dispatch.tangent(p, x, low, high), (a, b, -c, -d)


@kernel
def library(x, y):
    roots = math.sqrt(abs(x)), abs(x) ** y, math.log(abs(x)), math.atanh(x)
    return (math.exp(x), math.sin(x), math.cos(x), math.tan(x), math.tanh(x), math.atan(x)) + roots  # noqa: RUF005


def test_every_function_in_the_table_is_attacked():
    tested = {parameters(name).op for name in FUNCTIONS}
    assert tested == {op for op, row in OPERATORS.items() if isinstance(row, Function)}


def test_the_maths_library_is_as_accurate_as_assumed():
    rng = random.Random(0)
    for _ in range(1500):
        x, y = argument(rng) or 0.5, rng.uniform(-3, 3) * rng.choice([1, 1, 300])
        t = mp.mpf(x)
        truths = [f(t) for f in (mp.exp, mp.sin, mp.cos, mp.tan, mp.tanh, mp.atan)]
        truths += [mp.sqrt(abs(t)), abs(t) ** y, mp.log(abs(t)), mp.atanh(t) if abs(x) < 1 else INF]
        for value, truth in zip(library(x, y), truths, strict=True):
            assert (
                abs(truth) > 1.79e308 or abs(value - truth) <= LIBRARY_ERROR / 2 * abs(truth) + UNDERFLOW / 2
            )


@each_function
def test_an_enclosure_holds_every_true_value(name):
    graph = graph_of(FUNCTIONS[name][0])
    for lower, upper, samples in cases(name):
        low, high = (float(end[-1]) for end in ranges(graph, lower, upper))
        assert low <= high and low < INF and high > -INF
        assert all(low <= value <= high for _, value in samples), (lower, upper)


def doubles_around(value):
    near = min(max(float(value), -1.7976931348623157e308), 1.7976931348623157e308)
    below, above = math.nextafter(near, -INF), math.nextafter(near, INF)
    return (near if near < value else below), (near if near > value else above)


@each_function
def test_reverse_propagation_keeps_every_defined_point_with_an_allowed_value(name):
    graph = graph_of(FUNCTIONS[name][0])
    for lower, upper, samples in cases(name):
        for k, (x, value) in enumerate(samples):
            low, high = ranges(graph, lower, upper)
            least, most = doubles_around(value)
            low[-1] = max(low[-1], least if k % 3 != 1 else -INF)
            high[-1] = min(high[-1], most if k % 3 != 2 else INF)
            assert contract(graph.tape, low, high) and low[0] <= x <= high[0], (lower, upper, x)


@pytest.mark.parametrize(
    ("name", "box", "values", "narrowed"),
    [
        ("x**-1", (-5, 5), (1, 2), (0.5, 1)),
        ("x**-1", (-0.1, INF), (-2, 2), (0.5, INF)),
        ("x**-2", (-INF, INF), (4, INF), (-0.5, 0.5)),
        ("x**0.5", (-INF, INF), (-INF, 3), (0, 9)),
        ("exp", (-INF, INF), (-1, 1), (-INF, 0)),
        ("log", (-INF, INF), (-INF, 1), (0, math.e)),
        ("xlogx", (-INF, INF), (-INF, 0), (0, 1)),
        ("abs", (-1, INF), (2, 3), (2, 3)),
        ("pos", (-INF, INF), (0, 3), (-INF, 3)),
        ("sin", (0, 7), (0.5, 1), (math.pi / 6, 7)),
        ("cos", (0, 6), (-1, 0), (math.pi / 2, 1.5 * math.pi)),
        ("tanh", (-INF, INF), (0.5, 2), (math.atanh(0.5), INF)),
        ("atan", (-INF, INF), (-2, 1), (-INF, math.tan(1))),
        ("erf", (-INF, INF), (0.5, 2), (0.4769362762, INF)),
        ("erfc", (-INF, INF), (1e-100, 2), (-INF, 15.065574702)),
        ("log", (-3, 0), (-INF, INF), None),
        ("x**0.5", (-3, -1e-300), (-INF, INF), None),
        ("x**-0.5", (-3, 0), (-INF, INF), None),
        ("x**-1", (0, 0), (-INF, INF), None),
        ("x**-1", (-INF, INF), (0, 0), None),
        ("exp", (-INF, INF), (-INF, 0), None),
    ],
)
def test_reverse_propagation_narrows_to_domains_and_across_poles(name, box, values, narrowed):
    graph = graph_of(FUNCTIONS[name][0])
    low, high = ranges(graph, *box)
    low[-1], high[-1] = max(low[-1], values[0]), min(high[-1], values[1])
    found = (low[0], high[0]) if contract(graph.tape, low, high) else None
    assert found == (narrowed and pytest.approx(narrowed, abs=1e-7))


@each_function
def test_a_function_stays_near_its_tangent(name):
    p = parameters(name)
    for low, high, samples in cases(name):
        for x, _ in samples[:4]:
            (value, slope, _), bounds, _ = estimators(p, low, high, x)
            if not math.isfinite(value + slope + bounds[0] + bounds[1]):
                continue
            for other, truth in samples:
                d = mp.fsub(other, x, exact=True)
                below, above = (bend * d * d / 2 if d else 0 for bend in bounds[2:])
                error, rest = (
                    bounds[0] + bounds[1] * abs(d),
                    truth - mp.fadd(mp.fmul(slope, d, exact=True), value, exact=True),
                )
                assert -(error + below) * (1 + 1e-15) <= rest <= (error + above) * (1 + 1e-15), (x, other)


@each_function
def test_a_slope_is_within_its_error_bound(name):
    p, truth = parameters(name), FUNCTIONS[name][1]
    for x in np.random.default_rng(0).uniform(0.01, 30, 30).tolist():
        (_, slope, _), (_, error, _, _), _ = estimators(p, x, x, x)
        assert abs(slope - mp.diff(truth, x)) <= error + 1e-100


@each_function
def test_a_function_stays_between_its_lines(name):
    p, rng = parameters(name), random.Random(1)
    for low, high, samples in cases(name):
        for x in [*(x for x, _ in samples[:4]), rng.choice([math.nan, INF, 0.0, argument(rng)])]:
            a, b, c, d = estimators(p, low, high, x)[2]
            assert math.isfinite(a) and math.isfinite(c) and b < INF and d > -INF
            for t, truth in samples:
                assert a * mp.mpf(t) + b <= truth <= c * mp.mpf(t) + d, (low, high, x, t)


@each_function
def test_the_lines_close_in_quadratically(name):
    p = parameters(name)
    for centre in (0.7, math.pi / 2, math.pi, -1.3, 0.0):
        (value, slope, bend), _, _ = estimators(p, centre, centre, centre)
        if math.isfinite(value) and (centre != 0 or name in ("sin", "cos", "tanh", "atan", "exp", "x**3")):
            width = 1e-5
            x = centre + width / 3
            a, b, c, d = estimators(p, centre - width, centre + width, x)[2]
            size = 1 + abs(value) + abs(slope) + abs(bend)
            assert (c - a) * x + d - b <= (300 if name == "T_5" else 2) * size * width**2


@pytest.mark.parametrize(
    ("name", "low", "high", "x", "under", "over"),
    [
        ("exp", -INF, INF, 0, (1, 1), (0, INF)),
        ("x**2", -INF, INF, 3, (6, -9), (0, INF)),
        ("log", -5, INF, 1, (0, -INF), (1, -1)),
        ("x**0.5", -1, 4, 1, (0.5, 0), (0.5, 0.5)),
        ("x**-1", 0, INF, 1, (-1, 2), (0, INF)),
        ("x**-1", -1, 1, 0.5, (0, -INF), (0, INF)),
        ("abs", -1, 3, 1, (1, 0), (0.5, 1.5)),
        ("x**3", -1, 1, 0, (0.75, -0.25), (0.75, 0.25)),
        ("sin", -100, 100, 1, (0, -1), (0, 1)),
    ],
)
def test_the_lines_touch_the_envelopes(name, low, high, x, under, over):
    found = estimators(parameters(name), float(low), float(high), float(x))[2]
    assert found == pytest.approx(under + over, abs=1e-3)


@each_function
def test_derivatives_are_those_of_the_function(name):
    p, truth = parameters(name), FUNCTIONS[name][1]
    for x in (0.3, 1.7, -0.6, -2.5):
        found = estimators(p, x, x, x)[0]
        if truth(mp.mpf(x)) is None:
            assert math.isnan(found[0])
        else:
            assert found == pytest.approx([float(mp.diff(truth, x, n)) for n in range(3)], rel=1e-12)


@each_function
def test_double_double_values_are_within_their_error_bounds(name):
    """The argument is x / 3 + y, so that it has a low part and an error of its own."""
    build, truth = FUNCTIONS[name]
    graph = graph_of(lambda b, x, y: build(b, b.sum([x, y], [Fraction(1, 3), 1])), 2)
    rng, sharp = random.Random(2), 0
    for _ in range(300):
        x = argument(rng)
        y = rng.choice([0.0, 0.0, 0.0, -x / 3])
        work = node_triples(graph.tape, np.array([x, y]))
        (high, low, error), true = work[-1].tolist(), truth(real(Fraction(x) / 3 + Fraction(y)))
        if error < 0:
            assert true is None, (x, y)
        elif math.isfinite(high + error):
            assert true is not None and abs(true - high - low) <= error * (1 + 1e-6) + 1e-115 * abs(true), (
                x,
                y,
            )
            sharp += error <= 1e-24 * abs(high)
    assert sharp > 40


@each_function
def test_values_are_accurate_or_missing(name):
    graph, truth = graph_of(FUNCTIONS[name][0]), FUNCTIONS[name][1]
    rng, values = random.Random(3), np.empty(len(graph.tape.op))
    for x in (0.0, -1.0, *(argument(rng) for _ in range(60))):
        true, (value,) = truth(mp.mpf(x)), root_values(graph, np.array([x]), 0.0)
        forward(graph.tape, np.array([x]), values)
        if true is None:
            assert math.isnan(value) and math.isnan(values[-1])
        elif abs(true) < 1e308:
            assert value == pytest.approx(float(true), rel=1e-15, abs=1e-322)
        else:
            assert not abs(value) < 1e308


@pytest.mark.parametrize("name", sorted(NAMES))
def test_each_name_has_the_value_and_domain_of_pythons_function(name):
    own = {"abs": abs, "pos": lambda x: max(x, 0), "xlogx": lambda x: x and x * math.log(x)}
    own |= {"acot": lambda x: math.atan(1 / x) if x else math.pi / 2, "asec": lambda x: math.acos(1 / x)}
    own |= {"acsc": lambda x: math.asin(1 / x), "acoth": lambda x: math.atanh(1 / x)}
    own |= {"asech": lambda x: math.acosh(1 / x), "acsch": lambda x: math.asinh(1 / x)}
    own |= {"logit": lambda x: math.log(x / (1 - x))}
    own |= {"frac": lambda x: x % 1, "sign": np.sign, "rint": round}
    truth = own.get(name) or getattr(math, name, None) or getattr(scipy.special, name)
    graph = graph_of(lambda b, x: b.apply(name, x))
    for x in (-3.0, -1.0, -0.4, 0.0, 1e-40, 0.9, 1.0, 2.5):
        builder = GraphBuilder()
        try:
            true = truth(x)
        except (ValueError, ZeroDivisionError):
            assert math.isnan(root_values(graph, np.array([x]), 0.0)[0])
            with pytest.raises(pm.ModelError):
                builder.apply(name, builder.constant(x))
            continue
        assert root_values(graph, np.array([x]), 0.0)[0] == pytest.approx(true, rel=1e-14, abs=0)
        folded = builder.constant_value(builder.apply(name, builder.constant(x)))
        assert float(getattr(folded, "approximation", folded)) == pytest.approx(true, rel=1e-14, abs=0)


def square_of_root_less(b, x):
    return b.sum([b.power(b.apply("sqrt", x), 2), x], [1, -1])


@pytest.mark.parametrize(
    ("build", "x", "value"),
    [
        (lambda b, x: b.sum([b.apply("log", x)], [0]), -1, None),
        (lambda b, x: b.power(b.apply("log", x), 0), -1, None),
        (lambda b, x: b.powers([b.apply("log", x)], 0)[0], -1, None),
        (lambda b, x: b.divide(x, x), 0, None),
        (lambda b, x: b.apply("exp", b.sum([b.real_power(x, -2)], [-1])), 0, None),
        (lambda b, x: b.maximum([b.apply("log", x), b.one]), 0, None),
        (square_of_root_less, -1, None),
        (lambda b, x: b.divide(b.one, square_of_root_less(b, x)), 2, None),
        (lambda b, x: b.apply("sqrt", b.sum([b.power(x, 2)], [-1])), 1e-200, None),
        (lambda b, x: b.apply("log", b.sum([x], [Fraction(1, 3)], -1)), 3, None),
        (lambda b, x: b.apply("tan", b.product([x, b.apply("acos", b.constant(0))])), 1, None),
        (lambda b, x: b.apply("sqrt", b.sum([x], [Fraction(1, 3)], -1)), 3, 0),
        (lambda b, x: b.apply("sqrt", b.sum([b.apply("sqrt", x)], [1], -3)), 9, 0),
        (square_of_root_less, 2, 0),
        (lambda b, x: b.real_power(b.power(x, 2), Fraction(1, 400)), 1e-200, 0.1),
        (lambda b, x: b.apply("log", b.apply("exp", x)), -1e5, -1e5),
        (lambda b, x: b.divide(b.one, b.sum([b.apply("exp", x), b.one])), 1e5, 0),
    ],
)
def test_no_point_is_gained_or_lost_at_the_edge_of_a_domain(build, x, value):
    graph, point = graph_of(build), np.array([float(x)])
    (found,) = root_values(graph, point, 0.0)
    if value is None:
        assert math.isnan(found)
        with pytest.raises(ArithmeticError):
            rational_values(graph, point)
    else:
        assert found == pytest.approx(value, rel=1e-15, abs=0)


def test_a_sign_that_intervals_cannot_tell_is_not_guessed():
    """The argument is below zero by 1e-900, which is far less than the intervals' width."""
    graph = graph_of(
        lambda b, x: b.apply("sqrt", b.sum([square_of_root_less(b, x), b.real_power(x, -900)], [1, -1]))
    )
    assert math.isnan(root_values(graph, np.array([10.0]), 0.0)[0])


def test_functions_of_several_arguments():
    def value(build):
        return root_values(graph_of(build, 3), np.array([3.0, -4.0, 12.0]), 0.0)[0]

    assert value(lambda b, *x: b.maximum([b.constant(5), *x[:2]])) == 5
    assert value(lambda b, *x: b.minimum([*x, b.one])) == -4
    assert value(lambda b, *x: b.norm(x)) == 13
    assert value(lambda b, x, y, z: b.pow(x, y)) == pytest.approx(1 / 81, rel=1e-15)
    assert value(lambda b, x, y, z: b.pow(b.constant(2), y)) == 1 / 16
    assert value(lambda b, x, y, z: b.pow(y, b.constant(3.0))) == -64


def test_constants_fold_exactly_and_leave_a_polynomial():
    b = GraphBuilder()
    assert b.constant_value(b.real_power(b.constant(Fraction(8, 27)), Fraction(-2, 3))) == Fraction(9, 4)
    assert b.constant_value(b.apply("log", b.apply("exp", b.constant(2)))) == 2
    root = b.constant_value(b.apply("sqrt", b.sum([b.one, b.one])))
    assert isinstance(root, Irrational) and root.expression == sympy.sqrt(2)
    assert float(b.constant_value(b.real_power(b.constant(0.3), 0.8))[0]) == pytest.approx(0.3**0.8)
    assert graph_of(lambda b, x: b.divide(x, b.apply("exp", b.one))).polynomial
    for undefined in (lambda: b.divide(b.input(), b.constant(0)), lambda: b.real_power(b.constant(-2), 0.8)):
        with pytest.raises(pm.ModelError):
            undefined()


def test_a_rational_exponent_stays_exact():
    graph = graph_of(lambda b, x: b.real_power(x, Fraction(1, 3)))
    assert graph.tape.op[-1] == opcodes.REAL_POWER and rational_values(graph, np.array([27.0])) == [3]
    assert graph.to_sympy(0, [x := sympy.Symbol("x")]) == x ** sympy.Rational(1, 3)


@kernel
def derivative_range(p, order, low, high):
    left, right = dispatch.domain(p)
    return dispatch.derivative_range(p, order, max(low, left), min(high, right))


def divided_difference(samples):
    """Times the order's factorial, and with a bound on its rounding."""
    terms = [value / mp.fprod(mp.mpf(x) - t for t, _ in samples if t != x) for x, value in samples]
    return (len(samples) - 1) * mp.fsum(terms), mp.fsum(terms, absolute=True) * 2**-380


@each_function
def test_a_derivative_range_holds_every_divided_difference(name):
    """Which is a mean of that derivative."""
    p, finite = parameters(name), 0
    for (low, high, samples), order in itertools.product(cases(name), (1, 2)):
        points = sorted(dict(samples).items())
        if len(points) > order and high - low < math.inf:
            least, most = derivative_range(p, order, low, high)
            finite += most - least < math.inf
            for first in range(len(points) - order):
                mean, error = divided_difference(points[first : first + order + 1])
                assert least <= mean + error and mean - error <= most, (order, low, high)
    assert finite > 20
