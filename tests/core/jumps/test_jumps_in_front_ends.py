"""Conditions and jumps in arrays, Pyomo, CVXPY and .nl files, against each library's own values."""

import itertools
import math
import pickle
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import polymodel as pm
import polymodel.cvxpy
import polymodel.pyomo
from polymodel._frontends.arrays import as_array
from polymodel._frontends.points import values_at
from polymodel.pyomo._translate import Translation

V = np.array([-2.0, -0.5, 0.0, 1.0, 2.5])
v = pm.Variable(5, "v")


@pytest.mark.parametrize(
    "function",
    [
        lambda a: np.sign(a) + np.floor(a) + 3 * np.ceil(a) + 9 * np.trunc(a),
        lambda a: a % 2 + a % -1.5 + a // 2 + 3 // (a + 5) + np.fmod(a, 2) + np.heaviside(a, 0.25),
        lambda a: np.rint(a) + 3 * np.round(a + 1) + 9 * np.round(a / 2, 1) + np.round(10 * a, -1),
        lambda a: np.where(a > 0, np.log(a), -a),
        lambda a: np.where((a < 1) & (a != 0) | (V > 2), 1, 0) + np.where(~(a >= 0) ^ (V == 1), 2, a),
        lambda a: np.select([a <= -1, a == 0, np.less(0, a)], [1, a, a * a], 7),
        lambda a: np.where(a[2] >= 0, a, 0) + np.where(np.any(a > 2), 1, a) + np.where(np.all(a < 2), 1, a),
        lambda a: np.count_nonzero(a) * a + np.sum(np.logical_or(a <= -2, a >= 1)),
    ],
)
def test_arrays_jump_as_numpy_s_do(function):
    with np.errstate(all="ignore"):
        expected = function(V)
    written = pickle.loads(pickle.dumps(as_array(function(v))))
    assert values_at(written, dict(zip(v.symbols, V, strict=True)).__getitem__) == pytest.approx(expected)


def test_conditions_on_arrays_are_constraints():
    rows = [(v <= -1) | (v >= 1) | (v == 0), np.count_nonzero(v) <= 2]
    result = pm.Problem(pm.minimize(((v - V - 0.25) ** 2).sum()), pm.box(-3, 3), rows).solve(workers=1)
    assert result.status == "optimal" and result[v] == pytest.approx([-1.75, 0, 0, 0, 2.75], abs=1e-3)


def solved(model, **options):
    return pyo.SolverFactory("polymodel", options={"workers": 1, **options}).solve(model).result


@pytest.mark.parametrize("time_limit", [None, 60])
def test_a_disjunction_needs_no_bounds(time_limit):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.either = Disjunction(expr=[[(m.a - 4) ** 2 + m.b**2 <= 1], [m.a**2 + (m.b - 3) ** 2 <= 4, m.a >= 1]])
    m.cost = pyo.Objective(expr=m.a + m.b)
    assert solved(m, time_limit=time_limit).status == "optimal" and pyo.value(m.cost) == pytest.approx(
        4 - math.sqrt(3)
    )
    assert [disjunct.indicator_var.value for disjunct in m.either.disjuncts] == [False, True]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_fixed_nested_disjunct_holds_only_where_the_outer_one_is_chosen(sense):
    m = pyo.ConcreteModel()
    m.x, m.outer, m.other = pyo.Var(bounds=(0, 9)), Disjunct(), Disjunct()
    m.outer.inner = Disjunction(expr=[[m.x == 5], [m.x == 7]])
    m.other.row = pyo.Constraint(expr=m.x == 1)
    m.either = Disjunction(expr=[m.outer, m.other])
    m.outer.inner.disjuncts[0].indicator_var.fix(True)
    m.cost = pyo.Objective(expr=m.x, sense=sense)
    transformed = pyo.TransformationFactory("gdp.bigm").create_using(m)
    assert solved(m).value == pytest.approx(solved(transformed).value)


