import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import polymodel as pm

RNG = np.random.default_rng(0)
A, B, V, W = RNG.normal(size=(3, 4)), RNG.normal(size=(4, 4)), RNG.normal(size=4), RNG.normal(size=(3, 4))
x, w, t = pm.Variable(4, "x"), pm.Variable((3, 4), "w"), sp.Symbol("t")
POINT = {x: V, w: W, t: 0.7}


def value(expression):
    return pm.Problem(pm.minimize(expression), pm.Hypercube(dict.fromkeys(POINT, (-9, 9)))).evaluate(POINT)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, w, t: A @ x - 1,
        lambda x, w, t: sparse.csr_array(A) @ x,
        lambda x, w, t: sparse.csr_matrix(A) @ w.T,
        lambda x, w, t: x @ A.T,
        lambda x, w, t: w @ B,
        lambda x, w, t: w @ V + V @ x,
        lambda x, w, t: x @ B @ x,
        lambda x, w, t: w @ x,
        lambda x, w, t: x @ w.T,
        lambda x, w, t: w @ w.T,
        lambda x, w, t: (w * x - A) ** 2 / 3,
        lambda x, w, t: 1 - x[1:] * x[:-1] ** [1, 2, 3],
        lambda x, w, t: t * x + x * t - (t + x) + (2 * x)[1],
        lambda x, w, t: (w + 1).reshape(2, 6)[:, ::2].T,
        lambda x, w, t: -x[:, None] * x + V,
        lambda x, w, t: x[[0, 2]] * Fraction(1, 3),
    ],
)
def test_operations_match_numpy(formula):
    expected = np.asarray(formula(V, W, 0.7), dtype=float)
    built = formula(x, w, t)
    assert getattr(built, "shape", ()) == expected.shape
    weights = RNG.normal(size=expected.shape)
    assert value(pm.sum(built * (weights if weights.ndim else float(weights)))) == pytest.approx(
        (weights * expected).sum()
    )


def test_functions_match_numpy():
    assert value(pm.sum(pm.prod(w, axis=0) * pm.sum(w, axis=0))) == pytest.approx(W.prod(0) @ W.sum(0))
    assert value(pm.sum_squares(A @ x - t) + t) == pytest.approx(((A @ V - 0.7) ** 2).sum() + 0.7)
    assert value(pm.quad_form(x, B) - pm.quad_form(x + 1, sparse.eye_array(4))) == pytest.approx(
        V @ B @ V - (V + 1) @ (V + 1)
    )
    assert value(pm.prod(pm.chebyshev(3, x)) * pm.chebyshev(2, t)) == pytest.approx(
        np.prod(4 * V**3 - 3 * V) * -0.02
    )
    assert value(pm.sum(v * t for v in x) + pm.prod([t, x[0], 2]) + pm.sum([])) == pytest.approx(
        0.7 * V.sum() + 1.4 * V[0]
    )


@pytest.mark.parametrize("layout", [np.array, sparse.coo_array])
def test_polynomials_from_arrays(layout):
    exponents, coefficients = np.array([[0, 0, 0, 0], [2, 0, 1, 0], [0, 3, 0, 0]]), [1.5, -2, 4]
    assert value(pm.polynomial(x, layout(exponents), coefficients)) == pytest.approx(
        1.5 - 2 * V[0] ** 2 * V[2] + 4 * V[1] ** 3
    )
    expected = 1.5 - 2 * (2 * V[0] ** 2 - 1) * V[2] + 4 * (4 * V[1] ** 3 - 3 * V[1])
    assert value(pm.polynomial(x, layout(exponents), coefficients, "chebyshev")) == pytest.approx(expected)


def test_a_packed_value_behaves_in_sympy():
    packed = pm.sum_squares(x[:2] - 1) * t
    plain = t * ((x[0] - 1) ** 2 + (x[1] - 1) ** 2)
    assert packed.free_symbols == plain.free_symbols
    assert packed.doit() == plain and packed.diff(x[0]).expand() == plain.diff(x[0]).expand()
    assert packed.subs({x[0]: 3, x[1]: 1, t: 2}) == 8


def test_data_is_copied():
    data = np.ones(4)
    expression = data @ x
    data[:] = 0
    assert value(expression) == pytest.approx(V.sum())


def test_array_bounds_constraints_and_results():
    domain = pm.Hypercube({x: (0, np.array([1, 1, 1, 0.1]))})
    rows = [x[:2] + x[2:] <= 0.6, x[:1] == x[1:2], pm.sum(x) >= 0.5]
    problem = pickle.loads(pickle.dumps(pm.Problem(pm.minimize(pm.sum_squares(x - 1)), domain, rows)))
    result = problem.solve(start={x: 0.1})
    np.testing.assert_allclose(result[x], [0.5, 0.5, 0.1, 0.1], atol=1e-6)
    np.testing.assert_allclose(result[2 * x[1:]], 2 * result[x][1:])
    assert result[x[0] + x[2]] == pytest.approx(0.6)


