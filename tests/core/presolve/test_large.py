"""What presolve does in doubles, or leaves undone, so that a large model takes little time."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import polymodel as pm
from polymodel._compiler import view
from polymodel._graph.accurate import root_values
from polymodel._model.builder import ModelBuilder
from polymodel._numerics.exact import round_down, round_up
from polymodel._presolve import growth
from polymodel._presolve.draft import Draft, Infeasible, as_bound
from polymodel._presolve.singletons import rows_to_bounds

THIRD = Fraction(1, 3)
NUMBERS = [-1, 0, 0.1, Fraction(1, 10), round_down(THIRD), THIRD, round_up(THIRD), 1, 3]


def assert_box_matches(draft):
    assert draft.box()[0].tolist() == list(map(round_down, draft.lower))
    assert draft.box()[1].tolist() == list(map(round_up, draft.upper))


def test_lines_in_one_variable_give_their_exact_bounds():
    generator = random.Random(0)
    for _ in range(400):
        builder, (low, high) = ModelBuilder(), sorted(generator.choices([*NUMBERS, -9, 9], k=2))
        x = builder.variable("x", low, high)
        for _ in range(generator.randint(1, 4)):
            slope, root = generator.choice([1, -1, 1, -1, 2, -3, 3]), generator.choice(NUMBERS)
            side = slope * root if generator.random() < 0.5 else generator.choice(NUMBERS)
            builder.constrain(builder.sum([x], [slope]), upper=side)
            root = Fraction(side) / slope
            low, high = (low, min(high, root)) if slope > 0 else (max(low, root), high)
        try:
            draft = rows_to_bounds(Draft.of(builder.model(x), 0.0))
        except Infeasible:
            assert low > high
            continue
        assert (draft.lower, draft.upper, len(draft.origin)) == ((low,), (high,), 0)
        assert_box_matches(draft)


@pytest.mark.parametrize("digits", [310, 323, 400])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_slope_below_the_doubles_is_not_taken_for_its_rounding(digits, sign):
    builder, slope = ModelBuilder(), Fraction(sign, 10**digits)
    x = builder.variable("x", -5, 5)
    builder.constrain(builder.sum([x], [slope]), upper=slope * Fraction(3, 2))
    model = builder.model(builder.sum([x], [slope]))
    draft = rows_to_bounds(Draft.of(model, 0.0))
    assert (*draft.lower, *draft.upper) == ((-5, 1.5) if sign > 0 else (1.5, 5))
    value = root_values(model.graph, np.array([1e300]), 0.0)[0]
    assert value == pytest.approx(float(slope * Fraction(1e300)), rel=1e-15, abs=0)


def test_narrowing_to_doubles_agrees_with_fractions():
    builder, generator = ModelBuilder(), random.Random(0)
    for j in range(300):
        builder.variable(
            f"x{j}", *sorted([generator.choice(NUMBERS), generator.choice([*NUMBERS, math.inf])])
        )
    draft = Draft.of(builder.model(builder.one), 0.0)
    ends = np.array([sorted(generator.choices(NUMBERS, k=2)) for _ in range(300)], dtype=float).T
    low, high = np.clip(ends, *draft.box())
    quick = draft.narrowed_to(low, high)
    exact = draft.narrowed({j: (as_bound(low[j]), as_bound(high[j])) for j in range(300)})
    assert (quick.lower, quick.upper) == (exact.lower, exact.upper) != (draft.lower, draft.upper)
    assert_box_matches(quick)
    assert_box_matches(exact)


def test_growth_gives_up_on_like_rows_but_finds_the_ellipse_among_them(monkeypatch):
    expanded, monomials = [], growth.monomials
    monkeypatch.setattr(growth, "monomials", lambda exact: expanded.append(1) or monomials(exact))
    x, (a, b) = pm.Variable(300, "x"), sp.symbols("a b")
    rows = [x[2:] == x[1:-1] * x[:-2] + 1, a**2 + a * b + b**2 - a <= 3]
    draft = growth.bound_by_growth(Draft.of(pm.Problem(pm.minimize(a), constraints=rows)._model, 0.0))
    assert np.isfinite(draft.box()).all(axis=0).sum() == 2 and len(expanded) < 100


def test_the_costs_of_a_large_linear_program_are_not_substituted():
    x, t = pm.Variable(1200, "x"), sp.Symbol("t")
    rows = [x[::2] + x[1::2] == 1, x[0] ** 2 <= t]
    problem = pm.Problem(pm.minimize(pm.sum(x) + t), constraints=rows)
    assert [problem.variables[j] for j in np.flatnonzero(problem._presolve().draft.removed)] == [t]


def test_a_large_linear_program_is_not_expanded_even_without_a_time_limit(monkeypatch):
    x, compiled, compile_root = pm.Variable(1200, "x"), [], view._compile_root
    monkeypatch.setattr(view, "_compile_root", lambda *parts: compiled.append(1) or compile_root(*parts))
    result = pm.Problem(pm.maximize(pm.sum(x)), pm.box(0, 1), [x[1:] + x[:-1] <= 1]).solve()
    assert (result.status, round(result.value, 6), compiled) == ("optimal", 600, [])
