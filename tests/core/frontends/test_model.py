import math
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from polymodel import (
    Hypercube,
    ModelError,
    OptionError,
    PolymodelError,
    Problem,
    Variable,
    box,
    maximize,
    minimize,
)

x, y = sp.symbols("x y")
i, j, m, n = sp.symbols("i j m n", integer=True)
a = sp.IndexedBase("a")


def test_variables_are_in_natural_order():
    symbols = sp.symbols("x10 x2 a x1")
    assert [v.name for v in Problem(minimize(sum(symbols)), box(0, 1)).variables] == ["a", "x1", "x2", "x10"]
    assert Problem(minimize(a[10] + a[2]), Hypercube({a: (0, 1)})).variables == (a[2], a[10])


@pytest.mark.parametrize(
    ("objective", "at_two"),
    [
        (sp.Poly(x**2 - 3 * x, x), -2),
        (x**2.0, 4),
        (sp.chebyshevt(3, x, evaluate=False), 26),
        (sp.Sum(i * x**i, (i, 0, 3)), 34),
        (sp.Product(x + i, (i, 1, 3)), 60),
        (sp.Sum(x * i * j, (j, 1, i), (i, 1, 2)), 14),
        (sp.sqrt(2) * sp.pi * x + sp.log(3), 2 * math.sqrt(2) * math.pi + math.log(3)),
        (x / (1 + sp.sqrt(2)), 2 / (1 + math.sqrt(2))),
        (sp.Matrix([x]).T * sp.Matrix([x]), 4),
        (Fraction(1, 4), 0.25),
        (Decimal("0.25"), 0.25),
        (np.float32(0.5), 0.5),
    ],
)
def test_ways_to_write_an_objective(objective, at_two):
    assert Problem(minimize(objective), Hypercube({x: (0, 3)})).evaluate({x: 2}) == pytest.approx(
        at_two, rel=1e-15
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: minimize("x**2"), "never evaluated"),
        (lambda: minimize(x <= 1), "cannot be"),
        (lambda: minimize(1j), "real number"),
        (lambda: box("0", 1), "never evaluated"),
        (lambda: box(1, 0), "reversed"),
        (lambda: box(math.nan, 0), "not a number"),
        (lambda: box(y, 1), "not a number"),
        (lambda: Hypercube({"x": (0, 1)}), "not a variable"),
        (lambda: Hypercube({x: 3}), "pair"),
        (lambda: Hypercube({x: np.array(3)}), "pair"),
        (lambda: Hypercube({Variable(2): ([0, [1, 2]], 3)}), "lower bound"),
        (lambda: Problem(minimize(sp.Sum(a[i], (i, 0, 1), (i, 0, 2))), box(0, 1)), "index i twice"),
        (lambda: Problem(minimize(x), box(0, 1), [sp.Eq(sp.Matrix([x, y]), y, evaluate=False)]), "cannot be"),
        (lambda: Problem(x, box(0, 1)), "minimize"),
        (lambda: Problem(minimize(x), [x <= 1]), "third argument"),
        (lambda: Problem(minimize(x + sp.Symbol("x", real=True)), box(0, 1)), "both named x"),
        (lambda: Problem(minimize(sp.Symbol("p", positive=True)), box(-1, 0)), "p is declared positive"),
        (lambda: Problem(minimize(sp.Symbol("p", nonnegative=True)), box(-2, -1)), "conflict"),
        (lambda: Problem(minimize(sp.Symbol("e", even=True)), box(0, 9)), "even"),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises(ModelError, match=message):
        make()


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (sp.nan, "nan"),
        (sp.oo * x, "not a finite"),
        (sp.I * x, "not real"),
        (sp.Float("1e400") * x, "range of doubles"),
        (x ** (10**9), "limit of 1000"),
        (a[i], "integer index"),
        (sp.Sum(x**i, (i, 0, n)), "limits"),
        (sp.Sum(x * i, (i, 0, 10**9)), "polymodel.sum"),
    ],
)
def test_bad_expressions(piece, message):
    with pytest.raises(ModelError, match=message):
        Problem(minimize(y + piece), box(1, 2))


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (x == y, "Eq"),
        (x < y, "strict"),
        (sp.gamma(x) <= y, "gamma"),
        (x + y, "not a supported"),
        ("x <= 1", "never"),
    ],
)
def test_bad_constraints(constraint, message):
    with pytest.raises(ModelError, match=rf"constraints\[1\].*{message}"):
        Problem(minimize(x), box(0, 1), [x <= 1, constraint])


def test_errors_share_a_base():
    assert issubclass(ModelError, ValueError) and issubclass(ModelError, PolymodelError)


