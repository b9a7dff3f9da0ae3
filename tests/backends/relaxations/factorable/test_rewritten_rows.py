"""Hidden cones, cancelling sums and eliminated variables, against exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import lifted, prove, read, value_of

import polymodel as pm
from polymodel_backends.relaxations.factorable.cancelling import add_cancelling_sums
from polymodel_backends.relaxations.factorable.definitions import eliminate_defined
from polymodel_backends.relaxations.factorable.hyperbolas import rewrite_hyperbolas
from polymodel_backends.relaxations.factorable.lifting import Row

x, y, z = sp.symbols("x y z")
U, Q, Z = (0,), (1,), (2,)
QUEUE = {U + Q: 1, U + Z: 1, Q + Z: -1}  # u (q + z) <= q z
GRID = list(itertools.product([Fraction(k, 2) for k in range(-4, 5)], repeat=3))


def with_rows(rows, lower=(0, 0, 0)):
    """Three variables up to 2, under these forms <= 0."""
    lifting = read(pm.Problem(pm.minimize(x + y + z), pm.box(-2, 2)))
    lifting.lower[:] = map(float, lower)
    lifting.rows = [Row(form, False, 0.0) for form in rows]
    return lifting


def feasible(lifting):
    inside = [p for p in GRID if all(v >= low for v, low in zip(p, lifting.lower, strict=False))]
    return [p for p in inside if all(value_of(lifting, row.form, p) <= 0 for row in lifting.rows)]


def rewrites(lifting):
    """Whether the first row changes. It must keep its values, and the columns' bounds must hold."""
    old, points = lifting.rows[0].form, feasible(lifting)
    finished(rewrite_hyperbolas(lifting))
    new = lifting.rows[0].form
    assert all(value_of(lifting, old, p) == value_of(lifting, new, p) for p in GRID[::7])
    for column, least in enumerate(lifting.lower):
        assert all(value_of(lifting, {(column,): 1}, p) >= least for p in points)
    return new != old


@pytest.mark.parametrize(
    ("rows", "lower", "expected"),
    [
        ([QUEUE, {U: 1, Z: -1}], (0, 0, 0), True),
        ([QUEUE], (0, 0, 0.5), True),
        ([QUEUE], (0, 0, 0), False),  # q = z = 0 < u lies on the other nappe
        ([QUEUE, {U: -1, Z: 1}], (0, 0, 0), False),
        ([QUEUE], (-2, -2, -2), False),
        ([{U + Q: 1, Q: -3, U: 3}], (0, 0, 0), True),  # q (3 - u) >= 3 u
        ([{U + Q: -1, Q: 3, U: -3}], (0, 0, 0), False),  # the outside of that
        ([{U + Q: 1, Q: -3, U: 1, (): -4}], (0, -2, 0), False),  # (3 - u) (q + 1) >= -1
        ([{U + Q: -1, Z + Z: -1, U: -1}], (0, 0, 0), False),
        ([{U + Q: -1, Z: 1}], (0.5, 0.5, 0), False),
    ],
    ids=lambda value: str(value) if isinstance(value, bool) else "",
)
def test_only_one_nappe_of_a_hidden_cone_is_rewritten(rows, lower, expected):
    assert rewrites(with_rows(rows, lower)) == expected


def test_random_hyperbolas_keep_their_points():
    random, count = np.random.default_rng(0), 0
    for _ in range(40):
        a, b, c, d, e, f = (
            Fraction(int(k), 3) for k in random.integers(1, 7, 6) * random.choice([1, 1, -1], 6)
        )
        form = {U + Q: -a, U + Z: b, Q + Z: c, Z + Z: d * d}
        count += rewrites(with_rows([form, {U: e, Z: f}], random.choice([0, 0.5, 1, -1], 3)))
    assert count > 3


def test_a_hyperbola_that_is_missed_by_a_hair_is_left_with_its_leeway():
    assert not rewrites(with_rows([{U + U: 1, Q: 2 + 1e-12, Q + Z: -1}], (-1, 1, 0)))


