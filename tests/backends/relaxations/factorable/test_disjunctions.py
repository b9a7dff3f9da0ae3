"""Cuts for a choice among binaries, against every vertex of every case in exact rationals."""

import itertools
import math
from fractions import Fraction as F

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import activities, lifted
from lp_cases import plain

import polymodel as pm
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable import disjunctions
from polymodel_backends.relaxations.factorable.disjunctions import Cases, find_choices, separate_choice
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.probing import exact_limit
from polymodel_backends.relaxations.factorable.propagation import wake_all
from polymodel_backends.relaxations.factorable.separation import Separation

x, y = sp.symbols("x y")
z = sp.symbols("b:3", integer=True)
BOX = [(1, 0, 4), (-1, 0, 3), (0, 1, 4), (0, -1, 3)]


def lp_for(objective, rows):
    domain = pm.Hypercube({x: (-3, 4), y: (-3, 4), **dict.fromkeys(z, (0, 1))})
    compiled, model = lifted(pm.Problem(pm.minimize(objective), domain, rows))
    lp = FactorableLP(model)
    lp.set_cutoff(math.inf, 0.0)
    wake_all(lp.domain)
    assert lp.propagate()
    return compiled.symbols, lp


def vertices(lines):
    """Of a x + b y <= c."""
    for (a, b, c), (d, e, f) in itertools.combinations(lines, 2):
        if determinant := F(a * e - b * d):
            u, v = (c * e - b * f) / determinant, (a * f - c * d) / determinant
            if all(p * u + q * v <= r for p, q, r in lines):
                yield u, v


@np.errstate(all="ignore")
@pytest.mark.parametrize("exactly_one", [False, True])
def test_disjunctive_cuts_keep_every_vertex_of_every_case(exactly_one):
    rng, cuts = np.random.default_rng(int(exactly_one)), 0
    for trial in range(12):
        # With a denominator, too many different ones for the rows to be scaled to exact doubles.
        numbers = rng.integers(-(2**30), 2**30, (3, 2, 3)).tolist()
        over = (lambda: int(rng.integers(2**29, 2**30))) if trial % 2 else (lambda: 2**30)
        cases = [[(F(a, over()), F(b, over()), F(abs(c), 2**31)) for a, b, c in case] for case in numbers]
        rows = [
            a * x + b * y <= c + 20 * (1 - on) for on, case in zip(z, cases, strict=True) for a, b, c in case
        ]
        symbols, lp = lp_for(x + y, [*rows, sp.Eq(sum(z), 1) if exactly_one else sum(z) <= 1])
        separation = Separation(lp)
        assert finished(separation.probe())
        out = separation._implications.rows
        cuts += out.count[0]
        for k, case in enumerate(cases if exactly_one else [*cases, []]):
            for u, v in vertices([*case, *BOX]):
                values = {x: u, y: v, **{on: int(k == i) for i, on in enumerate(z)}}
                point = [values[symbol] for symbol in symbols]
                assert all(low <= total for low, total, _ in activities(out, point))
                assert all(
                    low <= t <= high for t, (low, high) in zip(point, lp.box().T.tolist(), strict=True)
                )
    assert cuts > 150


@np.errstate(all="ignore")
def test_binaries_that_can_be_chosen_together_get_no_cut():
    symbols, lp = lp_for(x + y, [x - y >= 2 - 20 * (1 - on) for on in z] + [sum(z) <= 2])
    out = simplex.new_rows(99, 999)
    separate_choice(lp, np.array([symbols.index(on) for on in z]), out)
    assert not find_choices(lp) and not out.count[0]


def test_a_disjunctive_cut_asks_no_more_than_each_case_has():
    """Column 0 is d, and 1 to 3 are the members. The last one's slope is too small to be kept."""
    rng, (_, lp) = np.random.default_rng(2), lp_for(x + y + sum(z), [sum(z) <= 1])
    for _ in range(30):
        least, out = rng.normal(size=4) * [1e-3, 1e3, 1, 1], simplex.new_rows(1, 9)
        least[2] = least[3] - rng.choice([0, 1e-12])
        columns, unused = np.zeros(4, np.int64), np.empty(0)
        cases = Cases(np.arange(1, 4), unused, unused, least, least - 99, columns, np.ones(4), unused)
        plain(disjunctions._add_cut)(cases, 1, lp.domain, out)
        for d, chosen in zip(least.tolist(), np.eye(4, 3, dtype=int).tolist(), strict=True):
            ((low, total, _),) = activities(out, [F(d), *chosen])
            assert low <= total < low + 1e-9


def test_big_m_rows_get_the_bound_of_their_hull():
    """Each of 20 units has one of three yields. Its best is the second, for 4 * (0.75 - 0.5) - 0.5."""
    rows, profit, domain = [], 0, {}
    for unit in range(20):
        feed, product = sp.symbols(f"feed{unit} product{unit}")
        modes = sp.symbols(f"mode{unit}_:3", integer=True)
        rows += [
            product <= rate * feed + 50 * (1 - on) for on, rate in zip(modes, (0.5, 0.75, 1), strict=True)
        ]
        rows.append(sp.Eq(sum(modes), 1))
        profit += product - feed / 2 - modes[1] / 2 - 2 * modes[2]
        domain |= {feed: (0, 4), product: (0, 4), **dict.fromkeys(modes, (0, 1))}
    result = pm.Problem(pm.maximize(profit), pm.Hypercube(domain), rows).solve("branch", without="HiGHS")
    assert result.status == "optimal" and result.value == pytest.approx(10)
    assert result.details["statistics"]["separators"]["disjunctions"]["successes"] >= 20


@np.errstate(all="ignore")
def test_a_rows_exact_limit_pays_for_its_rounded_coefficients():
    """Far along a row whose terms cancel, the rounded entries miss its own limit at points that meet it."""
    rng, missed = np.random.default_rng(3), 0
    for _ in range(6):
        a, b = (F(*rng.integers(2**60, 2**61, 2).tolist()) for _ in "ab")
        problem = pm.Problem(pm.minimize(x * y), pm.box(-1000, 1000), [a * x - b * y >= 0])
        compiled, model = lifted(problem)
        lp = FactorableLP(model)
        lp.set_cutoff(math.inf, 0.0)
        sign = 1 if lp.rows.lower[1] > -math.inf else -1
        limit = plain(exact_limit)(lp.domain, lp.rows, lp.errors, 1, float(sign))
        for t in (-400, 400):
            point = [{x: t * b, y: t * a}[symbol] for symbol in compiled.symbols]
            total = sign * list(activities(lp.rows, [*point, 0]))[1][1]
            missed += total < -1e-20
            assert -1e-11 < limit <= total
    assert missed >= 6
