"""Each step of the bound, against exact arithmetic at the points where it is tight."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import activities, lifted

import polymodel as pm
from polymodel._graph.tape import PRODUCT
from polymodel._numerics.exact import round_up
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable import lp as lp_module
from polymodel_backends.relaxations.factorable.bounding import narrow_by_reduced_costs
from polymodel_backends.relaxations.factorable.cones import Cone, find_cones, pack, separate_cones
from polymodel_backends.relaxations.factorable.conflicts import LearningLP
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.model import Model, Terms
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.obbt import obbt
from polymodel_backends.relaxations.factorable.pool import new_cuts
from polymodel_backends.relaxations.factorable.probing import new_probes, probe
from polymodel_backends.relaxations.factorable.propagation import propagate, wake_all
from polymodel_backends.relaxations.factorable.separators import rlt
from polymodel_backends.relaxations.factorable.sides import BOTH
from polymodel_backends.relaxations.factorable.squares import shortfall

x, y = sp.symbols("x y")
SQUARE = 3


def lp_of(lower, upper, rows=(), terms=(), integer=(), cost=None, inexact=False, cutoff=math.inf):
    """`rows` hold ({column: value}, lower, upper), and `terms` (op, result, first, second)."""
    rows, n = [(cost or {}, -math.inf, math.inf), *rows], len(lower)
    own = simplex.Rows(
        np.cumsum([0, *(len(row[0]) for row in rows)]),
        np.array([j for row in rows for j in row[0]], dtype=np.int64),
        np.array([a for row in rows for a in row[0].values()], dtype=float),
        *(np.array([row[k] for row in rows], dtype=float) for k in (1, 2)),
        np.array([len(rows)]),
    )
    count, table = len(terms), np.array(terms, dtype=np.int64).reshape(-1, 4).T.copy()
    model = Model(
        n,
        np.array(lower, dtype=float),
        np.array(upper, dtype=float),
        np.isin(np.arange(n), integer),
        own,
        np.full(len(own.value), inexact),
        np.zeros(len(rows)),
        np.zeros(len(rows), dtype=bool),
        np.full(len(rows), -1),
        0.0,
        Terms(*table, np.full(count, 2), np.ones(count), np.zeros(count)),
        len(rows) + np.arange(count),
    )
    lp = LearningLP(model)
    lp.set_cutoff(cutoff)
    wake_all(lp.domain)
    return lp


def holds(rows, point):
    return all(low <= total <= high for low, total, high in activities(rows, point))


def add_all_estimators(lp, touches):
    for side, touch in itertools.product((1.0, -1.0), touches):
        assert lp.add_estimator(0, side, touch)


def test_a_row_keeps_its_extreme_point_though_terms_cancel():
    random = np.random.default_rng(0)
    for _ in range(300):
        a, low = random.uniform(0.1, 3, 6), random.uniform(-1, 1, 6) * 10.0 ** random.integers(-2, 7, 6)
        limit = float(a @ low + 0.3 * a[0])
        least, low[0] = low[0], low[0] if random.random() < 0.5 else -math.inf
        lp = lp_of(low, [math.inf] * 6, [(dict(enumerate(a)), -math.inf, limit)])
        assert propagate(lp.domain, lp.rows, lp.model.terms)
        rest = sum(Fraction(c) * Fraction(end) for c, end in zip(a[1:], low[1:], strict=True))
        assert (Fraction(limit) - rest) / Fraction(a[0]) <= lp.domain.upper[0].item() < least + 0.31


def test_a_row_that_is_only_just_met_is_not_empty():
    random = np.random.default_rng(10)
    for _ in range(100):
        a, low = random.uniform(0.1, 3, 6), random.uniform(-1, 1, 6)
        limit = round_up(sum(Fraction(c) * Fraction(end) for c, end in zip(a, low, strict=True)))
        assert lp_of(low, low + 1, [(dict(enumerate(a)), -math.inf, limit)]).propagate()


def test_a_rounded_coefficient_is_paid_for_in_propagation():
    """A coefficient that rounds to a may be half a step smaller, in either term."""
    random, less = np.random.default_rng(9), 1 - Fraction(1, 2**53)
    for a, least in itertools.product(random.integers(1, 64, 30).tolist(), (0, 3)):
        lp = lp_of([0, least], [1e6, 9], [({0: a, 1: 1.0}, -math.inf, least + a)], inexact=True)
        assert lp.propagate()
        assert (least + a - less * least) / (less * a) <= lp.domain.upper[0].item() < 1 + 1e-12


@pytest.mark.parametrize("reach", [10, sp.Rational(1, 10), sp.Rational(22, 7)])
@pytest.mark.parametrize("off", [0, 1])
@pytest.mark.parametrize("least", [0, -5])
def test_a_switch_that_is_off_leaves_exactly_zero(reach, off, least):
    b = sp.Symbol("b", integer=True)
    rows = [x <= reach * (1 - b if off else b)]
    compiled, model = lifted(pm.Problem(pm.minimize(x * b), pm.Hypercube({x: (least, 20), b: (0, 1)}), rows))
    lp, switch = FactorableLP(model), int(compiled.integer.argmax())
    assert lp.fix(switch, off) and lp.domain.upper[1 - switch] == 0


def test_a_product_keeps_every_factor_that_fits():
    ends = [-3.3, -0.7, 0.0, 0.3, 1.9]
    ranges = list(itertools.combinations_with_replacement(ends, 2))
    for (a, b), (c, d) in itertools.product(ranges, repeat=2):
        lp = lp_of([-50, a, c], [50, b, d], terms=[(PRODUCT, 2, 0, 1)])
        alive = propagate(lp.domain, lp.rows, lp.model.terms)
        fitting = [Fraction(w) / Fraction(v) for v in (a, b) if v for w in (c, d)]
        for factor in fitting + ([-50, 50] if a <= 0 <= b and c <= 0 <= d else []):
            assert alive
            assert lp.domain.lower[0].item() <= factor <= lp.domain.upper[0].item()


@pytest.mark.parametrize("size", [1.0, 1e-14])
def test_mccormick_rows_hold_at_the_corners(size):
    random = np.random.default_rng(1)
    for _ in range(100):
        low, high = np.sort(random.uniform(-3, 3, (2, 2)) * random.permutation([size, 1.0]), axis=0)
        lp = lp_of([*low, -math.inf], [*high, math.inf], terms=[(PRODUCT, 2, 0, 1)])
        add_all_estimators(lp, (-1.0, 1.0))
        for a, b in itertools.product(*(map(Fraction, ends) for ends in zip(low, high, strict=True))):
            assert holds(lp.program.rows, [a, b, a * b])


def test_the_secants_of_a_whole_square_keep_every_integer():
    lp = lp_of([-4, 0], [5, 25], terms=[(SQUARE, 1, 0, -1)], integer=[0])
    add_all_estimators(lp, (-4.0, -0.5, 2.0, 3.7, 5.0))
    assert all(holds(lp.program.rows, [k, k * k]) for k in range(-4, 6))
    assert not holds(lp.program.rows, [Fraction(7, 2), Fraction(49, 4)])


def test_estimators_follow_the_box():
    lp = lp_of([0, 0, -9], [3, 3, 9], terms=[(PRODUCT, 2, 0, 1)], cost={2: 1.0})
    add_all_estimators(lp, (-1.0, 1.0))
    for least in (2.0, 0.0):
        lp.load(np.array([[1, least, -9], [3, 3, 9.0]]))
        lp.try_to_solve(0, 100)
        assert least - 1e-9 <= lp.bound <= least


def test_a_rounded_coefficient_widens_its_row():
    """With a third rounded down, x / 3 - y <= 0 would let in more, and >= 0 less."""
    lp = lp_of([0, 0], [3e15, 1e15], [({0: 1 / 3, 1: -1.0}, 0.0, 0.0)], cost={0: -1 / 3}, inexact=True)
    lp.try_to_solve(0, 100)
    assert holds(lp.program.rows, [3 * 10**15, 10**15])
    assert lp._offset <= Fraction(-1, 3) * 3 * 10**15 + Fraction(1 / 3) * 3 * 10**15


def test_rows_of_unbounded_columns_are_exact():
    long = sp.Rational(10**15 + 1, 10**15 - 11)
    rows = [x / 3 - y / 7 + x * y <= 1, long * x + y / (10**15 + 37) >= x * y]
    _, model = lifted(pm.Problem(pm.minimize(x / 3 + y**2), None, rows))
    assert not model.inexact.any()
    point = {0: Fraction(5), 1: Fraction(-2)}
    for made_by in model.order:
        if (term := made_by - model.n_rows) >= 0:
            first, second = model.terms.first[term], model.terms.second[term]
            point[model.terms.result[term]] = point[first] * point[first if second < 0 else second]
        else:
            entries = slice(*model.rows.start[made_by : made_by + 2])
            row = dict(zip(model.rows.column[entries], map(Fraction, model.rows.value[entries]), strict=True))
            own = row.pop(model.defines[made_by])
            point[model.defines[made_by]] = -sum(a * point[j] for j, a in row.items()) / own
    (_, objective, _), *others = activities(model.rows, point)
    assert objective == Fraction(5, 3) + 4
    assert all(low <= total <= high for low, total, high in others)


@pytest.mark.parametrize("sign", [1, -1])
def test_squares_never_exceed_their_form(sign):
    random = np.random.default_rng(2)
    for _ in range(30):
        factor = random.normal(size=(2, 3))
        matrix = sign * factor.T @ factor
        exact = sp.Matrix(3, 3, lambda i, j, m=matrix: sp.Rational(m[i, j]))
        root = sp.Matrix(2, 3, lambda i, j, f=factor: sp.Rational(f[i, j]))
        rest = exact - sign * root.T * root - sp.diag(*map(sp.Rational, shortfall(matrix, factor, sign)))
        assert all(rest[:k, :k].det() > 0 for k in (1, 2, 3))


@pytest.mark.parametrize("off", [0, 1])
def test_probing_keeps_both_values_of_a_binary(off):
    """x = 0.3 where z is `off`, with w = x**2; and a row with a needlessly large coefficient of z."""
    random, flip = np.random.default_rng(3), 1 - 2 * off
    for _ in range(40):
        reach, big = float(random.uniform(1, 2)), float(random.uniform(50, 60))
        rows = [
            ({0: 1.0, 1: -reach * flip}, -math.inf, 0.3 + reach * off),
            ({0: 1.0, 3: 0.7, 1: big * flip}, -math.inf, 1.1 + big * (1 - off)),
        ]
        lp = lp_of([0.3, 0, 0, 0], [9, 1, 81, 3], rows, [(SQUARE, 2, 0, -1)], integer=[1])
        assert propagate(lp.domain, lp.rows, lp.model.terms)
        probes = new_probes(4, new_cuts(50, 500))
        probe(probes, lp, 1)
        assert lp.propagate()
        assert lp.estimators.switches.column[0] == 1
        assert 3 in np.diff(probes.cuts.rows.start)
        touch = float(random.uniform(0.5, 1))
        lp.add_estimator(0, 1.0, touch)
        assert lp.program.rows.value[lp.program.rows.start[3] + 2] != 0
        checked = 0
        for z, at in itertools.product((0, 1), map(Fraction, (0.3, touch))):
            room = (Fraction(rows[1][2]) - Fraction(big) * flip * z - at) / Fraction(0.7)
            for point in ([at, z, at * at, other] for other in (0, min(room, 3))):
                if holds(lp.rows, point):
                    assert holds(probes.cuts.rows, point)
                    assert holds(lp.program.rows, point)
                    checked += 1
        assert checked >= 4


def test_rlt_cuts_hold_where_their_row_binds():
    random, found = np.random.default_rng(4), 0
    for _ in range(100):
        low, high = np.sort(random.uniform(-2, 2, (2, 3)), axis=0)
        a, middle = random.uniform(-2, 2, 2), (low + high) / 2
        limit = float(a @ middle[:2])
        lp = lp_of([*low, -4], [*high, 4], [(dict(enumerate(a)), limit, limit)], [(PRODUCT, 3, 0, 2)])
        lp.point[:], cuts = [*middle, random.choice([-4, 4])], (out := new_cuts(20, 200)).rows
        rlt.separate(lp.model, lp.program, out)
        found += cuts.count[0]
        for second, third in itertools.product(
            *(map(Fraction, (low[j], middle[j], high[j])) for j in (1, 2))
        ):
            first = (Fraction(limit) - Fraction(a[1]) * second) / Fraction(a[0])
            assert not low[0].item() <= first <= high[0].item() or holds(
                cuts, [first, second, third, first * third]
            )
    assert found > 100


def test_reduced_costs_keep_the_points_at_the_cutoff():
    random = np.random.default_rng(5)
    for _ in range(100):
        box, reduced = lp_of([0.0, -9], [9, 0.0]).domain, random.uniform(1, 3, 2) * [1, -1]
        narrow_by_reduced_costs(box, reduced, np.array([box.lower, box.upper]), 0.0, 1.0)
        assert 1 / Fraction(reduced[0]) <= box.upper[0].item() <= 1
        assert -1 <= box.lower[1].item() <= 1 / Fraction(reduced[1])


@pytest.mark.parametrize("inexact", [False, True])
def test_a_dual_proof_keeps_the_points_at_the_cutoff(inexact):
    random, less = np.random.default_rng(11), 1 - Fraction(inexact, 2**53)
    for _ in range(100):
        a, low = random.uniform(1, 2, 2), random.uniform(1, 2, 2)
        cost, cutoff = dict(enumerate(a)), float(a @ low + 1)
        lp = lp_of([*low, 0], [9, 9, 1], integer=[2], cost=cost, inexact=inexact, cutoff=cutoff)
        lp.load_with(lp.root_box, 0, low[0] + 2, 9.0)
        lp.propagate = lambda: True  # which would otherwise drop the node itself
        lp.try_to_solve(0, 100)
        lp.learn_conflict(Node(lp.bound, lp.root_box))
        assert lp.learnt.rows.count[0] == 1
        most = (Fraction(lp.rows.upper[0]) / less - Fraction(a[1]) * Fraction(low[1])) / Fraction(a[0])
        assert holds(lp.learnt.rows, [most, Fraction(low[1]), 0])
        assert not holds(lp.learnt.rows, [most + Fraction(1, 10**9), Fraction(low[1]), 0])


def test_an_infeasible_lp_gives_its_ray_as_a_row():
    """No row alone narrows anything, but their sum is 3 z <= 3 / 4."""
    rows = [({j: 1.0, (j + 1) % 3: -1.0, 3: 1.0}, -math.inf, 1 / 4) for j in range(3)]
    lp = lp_of([-math.inf] * 3 + [0], [math.inf] * 3 + [1], rows, integer=[3])
    lp.load_with(lp.root_box, 3, 1.0, 1.0)
    assert lp.try_to_solve(0, 100) == simplex.INFEASIBLE
    lp.learn_conflict(Node(lp.bound, lp.root_box))
    assert holds(lp.learnt.rows, [0, 0, 0, Fraction(1, 4)])
    lp.load(lp.root_box)
    assert lp.propagate() and lp.domain.upper[3] == 0


def test_a_clause_names_only_the_binaries_that_conflict_and_then_propagates():
    """The first two force the next two to 1, which exclude each other. The last has no part in it."""
    rows = [({0: 1.0, 1: -1.0, z: -1.0}, -math.inf, 0.0) for z in (2, 3)] + [({2: 1.0, 3: 1.0}, 0.0, 1.0)]
    lp = lp_of([0] * 5, [1] * 5, rows, integer=range(5))
    node = Node(0.0, np.array([[1.0, 0, 0, 0, 1], [1, 0, 1, 1, 1]]))
    lp.load(node.box)
    lp.try_to_solve(0, 100)
    lp.learn_conflict(node)
    assert lp.learnt.rows.count[0] == 1 and lp.learnt.rows.start[1] == 2
    lp.load(lp.root_box)
    assert lp.fix(0, 1.0) and lp.domain.lower[1] == 1


def test_a_node_outside_the_root_gives_no_clause():
    lp = lp_of([0, 0], [1, 1], integer=[0])
    node = Node(0.0, np.array([[1.0, 2], [1, 3]]))
    lp.load(node.box)
    lp.try_to_solve(0, 100)
    lp.learn_conflict(node)
    assert lp.bound == math.inf and not lp.learnt.rows.count[0]


def test_obbt_keeps_all_below_the_cutoff_and_restores_the_program():
    rows = [({0: 1.0, 1: -1.0}, -1.0, 1.0)]
    lp = lp_of([-9, -9], [9, 9], rows, cost={0: 1.0, 1: 1.0}, cutoff=2.0)
    lp.try_to_solve(0, 100)
    finished(obbt(lp, np.array([0]), math.inf))
    assert 1.5 <= lp.box()[1, 0] <= 1.5 + 1e-9
    lp.try_to_solve(0, 100)
    assert -18 - 1e-9 <= lp.bound <= -18


def cuts_of(cone, point):
    cuts = simplex.new_rows(1, 9)
    separate_cones(cuts, pack([cone]), point, np.zeros(1, dtype=np.int64))
    return cuts


@pytest.mark.parametrize("q", [2, 3])
def test_a_cone_lies_within_its_cuts(q):
    random = np.random.default_rng(6)
    for _ in range(100):
        weights, (constant, scale) = random.uniform(0.1, 9, (2, 2))
        cone = Cone(np.arange(2), weights, constant, scale, 2, q)
        cuts = cuts_of(cone, np.append(random.normal(size=2), random.uniform(0, 0.01, 2)))
        values, limit = cuts.value[: cuts.start[1]], cuts.lower[0]
        g, (a, b) = map(Fraction, values[:2]), map(Fraction, values[2:] if q == 3 else [values[2] / 2] * 2)
        square = sum(v * v / Fraction(w) for v, w in zip(g, weights, strict=True))
        assert 4 * a * b >= (square + Fraction(limit) ** 2 / Fraction(constant)) * Fraction(scale)


def test_a_cone_gives_no_cut_whose_entries_would_overflow():
    assert not cuts_of(Cone(np.arange(1), np.ones(1), 0.0, 1.0, 1, 2), np.array([1.0, 0.0, 1e200])).count[0]


@pytest.mark.parametrize(("least", "limit", "count"), [(0, 0, 1), (-1, 0, 0), (0, 1, 0), (0, -1, 1)])
def test_only_one_nappe_of_a_true_cone_is_taken_for_one(least, limit, count):
    terms = [(SQUARE, 2, 0, -1), (SQUARE, 3, 1, -1)]
    lp = lp_of([-5, least, 0, 0], [5, 5, 25, 25], [({2: 1.0, 3: -1.0}, min(limit, 0), limit)], terms)
    assert len(find_cones(lp.model, lp.model.lower).p) == count


def test_an_implied_bound_holds_at_both_values():
    random = np.random.default_rng(7)
    for _ in range(50):
        rows = [({0: 1.0, 1: -float(random.uniform(14, 15))}, -5.0, math.inf)]
        lp, cuts = (
            lp_of([random.uniform(-1, 1), 0], [20, 1], rows, integer=[1]),
            (out := new_cuts(9, 99)).rows,
        )
        probe(probes := new_probes(2, out), lp, 1)
        assert cuts.count[0]
        assert all(holds(cuts, [Fraction(probes.boxes[z, 0, 0]), z]) for z in (0, 1))


def test_a_bound_that_overflows_is_no_proof_of_infeasibility():
    lp = lp_of([1e300] * 2, [2e300] * 2, cost={0: 1e8, 1: 1e8})
    with np.errstate(all="ignore"):
        lp.try_to_solve(0, 100)
    assert lp.bound < math.inf


def test_a_resumed_node_gets_its_rows_back_and_they_hold_on_its_box():
    """The greatest x**2 is bounded by a secant, which is first made for the range from 0 to 1."""
    lp = lp_of([0, 0], [3, 9], terms=[(SQUARE, 1, 0, -1)], cost={1: -1.0})
    lp.load_with(lp.root_box, 0, 0.0, 1.0)
    assert lp.propagate() and lp.add_estimator(0, -1.0, 0.5, np.array([0.5, 1.0]))
    lp.program.status[:] = simplex.AT_LOWER
    basis = lp.basis()
    lp._thin_out(2)
    assert lp.program.rows.count[0] == 1
    for _ in range(2):
        lp.load(lp.root_box)
        lp.try_to_solve(0, 100)
        assert holds(lp.program.rows, [3, 9])
        lp.restore(basis)
        assert lp.program.rows.count[0] == 2


def test_thinned_rows_hold_on_every_later_box(monkeypatch):
    """The least of sum(x**2 - 2 c x) is at the box's point nearest to c. The model's own row is slack."""
    monkeypatch.setattr(lp_module, "_CROWDED", 0)
    monkeypatch.setattr(lp_module, "_FEW_ROWS", 0)
    random, n, deleted = np.random.default_rng(8), 4, []
    centre = random.uniform(-2, 2, n)
    cost = dict(enumerate([*(-2 * centre), *[1.0] * n]))
    rows, terms = [(dict.fromkeys(range(n), 1e-3), -0.02, 0.02)], [(SQUARE, n + j, j, -1) for j in range(n)]
    lp = lp_of([-3] * n + [0] * n, [3] * n + [9] * n, rows, terms, cost=cost)
    lp.estimators.sides[:], thin_out = 1, lp._thin_out

    def counted(solved_rows):
        before = int(lp.program.rows.count[0])
        thin_out(solved_rows)
        deleted.append(before - int(lp.program.rows.count[0]))

    lp._thin_out = counted
    for _ in range(30):
        box = lp.root_box.copy()
        low, high = box[:, :n] = np.sort(random.uniform(-3, 3, (2, n)), axis=0)
        lp.load(box)
        wake_all(lp.domain)
        lp.try_to_solve(int(random.integers(1, 7)), 1000)
        best = np.clip(centre, low, high)
        points = [[Fraction(v) ** k for k in (1, 2) for v in at] for at in (best, low, high)]
        assert all(holds(lp.program.rows, point) for point in points)
        assert lp.value - 1e-6 <= lp.bound <= sum(Fraction(a) * points[0][j] for j, a in cost.items())
        # The solution is that of the rows as they now stand.
        assert all(a - 1e-6 <= total <= b + 1e-6 for a, total, b in activities(lp.program.rows, lp.point))
    assert sum(deleted) > 30


def test_a_tangent_that_is_kept_holds_on_the_whole_root():
    """Even if the guess is wrong that tangents serve this side."""
    lp = lp_of([-2, -9], [2, 9], terms=[(SQUARE, 1, 0, -1)])
    lp.estimators.tangents[:] = BOTH
    lp.load_with(lp.root_box, 0, 0.0, 1.0)
    assert lp.add_estimator(
        0,
        -1.0,
        0.5,
        np.array([0.5, 8]),
    )
    lp.load(lp.root_box)
    finished(lp.solve(0))
    assert holds(lp.program.rows, [Fraction(-2), Fraction(4)])


def test_an_rlt_cut_names_the_product_whose_entry_it_drops():
    """That entry is paid for over the product's own bounds, which may follow from any rows."""
    terms = [(PRODUCT, 3, 0, 2), (PRODUCT, 4, 1, 2)]
    lp = lp_of([0] * 5, [2, 9, 1, 2, 1], [({0: 1.0, 1: 1e-10}, -math.inf, 1.0)], terms)
    lp.point[:], cuts = [1, 0, 0.5, 1, 0], new_cuts(20, 200, 200)
    rlt.separate(lp.model, lp.program, cuts)
    assert cuts.rows.count[0] and 4 not in cuts.rows.column
    assert 4 in cuts.source[: cuts.source_start[1]]
