"""Curves worth checking, in the presolved variables. Doubles sift them, so a bounded model pays little."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.asymptotics import Asymptotics
from polymodel._graph.derivatives import forward
from polymodel._graph.germs import CONSTANT, Germ, constant, is_exact, value_at
from polymodel._graph.graph import reachable
from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.operators.shapes import Shapes
from polymodel._graph.projection import violation
from polymodel._graph.ranges import node_ranges
from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Floats
from polymodel._presolve.presolved import Presolved
from polymodel._solve.unbounded.proof import inner_bounds

Curve = list[Germ]

# A coordinate of this size may be running away.
_FAR = 1e4
# How many variables are tried on their own, random directions, and poles with how many variables each.
_AXES, _DIRECTIONS, _POLES, _POLE_VARIABLES = 20, 20, 4, 3
_SAMPLED_TIMES = (1e3, 1e8, 1e20, 1e60)
_LP_SECONDS = 1.0
_RAY = (1, 0)


def simplest(number: float, accuracy: float = 1e-9) -> Fraction:
    """A short fraction that is this close, or else the number itself."""
    for denominator in 1, 12, 1000, 10**6:
        short = Fraction(number).limit_denominator(denominator)
        if abs(short - Fraction(number)) <= accuracy * max(1.0, abs(number)):
            return short
    return Fraction(number)


class Guesses:
    def __init__(self, presolved: Presolved) -> None:
        self._presolved, self._problem = presolved, presolved.compiled
        free, draft = presolved.free.tolist(), presolved.draft
        self._lower, self._upper = (
            [ends[j] for j in free] for ends in inner_bounds(draft.lower, draft.upper)
        )
        self._down, self._up = np.isinf(self._problem.lower), np.isinf(self._problem.upper)
        self._generator = np.random.default_rng(0)

    def near(self, x: Floats) -> Iterator[Curve]:
        """From a point, which need not be feasible."""
        if (self._down | self._up).any():
            yield from self._plain_rays(self._presolved.snap(self._problem.centre))
            yield from self._linear_ray(x)
            yield from self._escapes(x)
            yield from self._plain_rays(x)
        yield from self._poles(x)

    def _curve(self, x: Floats, direction: Floats | None = None, accuracy: float = 1e-9) -> Curve:
        """x + t * direction, in short fractions."""
        ends = zip(x.tolist(), self._lower, self._upper, strict=True)
        curve = []
        for value, low, high in ends:
            checkpoint()
            curve.append(constant(min(max(simplest(value, accuracy), low), high)))
        for j, change in enumerate(() if direction is None else direction.tolist()):
            if change and (slope := simplest(change, accuracy)):
                curve[j][_RAY] = slope, slope
        return curve

    def _linear_ray(self, x: Floats) -> Iterator[Curve]:
        """With all else held, the linear variables make an LP or a MILP. Another LP finds its ray."""
        problem, forms = self._problem, LinearForms(self._problem.graph)
        linear = np.ones(len(x), dtype=bool)
        linear[forms.nonlinear_in_roots()] = False
        if not (linear & (self._down | self._up)).any() or not problem.n_constraints:
            return
        x = np.where(linear, 0.0, x)
        cost, rows = np.where(linear, problem.value_and_gradient(x)[1], 0.0), problem.constraint_values(x)
        jacobian = problem.jacobian(x)
        jacobian.data = np.where(linear[jacobian.indices], jacobian.data, 0.0)
        if not (cost.any() and np.isfinite([*cost, *rows, *jacobian.data]).all()):
            return
        below = np.where(problem.equality, 0.0, -math.inf)
        cone = np.where(linear & self._down, -1.0, 0.0), np.where(linear & self._up, 1.0, 0.0)
        cost /= np.abs(cost).max()
        direction = LinearProgram(jacobian, (below, 0 * rows), cone, _LP_SECONDS).solution(cost)
        if direction is None or not cost @ direction < -1e-12:
            return
        box = np.where(linear, problem.lower, 0.0), np.where(linear, problem.upper, 0.0)
        program = LinearProgram(jacobian, (below - rows, -rows), box, _LP_SECONDS)
        if (base := program.solution(0 * cost, problem.integer & linear)) is not None:
            yield self._curve(self._presolved.snap(x + base), direction)

    def _escapes(self, x: Floats) -> Iterator[Curve]:
        """Through a point that has run away: a ray, and curves on which each coordinate is a power of t."""
        escaping = np.where(x > 0, self._up, self._down)
        if (size := np.abs(x[escaping]).max(initial=0.0)) < _FAR:
            return
        far = escaping & (np.abs(x) > math.sqrt(size))
        for accuracy in 1e-2, 1e-6, 1e-12:
            yield self._curve(self._presolved.snap(np.where(far, 0.0, x)), far * x / size, accuracy)
        for degree, accuracy in (1, 1e-3), (2, 1e-3), (3, 1e-3), (4, 1e-3), (2, 1e-12):
            t, curve = size ** (1 / degree), self._curve(x, accuracy=accuracy)
            for j in np.flatnonzero(x).tolist():
                k = round(math.log(abs(x[j]), t))
                if abs(k) <= 2 * degree and (escaping[j] if k > 0 else self._lower[j] <= 0 <= self._upper[j]):
                    c = simplest(float(x[j] / t**k), accuracy)
                    curve[j] = {(k, 0): (c, c)} if c else {}
            yield curve

    def _plain_rays(self, x: Floats) -> Iterator[Curve]:
        """Along axes and at random, for a descent that no local search would see."""
        generator, n = self._generator, len(x)
        axes = generator.permutation(np.flatnonzero(self._down | self._up))[:_AXES]
        directions = [sign * (np.arange(n) == j) for j in axes for sign in (1.0, -1.0)]
        directions += list(generator.integers(-3, 4, (_DIRECTIONS * (n > 1), n)).astype(float))
        for direction in directions:
            checkpoint()
            direction *= np.where(direction > 0, self._up, self._down)
            points = [x + t * direction for t in _SAMPLED_TIMES]
            if self._falls(points) and any(violation(self._problem, point) <= 1 for point in points):
                yield self._curve(x, direction)

    def _falls(self, points: list[Floats]) -> bool:
        """Whether the last values that doubles hold fall by ever more."""
        values = np.array([self._problem.value(point) for point in points])
        values = values[~np.isnan(values)]
        falls = -np.diff(values[: 1 + np.argmax(np.append(np.isinf(values), True))], prepend=values[:1])
        return bool(len(values) and (values[-1] == -math.inf or falls[-1] > falls[:-1].max(initial=0.0)))

    def _poles(self, x: Floats) -> Iterator[Curve]:
        """x_j = root + 1/t and root - 1/t, where the root zeroes a denominator or a logarithm's argument."""
        graph, tape = self._problem.graph, self._problem.tape
        nodes = np.flatnonzero(Shapes.of(tape).pole)
        low, high = node_ranges(tape, self._problem.lower, self._problem.upper)
        arguments, values = np.unique(tape.child[tape.start[nodes]]), np.empty(len(tape.op))
        arguments = arguments[(low[arguments] <= 0) & (high[arguments] >= 0)]
        forward(tape, x, values)
        base = self._curve(x, accuracy=1e-6) if len(arguments) else []
        rest = np.array([value_at(germ, 1.0) for germ in base])
        for argument in arguments[np.argsort(np.abs(values[arguments]))][:_POLES]:
            beneath = reachable(tape.start, tape.child, np.array([argument]))
            variables = beneath[beneath < len(x)]
            for j in variables[~self._problem.integer[variables]][:_POLE_VARIABLES].tolist():
                checkpoint()
                line = Asymptotics(graph, [*base[:j], {_RAY: (1, 1)}, *base[j + 1 :]], 2, beneath.tolist())
                root = _root(line.germs[argument], simplest(float(x[j]), 1e-3))
                for sign in 1, -1:
                    curve = [*base[:j], constant(root) | {(-1, 0): (sign, sign)}, *base[j + 1 :]]
                    # Doubles cannot come much closer to a root that is not zero.
                    moved = np.arange(len(x)) == j
                    if self._falls([np.where(moved, value_at(curve[j], t), rest) for t in (1e3, 1e6, 1e12)]):
                        yield curve


def _root(germ: Germ, otherwise: Fraction) -> Fraction:
    if is_exact(germ) and germ.keys() - {CONSTANT} == {_RAY}:
        return -Fraction(germ.get(CONSTANT, (0, 0))[0]) / Fraction(germ[_RAY][0])
    return otherwise
