"""Sums of many like terms, whose Taylor models are made a block at a time, against mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.optimize
import sympy as sp

import polymodel as pm
from polymodel._graph.builder import GraphBuilder
from polymodel_backends.relaxations.boxes import taylor
from polymodel_backends.relaxations.boxes.batch import Findings, Target, ends
from polymodel_backends.relaxations.boxes.labels import Grid, sampling
from polymodel_backends.relaxations.boxes.models import RADIUS, Models
from polymodel_backends.relaxations.boxes.templates import with_templates

x, y, t = sp.symbols("x y t", real=True)
FAR, THIRD = 10**9, sp.Rational(1, 3)
# Each with the range of both variables. The number t runs over a short range, so that no error averages out.
TERMS = {
    "far line": ((x - t * y) / 3 - FAR, (FAR - 1, FAR + 1)),
    "cancelled": (sp.UnevaluatedExpr(x + FAR * t) - FAR * t + y, (0, 1)),
    "difference": (x - t * y, (1, 2)),
    "product": ((x + t) * y, (1, 3)),
    "cubic": ((x * y + t) * (x + y) * y, (0, 2)),
    "cubic turned": ((x + t) * (y**2 + 1), (0, 2)),
    "square": ((x + t * y) ** 2, (-1, 2)),
    "square of a product": ((x * y + t) ** 2, (0, 2)),
    "huge square": (sp.log((x + t * y) ** 2) / 1000, (1e200, 1e201)),
    "exp": (sp.exp(t * x + y), (-1, 2)),
    "overflow": (sp.exp(t * x * y) - sp.exp(x), (-40, 900)),
    "sin": (sp.sin(t * x + y), (-3, 3)),
    "cos": (sp.cos(t * x * y), (-3, 3)),
    "reciprocal": (1 / (x + t * y), (0.1, 3)),
    "poles": (x / (x - t * y) + 1 / (x * y - t) ** 2, (-2, 2)),
    "abs": (sp.Abs(x - t * y), (-0.1, 0.1)),
    "kinks": (sp.Max(x * y, t / 3) - abs(x + t * y), (-1, 2)),
    "domains": (sp.sqrt(x - t * y) + sp.log(x * y + t) + (x + 2) ** t, (-1, 3)),
    "sigmoids": (sp.tanh(t * x - y) * sp.erf(x + t) + (x + t * y) ** 3, (-2, 2)),
    "tiny": (sp.sin(t * x) * sp.exp(y) / 10**280, (-1, 2)),
}
TIMES = [1 + sp.Rational(k, 7000) for k in range(1, 35)]


@pytest.fixture(autouse=True)
def sixty_digits():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def method_for(expression, low, high):
    tape = pm.Problem(pm.minimize(expression))._model.graph.tape
    sides, flags = (np.full(2, float(low)), np.full(2, float(high))), np.zeros((2, 2), dtype=bool)
    method = taylor.Taylor(tape, Grid(*sides, *flags, *sampling(16, 2)))
    assert method._templates
    return method


def value_at(function, point):
    try:
        values = [function(*map(mpmath.mpf, point), mpmath.mpf(time.p) / time.q) for time in TIMES]
    except ZeroDivisionError:
        return None
    return None if any(isinstance(value, mpmath.mpc) for value in values) else mpmath.fsum(values)


@pytest.mark.parametrize("name", TERMS)
def test_the_model_of_a_long_sum_holds_every_value(monkeypatch, name):
    (term, (lower, upper)), rng = TERMS[name], np.random.default_rng(0)
    weight = -THIRD if name in ("square", "cos", "kinks") else THIRD
    method = method_for(
        sp.Add(*(weight * sp.UnevaluatedExpr(term.xreplace({t: at})) for at in TIMES)), lower, upper
    )
    function = sp.lambdify((x, y, t), term, [{"Max": max}, "mpmath"])
    models, root, checked = Models.empty(method._tape, len(method._templates)), method._tape.roots[0], 0
    monkeypatch.setattr(Models, "empty", lambda *_: models)
    for size in (0.5, 0.2, 0.05, 0.01, 1e-7, 1e-15, 0):
        centre, radius = rng.uniform(lower, upper, 2), size * (upper - lower) * rng.uniform(0.3, 1, 2)
        low, high = np.clip([centre - radius, centre + radius], lower, upper)
        rows, found = np.array([[-np.inf, *low, *high]]), Findings.empty(1, 2)
        method.bound(rows, Target(), found)
        for share in [[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.5]][: 5 if size else 1]:
            point = np.clip(low + share * (high - low), low, high).tolist()
            if (value := value_at(function, point)) is None:
                continue
            value, checked = value * weight.p / weight.q, checked + 1
            sides = zip(point, map(mpmath.mpf, low), map(mpmath.mpf, high), strict=True)
            u, v = ((2 * at - a - b) / (b - a) if a < b else 0 for at, a, b in sides)
            model = mpmath.fdot(models.terms[root], [1, u, v, u * u, u * v, v * v])
            assert abs(value - model) <= models.size[root, RADIUS]
            assert models.low[root] <= value <= models.high[root] and found.bound[0] <= value
    assert checked > 5


def test_a_function_of_long_sums_cuts_off_no_point_below_the_cutoff():
    def function(u, v, log=np.log):
        times = np.linspace(1, 1.5, 150)
        return log(((u * np.exp(-times * v) - 1 / times) ** 2).sum() + 1) * abs(u - times * v).sum()

    p, rng = pm.Variable(2), np.random.default_rng(1)
    method = method_for(function(p[:1], p[1:], sp.log), -1, 2)
    for size in (1, 0.3, 0.1, 0.01) * 3:
        low = rng.uniform(-1, 1, 2)
        points = low + size * rng.random((20, 2))
        values = np.array([function(*point) for point in points])
        rows, found, cutoff = (
            np.array([[-np.inf, *low, *low + size]]),
            Findings.empty(1, 2),
            np.median(values),
        )
        method.bound(rows, Target(points[0], cutoff, 0.0), found)
        below, (least, most) = points[values < cutoff], ends(rows, 2)
        assert found.bound[0] <= values.min() and (least <= below).all() and (below <= most).all()
    assert values.min() - found.bound[0] < values.max() - values.min()


def test_a_box_is_closed_where_one_term_has_no_value():
    method = method_for(sp.Add(*(sp.sqrt(x + at * y) for at in TIMES)), -2, 2)
    for left, closed in (-1.004, True), (-1.0, False):
        found = Findings.empty(1, 2)
        method.bound(np.array([[-np.inf, -2, 1, left, 1]]), Target(np.zeros(2), 1e9, 0.0), found)
        assert (found.bound[0] >= 1e9) == closed


def test_partial_sums_that_overflow_prove_nothing():
    signs = [1] * 17 + [-1] * 17
    terms = (sign * sp.UnevaluatedExpr(x + at * y) for sign, at in zip(signs, TIMES, strict=True))
    method, found = method_for(sp.Add(*terms, evaluate=False), 0, 1.5e307), Findings.empty(1, 2)
    method.bound(np.array([[-np.inf, 1.5e307, 0, 1.5e307, 0]]), Target(), found)
    assert found.bound[0] <= 0


SQUARED_LOG = (800 + np.log(2)) ** 2


def _log_of_exponentials(b, u, v, sign):
    return b.apply("log", b.apply("abs", b.sum([b.apply("exp", u), b.apply("exp", v)], [sign, sign])))


@pytest.mark.parametrize(
    ("term", "box", "value"),
    [
        pytest.param(lambda b, u, v: b.product([b.apply("exp", u), v]), [0, 0, 800, 1], 1e9, id="corner"),
        pytest.param(
            lambda *a: a[0].power(_log_of_exponentials(*a, 1), 2), [800] * 4, SQUARED_LOG, id="above"
        ),
        pytest.param(
            lambda *a: a[0].power(_log_of_exponentials(*a, -1), 2), [800] * 4, SQUARED_LOG, id="below"
        ),
    ],
)
def test_the_range_of_a_term_survives_overflow(term, box, value):
    b = GraphBuilder()
    u, v = b.inputs(2).tolist()
    tape = b.graph([u, v], [b.sum([term(b, u, v) for _ in range(32)], [1 / 32] * 32)]).tape
    grid = Grid(np.zeros(2), np.full(2, 800.0), *np.zeros((2, 2), dtype=bool), *sampling(16, 2))
    (summary,) = taylor.Taylor(tape, grid)._summaries(np.array([[-np.inf, *box]]), np.array([True]))[0]
    assert not summary[0] > value and not summary[1] < value


def test_only_terms_that_are_alike_share_a_template():
    b = GraphBuilder()
    u, v = b.inputs(2).tolist()
    shapes = [
        lambda c: b.power(b.sum([u], [1], c), 2),
        lambda c: b.power(b.sum([u], [1], c), 3),
        lambda c: b.power(b.sum([v], [1], c), 2),
        lambda c: b.power(b.sum([u, b.one, v], [1, c, 1]), 2),
        lambda c: b.apply("sin", b.sum([u], [1], c)),
        lambda c: b.apply("cos", b.sum([u], [1], c)),
        lambda c: b.maximum([b.sum([u], [1], c), b.sum([])]),
    ]
    terms = [shape(Fraction(k, 7)) for k in range(1, 41) for shape in shapes] + [u, b.apply("exp", v)]
    tape, templates = with_templates(b.graph([u, v], [b.sum(terms)]).tape)
    assert [len(template.factor) for template in templates] == [40] * 7
    assert tape.n_variables == 9 and len(tape.child) == 10


@pytest.mark.parametrize("loss", ["squares", "deviations"])
def test_a_fit_is_proven(loss):
    times = np.linspace(0, 5, 300)
    seen = 2.5 * times / (0.8 + times) + 0.1 * np.random.default_rng(0).standard_t(4, 300)

    def cost(p):
        residuals = p[:1] * times / (p[1:] + times) - seen
        return (residuals**2 if loss == "squares" else abs(residuals)).sum()

    result = pm.Problem(pm.minimize(cost(pm.Variable(2))), pm.box(0.01, 5)).solve("branch", workers=1)
    local = scipy.optimize.minimize(cost, [2.5, 0.8], method="Nelder-Mead", tol=1e-10).fun
    assert result.status == "optimal" and result.bound <= local <= result.value + 1e-7
