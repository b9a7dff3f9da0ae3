"""The expansions of functions, for a block of terms.

Each is given the facts of its argument and the constant term of that one's model. It writes its own range and
value and, into the work space, its slope, its second derivative, what these leave out, and their rounding.
"""

import math

import numpy as np

from polymodel._graph.operators import dispatch
from polymodel._graph.operators.base import Parameters
from polymodel._graph.tape import COS, EXP, SIN
from polymodel._numerics.jit import subroutine
from polymodel._numerics.margins import LIBRARY_ERROR, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.boxes.models import (
    derivative_range,
    middle,
)
from polymodel_backends.relaxations.boxes.templates import BLOCK

# Where each of a node's facts begins. Constant offsets let the compiler see that they do not overlap.
# The noise is the part of the radius that is due to rounding, and the last four are work space.
LOW, HIGH, LINEAR, QUADRATIC, RADIUS, NOISE, A, B, C, D, END = range(0, 11 * BLOCK, BLOCK)
LARGE = 1e300  # stands for a lower end that has overflowed, which is not infinite


@subroutine
def square(facts: Floats, value: Floats, its: Floats, centre: Floats) -> None:
    for k in range(BLOCK):
        near, far = max(max(its[LOW + k], -its[HIGH + k]), 0.0), max(-its[LOW + k], its[HIGH + k])
        facts[LOW + k] = min(near * near, LARGE) * (1 - 2 * EPS)
        facts[HIGH + k] = far * far * (1 + 2 * EPS)
        value[k] = centre[k] * centre[k]
        facts[A + k], facts[B + k], facts[C + k], facts[D + k] = 2 * centre[k], 2.0, 0.0, EPS * value[k]


@subroutine
def reciprocal(facts: Floats, value: Floats, its: Floats, centre: Floats) -> None:
    """1 / (x + d) is exactly 1 / x - d / x**2 + d**2 / (x**2 (x + d)). No argument is near zero or huge."""
    for k in range(BLOCK):
        low, high, inverse = its[LOW + k], its[HIGH + k], 1 / centre[k]
        least, most, distance = 1 / high, 1 / low, max(high - centre[k], centre[k] - low)
        least, most = least - 2 * EPS * abs(least), most + 2 * EPS * abs(most)
        squared, facts[LOW + k], facts[HIGH + k], value[k] = inverse * inverse, least, most, inverse
        facts[A + k], facts[B + k] = -squared, squared * (least + most)
        facts[C + k] = (
            squared * (0.5 * (most - least) + 4 * EPS * (abs(least) + abs(most))) * distance * distance
        )
        facts[D + k] = EPS * (abs(inverse) + 2 * squared * distance)


@subroutine
def is_moderate(its: Floats, centre: Floats) -> bool:
    """Whether `reciprocal` takes the whole block."""
    count = 0
    for k in range(BLOCK):
        low, high = min(its[LOW + k], centre[k]), max(its[HIGH + k], centre[k])
        count += (max(low, -high) > 1e-50) & (max(-low, high) < 1e50)
    return count == BLOCK


@subroutine
def kink(facts: Floats, value: Floats, its: Floats, centre: Floats, left_slope: float) -> None:
    """It lies between a line through zero and the parallel one through the farther end."""
    for k in range(BLOCK):
        low, high = its[LOW + k], its[HIGH + k]
        facts[LOW + k] = max(max(low, -high if left_slope else 0.0), 0.0)
        facts[HIGH + k] = max(-low if left_slope else 0.0, high)
        chord = min(max((high - left_slope * low) / (high - low), left_slope), 1.0)
        slope = 1.0 if low >= 0 else left_slope if high <= 0 else chord
        half = 0.5 * max((1 - slope) * high, (left_slope - slope) * low) if low < 0 < high else 0.0
        value[k] = slope * centre[k] + half
        facts[A + k], facts[B + k], facts[C + k] = slope, 0.0, half
        facts[D + k] = 2 * EPS * (abs(centre[k]) + half)


@subroutine
def smooth(facts: Floats, value: Floats, its: Floats, x: float, k: int, p: Parameters) -> None:
    """For the one term k."""
    low, high, (left, right) = its[LOW + k], its[HIGH + k], dispatch.domain(p)
    near, far, distance = min(low, x), max(high, x), max(high - x, x - low)
    least, most = math.inf, -math.inf
    if max(low, left) <= min(high, right):
        least, most = dispatch.enclose(p, max(low, left), min(high, right))
    value_error, value[k], slope, slope_error, bend, bend_error = math.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    if p.op in (EXP, SIN, COS) and low <= x <= high:  # each is its own second derivative, but for the sign
        value[k], slope, _ = dispatch.derivatives(p, x)
        value_error = LIBRARY_ERROR * abs(value[k])
        slope_error = LIBRARY_ERROR * abs(slope)
        bend, bend_error = middle(least, most) if p.op == EXP else middle(-most, -least)
        # On a narrow range it is better to keep the second derivative at x, and to bound the third.
        by_third = (most if p.op == EXP else 1.0) * distance / 3 + value_error + UNDERFLOW
        bend = (value[k] if p.op == EXP else -value[k]) if by_third < bend_error else bend
        bend_error = min(bend_error, by_third)
    elif left <= near and far <= right and far - near < math.inf:
        value[k], value_error = middle(*dispatch.enclose(p, x, x))
        slope, slope_error = middle(*derivative_range(p, np.int64(1), x, x))
        bend, bend_error = middle(*derivative_range(p, np.int64(2), near, far))
    facts[LOW + k], facts[HIGH + k], facts[A + k], facts[B + k] = least, most, slope, bend
    facts[C + k], facts[D + k] = (
        0.5 * bend_error * distance * distance,
        value_error + slope_error * distance,
    )
