"""Only true symmetries are taken, and their orderings keep an equally good point of each."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import prove

import polymodel as pm
from polymodel_backends.relaxations import symmetry
from polymodel_backends.relaxations.symmetry import Check, find_symmetry

x, y, z = sp.symbols("x y z")
i = sp.Symbol("i", integer=True)
TINY = sp.Rational(1, 10**40)


def swaps(objective, rows=(), domain=None):
    """Whether exchanging the first two variables passes the check."""
    compiled = pm.Problem(pm.minimize(objective), domain or pm.box(-2, 2), list(rows)).compile()
    assert compiled.n_constraints == len(rows)
    return Check(compiled).is_symmetry(np.array([1, 0, *range(2, compiled.n_variables)]))


@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        (x * y + sp.pi * (x**3 + y**3), []),
        ((x - y) ** 2 + sp.cos(x - y) + abs(x - y), []),
        (x * y, [sp.Eq(x**3 - y**3, 0)]),
        (x * y * z, [x * z <= y, y * z <= x]),
    ],
)
def test_a_symmetry_is_seen_through_signs_and_the_order_of_rows(objective, rows):
    assert swaps(objective, rows)


@pytest.mark.parametrize(
    ("objective", "rows"),
    [
        (x**2 - y**2, []),
        (sp.sin(x - y), []),
        ((x - y) ** 3 + x * y, []),
        (sp.exp(z * sp.sin(x - y)) + sp.exp(z * (x - y)), []),
        (sp.exp(z * (x - y)), []),
        (x**4 + y**6, []),
        (sp.exp(x) + sp.tanh(y), []),
        (x**3 / 3 + y**3 * (sp.Rational(1, 3) + TINY), []),
        (sp.log(3) * x**3 + sp.log(3 + TINY**5) * y**3, []),
        ((x + 3) ** sp.Rational(1, 3) + (y + 3) ** (sp.Rational(1, 3) + TINY), []),
        (x * y, [x**3 <= y**3]),
        (x * y * z, [x * z <= y, sp.Eq(y * z, x)]),
    ],
)
def test_a_near_symmetry_is_refused(objective, rows):
    assert not swaps(objective, rows)


def test_variables_of_unlike_ranges_or_kinds_are_not_exchanged():
    assert not swaps(x * y, domain=pm.Hypercube({x: (-1, 1), y: (-2, 1)}))
    assert not swaps(x * y, domain=pm.Hypercube({x: (-1, 1), y: (-1, 2)}))
    assert not swaps(i * y)


def test_what_the_colours_cannot_tell_apart_is_left_to_the_check():
    objective = x**3 / 3 + y**3 * (sp.Rational(1, 3) + TINY)
    assert not finished(find_symmetry(pm.Problem(pm.minimize(objective), pm.box(-1, 1)).compile())).levels


def colouring(edges, colours):
    """The least weight of edges whose ends share a colour; and that, by trying all."""
    n = 1 + max(max(a, b) for a, b, _ in edges)
    pick = np.array(sp.symbols(f"c:{n}(:{colours})", integer=True)).reshape(n, colours)
    cost = sum(w * (pick[a] @ pick[b]) for a, b, w in edges)
    every = itertools.product(range(colours), repeat=n)
    least = min(sum(w for a, b, w in edges if c[a] == c[b]) for c in every)
    return pm.Problem(pm.minimize(cost), pm.box(0, 1), [sp.Eq(sum(row), 1) for row in pick]), least


RING = [(k, (k + 1) % 5, 1) for k in range(5)]
# A ring of six and two triangles look alike to colour refinement.
LOOKALIKES = [(k, (k + 1) % 6, 1) for k in range(6)]
LOOKALIKES += [(base + k, base + (k + 1) % 3, 1) for base in (6, 9) for k in range(3)]


@pytest.mark.parametrize(("edges", "colours", "order"), [(RING, 3, 60), (LOOKALIKES, 2, None)])
def test_each_point_has_an_ordered_twin(edges, colours, order):
    compiled = colouring(edges, colours)[0].compile()
    found, random = finished(find_symmetry(compiled)), np.random.default_rng(0)
    assert found.levels and order in (None, np.prod([len(level.orbit) for level in found.levels]))
    for point in random.random((50, compiled.n_variables)):
        twin = found.ordered(point)
        assert all(twin[high] >= twin[low] for high, low in found.orderings)
        assert compiled.value(twin) == pytest.approx(compiled.value(point))
        rows = [np.sort(p.reshape(-1, colours).sum(axis=1)) for p in (point, twin)]
        assert rows[0] == pytest.approx(rows[1])


def test_a_true_symmetry_that_moves_an_earlier_leader_is_not_used(monkeypatch):
    def turn(self, colours, source, target):
        return (np.arange(3) + target - source) % 3

    monkeypatch.setattr(symmetry._Refiner, "matching", turn)
    found = finished(find_symmetry(pm.Problem(pm.minimize(x * y * z), pm.box(-1, 1)).compile()))
    assert found.orderings == [(0, 1), (0, 2)]


def test_a_long_chain_is_given_up_within_the_budget():
    chain = sp.symbols("v:600")
    rows = [a**2 <= b for a, b in itertools.pairwise(chain)]
    compiled = pm.Problem(pm.minimize(sp.Add(*chain)), pm.box(-1, 1), rows).compile()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(symmetry, "_BUDGET", 1e-3)
        assert sum(find_symmetry(compiled)) < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_symmetric_problems_keep_their_minimum(seed):
    random = np.random.default_rng(seed)
    weights = random.integers(-2, 4, 3).tolist()
    edges = [(k, (k + step) % 6, w) for step, w in enumerate(weights, 1) for k in range(6) if w]
    problem, least = colouring(edges, 3)
    for result in prove(problem), problem.solve():
        assert result.status == "optimal" and Fraction(result.bound) <= least == round(result.value)