@pytest.mark.parametrize("reader", ["objective", "row", "bound", "logic", "sibling", "parent"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_nested_indicator_is_free_where_the_outer_disjunct_is_not_chosen(reader, sense):
    m = pyo.ConcreteModel()
    m.x, m.outer, m.other = pyo.Var(bounds=(0, 9)), Disjunct(), Disjunct()
    m.outer.inner = Disjunction(expr=[[m.x == 5], [m.x == 7]])
    m.other.row = pyo.Constraint(expr=m.x == 1)
    m.either = Disjunction(expr=[m.outer, m.other])
    five = m.outer.inner.disjuncts[0]
    m.cost = pyo.Objective(expr=m.x, sense=sense)
    if reader == "objective":
        m.cost.expr -= 9 * five.binary_indicator_var
    elif reader == "row":
        m.row = pyo.Constraint(expr=five.binary_indicator_var >= 1)
    elif reader == "bound":
        five.binary_indicator_var.setlb(1)
    else:
        block = {"logic": m, "sibling": m.other, "parent": m.outer}[reader]
        block.logic = pyo.LogicalConstraint(expr=pyo.atleast(1, five.indicator_var))
    transformed = pyo.TransformationFactory("gdp.bigm").create_using(m)
    assert solved(m).value == pytest.approx(solved(transformed).value)


def test_open_variables_get_the_hull_of_their_cases():
    m, centres = pyo.ConcreteModel(), [(-7, 2), (1, -9), (8, 5)]
    m.v = pyo.Var(range(3), range(2))
    m.discs = Disjunction(
        range(3),
        rule=lambda m, i: [[(m.v[i, 0] - a - i) ** 2 + (m.v[i, 1] - b) ** 2 <= 4] for a, b in centres],
    )
    m.cost = pyo.Objective(expr=sum(m.v[i, 1] for i in range(3)))
    compiled = Translation(m).problem.compile()
    assert compiled.lower[-2:] == pytest.approx([-7, -11]) and compiled.upper[-2:] == pytest.approx([12, 7])
    assert solved(m).status == "optimal" and pyo.value(m.cost) == pytest.approx(-33)


def nested():
    m = pyo.ConcreteModel()
    m.x, m.flag = pyo.Var(bounds=(-4, 4)), pyo.BooleanVar()
    m.left, m.right = Disjunct(), Disjunct()
    m.left.inner = Disjunction(expr=[[m.x == -3], [pyo.inequality(-2, m.x, -1)]])
    m.right.root = pyo.Constraint(expr=pyo.sqrt(m.x) >= 1)
    m.right.logic = pyo.LogicalConstraint(expr=~m.flag)
    m.outer = Disjunction(expr=[m.left, m.right])
    m.link = pyo.LogicalConstraint(expr=m.left.inner.disjuncts[0].indicator_var.equivalent_to(m.flag))
    return m


@pytest.mark.parametrize(("target", "best"), [(-4, -3), (-2.4, -2), (0.1, 1)])
def test_nested_disjunctions_and_their_indicators(target, best):
    m = nested()
    m.cost = pyo.Objective(expr=(m.x - target) ** 2)
    SolverFactory("polymodel", threads=1).solve(m)
    chosen = [d.indicator_var.value for d in (*m.left.inner.disjuncts, m.right)]
    assert m.x.value == pytest.approx(best, abs=1e-6) and chosen == [best == -3, best == -2, best == 1]
    assert m.flag.value is (best == -3)


def test_a_disjunct_that_is_fixed_or_deactivated():
    m = nested()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    m.right.deactivate()
    assert solved(m).value == pytest.approx(9)
    m.flag.fix(True)
    assert solved(m).value == pytest.approx(25) and m.left.indicator_var.value
    m.flag.unfix()
    m.beyond = pyo.Constraint(expr=m.x >= 0)
    found = polymodel.pyomo.conflict(m, workers=1)
    assert found.irreducible and "exactly one of" in str(found) and "is chosen" in str(found)
    m.right.indicator_var.unfix()
    with pytest.raises(pm.ModelError, match="Disjunction outer: its Disjunct right is deactivated"):
        solved(m)


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b, c: a.implies(b & ~c) & (b | c),
        lambda a, b, c: a.xor(b).equivalent_to(c),
        lambda a, b, c: pyo.exactly(2, a, b, c),
        lambda a, b, c: pyo.atmost(1, a, b | c, c) & pyo.atleast(1, a, b),
        lambda a, b, c: a.implies(pyo.exactly(1, b, c)) & ~pyo.atleast(3, a, b, True),
        lambda a, b, c: pyo.lor(pyo.count_if(a, b, c) >= 2, pyo.atmost(0, a, b)),
    ],
)
def test_logical_constraints_admit_what_pyomo_calls_true(rule):
    m = pyo.ConcreteModel()
    m.y = pyo.BooleanVar(range(3))
    m.logic = pyo.LogicalConstraint(expr=rule(*m.y.values()))
    found, expected = polymodel.pyomo.solutions(m, workers=1), []
    for values in itertools.product((False, True), repeat=3):
        m.y.set_values(dict(enumerate(values)))
        expected += [values] * bool(pyo.value(m.logic.expr))
    assert found.complete and sorted(tuple(item.point[y] for y in m.y.values()) for item in found) == expected


