"""Each atom's value and domain against CVXPY's own."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.elementwise import hyperbolic, trig

from polymodel import ModelError
from polymodel._graph.accurate import root_values
from polymodel.cvxpy._translate import Translation

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

x, y, s = cp.Variable(3, name="x"), cp.Variable(3, name="y"), cp.Variable(name="s")
X, T, M = cp.Variable((2, 3), name="X"), cp.Variable((2, 3, 2), name="T"), cp.Variable((2, 2), name="M")
S2, S3 = (cp.Variable((n, n), name="S", symmetric=True) for n in (2, 3))

ATOMS = {
    **{
        atom.__name__: lambda atom=atom: atom(x)
        for atom in (
            *(cp.abs, cp.pos, cp.neg, cp.exp, cp.log, cp.log1p, cp.entr, cp.logistic, cp.xexp, cp.sqrt),
            *(cp.inv_pos, cp.huber, cp.loggamma, cp.log_normcdf, trig.sin, trig.cos, trig.tan),
            *(hyperbolic.sinh, hyperbolic.tanh, hyperbolic.asinh, hyperbolic.atanh),
            *(cp.max, cp.min, cp.ptp, cp.std, cp.var, cp.tv, cp.cummax, cp.log_sum_exp),
            *(cp.geo_mean, cp.harmonic_mean, cp.inv_prod),
        )
    },
    **{f"power {p}": lambda p=p: cp.power(x, p) for p in (-2, -0.5, 1 / 3, 2.5)},
    **{f"norm {p}": lambda p=p: cp.norm(x, p) for p in (1, 1.5, 2, 3, 4, "inf", 0.5, -1, -2, -0.5)},
    **{f"matrix norm {p}": lambda p=p: cp.norm(M, p) for p in (1, 2, "inf", "fro", "nuc")},
    **{f"sum_largest {k}": lambda k=k: cp.sum_largest(X, k) for k in (1, 2, 2.5, 5, 6, 7)},
    "norms by axis": lambda: cp.norm(X, 1, axis=0) + cp.norm(X, 2, axis=1, keepdims=True),
    "nuclear norm of two rows": lambda: cp.norm(X, "nuc") + cp.norm(X.T + 1, "nuc"),
    "mixed_norm": lambda: cp.mixed_norm(X, 2, 1),
    "extrema by axes": lambda: cp.max(T, axis=(0, 2)) + cp.min(T, axis=1)[0, 1] + cp.norm(X, "inf", axis=0),
    "log_sum_exp by axis": lambda: cp.log_sum_exp(T, axis=1),
    "cummax by axis": lambda: cp.cummax(X, axis=1) + cp.cummax(X),
    "sum_smallest by axis": lambda: cp.sum_smallest(X, 2, axis=1),
    "weighted geo_mean": lambda: cp.geo_mean(x, [1, 0, 3]) + cp.geo_mean(X, [1, 2, 3, 4, 5, 6], approx=False),
    "geo_mean of one": lambda: cp.geo_mean(s),
    "geo_mean by axis": lambda: cp.geo_mean(X, [1, 2, 4], axis=1),
    "division": lambda: x / y + 2 / s,
    "quad_over_lin": lambda: cp.quad_over_lin(X, s, axis=0) + cp.quad_over_lin(np.ones(2), s),
    "maximum": lambda: cp.maximum(X, y, 0.3) + cp.minimum(s, X, [0, 1, np.inf]),
    "scalene": lambda: cp.scalene(x, 2, 3),
    "huber with a threshold": lambda: cp.huber(x, cp.Parameter(nonneg=True, value=0.4)),
    "rel_entr": lambda: cp.rel_entr(x, y),
    "kl_div": lambda: cp.kl_div(x, s),
    "kl_div from constants": lambda: cp.kl_div(np.array([0, 0.5, 2]), y) + cp.kl_div(x, np.array([1, 2, 3])),
    "tv of a matrix": lambda: cp.tv(X),
    "dotsort": lambda: cp.dotsort(X, [2, -1, 0.5, 2]),
    "cvar": lambda: cp.cvar(x, 0.5),
    "eigenvalues": lambda: cp.lambda_max(S2) + 2 * cp.lambda_min(S2) + cp.lambda_sum_largest(S2, 1.5),
    "eigenvalues of a maximum": lambda: cp.lambda_max(cp.maximum(S2, s + 1)),
    "condition_number": lambda: cp.condition_number(S2),
    "gen_lambda_max": lambda: cp.gen_lambda_max(S3[:2, :2], S2),
    "von_neumann_entr": lambda: cp.von_neumann_entr(S2),
    "log_det": lambda: cp.log_det(S3),
    "tr_inv": lambda: cp.tr_inv(S3),
    "matrix_frac": lambda: cp.matrix_frac(x, S3) + cp.matrix_frac(X, S2),
    "an unused entry": lambda: cp.log(x)[0] + cp.sqrt(y)[1],
    "a zero coefficient": lambda: 0 * cp.log(s) + cp.sqrt(x) ** 0,
}


if hasattr(cp, "RSOC"):  # these came with CVXPY 1.10
    ATOMS |= {
        "atan": lambda: trig.atan(x),
        "atan2": lambda: trig.atan2(x, y) + trig.atan2(x, -1) + trig.atan2(x, 2) + trig.atan2([1, 0, -1], y),
        "normcdf": lambda: cp.nlp.normcdf(5 * x),
        "huber with a scale": lambda: cp.huber(x, 0.7, t=s) + cp.huber(y, t=2),
    }


def ours(problem):
    """The objective at the variables' values, for each setting of the switches that the rows allow."""
    translation = Translation(problem)
    model = translation.problem._model
    point = {k: v for variable in translation.variables.values() for k, v in variable.current_point().items()}
    choices = [[point[symbol]] if symbol in point else [0.0, 1.0] for symbol in model.symbols]
    roots = [root_values(model.graph, np.array(z), 1.0) for z in itertools.product(*choices)]
    return [
        r[0]
        for r in roots
        if np.isfinite(r).all() and (np.where(model.equality, abs(r[1:]), r[1:]) <= 0).all()
    ]


