"""What each operator declares of itself, against its values in exact or high-precision arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from polymodel._graph import tape
from polymodel._graph.operators import OPERATORS
from polymodel._graph.operators.base import Basis, Function, Node
from polymodel._graph.operators.shapes import Shapes
from polymodel._graph.reals import Reals

PARAMETERS = {
    tape.ZERO_POWER: [(0, 1), (0, 0.5)],
    tape.INVERSE_POWER: [(k, -k) for k in (1, 2, 3, 4)],
    tape.REAL_POWER: [(0, real) for real in (-2.5, -0.5, 0.25, 0.5, 1.5, 2.5)],
}
CASES = [
    (op, *parameters)
    for op, row in OPERATORS.items()
    if isinstance(row, Function)
    for parameters in PARAMETERS.get(
        op, [(k, 1) for k in (2, 3, 4, 5)] if isinstance(row, Basis) else [(0, 1)]
    )
]
GRID = np.arange(-64, 65) / 8


def values_of(op, degree, real, points):
    reals = Reals(192)
    for x in points:
        try:
            value = OPERATORS[op].rational(reals, Node([Fraction(x)], [Fraction(real)], degree))
            yield float(reals.interval(value).mid)
        except ArithmeticError:
            yield np.nan


@pytest.mark.parametrize(("op", "degree", "real"), CASES)
def test_an_operator_has_the_shape_that_it_declares(op, degree, real):
    shapes = Shapes(np.array([op]), np.array([degree]), np.array([float(real)]))
    values = np.array(list(values_of(op, degree, real, GRID)))
    for low, high in (-8, 8), (-8, 0), (0, 8):
        inside = (low <= GRID) & (high >= GRID) & ~np.isnan(values)
        slopes = np.diff(values[inside]) / np.diff(GRID[inside])
        for claim, changes in (shapes.slope, slopes), (shapes.curvature, np.diff(slopes)):
            (sign,) = claim(np.array([low]), np.array([high]))
            assert (sign * changes >= 0).all()
            # It declares all that holds, but for what holds of one degree only, or beside a jump.
            exempt = op in (tape.CHEBYSHEV, *tape.JUMPS)
            assert sign or exempt or not len(changes) or changes.min() < 0 < changes.max()
    assert shapes.even[0] == np.array_equal(values, values[::-1], equal_nan=True)
    assert shapes.whole[0] == (np.nan_to_num(values) % 1 == 0).all()
    left, middle, right = values_of(op, degree, real, [-1e-6, 0, 1e-6])
    assert shapes.pole[0] == np.isnan(middle)
    assert shapes.kink[0] == (abs(left - 2 * middle + right) > 1e-7 and op not in tape.JUMPS)
    assert (op in tape.NOT_NEGATIVE) == np.isnan(values[GRID < 0]).all()
    assert (op in tape.PARTIAL) == np.isnan(values).any()


def test_a_curvature_is_not_claimed_where_the_exponent_rounds_to_one():
    shapes = Shapes(np.array([tape.REAL_POWER, tape.SUM]), np.array([0, 0]), np.array([1.0, 1.0]))
    assert not shapes.curvature(np.ones(2), np.full(2, 2.0)).any()
