"""Tangent planes of the perspectives w = s f(u / s) of a convex integer model. They hold in every node."""

import math
from typing import NamedTuple

from polymodel._numerics.jit import subroutine
from polymodel_backends.relaxations.conic.blocks import FORMULA_ERROR
from polymodel_backends.relaxations.conic.program import ENTROPY, EXPONENTIAL

# A plane touches where its coefficients stay within about this factor of 1.
_LOG_STEEPEST = math.log(1e6)


class Perspective(NamedTuple):
    """weight * w + excess >= s f(u / s), for three columns and a function of the conic `Program`."""

    w: int
    u: int
    s: int
    kind: int
    exponent: float
    weight: float
    excess: float


@subroutine
def plane(kind: int, p: float, u: float, s: float) -> tuple[float, float]:
    """(a, c) with a t + c <= f(t) for every t, and tight near u / s. c is proven for that very a."""
    t = u / max(s, 1e-12)
    if kind == EXPONENTIAL:
        a = math.exp(min(max(t, -_LOG_STEEPEST), _LOG_STEEPEST))
        return a, a * (1 - math.log(a)) - FORMULA_ERROR * a * (1 + abs(math.log(a)))
    most = _LOG_STEEPEST / max(abs(p), abs(p - 1))
    distance = abs(t) if p > 1 else t
    logarithm = min(max(math.log(max(distance, 1e-300)), -most), most)
    if kind == ENTROPY:
        a = logarithm + 1
        return a, -math.exp(a - 1) * (1 + FORMULA_ERROR)
    size = abs(p) * math.exp((p - 1) * logarithm)
    value = size * (size / abs(p)) ** (1 / (p - 1)) * (1 - 1 / p)
    a, c = (math.copysign(size, t), -value) if p > 1 else (-size, value)
    return a, c - FORMULA_ERROR * abs(c)
