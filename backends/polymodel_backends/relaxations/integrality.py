"""Objective integrality: where the objective takes only evenly spaced values, a bound rises to the next one.

The spacing is read exactly from the graph, or guessed from a quadratic's rounded coefficients. Only the guess
sees through an offset, or through terms such as k (k - 1) / 2.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._graph.operators import interpret
from polymodel._graph.operators.base import Node, Operator
from polymodel._numerics.exact import round_down
from polymodel._numerics.margins import INFLATE
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._quadratic import Quadratic
from polymodel_backends.tree import Target

# The graph is read in the interpreter, and must not hold up a step.
_MOST_EDGES = 30_000
# A bound less than a whole step below the best value is rounded up to it.
_ALMOST = 0.99


class Lattice(NamedTuple):
    """Every value lies within `error` of origin + spacing * (an integer)."""

    origin: Fraction
    spacing: Fraction
    error: Fraction

    def raised(self, bound: float) -> Fraction:
        index = math.ceil((Fraction(bound) - self.error - self.origin) / self.spacing)
        return max(Fraction(bound), self.origin + index * self.spacing - self.error)

    def sufficient(self, target: float) -> float:
        """A bound that is raised to the target or beyond."""
        index = math.ceil((Fraction(target) + self.error - self.origin) / self.spacing)
        return min(target, float(self.origin + (index - Fraction(999, 1000)) * self.spacing + self.error))


def objective_step(problem: CompiledProblem) -> Fraction | None:
    """A number of which every value of the objective is a whole multiple, if one is evident."""
    tape = problem.tape
    root = int(tape.roots[0])
    if problem.graph.irrational or not problem.integer.any() or tape.start[root + 1] > _MOST_EDGES:
        return None
    steps = [Fraction(1) if whole else None for whole in problem.integer]
    return interpret(tape, steps, _step, problem.graph.exact_weight, range(root + 1))[root] or None


def _step(operator: Operator, node: Node) -> Fraction | None:
    step = None if None in node.operands else operator.step(node)
    # Nested powers would lengthen it without end.
    return step if step is not None and max(step.denominator, step.numerator >> 1000) < 10**18 else None


def rounded_up(bound: float, step: Fraction | None) -> float:
    """The best bound that follows from `bound` for multiples of `step`."""
    if step is None or not abs(bound) < 1e300:
        return bound
    return round_down(Lattice(Fraction(0), step, Fraction(0)).raised(bound))


def stepped_cutoff(value: float, cutoff: float, step: Fraction | None) -> float:
    """A lower cutoff, nearly a step below the best value, if a bound there rises to `cutoff` or beyond."""
    if step is None:
        return cutoff
    lower = value - _ALMOST * float(step)
    return lower if lower < cutoff <= rounded_up(lower, step) else cutoff


def find_lattice(form: Quadratic) -> Lattice | None:
    """With u = -1 + 2k / steps, the form is a combination of the integers k_i k_j, k_i (k_i - 1) / 2 and k_i.

    The spacing is a guess at the common divisor of their coefficients. What it leaves over goes into the
    error, so a poor guess costs strength and never validity.
    """
    steps, n = form.steps, len(form.steps)
    if not steps.all():
        return None
    stride, slope = 2 / steps, form.gradient(-np.ones(n))
    curvature = form.square * stride**2
    coefficient = np.concatenate(
        (form.coupling * stride[form.first] * stride[form.second], 2 * curvature, slope * stride + curvature)
    )
    spacing = _common_divisor(np.unique(np.abs(coefficient)))
    if spacing is None:
        return None
    largest = np.concatenate((steps[form.first] * steps[form.second], steps**2 / 2, steps))
    leftover = np.abs(coefficient - spacing * np.rint(coefficient / spacing))
    error = INFLATE * float(leftover @ largest) + 16 * (n + 16) * EPS * form.mass
    if not error < spacing / 4:
        return None
    origin = math.fsum(np.concatenate((-form.linear, form.square, form.coupling)))
    return Lattice(Fraction(origin), Fraction(spacing), Fraction(error))


def _common_divisor(sizes: np.ndarray) -> float | None:
    noise = 1e-12 * sizes[-1]
    sizes = sizes[sizes > noise]
    divisor = float(sizes[-1]) if len(sizes) else 0.0
    while divisor > 1e5 * noise:
        misfits = sizes[np.abs(sizes - divisor * np.rint(sizes / divisor)) > noise]
        if len(misfits) == 0:
            return divisor
        parts = Fraction(misfits[0] / divisor).limit_denominator(10**7)
        nearer = (Fraction(misfits[0] / divisor).limit_denominator(10**k) for k in range(1, 7))
        parts = next((p for p in nearer if abs(p * divisor - misfits[0]) <= noise), parts)
        if parts.denominator == 1:
            break
        divisor /= parts.denominator
    return None


def stepped_target(run: Run, step: Fraction | None) -> Target:
    """What the run's best point makes a tree's target, if values come in such steps."""
    if (best := run.best) is None:
        return Target()
    cutoff = stepped_cutoff(run.value, run.cutoff, step)
    return Target(best, cutoff, run.value - cutoff, run.slack_share)
