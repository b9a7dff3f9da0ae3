import warnings

import cvxpy as cp
import numpy as np
import pytest

from polymodel import ModelError, OptionError, Problem, Result, SolverError
from polymodel.cvxpy._translate import Translation

s = cp.Variable(name="s", bounds=[-2, 2])


class Doubled(cp.exp):
    def numeric(self, values):
        return 2 * np.exp(values[0])


def solve(objective, constraints=(), **options):
    problem = cp.Problem(objective, list(constraints))
    assert problem.solve(method="polymodel", workers=1, **options) == problem.value
    return problem


def test_a_perspective_can_be_switched_off():
    t, on = cp.Variable(bounds=[0, 5]), cp.Variable(boolean=True)
    for gain, least, used in (1, 0, 0), (4, -3, 1):
        problem = solve(cp.Minimize(cp.quad_over_lin(t, on) + on - gain * t))
        assert (problem.status, problem.value, on.value) == (cp.OPTIMAL, pytest.approx(least, abs=1e-5), used)


def test_an_odd_power_is_a_true_power():
    t = cp.Variable(name="t")
    with pytest.warns(UserWarning, match="negative base.* t >= 0 for its power 3. Add that"):
        problem = solve(cp.Minimize(t**3), [t >= -1, t <= 1])
    assert (problem.status, problem.value, t.value) == (cp.OPTIMAL, -1, -1)


POWERS = {
    **{
        f"{degree}{'' if approx else ', exact'}": lambda t, y, degree=degree, approx=approx: (
            cp.power(t, degree, approx=approx) + t,
            [t >= -1],
        )
        for degree in (2, 3, 4, 5, 6, 8)
        for approx in (True, False)
    },
    "unbounded by the base": lambda t, y: (t**3, []),
    "unbounded anyway": lambda t, y: (cp.pos(t**3) - y, [t <= 0]),
    "in a constraint": lambda t, y: (t, [(t + 1) ** 3 <= 1, t >= -3]),
    "one entry": lambda t, y: (cp.sum(cp.hstack([t, y]) ** 3) - y + (y + 1) ** 5, [t >= -1, y >= 0]),
    "barely negative": lambda t, y: (1e4 * t + t**6, [t >= -1e-4]),
    "a positive base": lambda t, y: (t**6 - t, []),
    "at the edge": lambda t, y: ((3 * t - 0.1) ** 3 + t, [3 * t >= 0.1]),
    "a flat minimum": lambda t, y: ((t - 1) ** 6 + (y + 1) ** 6, []),
}


@pytest.mark.parametrize("name", POWERS)
def test_there_is_a_warning_just_where_cvxpy_reads_a_power_otherwise(name):
    cost, constraints = POWERS[name](cp.Variable(), cp.Variable())
    problem = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings(action="ignore"):
        theirs = problem.solve(solver=cp.CLARABEL)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ours = problem.solve(method="polymodel", workers=1)
    expected = [] if ours == pytest.approx(theirs, abs=1e-4) else [True]
    assert ["negative base" in str(warning.message) for warning in caught] == expected


def test_a_problem_that_cvxpy_refuses_has_one_reading():
    assert solve(cp.Minimize(s**3 - s**2)).value == -12


@pytest.mark.parametrize("attribute", ["boolean", "integer"])
@pytest.mark.parametrize(
    ("shape", "indices"),
    [
        ((2, 2), [(0, 0), (1, 0)]),  # its meaning changed in CVXPY 1.10
        ((2, 2), [[0, 1], [1, 1]]),
        ((2, 2), ((0, 0), (1, 0))),
        ((2, 3), np.nonzero([[1, 0, 1], [0, 1, 0]])),
        ((2, 2, 2), [(0, 1, 1), (1, 0, 0), (1, 1, 0)]),
        (3, ([0, 2],)),
        (3, [(1,)]),
        ((), [(0,)]),
    ],
)
def test_partly_whole_variables_are_read_as_cvxpy_s_solvers_read_them(attribute, shape, indices):
    u = cp.Variable(shape, **{attribute: indices})
    weights = 3.0 ** np.arange(u.size).reshape(u.shape)  # so that the value tells the entries
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, u))), [u <= 2.5])
    problem.solve(solver=cp.HIGHS, canon_backend="SCIPY")
    assert solve(problem.objective, problem.constraints).value == pytest.approx(problem.solution.opt_val)


