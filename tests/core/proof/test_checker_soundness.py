"""Whatever steps the checker takes, all that it then knows is true of a feasible point, by mpmath."""

import random
from contextlib import suppress
from fractions import Fraction
from functools import reduce

import mpmath
import pytest

from polymodel import checker
from polymodel.checker import INF, Checker, Invalid, Node

mp = mpmath.mp.clone()
mp.prec = 600
NOISE = mp.mpf(2) ** -450  # of the reference values

TRUTH = {
    "power": lambda x, k: x**k,
    "real_power": lambda x, e: mp.power(x, real(Fraction(e))),
    "chebyshev": lambda x, n: reduce(lambda t, _: (t[1], 2 * x * t[1] - t[0]), range(n), (1, x))[0],
    "zero_power": lambda x, value: mp.mpf(0 if x else value),
    "abs": abs,
    "positive_part": lambda x: max(x, mp.zero),
    "xlogx": lambda x: x * mp.log(x) if x else mp.zero,
    **{name: getattr(mp, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan", "erf", "erfc")},
}
PARAMETERS = {
    "power": [2, 3, 4, 7, 40, -1, -2, -3],
    "real_power": ["1/2", "1/3", "3/2", "-1/2", "5/2", "67/100", "-131/100", "2"],
    "chebyshev": [1, 2, 3, 6, 11],
    "zero_power": [3],
}
KINDS = [
    (op, *extra) for op in TRUTH for extra in ([[p] for p in PARAMETERS[op]] if op in PARAMETERS else [[]])
]


def real(t):
    return mp.mpf(t.numerator) / t.denominator if checker.finite(t) else mp.inf if t > 0 else -mp.inf


def holds(interval, value, noise=NOISE):
    slack = noise * (1 + abs(value))
    return real(interval[0]) - slack <= value <= real(interval[1]) + slack


def draw(rng):
    """Zero and other round numbers are common, since that is where the cases differ."""
    if rng.random() < 0.4:
        return Fraction(rng.choice([0, 0, 1, -1, 2, -2, 3]), rng.choice([1, 1, 2]))
    return Fraction(rng.randint(-3000, 3000), rng.choice([7, 1000, 1024, 10**6, 3**200 // 10**92]))


def around(rng, t):
    low, high = (rng.choice([0, abs(draw(rng)), abs(draw(rng)), abs(t), INF]) for _ in range(2))
    return t + -low, t + high


def test_every_function_is_listed():
    assert TRUTH.keys() == checker.FUNCTIONS.keys()


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_functions_and_their_derivatives_are_enclosed(kind):
    rng, (op, *extra) = random.Random(str(kind)), kind
    node = Node.read([op, 0, *extra], [0])
    for _ in range(40):
        if not node.defined((t := draw(rng), t)):
            continue
        x = around(rng, t)
        x = (max(x[0], Fraction(0)), x[1]) if node.one_sided else x
        value, point = TRUTH[op](real(t), *extra), node.enclose((t, t))
        assert holds(node.enclose(x), value) and holds(point, value)
        assert real(point[1]) - real(point[0]) <= 1e-30 * (1 + abs(value))
        for order in (1, 2) if t else ():
            derivative = mp.diff(lambda s: TRUTH[op](s, *extra), real(t), order, h=mp.mpf(2) ** -150)
            assert holds(node.enclose(x, order), derivative, 1e-60)
            assert holds(node.enclose((t, t), order), derivative, 1e-60)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_lines_and_parabolas_stay_below(kind):
    rng, (op, *extra) = random.Random(str(kind)), kind
    for _ in range(25):
        live, (low, high) = Checker(bool), around(rng, draw(rng))
        live.add_variable(low, high, False)
        y = live.add_node(Node.read([op, 0, *extra], [0]), assumed=True)
        weights = [rng.choice([1, -1, 3]), draw(rng), rng.choice([0, draw(rng)])]
        with suppress(Invalid):
            live.step(
                "enclose", y, *map(str, weights), *(str(draw(rng)) for _ in range(rng.choice([0, 0, 3])))
            )
        ends = max(low, Fraction(-9)), min(high, Fraction(9))
        for t in [0, *(ends[0] + (ends[1] - ends[0]) * Fraction(k, 12) for k in range(13))]:
            if low <= t <= high and live.nodes[y].defined((t, t)):
                assert_true_of(live, [real(Fraction(t)), TRUTH[op](real(Fraction(t)), *extra)])


@pytest.mark.parametrize("exponent", [-5000, -300, 300, 5000])
def test_extreme_sizes_are_enclosed(exponent):
    t = Fraction(3, 7) * Fraction(2) ** exponent
    for kind in [
        ("log",),
        ("atan",),
        ("tanh",),
        ("real_power", "1/2"),
        ("power", 9),
        ("chebyshev", 5),
        ("xlogx",),
    ]:
        low, high = Node.read([kind[0], 0, *kind[1:]], [0]).enclose((t, 2 * t))
        value = TRUTH[kind[0]](real(t), *kind[1:])
        assert real(low) - abs(value) * NOISE <= value <= real(high) + abs(value) * NOISE
    low, high = Node.read(["exp", 0], [0]).enclose((Fraction(exponent),) * 2)
    assert real(low) <= mp.exp(exponent) <= real(high)


def value_of(terms, values):
    return mp.fsum(real(Fraction(c)) * mp.fprod(values[v] for v in nodes) for c, *nodes in terms)


def assert_true_of(live, values):
    assert not live.absurd
    assert all(map(holds, live.box, values))
    assert all(
        abs(value - mp.nint(value)) < 1e-60 for value, whole in zip(values, live.whole, strict=True) if whole
    )
    for p, relation in live.facts:
        terms = [[c, *m] for m, c in p.terms.items()]
        value, size = (
            value_of(terms, values),
            1 + value_of([[abs(c), *m] for c, *m in terms], [*map(abs, values)]),
        )
        assert value > -NOISE * size and (relation != "==" or value < NOISE * size)
        assert relation != ">" or value != 0


class Walk:
    """A random model around a point, and random steps that suppose only what is true there."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.live, self.values, self.work = Checker(self.tire), [], 0
        for _ in range(3):
            t = (
                Fraction(rng.randint(-2, 2))
                if (whole := rng.random() < 0.4)
                else Fraction(rng.randint(-16, 16), 8)
            )
            ends = (Fraction(0), Fraction(1)) if whole and t in (0, 1) else around(rng, t)
            self.live.add_variable(*ends, whole)
            self.values.append(real(t))
        for _ in range(6):
            self.add_node()

    def tire(self):
        self.work += 1
        checker.require(self.work % 300, "this step takes too long")

    def node(self):
        return self.rng.randrange(len(self.values))

    def polynomial(self, degree=2):
        rng = self.rng
        return [
            [rng.choice([1, 1, -1, 2, -3, "1/2"]), *(self.node() for _ in range(rng.randint(0, degree)))]
            for _ in range(rng.randint(1, 3))
        ]

    def add_node(self):
        op, *extra = self.rng.choice([("polynomial",)] * 20 + KINDS)
        raw = [op, self.polynomial(3)] if op == "polynomial" else [op, self.node(), *extra]
        node = Node.read(raw, range(len(self.values)))
        if op == "polynomial":
            value = value_of(raw[1], self.values)
        elif 0 < abs(x := self.values[raw[1]]) < 1e-50 or not node.defined((x, x)):
            return
        else:
            value = TRUTH[op](x, *extra)
        if abs(value) < 1e6:
            self.live.add_node(node, assumed=True)
            self.values.append(value)

    def factor(self):
        rng = self.rng
        squares = [
            [[], [self.node()], [self.node()]],
            [[rng.randint(-1, 4), *(str(draw(rng)) for _ in range(3))]],
        ]
        names = [f"{kind}{self.node()}" for kind in "lud"] + [
            f"f{rng.randrange(len(self.live.facts) + 1)}"
        ] * 3
        return rng.choice([*names, self.node(), squares])

    def suppose(self):
        """Tight, if the value is a short fraction."""
        terms = self.polynomial()
        value, strict = value_of(terms, self.values), self.rng.random() < 0.3
        constant = Fraction(int(mp.floor(value * 64)) - strict, 64)
        self.live.step("suppose", [*terms, [str(-constant)]], ">" if strict else ">=")
        if constant == value and self.rng.random() < 0.5:
            self.live.record(self.live.facts[-1].polynomial, "==")

    def refute(self):
        """Suppose anything. If that is refuted, the opposite must be true."""
        self.live.step("suppose", self.polynomial(1), self.rng.choice([">", ">="]))
        for _ in range(4):
            self.step(self.rng.choice(["propagate", "combine"]))
        self.live.step("end") if self.live.absurd else self.live.close()

    def step(self, kind):
        rng, self.work = self.rng, 0
        with suppress(Invalid):
            if kind == "propagate":
                self.live.step(
                    kind, *(rng.choice([self.node(), self.node(), self.factor()]) for _ in range(5))
                )
            elif kind == "combine":
                terms = [
                    [rng.choice([1, 2, "1/3", 0, -1]), *(self.factor() for _ in range(rng.randint(0, 2)))]
                    for _ in range(rng.randint(0, 2))
                ]
                target = rng.choice([None, [], self.polynomial(), [[rng.choice([1, -1]), self.node()]]])
                kept = rng.choice([[], [self.node(), self.node()]])
                self.live.step(kind, terms, target, rng.choice([None, "expand", "centre"]), *kept)
            elif kind == "floor":
                x = self.node()
                if not 0 < abs(self.values[x] - mp.nint(self.values[x])) < 1e-50:
                    self.live.step(kind, x)
                    self.values.append(mp.floor(self.values[x]))
            elif kind == "enclose":
                self.live.step(kind, self.node(), *(str(draw(rng)) for _ in range(5)))
            else:
                getattr(self, kind)()


@pytest.mark.parametrize("seeds", [range(k, k + 40) for k in range(0, 160, 40)], ids=str)
def test_random_steps_prove_nothing_false(seeds):
    facts = 0
    for seed in seeds:
        walk = Walk(seed)
        for _ in range(25):
            walk.step(
                walk.rng.choice(["propagate", "combine", "combine", "enclose", "floor", "suppose", "refute"])
            )
        assert_true_of(walk.live, walk.values)
        facts += len(walk.live.facts)
    assert facts > 5 * len(seeds)


@pytest.mark.parametrize("turns", [1, 2, 3, 10**6 + 1, 10**20, 10**40 + 3, -(10**30) - 1])
def test_waves_are_enclosed_at_their_extrema_and_zeros(turns):
    t = Fraction(int(turns * mp.pi / 2 * 2**400), 2**400)
    for phase in range(4):
        value = mp.sin((turns + phase) * mp.pi / 2)
        assert holds(checker.wave((t - Fraction(1, 2**399), t + Fraction(1, 2**399)), phase), value)


def test_series_enclose_their_sums():
    """Before the ends are shortened, which would hide a missing margin."""
    for t in (Fraction(k, 23) for k in range(1, 12)):
        assert holds(checker.series(t, 0, 1, 1, True), mp.exp(real(t)))
        assert holds(checker.series(-2 * t, 1, 2, -1, True), mp.sin(real(-2 * t)))
        assert holds(checker.series(t, 1, 2, 1, False), mp.atanh(real(t)))


@pytest.mark.parametrize("sign, relation", [(1, ">="), (-1, "==")])
def test_a_repeated_fact_is_no_equality(sign, relation):
    live = Walk(0).live
    live.step("suppose", [[1, 0], [-1, 1]], ">=")
    live.step("suppose", [[sign, 0], [-sign, 1]], ">=")
    assert live.facts[-1].relation == relation


def test_erfc_is_enclosed_closely_far_into_its_tail():
    for t in map(Fraction, ("-7", "1/3", "599/100", "6", "13/2", "20", "50")):
        (low, high), value = Node.read(["erfc", 0], [0]).enclose((t, t)), mp.erfc(real(t))
        assert (
            value * (1 - mp.mpf("1e-18")) <= real(low) <= value <= real(high) <= value * (1 + mp.mpf("1e-18"))
        )
