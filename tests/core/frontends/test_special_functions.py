"""atan2, the inverse reciprocals, erf and AMPL's own functions, as a user writes them."""

import itertools
import math

import mpmath
import numpy as np
import pytest
import scipy.special
import sympy as sp

import polymodel as pm
from polymodel._graph.ranges import node_ranges

x, y = sp.symbols("x y")
v = pm.Variable(2, "v")
GRID = [-1e150, -2.0, -1e-9, -1e-300, 0.0, 1e-300, 1e-9, 0.5, 2.0, 1e150]


def solved(objective, domain, rows=(), **options):
    result = pm.Problem(objective, domain, rows).solve(workers=1, **options)
    assert result.status == "optimal"
    return result


def test_atan2_has_its_value_on_the_cut_on_the_axes_and_at_the_origin():
    of_sympy, of_numpy = (pm.Problem(pm.minimize(f)) for f in (sp.atan2(y, x), np.arctan2(v[1:], v[:1])[0]))
    for a, b in itertools.product(GRID, repeat=2):
        expected = pytest.approx(math.atan2(b, a), rel=1e-14, abs=1e-30)
        assert of_numpy.evaluate({v: [a, b]}) == expected
        assert of_sympy.evaluate({x: a, y: b}) == expected or a == b == 0
    assert math.isnan(of_sympy.evaluate({x: 0, y: 0}))


def test_an_enclosure_of_atan2_holds_its_values():
    tape = pm.Problem(pm.minimize(np.arctan2(v[1:], v[:1])[0]))._model.graph.tape
    sides = list(itertools.combinations_with_replacement([-2.0, -1e-3, 0.0, 0.5, 3.0], 2))
    for first, second in itertools.product(sides, repeat=2):
        low, high = (end[tape.roots[0]] for end in node_ranges(tape, *np.array([first, second]).T.copy()))
        assert -3.15 < low <= high < 3.15
        for a, b in itertools.product(
            *({*side, min(max(0.0, side[0]), side[1])} for side in (first, second))
        ):
            assert low <= mpmath.atan2(b, a) <= high


@pytest.mark.parametrize("angle", [0, 1, sp.pi / 2, -3, sp.pi])
def test_the_nearest_point_of_a_ray(angle):
    rows = [sp.Eq(sp.atan2(y, x), angle), x**2 + y**2 >= 1]
    along = math.cos(angle) + math.sin(angle)
    result = solved(pm.minimize((x - 1) ** 2 + (y - 1) ** 2), pm.box(-3, 3), rows)
    assert result.value == pytest.approx(2 - along**2 + max(1 - along, 0) ** 2, abs=1e-5)


def test_a_least_value_just_beyond_a_jump_is_approached():
    assert solved(pm.minimize(sp.atan2(y, x) + (x + 1) ** 2 + y**2), pm.box(-3, 3)).bound <= -math.pi
    result = solved(pm.minimize(sp.acot(x) + x**2), pm.box(-1, 1))
    assert result[x] < 0 and result.bound <= -math.pi / 2
    assert solved(pm.minimize(sp.acot(x)), pm.box(0, 0)).value == math.pi / 2


@pytest.mark.parametrize("name", ["asec", "acsc", "acoth", "asech", "acsch", "erf", "erfc"])
def test_a_minimum_is_below_every_sample(name):
    result = solved(pm.minimize((getattr(sp, name)(x) - 0.5) ** 2 + x / 10), pm.box(-4, 4))
    samples = ((t, getattr(mpmath, name)(t)) for t in np.linspace(-4, 4, 400).tolist())
    least = min((value - 0.5) ** 2 + t / 10 for t, value in samples if not mpmath.im(value))
    assert result.bound <= least <= result.value + 1e-2


def test_a_chance_constraint_far_in_the_tail():
    result = solved(
        pm.maximize(v[0] - v[1]),
        None,
        [scipy.special.ndtr(v[:1]) <= 1e-30, scipy.special.ndtr(v[1:]) >= 0.95],
    )
    assert result[v] == pytest.approx(scipy.special.ndtri([1e-30, 0.95]), abs=1e-4)


def test_erf_is_certified_and_listed_but_not_exported(tmp_path):
    problem = pm.Problem(pm.minimize(x**2 - 2 * sp.erf(x) + sp.erfc(x - 1)), pm.box(-4, 4))
    result = problem.solve(certificate=True, gap=1e-3, workers=1)
    assert result.status == "optimal" and {"bound", "point"} <= result.certificate.claims.keys()
    found = problem.solutions(workers=1)
    slope = problem.objective.expression.diff(x)
    assert found.complete and abs(slope.subs(x, found[0][x])) < 1e-9
    with pytest.raises(pm.UnsupportedError, match="erf"):
        problem.to_pyomo()
    with pytest.raises(pm.ModelError, match="erf"):
        problem.write(tmp_path / "model.nl")


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("o79 v0", scipy.special.expit),
        ("o80 v0 n1.852", lambda t: np.sign(t) * abs(t) ** 1.852),
        ("o80 v0 n0.5", lambda t: np.sign(t) * abs(t) ** 0.5),
        ("o80 v0 n2", lambda t: t * abs(t)),
        ("o80 v0 n-1", lambda t: 1 / t if t else math.nan),
        ("o48 v0 o16 n1", lambda t: math.atan2(t, -1)),
        ("o48 v0 v0", lambda t: math.atan2(t, t)),
    ],
)
def test_the_functions_of_ampl(expression, truth, tmp_path):
    header = "g3 1 1 0\n1 0 1 0 0\n0 1\n0 0\n0 1 0\n0 0 0 1\n0 0 0 0 0\n0 1\n0 0\n0 0 0 0 0\nO0 0\n"
    (tmp_path / "in.nl").write_text(header + expression.replace(" ", "\n") + "\nb\n0 -3 3\nk0\nG0 1\n0 0\n")
    pm.read(tmp_path / "in.nl").write(tmp_path / "out.nl")
    for problem in map(pm.read, (tmp_path / "in.nl", tmp_path / "out.nl")):
        for t in (-2.5, 0.0, 0.3):
            assert problem.evaluate({problem.variables[0]: t}) == pytest.approx(truth(t), nan_ok=True)


@pytest.mark.parametrize(("a", "b"), [(2, 1), (-2, 1), (-1, -2), (1, -2)])
def test_ipopt_follows_the_slopes_of_atan2_and_acot(a, b):
    misses = sp.atan2(y, x) - math.atan2(b, a), sp.acot(x) - math.atan(1 / a)
    problem = pm.Problem(pm.minimize(misses[0] ** 2 + misses[1] ** 2), pm.box(-3, 3))
    result = problem.solve("ipopt", start={x: 0.8 * a, y: 1.2 * b})
    assert (result[x], result[y]) == pytest.approx((a, b), abs=1e-3)