@pytest.mark.parametrize(
    ("shape", "indices"), [(3, [(0,), (2,)]), ((2, 2), [(0, 1)]), ((2, 3), [(0, 0)] * 3)]
)
def test_the_coordinates_that_cvxpy_documents(shape, indices):
    u, expected = cp.Variable(shape, boolean=indices), np.full(shape, 2.5)
    for index in indices:
        expected[index] = 1
    solve(cp.Maximize(cp.sum(u)), [u <= 2.5])
    assert u.value == pytest.approx(expected)


def test_a_convex_function_is_maximised_and_the_statistics_are_filled():
    t = cp.Variable(bounds=[0, 2])
    problem = solve(cp.Maximize(t**2), time_limit=60)
    stats = problem.solver_stats
    assert (problem.status, problem.value, t.value, stats.solver_name) == (cp.OPTIMAL, 4, 2, "polymodel")
    assert isinstance(stats.extra_stats, Result)
    assert 4 <= stats.extra_stats.bound < 4.00001
    assert stats.solve_time == stats.extra_stats.seconds


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"nonneg": True}, [[0, 0.7], [1.9, 0]]),
        ({"nonpos": True}, [[-1.4, 0], [0, -0.2]]),
        ({"boolean": True}, [[0, 1], [1, 0]]),
        ({"integer": True}, [[-1, 1], [2, 0]]),
        ({"boolean": ([0, 1], [0, 0])}, [[0, 0.7], [1, -0.2]]),
        ({"symmetric": True}, [[-1.4, 1.3], [1.3, -0.2]]),
        ({"boolean": None}, [[-1.4, 0.7], [1.9, -0.2]]),
        ({"diag": True}, [[-1.4, 0], [0, -0.2]]),
        ({"bounds": [np.array([[-1, 1], [0, -1]]), 1.5]}, [[-1, 1], [1.5, -0.2]]),
        ({"bounds": [cp.Parameter(value=-1.0), None]}, [[-1, 0.7], [1.9, -0.2]]),
    ],
)
def test_attributes(attributes, expected):
    Y = cp.Variable((2, 2), **attributes)
    solve(cp.Minimize(cp.sum_squares(Y - np.array([[-1.4, 0.7], [1.9, -0.2]]))), [Y >= -3, Y <= 3])
    value = Y.value.toarray() if "diag" in attributes else Y.value
    assert value == pytest.approx(np.array(expected), abs=1e-6)


@pytest.mark.filterwarnings("ignore:Reading from a sparse")  # CVXPY says so after any solve
def test_a_sparse_variable():
    Y = cp.Variable((2, 2), sparsity=([0, 1], [1, 1]), bounds=[-1, 2])
    assert solve(cp.Maximize(cp.sum(Y))).value == 4
    assert Y.value_sparse.toarray().tolist() == [[0, 2], [0, 2]]


def test_constraints_of_each_kind_and_variables_of_one_name():
    u, v = cp.Variable(2, name="u"), cp.Variable(name="u", bounds=[0, 5])
    constraints = [cp.NonNeg(u), u <= [np.inf, 1], cp.sum(u) == 4, v <= u[0]]
    problem = solve(cp.Maximize(cp.prod(u) - v**2), constraints)
    assert problem.value == pytest.approx(3, abs=1e-5)
    assert u.value == pytest.approx([3, 1], abs=1e-5)


