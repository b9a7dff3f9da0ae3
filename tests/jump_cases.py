"""Random models with jumps in two variables, each with its infimum by brute force in rationals.

All jumps and constraints lie on lines on which x, y, x + y or x - y is whole, and the objective is linear
between them. So the infimum is the least value at a crossing of those lines, or just beside one.
"""

import itertools
import math
import operator
import random
from fractions import Fraction
from typing import NamedTuple

import sympy as sp

import polymodel as pm

x, y, z = sp.symbols("x y z")
m, n = sp.symbols("m n", integer=True)
THIRD = sp.Rational(1, 3)
REACH, TINY = 2, Fraction(1, 2**80)
RELATIONS = [(sp.Lt, operator.lt), (sp.Le, operator.le), (sp.Gt, operator.gt), (sp.Ge, operator.ge)] * 2
RELATIONS += [(sp.Eq, operator.eq), (sp.Ne, operator.ne)]
CONNECTIVES = [
    (sp.And, lambda a, b: a and b),
    (sp.Or, lambda a, b: a or b),
    (sp.Or, lambda a, b: a or b),
    (sp.Implies, lambda a, b: not a or b),
    (sp.Xor, operator.ne),
    (sp.Equivalent, operator.eq),
]
JUMPS = [
    (sp.floor, math.floor),
    (sp.ceiling, math.ceil),
    (sp.frac, lambda t: t % 1),
    (sp.sign, lambda t: (t > 0) - (t < 0)),
    (sp.Heaviside, lambda t: Fraction(1 + (t > 0) - (t < 0), 2)),
    (lambda t: sp.Heaviside(t, 1), lambda t: t >= 0),
    (lambda t: sp.Mod(t, 2), lambda t: t % 2),
    (lambda t: sp.Mod(t, -2), lambda t: t % -2),
]


class Case(NamedTuple):
    problem: pm.Problem
    value: object  # of a point in rationals; None where there is none
    conditions: list  # likewise, whether each logical constraint holds
    infimum: Fraction | None
    minimisers: list  # the crossings at which it is attained


class Maker:
    """Each part comes as a pair: for SymPy, and as a function of `scale` times the point."""

    def __init__(self, seed, scale):
        self.rng, self.scale = random.Random(seed), scale

    def line(self):
        (a, b), c = self.rng.choice([(1, 0), (0, 1), (1, 1), (1, -1)]), self.rng.randint(-2, 2)
        sign = self.rng.choice([1, -1])
        return sign * self.scale * (a * x + b * y) + c, lambda u, v: sign * (a * u + b * v) + c

    def condition(self, depth):
        if depth == 0:
            (written, holds), (line, at) = self.rng.choice(RELATIONS), self.line()
            return written(line, 0), lambda *p: holds(at(*p), 0)
        written, holds = self.rng.choice(CONNECTIVES)
        (a, f), (b, g) = self.condition(depth - 1), self.condition(self.rng.randrange(depth))
        return written(a, b), lambda *p: holds(f(*p), g(*p))

    def term(self):
        if self.rng.random() < 0.6:
            (written, exact), (line, at) = self.rng.choice(JUMPS), self.line()
            return written(line), lambda *p: exact(at(*p))
        pieces = [(self.line(), self.condition(self.rng.randrange(2))) for _ in range(self.rng.randint(1, 2))]
        pieces += [(self.line(), (True, lambda *_: True))] * (self.rng.random() < 0.8)
        written = sp.Piecewise(*((value[0], where[0]) for value, where in pieces), evaluate=False)
        return written, lambda *p: next((value[1](*p) for value, where in pieces if where[1](*p)), None)


def case(seed, scale=1, integer=False):
    """With a scale of 3 the jumps lie between doubles."""
    maker = Maker(seed, scale)
    rng = maker.rng
    terms = [
        (rng.choice([-3, -2, -1, 1, 2, 3]), part) for part in (maker.line(), *(maker.term() for _ in "abc"))
    ]
    rows = [maker.line() for _ in range(rng.randint(0, 2))]
    conditions = [maker.condition(rng.randint(1, 2)) for _ in range(rng.randint(0, 1))]

    def value(*point):
        values = [part[1](*(scale * t for t in point)) for _, part in terms]
        return None if None in values else sum(w * v for (w, _), v in zip(terms, values, strict=True))

    holds = [lambda *point, f=f: f(*(scale * t for t in point)) for _, f in conditions]
    halves = [Fraction(k, 2) for k in range(-2 * REACH, 2 * REACH + 1, 1 + integer)]
    found = []
    for u, v, (du, dv) in itertools.product(halves, halves, _BESIDE[: 1 if integer else None]):
        p = u + du * TINY, v + dv * TINY
        inside = max(map(abs, p)) <= REACH and all(at(*p) <= 0 for _, at in rows)
        if (
            inside
            and all(f(*p) for _, f in conditions)
            and (own := value(*(t / scale for t in p))) is not None
        ):
            found.append((Fraction(round(own * 4), 4), bool(du or dv), p))
    infimum = min(found, default=[None])[0]
    minimisers = [p for own, is_beside, p in found if own == infimum and not is_beside]
    # An And by itself would be a list of constraints, which may not be strict.
    logical = [sp.Or(written, x >= 99) for written, _ in conditions]
    objective = sp.Add(*(sp.Mul(w, part[0], evaluate=False) for w, part in terms), evaluate=False)
    constraints = [line <= 0 for line, _ in rows] + [c for c in logical if c is not sp.true]
    if integer:
        whole = {x: sp.Symbol("x", integer=True), y: sp.Symbol("y", integer=True)}
        objective, constraints = objective.xreplace(whole), [c.xreplace(whole) for c in constraints]
    reach = sp.Rational(REACH, scale)
    domain = pm.Hypercube(dict.fromkeys(whole.values() if integer else (x, y), (-reach, reach)))
    return Case(pm.Problem(pm.minimize(objective), domain, constraints), value, holds, infimum, minimisers)


# The point itself, and then one direction on each of the four lines through it and between any two.
_BESIDE = sorted(
    (d for d in itertools.product(range(-2, 3), repeat=2) if math.gcd(*d) <= 1), key=lambda d: d != (0, 0)
)


def step(t):
    return sp.Heaviside(t, 0)


def one_if(condition):
    return sp.Piecewise((1, condition), (0, True))


def problem(objective, constraints=(), reach=(-3, 3)):
    return pm.Problem(objective, reach and pm.box(*reach), constraints)


def solved(objective, constraints=(), reach=(-3, 3), **options):
    return problem(objective, constraints, reach).solve(workers=1, **options)


def briefly():
    """Stops a solve that cannot close, once it has had a few turns."""
    calls = itertools.count()
    return lambda _: next(calls) > 4
