"""Each step of the convex bound, against rationals or many digits."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import sparse

from polymodel._graph.tape import SUM, VARIABLE, Tape
from polymodel_backends.relaxations.conic import program as kinds
from polymodel_backends.relaxations.conic.blocks import floors, least_of_functions
from polymodel_backends.relaxations.conic.bound import Lagrangian, curvature
from polymodel_backends.relaxations.conic.definite import split
from polymodel_backends.relaxations.conic.dependence import repeats
from polymodel_backends.relaxations.conic.forms import Forms
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable
from polymodel_backends.relaxations.conic.perspectives import NEARLY_ONE, Perspective
from polymodel_backends.relaxations.conic.program import Program
from polymodel_backends.relaxations.conic.terms import excesses

exactly = np.frompyfunc(Fraction, 1, 1)


def inexact(mid, radius=0.0):
    mid = np.array(mid, dtype=float)
    return Inexact(sparse.csr_array(mid), sparse.csr_array(radius * np.abs(mid)))


def a_member(matrix, rng):
    signs = rng.choice([-1, 1], matrix.mid.shape).astype(object)
    return exactly(matrix.mid.toarray()) + signs * exactly(matrix.radius.toarray())


def program(cost, rows, *, equations=0, norm=0, function=None, lower=-math.inf, quadratic=None, slack=0.0):
    """The last column is the constant."""
    n, m, count = len(cost), len(rows), int(function is not None)
    return Program(
        inexact([cost]),
        inexact(np.zeros((n, n)) if quadratic is None else quadratic),
        inexact(rows),
        np.full(m, slack),
        np.append(np.broadcast_to(lower, n - 1), 1.0),
        np.append(np.full(n - 1, math.inf), 1.0),
        n - 1,
        equations,
        m - equations - norm - 2 * count,
        np.array([norm] * (norm > 0), dtype=int),
        np.array([function] * count, dtype=int),
        np.ones(count),
    )


def bound(program, z, y):
    with np.errstate(all="ignore"):
        return Lagrangian(program, curvature(program.quadratic), np.append(z, 1.0), 1.0).bound(np.array(y))


@pytest.mark.parametrize("radius", [0.0, 1e-3])
def test_inexact_matrices_hold_the_exact_results(radius):
    rng = np.random.default_rng(0)
    a, b = (inexact(rng.normal(size=(6, 6)), radius) for _ in range(2))
    vector, spread = rng.normal(size=6), np.full(6, radius)
    for _ in range(20):
        left, right = a_member(a, rng), a_member(b, rng)
        for found, true in (a.times(b), left @ right), (a.plus(b), left + right):
            assert np.all(abs(exactly(found.mid.toarray()) - true) <= exactly(found.radius.toarray()))
        mid, error = a.dot(vector, spread)
        moved = exactly(vector) + rng.choice([-1, 1], 6).astype(object) * exactly(spread)
        assert np.all(abs(exactly(mid) - left @ moved) <= exactly(error))


def test_products_that_could_underflow_are_refused():
    with pytest.raises(Unsuitable):
        inexact([[1e-200]]).times(inexact([[1e-200]]))


@pytest.mark.parametrize(("rank", "radius"), [(8, 0.0), (3, 0.0), (8, 1e-6)])
def test_what_a_split_leaves_is_diagonally_dominant(rank, radius):
    rng = np.random.default_rng(rank)
    factor = rng.normal(size=(8, rank)) / 3
    matrix = inexact(factor @ factor.T, radius)
    root, rest = split(matrix, [1e-9])
    root, true = exactly(root.toarray()), a_member(matrix, rng)
    left = (true + true.T) / 2 - root @ root.T - np.diag(exactly(rest))
    assert np.all(2 * left.diagonal() >= abs(left).sum(axis=1))
    assert rest.min() > -1e-11 - 100 * radius


FUNCTIONS = {
    "exp": (kinds.EXPONENTIAL, 1, mpmath.exp, lambda r: mpmath.log(-r), [-1]),
    "log": (kinds.LOGARITHM, 1, lambda u: -mpmath.log(u), lambda r: 1 / r, [1]),
    "entropy": (kinds.ENTROPY, 1, lambda u: u * mpmath.log(u), lambda r: mpmath.exp(-r - 1), [-1, 1]),
    "quartic": (kinds.POWER, 4, lambda u: u**4, lambda r: -mpmath.sign(r) * mpmath.cbrt(abs(r) / 4), [-1, 1]),
    "root": (kinds.POWER, 0.5, lambda u: -mpmath.sqrt(u), lambda r: 1 / (4 * r * r), [1]),
    "inverse": (kinds.POWER, -1, lambda u: 1 / u, lambda r: 1 / mpmath.sqrt(r), [1]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_functions_floor_is_just_below_its_least_value(name):
    kind, exponent, f, stationary, signs = FUNCTIONS[name]
    a, sizes = np.exp(np.random.default_rng(0).normal(size=(2, 40)))
    for sign in -1, 1:
        found = least_of_functions(np.full(40, kind), np.full(40, float(exponent)), a, sign * sizes)
        if sign not in signs:
            assert np.all(found == -math.inf)
            continue
        with mpmath.workdps(50):
            for weight, slope, floor in zip(
                *(map(mpmath.mpf, v) for v in (a, sign * sizes, found)), strict=True
            ):
                u = stationary(slope / weight)
                least = weight * f(u) + slope * u
                assert least - 1e-8 * (1 + abs(least)) <= floor <= least


def test_floors_hold_for_the_whole_box_of_multipliers():
    rows, y = np.eye(2), np.array([1.0, -0.9])
    cone, signs = program([0, 0], rows, norm=2), program([0, 0], rows)
    assert floors(cone, y, np.full(2, 0.04), 1.0) is not None
    assert floors(cone, y, np.full(2, 0.06), 1.0) is None
    assert floors(signs, abs(y), np.full(2, 0.8), 1.0) is not None
    assert floors(signs, abs(y), np.full(2, 0.95), 1.0) is None
    entropy = program([0, 0], rows, function=kinds.ENTROPY)
    assert floors(entropy, y, np.array([0.0, 0.1]), 1.0).sum() == pytest.approx(-1.0)


def test_any_multipliers_bound_a_linear_program_with_free_columns():
    """The first four rows are tight at `best`, and their multipliers make the cost exactly."""
    rng, close = np.random.default_rng(0), 0
    for noise in [0.0, 1e-12, 1e-6, 1.0] * 5:
        matrix, best = rng.integers(-9, 10, (7, 4)), rng.integers(-9, 10, 4)
        y = np.append(rng.integers(1, 9, 4), [0, 0, 0])
        rows = np.column_stack([matrix, (y == 0) - matrix @ best]) * 3
        found = bound(
            program([*y @ matrix, 0], rows),
            best + noise * rng.normal(size=4),
            y / 3 + noise * rng.normal(size=7),
        )
        assert found <= y @ matrix @ best
        close += found > y @ matrix @ best - 1e-3
    assert close >= 14


def test_a_residual_on_a_free_column_is_never_ignored():
    # x + (1 + 2^-52) y falls without end along x + y = 0.
    assert bound(program([1, 1 + 2.0**-52, 0], [[1, 1, 0]], equations=1), [0, 0], [1.0]) == -math.inf
    # The exact multiplier of the second row is just below zero.
    assert bound(program([1, 1 - 2.0**-53, 0], [[1, 1, 0], [0, 1, 0]]), [0, 0], [1.0, 1e-3]) == -math.inf
    assert bound(program([1, 1 + 2.0**-10, 0], [[1, 1, 0], [0, 1, 0]]), [0, 0], [1.0, 1e-3]) > -1e-9


def test_a_pinned_bound_pays_for_the_multipliers_it_does_not_know():
    # The least x with c x >= 1, for any c within a thousandth of 1.
    loose = program([1, 0], [[1, -1]])._replace(
        rows=Inexact(*map(sparse.csr_array, ([[1.0, -1]], [[1e-3, 0]])))
    )
    assert 0.99 < bound(loose, [0.0], [1.0]) <= 1 / 1.001


def test_curvature_absorbs_a_residual_and_its_lack_is_paid_for():
    bowl = program([2, 0], [[0, 1]], quadratic=np.diag([1.0, 0]))
    assert -1 - 1e-4 < bound(bowl, [3.0], [0.0]) <= -1
    saddle = np.array([[1, -1 - 2.0**-50, 0], [-1 - 2.0**-50, 1, 0], [0, 0, 0]])
    saddle = program([0, 0, 0], [[1, 0, 0], [0, 1, 0]], quadratic=saddle)
    assert bound(saddle, [0, 0], [1e-3, 1e-3]) == -math.inf
    boxed = saddle._replace(lower=np.array([0, 0, 1.0]), upper=np.array([2.0**20, 2.0**20, 1]))
    assert -1 < bound(boxed, [0, 0], [0.0, 0.0]) <= -(2.0**-9)


def test_a_concave_column_is_not_pinned():
    cap = program([1, 0], [[1, 0]], quadratic=np.diag([-1.0, 0]))
    with np.errstate(all="ignore"):
        assert Lagrangian(cap, np.array([-1.0, 0]), np.array([0, 1.0]), 1.0).bound(np.ones(1)) == -math.inf


def test_the_convex_bound_allows_rows_their_slack():
    assert 0.74 < bound(program([1, 0], [[1, -1]], slack=0.25), [1.0], [1.0]) <= 0.75


def test_of_twin_columns_one_pins_the_other():
    twins = program([1, -1, 0], [[3, -3, -1]])
    assert 1 / 3 - 1e-12 < bound(twins, [0, 0], [0.3]) <= Fraction(1, 3)
    # These have the same mark in doubles, or are equal only in their midpoints.
    assert not repeats(inexact([[1, 1e-30], [1, 2e-30]])).any()
    assert bound(twins._replace(rows=inexact([[3, -3, -1]], 1e-17)), [0, 0], [0.3]) == -math.inf


@pytest.mark.parametrize("left", [[[0.1, 0]], [[1, 2.0**-60]]])
def test_a_single_product_or_sum_rounds(left):
    left, right = inexact(left), inexact([[0.3], [1]])
    found, true = left.times(right), exactly(left.mid.toarray()) @ exactly(right.mid.toarray())
    assert 0 < abs(Fraction(found.mid[0, 0]) - true[0, 0]) <= found.radius[0, 0]


def test_a_perspective_has_a_floor_only_inside_its_dual_cone():
    """The least of exp(u) - u is 1."""
    cone = program([0, 0, 0], np.eye(3), function=kinds.EXPONENTIAL)
    cone, y = cone._replace(inequalities=0, scaled=np.array([0])), np.array([1, -1, -0.99])
    assert -1e-99 < floors(cone, y, np.array([0, 0, 0.009]), 1.0).sum() <= 0
    assert floors(cone, y, np.array([0, 0, 0.011]), 1.0) is None


def test_a_column_that_others_make_exactly_is_pinned_by_them():
    def least(last, radius=0.0):
        valley = program([1, 1, 3, 0], [[1, 0, 1, -1], [0, 1, last, -1]])
        rows = Inexact(valley.rows.mid, sparse.csr_array([[0, 0, radius, 0], [0, 0, 0, 0]]))
        return bound(valley._replace(rows=rows), [1, 1, 0], [0.9, 1.1])

    assert 2 - 1e-12 < least(2) <= 2
    assert least(2 + 2.0**-51) == least(2, 1e-17) == -math.inf


def test_short_numbers_add_up_exactly_and_no_others_do():
    assert not inexact([[3, -0.5]]).times(inexact([[5], [7]])).radius.count_nonzero()
    assert inexact([[2.0**60, 1]]).times(inexact([[1], [1]])).radius[0, 0] >= 1
    many = inexact(np.full((1, 9001), 1024 - 2.0**-10))
    found, true = many.times(many.transposed()), 9001 * Fraction(many.mid[0, 0]) ** 2
    assert 0 < abs(Fraction(found.mid[0, 0]) - true) <= found.radius[0, 0]


def test_columns_that_differ_only_in_a_held_row_are_no_twins():
    """With its multiplier at 1/2, the two gradients cannot both be zero."""
    pair = Lagrangian(program([1, 1, 0], [[1, 1, -1], [1, 0, 0]]), np.zeros(3), np.ones(3), 1.0)
    assert pair._pin(np.array([0.5, 0.5]), np.arange(3) < 2, held=np.array([False, True])) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mean_is_at_least_what_its_rounded_power_shows(sign):
    entry = Perspective(0, 0, 0, kinds.POWER, Fraction(1, 2), sign * NEARLY_ONE)
    (weight,), (excess,) = excesses([entry], np.array([1e308]))
    with mpmath.workdps(50):
        for mean in map(mpmath.mpf, ("1e-2000", "1e-300", 0.3, 1, 7, "1e308")):
            power = mean ** (1 + mpmath.mpf(float(entry.excess)))
            assert float(weight) * power + float(excess) >= -mean


def test_a_child_that_occurs_twice_in_a_sum_has_its_weights_added_with_a_radius():
    integers = [np.array(part) for part in ([VARIABLE, SUM, SUM], [0, 0, 0, 2], [0, 0])]
    tape = Tape(*integers, np.array([1, 2.0**-60]), np.zeros(2), np.zeros(3, int), np.array([2]), 1)
    form = Forms(tape, 3)(tape.roots)
    assert form.mid[0, 0] == 1 and form.radius[0, 0] >= 2.0**-60


@pytest.mark.parametrize("exact_side", [0, 1])
def test_a_product_keeps_the_radius_of_either_factor(exact_side):
    factors = [inexact([[2.0]], 0.0 if side == exact_side else 0.25) for side in (0, 1)]
    assert factors[0].times(factors[1]).radius[0, 0] >= 1