def test_a_changed_parameter_is_read_again():
    t, slope = cp.Variable(bounds=[-1, 2]), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(slope * t), [t <= 1])
    problem.solve(solver=cp.CLARABEL)
    assert problem.solve(method="polymodel") == -1
    slope.value = -3.0
    assert problem.solve(method="polymodel", warm_start=True) == -3
    assert problem.constraints[0].dual_value == pytest.approx(3)


@pytest.mark.parametrize(("sense", "value"), [(cp.Minimize, np.inf), (cp.Maximize, -np.inf)])
def test_infeasible(sense, value):
    t = cp.Variable(bounds=[-1, 1], value=0.5)
    problem = solve(sense(t), [t**2 >= 2])
    assert (problem.status, problem.value, t.value) == (cp.INFEASIBLE, value, None)


@pytest.mark.parametrize(("sense", "value"), [(cp.Minimize, -np.inf), (cp.Maximize, np.inf)])
def test_unbounded(sense, value):
    u = cp.Variable(2, value=[1, 1])
    problem = solve(sense(u[0] * u[1]), [u[0] >= 1])
    assert (problem.status, problem.value, u.value) == (cp.UNBOUNDED, value, None)
    assert problem.constraints[0].dual_value is None


def test_a_constant_has_the_shape_that_cvxpy_declares():
    weights = cp.upper_tri(cp.Parameter((3, 3), value=np.arange(9).reshape(3, 3))) + np.ones((3, 1))
    assert solve(cp.Maximize(cp.sum(cp.multiply(weights, cp.Variable((3, 1), bounds=[0, 1]))))).value == 11


def test_infinite_sides():
    u, far = cp.Variable(2, bounds=[0, 1]), np.array([np.inf, 0.5])
    for limit in (
        u - far <= 0,
        far >= u,
        cp.NonNeg(far - u),
        -(far - u) <= u - u,
        u <= cp.minimum(u + 1, far),
    ):
        assert solve(cp.Maximize(cp.sum(u)), [limit]).value == pytest.approx(1.5)
        assert limit.dual_value == pytest.approx([0, 1])
    for impossible in (u >= far, u == far, u == -far):
        assert solve(cp.Maximize(cp.sum(u)), [impossible]).status == cp.INFEASIBLE


def test_cvxpy_s_harmless_keywords_pass():
    keywords = {
        "gp": False,
        "qcp": True,
        "best_of": 3,
        "ignore_dpp": True,
        "requires_grad": False,
        "canon_backend": "SCIPY",
    }
    assert solve(cp.Minimize(s), solver=None, **keywords).value == -2


@pytest.mark.parametrize("keyword", [{"solver": cp.SCS}, {"gp": True}, {"requires_grad": True}, {"eps": 1}])
def test_a_keyword_that_matters_is_not_ignored(keyword):
    with pytest.raises(OptionError, match=next(iter(keyword))):
        solve(cp.Minimize(s), **keyword)


@pytest.mark.parametrize("keyword", ["verbose", "solver_verbose"])
def test_verbose_prints_the_log(keyword, capsys):
    solve(cp.Minimize(s))
    assert capsys.readouterr().out == ""
    solve(cp.Minimize(s), **{keyword: True})
    assert "presolve" in capsys.readouterr().out.lower()


def test_a_point_without_proof_is_not_optimal(unproven_options):
    u = cp.Variable(3, bounds=[-1, 1])
    with pytest.warns(UserWarning, match="not proven optimal"):
        problem = solve(cp.Minimize(u[0] * u[1] + u[1] * u[2] + u[0] * u[2]), **unproven_options)
    assert problem.status == cp.USER_LIMIT
    assert problem.value == pytest.approx(problem.objective.value)