def weighted(expression):
    return cp.Problem(
        cp.Minimize(cp.sum(cp.multiply(np.random.default_rng(0).normal(size=expression.shape), expression)))
    )


def scatter(variables, rng, low, high):
    for variable in variables:
        value = rng.uniform(low, high, variable.shape)
        symmetric = variable.attributes["symmetric"]
        variable.value = (value + value.T) / 2 + (low + 0.7) * np.eye(len(value)) if symmetric else value


@pytest.mark.parametrize("name", ATOMS)
def test_value_and_domain(name):
    rng, expression, inside = np.random.default_rng(1), ATOMS[name](), 0
    problem = weighted(expression)
    for low, high in [(0.1, 0.9), (0.1, 2), (-0.3, 1), (-2, 2), (-2, 2), (-2, -0.1)]:
        scatter(problem.variables(), rng, low, high)
        defined = all(np.max(c.violation()) <= 0 for c in expression.domain)
        if defined and np.isfinite(expression.value).all():
            inside += 1
            assert ours(problem) == [pytest.approx(problem.objective.value, rel=1e-9)]
        else:
            assert ours(problem) == []
    assert inside


@pytest.mark.parametrize(
    "name",
    ["entr", "sqrt", "log", "inv_pos", "rel_entr", "kl_div from constants", "geo_mean", "harmonic_mean"],
)
@pytest.mark.parametrize("at", [([0, 0, 1], [0, 1, 1]), ([0, 0, 0], [0, 0, 0]), ([1, 1, 0], [0, 2, 0])])
def test_the_edge_of_the_domain(name, at):
    problem = weighted(ATOMS[name]())
    x.value, y.value = map(np.array, at)
    expected = problem.objective.value
    assert ours(problem) == ([pytest.approx(expected)] if np.isfinite(expected) else [])