def test_integer_arrays_come_back_as_integers():
    k = pm.Variable((2, 2), "k", integer=True)
    found = pm.Problem(pm.minimize(pm.sum_squares(k - [[0.2, 1.7], [-2.6, 3]])), pm.box(-5, 5)).solve()[k]
    assert found.dtype.kind == "i" and found.tolist() == [[0, 2], [-3, 3]]


def test_large_models_print_briefly():
    many = pm.Variable(5000, "m")
    problem = pm.Problem(pm.minimize(sp.Add(*many)), pm.Hypercube({many: (0, 1)}))
    assert len(repr(problem)) < 400 and len(repr(problem.solve())) < 500


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: x + np.ones(3), "broadcast"),
        (lambda: A.T @ x, "do not fit"),
        (lambda: x + "1", "never evaluated"),
        (lambda: pm.Problem(pm.minimize(0), None, [x < 1]), "Strict"),
        (lambda: 0 <= x <= 1, "two constraints"),
        (lambda: pm.minimize(x), "polymodel.sum"),
        (lambda: pm.sum(x, axis=1), "no axis"),
        (lambda: pm.quad_form(x, A), "shape"),
        (lambda: pm.polynomial(x, [[1, 0, 0, -1]], [1]), "whole numbers"),
        (lambda: pm.polynomial(x, [[1, 0]], [1]), "shape"),
        (lambda: pm.polynomial(x, [[1, 0, 0, 0]], [1], "legendre"), "basis"),
        (lambda: value(pm.sum(x * np.nan)), "NaN"),
        (lambda: value(pm.sum(x * 1j)), "real"),
        (lambda: pm.Variable(-1), "whole numbers"),
    ],
)
def test_slips(make, message):
    with pytest.raises(pm.ModelError, match=message):
        make()


def test_changing_an_index_array_later_does_not_change_the_model():
    v, index = pm.Variable(3, "v"), np.array([0, 1])
    objective = pm.sum((2 * v)[index])
    index[:] = 2
    assert pm.Problem(pm.minimize(objective), pm.box(0, 9)).evaluate({v: [1, 2, 7]}) == 6


def test_the_index_of_a_sum_reaches_into_arrays():
    v, i = pm.Variable(2, "v"), sp.Symbol("i", integer=True)
    problem = pm.Problem(pm.minimize(sp.Sum(pm.sum_squares(v - i), (i, 1, 3))), pm.box(0, 9))
    assert i not in problem.variables and problem.evaluate({v: [0, 0]}) == 28


BIG, pair = 2**53, pm.Variable(2, "pair")
LONG = np.array([1, -1], dtype=np.longdouble) + np.array([np.finfo(np.longdouble).eps, 0])
# Each is 1 at (1, 1), and 0 if its data are rounded to doubles.
EXACT = {
    "list beyond int64": lambda: [2**63 + 1, -(2**63)] @ pair,
    "list of int and float": lambda: pair @ [BIG + 1, -float(BIG)],
    "list of NumPy scalars": lambda: pm.sum(pair * [np.int64(BIG + 1), -float(BIG)]),
    "list of arrays": lambda: pm.sum([np.array([BIG + 1, 0]), np.array([0.0, -BIG])] @ pair),
    "offset": lambda: pm.sum(pair + [BIG + 1, -1.0] + [-BIG, -1.0]),  # noqa: RUF005
    "int64": lambda: np.array([BIG + 1, -BIG]) @ pair,
    "least int64": lambda: np.array([-(2**63), 2**63 - 1]) @ -pair,
    "sparse @": lambda: pm.sum(sparse.csr_array([[BIG + 1, -BIG], [0, 0]]) @ pair),
    "@ sparse": lambda: pm.sum(pair @ sparse.coo_array([[BIG + 1], [-BIG]])),
    "sparse factor": lambda: pm.sum(pair * sparse.csr_array([[BIG + 1, -BIG]])),
    "sparse quad_form": lambda: pm.quad_form(pair, sparse.lil_array(np.diag([BIG + 1, -BIG]))),
    "list quad_form": lambda: pm.quad_form(pair, [[BIG + 1, 0.0], [0, -BIG]]),
    "polynomial": lambda: pm.polynomial(pair, np.eye(2), [BIG + 1, -float(BIG)]),
    "divisors": lambda: pm.sum(pair / [BIG + 1, -float(BIG)]) * -BIG * (BIG + 1),
    "long doubles": lambda: (LONG @ pair) * 2 ** int(np.finfo(np.longdouble).nmant),
    "sparse long doubles": lambda: (
        pm.sum(sparse.csr_array([LONG]) @ pair) * 2 ** int(np.finfo(np.longdouble).nmant)
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_data_are_not_rounded(name):
    assert pm.Problem(pm.minimize(EXACT[name]()), pm.box(0, 1)).evaluate({pair: 1}) == 1