def test_pyomo_s_jumps_have_its_values_there_and_back():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 3))
    inner = pyo.Expr_if(m.x == 0, 7, pyo.Expr_if(pyo.inequality(-1, m.x, 0, strict=True), 5, pyo.ceil(m.x)))
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 1, m.x**0.5, inner) + pyo.floor(2 * m.x) - 3 * m.x)
    problem = Translation(m).problem
    back = problem.to_pyomo()
    for t in (-2, -1, -0.5, 0, 0.25, 1, 3):
        back.x.value = m.x.value = t
        expected = pyo.value(pyo.Expr_if(m.x >= 1, abs(m.x) ** 0.5, inner)) + math.floor(2 * t) - 3 * t
        assert problem.evaluate({problem.variables[0]: t}) == pytest.approx(expected)
        assert pyo.value(back.objective) == pytest.approx(expected)
    assert solved(m).value == pytest.approx(math.sqrt(3) - 4) and 2.999 < m.x.value < 3


@pytest.mark.parametrize(("size", "demand", "packs"), [(10, 30, 3), (2.5, 10, 4), (0.3, 3, 10), (12, 36, 3)])
def test_a_demand_that_just_fills_its_packs_needs_no_more(size, demand, packs):
    m, w, x = pyo.ConcreteModel(), cp.Variable(bounds=[demand, 99]), sp.Symbol("x")
    m.x = pyo.Var(bounds=(demand, 99))
    m.packs = pyo.Objective(expr=pyo.ceil(m.x / size) + pyo.Expr_if(m.x / size <= packs, 0, 5))
    assert solved(m).value == packs == pyo.value(m.packs)
    assert cp.Problem(cp.Minimize(cp.ceil(w * (1 / size)))).solve(method="polymodel", workers=1) == packs
    for count in sp.ceiling(x / float(size)), np.ceil(v / size)[0], np.ceil(v * (1 / size))[0]:
        result = pm.Problem(pm.minimize(count), pm.box(demand, 99)).solve(workers=1)
        assert result.status == "optimal" and result.value == packs == result[count]


def test_a_complementarity_reaches_both_its_decimal_limits():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(-1, 1))
    m.either = Complementarity(expr=complements(pyo.inequality(100.2, m.x, 100.3), m.y))
    m.cost = pyo.Objective(expr=pyo.floor(10 * m.x), sense=pyo.maximize)
    assert solved(m).value == 1003