def test_zero_over_zero_is_undefined():
    x.value = np.array([0, 1, 1])
    assert ours(weighted(np.array([0, 1, 2]) / x)) == []


def test_the_tolerance_does_not_reach_across_a_pole():
    for objective, near in [
        (cp.inv_pos(s), -1e-9),
        (cp.quad_over_lin(1, s), -1e-9),
        (trig.tan(s), np.pi / 2 + 1e-9),
    ]:
        problem = Translation(cp.Problem(cp.Minimize(objective))).problem
        assert np.isnan(root_values(problem._model.graph, np.array([near]), 1.0)[0])


def test_logic():
    b = [cp.Variable(boolean=True) for _ in range(3)]
    problem = weighted(cp.hstack([atom(*b) for atom in (cp.logic.And, cp.logic.Or, cp.logic.Xor)] + [~b[0]]))
    for b[0].value, b[1].value, b[2].value in itertools.product([0, 1], repeat=3):
        assert ours(problem) == [pytest.approx(problem.objective.value)]


def test_domains_that_only_the_docstrings_give():
    for expression in (cp.one_minus_pos(x), cp.dist_ratio(x, np.zeros(3), np.full(3, 2))):
        problem = weighted(expression)
        x.value = np.array([0.2, 0.5, 0.9])
        assert ours(problem) == [pytest.approx(problem.objective.value)]
        x.value = np.array([0.9, 0.9, 1.5])
        assert ours(problem) == []


def test_gmatmul():
    positive = cp.Variable((2, 2), pos=True, value=[[0.5, 2], [3, 0.7]])
    problem = weighted(cp.gmatmul(np.array([[1, -2], [0.5, 0]]), positive))
    assert ours(problem) == [pytest.approx(problem.objective.value)]


def test_eye_minus_inv_needs_a_spectral_radius_below_one():
    problem = weighted(cp.eye_minus_inv(M))
    M.value = np.array([[0.2, 0.9], [0.3, 0.4]])
    assert ours(problem) == [pytest.approx(problem.objective.value)]
    M.value = 2 * M.value
    assert ours(problem) == []


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    "build",
    [
        lambda: cp.lambda_max(S3),
        lambda: cp.lambda_sum_largest(S3, 1.5),
        lambda: cp.lambda_sum_largest(cp.Variable((4, 4), symmetric=True), 2),
        lambda: cp.norm(X, 2),
        lambda: cp.norm(S3, "nuc"),
    ],
)
def test_auxiliary_variables_are_exact_in_both_directions(build, sense):
    expression = build()
    (variable,) = expression.variables()
    scatter([variable], np.random.default_rng(2), -1, 1)
    expected, problem = expression.value, cp.Problem(sense(expression), [variable == variable.value])
    assert problem.solve(method="polymodel", workers=1, gap=100) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    "matrix", [[[1, 2], [3, 0.5]], np.diag([1, 3, 2]), [[0, 1, 0], [0, 0, 2], [4, 0, 1]]]
)
def test_pf_eigenvalue_is_the_spectral_radius_even_with_zeros(matrix, sense):
    A = cp.Variable(np.shape(matrix))
    problem = cp.Problem(sense(cp.pf_eigenvalue(A)), [A == np.array(matrix)])  # noqa: SIM300
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(max(abs(np.linalg.eigvals(matrix))))
    assert problem.status == cp.OPTIMAL


def same_as_cvxpy(problem):
    expected = problem.solve(solver=cp.CLARABEL)
    duals = [dual.value for constraint in problem.constraints for dual in constraint.dual_variables]
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(expected, abs=1e-5)
    assert problem.status == cp.OPTIMAL
    return duals, [dual.value for constraint in problem.constraints for dual in constraint.dual_variables]