def test_assumptions_and_strict_integers_are_honoured():
    p, k = sp.Symbol("p", nonnegative=True), sp.Symbol("k", integer=True, positive=True)
    result = Problem(minimize(p + k + m - n), box(-3, 3), [m > n, p >= 0]).solve()
    assert (result[p], result[k], result.value) == (0, 1, 2)
    assert type(result[k]) is int


def test_a_problem_is_immutable_and_picklable():
    problem = Problem(maximize(x * y), Hypercube({x: (0, 2)}, default=(-1, 5)), [x + y <= 3])
    with pytest.raises(AttributeError):
        problem.objective = minimize(x)
    problem.compile()
    copy = pickle.loads(pickle.dumps(problem))
    assert (copy.objective, copy.domain, copy.constraints) == (
        problem.objective,
        problem.domain,
        problem.constraints,
    )
    assert copy.solve().value == pytest.approx(2.25)


def test_a_deep_problem_pickles_and_prints():
    expression = x
    for _ in range(3000):
        expression = sp.Add(sp.Mul(sp.S.Half, expression, evaluate=False), y, evaluate=False)
    problem = Problem(minimize(expression), box(0, 1))
    assert len(repr(problem)) < 300
    assert pickle.loads(pickle.dumps(problem)).evaluate({x: 0, y: 1}) == 2


def test_names_are_escaped_in_html():
    problem = Problem(minimize(sp.Symbol("<b>") ** 2), box(1, 2))
    for shown in (problem, problem.solve()):
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()


def test_evaluate_needs_a_whole_point():
    with pytest.raises(OptionError, match="no value for y"):
        Problem(minimize(x + y), box(0, 1)).evaluate({x: 1})


def test_import_leaves_heavy_libraries_alone():
    heavy = {"numba", "scipy", "cvxpy", "pyomo", "casadi", "matplotlib", "polymodel_backends"}
    code = "import sys, polymodel; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "sympy" in loaded and not heavy.intersection(loaded)


TENTH = Fraction(0.1)


@pytest.mark.parametrize(
    ("expression", "coefficient"),
    [
        (sp.Sum(0.1 * i * x, (i, 3, 3)), 3 * TENTH),
        (sp.Sum((0.1 + i) * x / i, (i, 3, 3)), (TENTH + 3) / 3),
        (sp.Sum(0.1**i * j * x, (i, 2, 3), (j, 3, 3)), 3 * (TENTH**2 + TENTH**3)),
        (sp.Product(0.1 + i, (i, 1, 2)) * x, (TENTH + 1) * (TENTH + 2)),
    ],
)
def test_floats_in_a_sum_are_not_rounded(expression, coefficient):
    problem = Problem(minimize(sp.Add(expression, -sp.Rational(coefficient) * y, evaluate=False)), box(0, 1))
    assert problem.evaluate({x: 1, y: 1}) == 0


def test_high_powers_of_a_float_in_a_sum():
    k, rate = 10**7, Fraction(1 + 2**-30)
    problem = Problem(minimize(sp.Sum(x / (1 + float(rate) ** i), (i, k, k + 1))), box(0, 1))
    expected = sum(1 / (1 + math.exp(n * math.log1p(2**-30))) for n in (k, k + 1))
    assert problem.evaluate({x: 1}) == pytest.approx(expected, rel=1e-14)


def test_python_s_true_is_dropped_with_a_warning():
    with pytest.warns(UserWarning, match=r"constraints\[1\], constraints\[2\]: .*`a != b`") as caught:
        problem = Problem(minimize(m + n), box(0, 3), [m >= 0, m != n, np.array([m, n]) != 1, sp.true])
    assert [warning.filename for warning in caught] == [__file__] and problem.solve().value == 0


def test_a_constraint_reduced_to_false_gets_a_warning():
    with pytest.warns(UserWarning, match=r"constraints\[0\]: .*Eq\(matrix, number\)"):
        problem = Problem(minimize(x), box(0, 1), [sp.Eq(sp.Matrix([x, y]), 0)])
    assert problem.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("key", "variable"),
    [
        (a, sp.IndexedBase("a", shape=(2,))[0]),
        (a, sp.IndexedBase("a", integer=True)[0]),
        (sp.Symbol("a"), a[0]),
        (a, Variable(1, "a")[0]),
        (Variable((1, 1), "a"), a[0, 0]),
        (sp.Symbol("a_1"), sp.Symbol("a1")),
    ],
)
def test_a_key_that_only_resembles_a_variable_gets_a_warning(key, variable):
    with pytest.warns(UserWarning, match="key a.* resembles a"):
        Problem(minimize(variable), Hypercube({key: (0, 1)}, default=(-5, 5)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [[a[3]], [a, sp.Symbol("A")], [y], [sp.IndexedBase("b")]])
def test_other_unused_keys_get_none(keys):
    assert a[0] in Problem(minimize(a[0]), Hypercube(dict.fromkeys(keys, (0, 1)), default=(0, 2))).variables