@pytest.mark.parametrize("place", ["bound", "row", "disjunct", "coefficient", "divisor"])
def test_pyomo_s_fractions_are_kept(place):
    m, near = pyo.ConcreteModel(), 2 - Fraction(1, 2**52)
    m.x = pyo.Var(bounds=(0, near if place == "bound" else 2))
    m.cost = pyo.Objective(expr=pyo.floor(10 * m.x), sense=pyo.maximize)
    rows = {"coefficient": 4 * m.x - near * m.x <= 4, "divisor": (m.x + 2) / near <= 2}
    if place == "disjunct":
        m.either = Disjunction(expr=[[m.x <= near], [m.x <= 1]])
    elif place != "bound":
        m.row = pyo.Constraint(expr=rows.get(place, m.x <= near))
    assert solved(m).value == 19


def test_cvxpy_s_jumps():
    w = cp.Variable(5, bounds=[-3, 3])
    for atom in cp.floor, cp.ceil, cp.sign, lambda a: cp.length(a[:3]):
        problem = cp.Problem(cp.Maximize(cp.sum(atom(w))), [w == V])
        assert problem.solve(method="polymodel", workers=1) == problem.objective.value
    problem = cp.Problem(cp.Minimize(cp.length(w)), [cp.sum_squares(w - V[::-1]) <= 4.1])
    assert problem.solve(method="polymodel", workers=1) == 4 and w.value[4] == 0


def nl(tmp_path, objective, logical=()):
    header = f"g3 1 1 0\n1 0 1 0 0 {len(logical)}\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\n"
    segments = [f"L{k} {row}" for k, row in enumerate(logical)]
    body = " ".join([*segments, "O0_0", objective]).replace(" ", "\n").replace("_", " ")
    (tmp_path / "in.nl").write_text(f"{header}{body}\nb\n0 -3 3\nk0\nG0 1\n0 0\n")
    return pm.read(tmp_path / "in.nl")


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("o0 o13 v0 o14 v0", lambda t: math.floor(t) + math.ceil(t)),
        ("o0 o4 v0 n2 o55 v0 n2", lambda t: math.fmod(t, 2) + math.trunc(t / 2)),
        ("o58 o3 v0 n8 n1", lambda t: math.trunc(t / 8 * 10) / 10),
        ("o0 o57 v0 n0 o57 o3 o0 v0 n1 n2 n1", lambda t: round(t) + round((t + 1) / 2, 1)),
        ("o35 o29 v0 n0 o43 v0 n5", lambda t: math.log(t) if t > 0 else 5),
        ("o35 o20 o22 v0 n-0.5 o21 o28 v0 n1 o34 o24 v0 n1 n1 n0", lambda t: t < -0.5 or t > 1),
        ("o35 o72 o23 v0 n0 o30 v0 n0 o73 v0 o29 v0 n1 n1 n0", lambda t: t < 0 or t > 1),
        ("o0 o59 2 o29 v0 n0 o28 v0 n0 o60 3 v0 n1 n0", lambda t: (t > 0) + (t >= 0) + (t in (0, 1))),
        ("o35 o70 2 o74 3 v0 n0 n1 o71 2 o75 2 v0 n-2 o29 v0 n0 n1 n0", lambda t: t == -2 or t > 1),
        ("o35 o62 n2 o59 2 o28 v0 n0 o28 v0 n1 n1 n0", lambda t: t >= 1),
    ],
)
def test_the_jumps_of_ampl(expression, truth, tmp_path):
    problem = nl(tmp_path, expression)
    for t in V.tolist():
        assert problem.evaluate({problem.variables[0]: t}) == pytest.approx(float(truth(t)))


def test_logical_constraints_in_a_file(tmp_path):
    result = nl(tmp_path, "o77 v0", ["o20 o23 v0 n-2 o28 v0 n1", "o30 v0 n1"]).solve(workers=1)
    assert result.status == "optimal" and 1 < result.value < 1 + 1e-6