def test_a_perspective_an_indicator_and_the_relative_entropy_cone():
    u, scale = cp.Variable(2), cp.Variable(nonneg=True, bounds=[0.5, 2])
    cost = cp.perspective(cp.sum_squares(u) + cp.exp(u[0]), scale) + cp.square(u[0])
    same_as_cvxpy(cp.Problem(cp.Minimize(cost + cp.transforms.indicator([u[0] + u[1] == 1, cp.abs(u) <= 3]))))
    same_as_cvxpy(cp.Problem(cp.Minimize(s), [cp.RelEntrConeQuad(u[0], u[1], s, 5, 5), u[1] <= 2, u >= 0.1]))


# Before CVXPY 1.10 a copy of an indicator, which a perspective needs, is broken.
COPIES_INDICATORS = "copy" in vars(cp.transforms.indicator)


def with_a_wall():
    u = cp.Variable(bounds=[-2, 2])
    return u, cp.Variable(nonneg=True, bounds=[1, 2]), cp.transforms.indicator([u >= 1])


def test_an_indicator_is_its_constraints_where_infinity_is_shunned():
    u, scale, wall = with_a_wall()
    for objective, constraints in [
        (cp.Maximize(-u - 2 * cp.exp(wall)), []),
        (cp.Minimize(u), [cp.maximum(wall, u**3) <= 3]),
        *[(cp.Minimize(u + cp.perspective(wall, scale)), [])] * COPIES_INDICATORS,
    ]:
        cp.Problem(objective, constraints).solve(method="polymodel", workers=1)
        assert u.value == pytest.approx(1, abs=1e-5)


def test_an_indicator_is_refused_elsewhere():
    u, scale, wall = with_a_wall()
    for objective, constraints in [
        (cp.Minimize(u + cp.minimum(wall, 0.5)), []),  # whose optimum is at -2
        (cp.Minimize(u + cp.exp(-wall)), []),
        (cp.Minimize(u + u * wall), []),
        (cp.Maximize(wall), []),
        (cp.Minimize(u), [wall >= 1]),
        (cp.Minimize(u + cp.transforms.indicator([wall >= 1])), []),
        *[(cp.Minimize(u - cp.perspective(wall, scale)), [])] * COPIES_INDICATORS,
    ]:
        with pytest.raises(ModelError, match="an indicator must stand"):
            Translation(cp.Problem(objective, constraints))


def test_an_imaginary_product_that_cvxpy_takes_for_real_is_refused():
    z = cp.Variable((1, 1), imag=True)
    product = 1j * cp.kron(np.array([[1j]]), z)
    if not product.is_complex():
        with pytest.raises(ModelError, match="takes it for real"):
            Translation(cp.Problem(cp.Minimize(0), [product == 0]))


@pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="it came with CVXPY 1.10")
@pytest.mark.parametrize("axis", [None, 0, 1])
def test_a_rotated_cone_has_the_duals_of_cvxpy(axis):
    t, u = (cp.Variable(() if axis is None else 2) for _ in range(2))
    data = np.arange(1.0, 7).reshape(2, 3)
    data = data[0] if axis is None else data if axis else data.T
    V = cp.Variable(data.shape)
    cone = cp.RSOC(t, u, V, axis=axis or 0)
    theirs, found = same_as_cvxpy(cp.Problem(cp.Minimize(cp.sum(t + 3 * u)), [cone, V == data]))  # noqa: SIM300
    for one, other in zip(theirs, found, strict=True):
        assert np.shape(one) == np.shape(other) and np.allclose(one, other, atol=1e-3)


def test_matrix_frac_demands_symmetry_as_cvxpy_does():
    rows = [M[0, 1] == 0.5, cp.diag(M) <= 1, cp.abs(M[1, 0]) <= 0.9]
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(cp.Constant([1, -1]), M)), rows)
    assert problem.solve(method="polymodel", workers=1) == pytest.approx(4)
    assert M.value[1, 0] == pytest.approx(0.5)