def test_queues_in_perspective_form_are_proven_at_the_root():
    """Each server's queue is load / (1 - load), so two that share a load of 1 have queues of 1."""
    loads, queues = sp.symbols("u:2"), sp.symbols("q:2")
    opened = sp.symbols("z:2", integer=True)
    rows = [sp.Eq(sum(loads), 1)]
    for u, q, on in zip(loads, queues, opened, strict=True):
        rows += [u * q + on * u - on * q <= 0, u <= on]
    bounds = dict.fromkeys(loads + opened, (0, 1)) | dict.fromkeys(queues, (0, 100))
    result = prove(pm.Problem(pm.minimize(sum(queues) + sum(opened)), pm.Hypercube(bounds), rows), gap=1e-4)
    assert result.status == "optimal" and result.bound <= 4 == pytest.approx(result.value, rel=1e-4)
    assert result.details["nodes"] <= 3


def test_cancelling_sums_follow_from_their_rows():
    random, count = np.random.default_rng(1), 0
    for _ in range(30):
        signs = random.choice([-1, 1], 2).tolist()
        rows = [
            {U: s * a, Q: -s * a, (): b}
            for s, a, b in zip(signs, (0.1, Fraction(2, 3)), (0.05, -1), strict=True)
        ]
        lifting = with_rows([rows[0] | {Z: 0.3}, rows[1]], (-2, -2, 0))
        lifting.binary[2] = lifting.integer[2] = True
        lifting.rows[1] = lifting.rows[1]._replace(equality=bool(random.integers(2)))
        exact = [
            p for p in feasible(lifting) if not (lifting.rows[1].equality and value_of(lifting, rows[1], p))
        ]
        finished(add_cancelling_sums(lifting))
        for row in lifting.rows[2:]:
            assert row.implied and not row.equality and row.form.keys() <= {Z, ()}
            assert all(value_of(lifting, row.form, p) <= 0 for p in exact)
            count += 1
    assert count > 10


def test_a_distance_and_a_big_m_row_give_an_implied_row():
    apart = sp.Symbol("apart", integer=True)
    rows = [z >= x - y, z >= y - x, x - y >= 3 - 20 * (1 - apart)]
    domain = pm.Hypercube({x: (0, 9), y: (0, 9), z: (-9, 9), apart: (0, 1)})
    _, model = lifted(pm.Problem(pm.minimize(z**3 - 40 * apart + x * y), domain, rows))
    assert sorted(np.diff(model.rows.start)[model.implied]) == [1, 2]


@pytest.mark.parametrize("relation", [sp.Eq, sp.Le])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_an_equality_that_makes_the_objective_convex_is_substituted(relation, sign):
    problem = pm.Problem(pm.minimize(x * y), pm.box(-9, 9), [relation(3 * y, sign * 2 * x + 1)])
    lifting = read(problem)
    finished(eliminate_defined(lifting))
    assert ((0, 1) not in lifting.objective) == (relation is sp.Eq and sign > 0)
    for v in map(Fraction, range(-3, 4)):
        point = [v, (sign * 2 * v + 1) / 3]
        assert value_of(lifting, lifting.objective, point) == math.prod(point)


def test_a_variance_written_with_its_own_variables_is_proven_at_the_root():
    n, random = 8, np.random.default_rng(2)
    root = random.integers(-3, 4, (n, n))
    covariance = sp.Matrix(root.T @ root + np.eye(n, dtype=int))
    share, risk = sp.Matrix(sp.symbols(f"s:{n}")), sp.Matrix(sp.symbols(f"r:{n}"))
    rows = [sp.Eq(sum(share), 1), *(sp.Eq(entry, 0) for entry in covariance * share - risk)]
    bounds = dict.fromkeys(share, (-9, 9)) | dict.fromkeys(risk, (-999, 999))
    result = prove(pm.Problem(pm.minimize(share.dot(risk)), pm.Hypercube(bounds), rows), gap=1e-5)
    least = 1 / sum(covariance.inv())
    assert result.status == "optimal" and result.bound <= least and result.details["nodes"] <= 10
    assert result.value == pytest.approx(float(least), abs=1e-5)
