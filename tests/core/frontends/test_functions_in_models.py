"""Functions in SymPy and in arrays: the value that the user's own library gives, and its domain."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.special
import sympy as sp
from sympy.codegen import cfunctions

import polymodel as pm

x, y, t = sp.symbols("x y t")
n, b = sp.symbols("n b", integer=True)
pair, M = sp.Matrix([x, y]), sp.MatrixSymbol("M", 2, 2)
v, w = pm.Variable(3, "v"), pm.Variable((2, 3), "w")
V, W = np.array([0.3, 0.8, 0.5]), np.array([[1.5, -2.0, 0.25], [-0.5, 3.0, 2.0]])
SMOOTH = "exp log sqrt sin cos tan cot sec csc sinh cosh tanh coth sech csch asin acos atan asinh atanh"


def problem_of(expression, *rows):
    return pm.Problem(pm.minimize(expression), pm.Hypercube({x: (-9, 9), y: (-9, 9)}, (-9, 9)), rows)


def value(expression, point):
    return pm.Problem(pm.minimize(expression), pm.Hypercube(dict.fromkeys(point, (-9, 9)))).evaluate(point)


@pytest.mark.parametrize(
    "expression",
    [
        *(getattr(sp, name)(x * y) for name in SMOOTH.split()),
        *(getattr(cfunctions, name)(x) for name in ("log1p", "log2", "log10", "expm1")),
        sp.acosh(y),
        x / (y - 3) ** 3,
        2 * x**0.8 + y ** sp.Rational(-2, 3) + x**sp.pi,
        2**x + abs(x) ** y + sp.E**y + 0.3**x,
        sp.log(x, 10) + sp.log(y, x, evaluate=False),
        sp.Abs(x - y) + sp.Abs(sp.exp(x)),
        sp.Max(x, y, 1) - sp.Min(x, -y),
        pair.norm(),
        x * y * sp.log(x) * sp.log(y / 2) - (1 - x) * sp.log(1 - x),
        sp.Sum(sp.sin(n * x) / n, (n, 1, 4)),
        sp.gamma(sp.Rational(1, 3)) * sp.exp(x + sp.sqrt(1 + sp.sqrt(2))),
    ],
    ids=str,
)
def test_a_function_has_sympys_value_in_every_form(expression):
    point = {x: 0.4, y: 1.7}
    true = pytest.approx(float(expression.doit().subs(point)), rel=1e-13)
    problem = problem_of(expression)
    assert problem.evaluate(point) == true and pickle.loads(pickle.dumps(problem)).evaluate(point) == true
    assert value(problem._model.graph.to_sympy(0, problem.variables), point) == true
    model = problem.to_pyomo()
    model.x.value, model.y.value = point.values()
    assert pyo.value(model.objective) == true


@pytest.mark.parametrize(
    ("expression", "polynomial"),
    [
        (pair.norm() ** 2, x**2 + y**2),
        (sp.Trace(pair * pair.T), x**2 + y**2),
        (sp.Determinant(sp.Matrix([[x, 1], [2, y]])), x * y - 2),
        (sp.legendre(2, x, evaluate=False), (3 * x**2 - 1) / 2),
        (x * sp.Integral(t**2, (t, 0, 1)) + sp.Integral(t, (t, 0, y)), x / 3 + y**2 / 2),
        (sp.Derivative(x**3 * y, x), 3 * x**2 * y),
        (sp.Subs(t**2, t, x), x**2),
        (x / sp.sqrt(4, evaluate=False), x / 2),
    ],
    ids=str,
)
def test_unevaluated_forms_are_written_out(expression, polynomial):
    assert problem_of(expression).compile().terms == problem_of(polynomial).compile().terms


def test_the_entries_of_a_matrix_symbol_are_variables():
    target = sp.Matrix([[1, 2], [3, 4]])
    objective = sp.Trace((M - target).T * (M - target)) + (M * M)[0, 1] * 0
    rows = [sp.Eq(M * sp.Matrix([1, 0]), sp.Matrix([0, 1]))]
    problem = pm.Problem(pm.minimize(objective), pm.Hypercube({M: sp.Interval(0, 3)}), rows)
    result = problem.solve()
    assert result[M] == pytest.approx(np.array([[0, 2], [1, 3]]), abs=1e-6) and result[M[1, 1]] == 3
    assert problem.evaluate({M: np.zeros((2, 2))}) == 30 and "M[1, 1] = 3" in repr(result)
    assert len(problem.to_pyomo().M) == 4


def test_intervals_are_bounds():
    assert pm.Hypercube({x: sp.Interval(0, sp.oo)}) == pm.Hypercube({x: (0, None)})
    with pytest.raises(pm.ModelError, match="leave out an end"):
        pm.Hypercube({x: sp.Interval.open(0, 1)})


def test_an_infinite_limit_is_a_row_that_says_nothing():
    rows = [x <= np.inf, v <= [1, np.inf, 2], np.array([-np.inf, 0, 0]) <= v, v >= -sp.oo, x >= -1]
    result = pm.Problem(pm.minimize(x - v.sum()), pm.box(-5, 5), rows).solve()
    assert result.value == -9 and len(result.problem._model.equality) == 11
    assert result.multipliers[1] == pytest.approx([1, 0, 1]) and result.multipliers[4] == pytest.approx(1)
    for row in (x <= -sp.oo, v >= [0, np.inf, 0]):
        assert problem_of(x, row).solve().status == "infeasible"


@pytest.mark.parametrize(
    ("piece", "message"),
    [
        (sp.Piecewise((x, t), (1, True)), r"t is not a condition.* Eq\(b, 1\)"),
        (sp.gamma(x), r"gamma\(x\) is not supported"),
        (sp.Function("exp")(x), "not supported"),
        (sp.Integral(sp.exp(-0.5 * t**t), (t, 0, x)), "doit"),
        ((-2) ** x, "power in x .* can be negative"),
        (x ** (n / 2), "power in n, x .* can be negative"),
        (x**1000.5, "limit"),
        (sp.log(x) / 0, "divides by zero"),
        (M[n, 0], "integer indices"),
    ],
    ids=str,
)
def test_what_is_refused_is_named(piece, message):
    with pytest.raises(pm.ModelError, match=message):
        problem_of(piece)


def test_a_constant_with_a_long_argument_keeps_its_digits():
    far, gap = 10**150 + sp.Rational(1, 3), sp.Rational(1, 10**130)
    assert value(x * sp.sec(far), {x: 1}) == pytest.approx(1 / float(sp.cos(far)))
    with pytest.raises(pm.ModelError, match="not real"):
        problem_of(x * sp.asin(1 + gap))


def test_a_constant_with_an_argument_near_one_keeps_its_digits():
    tiny = sp.exp(-400)
    assert value(x * sp.log(1 + tiny) / tiny, {x: 1}) == pytest.approx(1)
    assert value(x * sp.acos(1 - tiny**2) / tiny, {x: 1}) == pytest.approx(math.sqrt(2))
    for angle in sp.asec(1 + tiny**2), sp.asech(1 - tiny**2):
        assert value(x * angle / tiny, {x: 1}) == pytest.approx(math.sqrt(2))
    for pole in sp.atanh(1 - tiny), sp.acoth(1 + tiny):
        assert value(x * pole, {x: 1}) == pytest.approx(200 + math.log(2) / 2)
    with pytest.raises(pm.ModelError, match="cannot be told from zero"):
        problem_of(x * sp.log(1 + sp.Rational(1, 10**1000)))


@pytest.mark.parametrize(
    "formula",
    [
        *(lambda v, w, f=f: f(v) for f in (np.exp, np.log, np.sqrt, np.log10, np.log1p, np.tan, np.arcsin)),
        lambda v, w: np.tanh(w) + np.cos(w) * np.sin(v) - np.square(w) + np.negative(v) + np.exp2(v),
        lambda v, w: w / v + 1 / w + V / v - W / v[0],
        lambda v, w: v**0.5 + v**-2 + w ** [1, -1, 2] + 2**w + v**w + V**v,
        lambda v, w: abs(w) + np.abs(w - v) + np.hypot(w, v),
        lambda v, w: np.maximum(w, 0) + np.minimum(V, w),
        lambda v, w: scipy.special.entr(v) + 2 * scipy.special.xlogy(v, v),
        lambda v, w: w.sum() + w.mean() * w.max() - w.min() + v.prod() + v.dot(V) + np.dot(V, v),
        lambda v, w: w.sum(0) + w.mean(axis=0) + w.max(0) * np.min(w, axis=-2) + np.prod(w, 0),
        lambda v, w: w - w.mean(1, keepdims=True) + np.sum(w, axis=(0, 1)) + np.max(v, keepdims=True),
        lambda v, w: np.dot(W, v) + w.dot(v) + np.linalg.norm(w, axis=1) + np.linalg.norm(w, 3, axis=1),
        lambda v, w: np.linalg.norm(w) + np.linalg.norm(w[0], 1) * np.linalg.norm(w[0], np.inf),
        lambda v, w: np.trace(np.outer(v, V)) + w.diagonal() + np.diff(v) + w.transpose().ravel()[:2],
        lambda v, w: np.concatenate([v, [1, 2], w.flatten()]) + np.hstack([np.reshape(w, -1), V, v[:2]]),
        lambda v, w: np.vstack([w, v]) @ np.stack([v, V], axis=1) + np.transpose(w),
    ],
)
def test_arrays_agree_with_numpy(formula):
    expected = formula(V, W)
    weights = np.random.default_rng(0).normal(size=np.shape(expected))
    total = pickle.loads(pickle.dumps(pm.sum(formula(v, w) * (weights if weights.ndim else float(weights)))))
    assert value(total, {v: V, w: W}) == pytest.approx(np.sum(expected * weights), rel=1e-12)


def test_sympys_functions_take_the_scalars_of_arrays():
    expression = sp.Max(sp.log(v.sum()), 0) + sp.Abs(w.min()) / sp.sqrt(pm.sum_squares(v))
    assert value(expression, {v: V, w: W}) == pytest.approx(math.log(1.6) + 2 / np.linalg.norm(V))
    assert str(v.max()) == "maximum(...)"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: np.spacing(v), "np.spacing is not supported"),
        (lambda: np.exp(v, out=V), "plain call"),
        (lambda: np.sum(v, dtype=int), "dtype"),
        (lambda: np.linalg.norm(w, 2), "order 2"),
        (lambda: v.max(axis=1), "no axis"),
        (lambda: problem_of(v[:0].max()), "no values"),
        (lambda: problem_of((v / [1, 0, 1]).sum()), "divides by zero"),
        (lambda: pm.Problem(pm.minimize(0), None, [v > V]), "Strict"),
    ],
)
def test_slips_with_arrays(make, message):
    with pytest.raises(pm.ModelError, match=message):
        make()


@pytest.mark.parametrize(
    "expression",
    [
        sp.Add(sp.Mul(0, sp.log(v[1]), evaluate=False), v[0], evaluate=False),
        sp.Pow(sp.log(v[1]), 0, evaluate=False),
        (np.log(v) * [1, 0, 1]).sum(),
        np.array([1, 0, 1]) @ np.log(v),
        (np.sqrt(v) ** 2).sum(),
        (np.log(v) ** 0).sum(),
    ],
)
def test_a_term_that_vanishes_keeps_its_domain(expression):
    assert math.isnan(value(expression, {v: [1, -1, 1]})) and math.isfinite(value(expression, {v: [1, 1, 1]}))


def test_entropy_is_zero_at_zero():
    entropy = -x * sp.log(x) - (1 - x) * sp.log(1 - x)
    assert value(entropy, {x: 0}) == value(entropy, {x: 1}) == 0 and math.isnan(value(entropy, {x: -1e-300}))


@pytest.mark.parametrize("entropy", [v * np.log(v), 2 * v * np.log(v) / 2])
def test_a_product_with_its_own_logarithm_is_bounded_and_keeps_its_domain(entropy):
    problem = pm.Problem(pm.minimize(entropy.sum()), pm.box(0, 1))
    assert problem.evaluate({v: V}) == pytest.approx(V @ np.log(V)) and math.isnan(problem.evaluate({v: 0}))
    assert problem.compile().cheap_bound() == pytest.approx(-3 / math.e)


def test_a_positive_symbol_is_never_zero():
    p = sp.Symbol("p", positive=True)
    problem = pm.Problem(pm.minimize(p), pm.box(-1, 1))
    assert math.isnan(problem.evaluate({p: 0})) and problem.compile().lower[0] == 0