def test_no_point_and_no_proof_is_an_error_of_both_libraries(unproven_options):
    u = cp.Variable(3, bounds=[-1, 1])
    with pytest.raises(cp.SolverError, match="no feasible point") as caught:
        solve(
            cp.Minimize(u[0]),
            [u[0] * u[1] + u[1] * u[2] + u[0] * u[2] <= -1.1],
            time_limit=0.1,
            **unproven_options,
        )
    assert isinstance(caught.value, SolverError)
    assert u.value is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda t: (cp.perspective(t**2, cp.Variable(nonneg=True)), []), "positive lower bound"),
        (lambda t: (cp.suppfunc(x := cp.Variable(), [x <= 1])(t), []), "SuppFuncAtom is not supported"),
        (lambda t: (t, [t + np.inf <= np.inf]), "one infinity from another"),
        (lambda t: (t / cp.Parameter(value=0.0), []), "divisor is zero"),
        (lambda t: (cp.Parameter(name="price") * t, []), "price: the Parameter has no value"),
        (
            lambda t: (t + cp.Variable(bounds=[cp.Parameter(name="low"), 1]), []),
            "low: the Parameter has no value",
        ),
        (lambda t: (t, [t <= np.nan]), "NaN"),
        (lambda t: (cp.real(cp.cumprod(cp.hstack([1j * t, t])))[0], []), "takes no complex argument"),
        (lambda t: (cp.pf_eigenvalue(t * np.ones((7, 7))), []), "up to 6 rows"),
        (lambda t: (cp.sum(cp.Variable(3, boolean=[0, 2])), []), "for each axis"),
        (lambda t: (cp.sum(cp.Variable(3, integer=[(3,)])), []), r"do not fit its shape \(3,\)"),
        (lambda t: (cp.sum(cp.logic.Or(~cp.Variable(2, boolean=[(0,)]), True)), []), "only part of"),
        (
            lambda t: (cp.matrix_frac(cp.hstack([t, t]), cp.Constant(np.diag([1, -1e-17]))), []),
            "semidefinite",
        ),
        (lambda t: (t, [cp.SOC(np.ones(4), t * np.ones((3, 2, 2)))]), "rows or columns"),
        (lambda t: (cp.convolve(t**0, t), []), "free of variables"),
        (lambda t: (t * cp.lambda_max(cp.Parameter((2, 2), value=np.tri(2))), []), "not symmetric"),
        (lambda t: (Doubled(t), []), "Doubled is not supported"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(build, message):
    t = cp.Variable(bounds=[0, 1], value=0.25)
    objective, constraints = build(t)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with pytest.raises(ModelError, match=message):
        problem.solve(method="polymodel")
    assert (t.value, problem.status, problem.value) == (0.25, None, None)


def test_a_misspelt_option():
    with pytest.raises(OptionError, match="time_limit"):
        solve(cp.Minimize(s), timelimit=1)


def test_integer_bounds_are_not_rounded():
    t = cp.Variable(2, bounds=[np.array([2**53 + 1, 0]), 2**60 + 1])
    bounds = Translation(cp.Problem(cp.Minimize(t[0]))).problem.domain.bounds
    assert list(bounds.values()) == [(2**53 + 1, 2**60 + 1), (0, 2**60 + 1)]


def test_a_translation_stops_at_the_time_limit(monkeypatch):
    monkeypatch.setattr("polymodel._plugins._GRACE_SECONDS", 0.0)
    monkeypatch.setattr(Problem, "solve", None)
    with pytest.raises(cp.SolverError, match=r"\(time_limit\)"):
        solve(cp.Minimize(s), time_limit=0)


def test_the_translation_s_time_comes_off_the_limit(monkeypatch):
    limits, original = [], Problem.solve

    def noting(problem, **options):
        limits.append(options["time_limit"])
        return original(problem, **options)

    monkeypatch.setattr(Problem, "solve", noting)
    stats = solve(cp.Minimize(s), time_limit=600).solver_stats
    assert 600 - stats.setup_time <= limits[0] < 600


def test_a_constraint_that_is_listed_twice_has_cvxpy_s_own_dual():
    x = cp.Variable(2)
    row = x[0] + x[1] >= 2
    for how in ({"solver": cp.CLARABEL}, {"method": "polymodel", "workers": 1}):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), [row, row]).solve(**how)
        assert row.dual_value == pytest.approx(1, abs=1e-5)
