"""No point is lost at the root, in a split, in a fork or in a restart."""

import math
from fractions import Fraction

import numba
import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished, indefinite_on_a_simplex
from factorable_cases import activities, lifted

import polymodel as pm
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.node import Node
from polymodel_backends.relaxations.factorable.obbt import obbt
from polymodel_backends.relaxations.factorable.origins import TANGENT
from polymodel_backends.relaxations.factorable.pool import admit
from polymodel_backends.relaxations.factorable.relaxation import FactorableRelaxation
from polymodel_backends.relaxations.factorable.root import Root
from polymodel_backends.tree import Dropped, NodeQueue, Reason, Target, Tree
from polymodel_backends.tree.payload import replica

x, y = sp.symbols("x y")
i, j, k = sp.symbols("i j k", integer=True)


@pytest.fixture(autouse=True)
def _as_in_the_prover():
    with np.errstate(all="ignore"):
        yield


def tree_of(relaxation, nodes, cutoff=math.inf):
    tree = Tree(relaxation, NodeQueue(1e8), Dropped(), {})
    tree.target = Target(cutoff=cutoff)
    tree.push(np.array(nodes))
    return tree


def root_of(model):
    return [Node(-math.inf, np.array([model.lower, model.upper]))]


def exhausted(tree):
    while tree.queue:
        finished(tree.grow())
    return tree


@pytest.mark.parametrize("sign", [1, -1])
def test_an_integer_that_only_the_lp_confines_keeps_its_last_value(sign):
    """No one row bounds it, and together they allow 7.5."""
    rows = [sign * i >= 0, *(sign * i + a * x + b * y <= 7.5 for a in (1, -1) for b in (1, -1))]
    _, model = lifted(pm.Problem(pm.minimize(-sign * i), None, rows))
    model.lower[model.lower < 0], model.upper[model.upper > 0] = -math.inf, math.inf  # undo presolve
    lp, tree = FactorableLP(model), tree_of(None, [])
    root = Root(lp)
    assert finished(root.prepare(tree))
    assert finished(root._solve(tree))
    assert np.isinf(lp.box()[:, 0]).any()
    finished(root._close_columns())
    assert sorted(sign * lp.box()[:, 0]) == [0, 7]


def test_the_root_reports_a_proven_bound_at_each_pause_and_before_its_dive(monkeypatch):
    """The odd cycle needs 4.5 of its vertices. The solver pauses at each pivot, and overrates its value."""
    z, honest = sp.symbols("z:9"), simplex.solve

    def pausing(program, cutoff, _):
        outcome = honest(program, cutoff, 1)
        program.objective[0] += 100 * (outcome == simplex.LIMIT)
        return outcome

    monkeypatch.setattr(simplex, "solve", pausing)
    rows = [z[n] + z[n - 1] >= 1 for n in range(9)]
    _, model = lifted(pm.Problem(pm.minimize(sum(z)), pm.box(0, 1), rows))
    tree = tree_of(None, [])
    floors = [tree.floor for _ in FactorableRelaxation(model)._begin().prepare(tree)]
    assert floors == sorted(floors) and 4.5 - 1e-9 < floors[-1] <= 4.5
    assert any(0.5 < floor < 4.4 for floor in floors)


@pytest.mark.parametrize("column", [0, 1])
def test_children_cover_their_parent(column):
    _, model = lifted(pm.Problem(pm.minimize(i * x), pm.box(-3, 3), [i + x <= 1]))
    brancher, ends = (
        Brancher(FactorableLP(model)),
        [-math.inf, -(2.0**60), -3, 0, 1, 2.0**53, 2.0**60, math.inf],
    )
    for place, low in enumerate(ends):
        for high in ends[place + 1 :]:
            parent = Node(0.0, np.array([[low, low], [high, high]], dtype=float))
            for at in [*ends, 0.5, 2.0**53 - 1, 2.0**53 + 2, math.nan]:
                for spatial in (False, True):
                    splits = [
                        child.split for child in brancher._children(parent, column, at, spatial, 0.5, 0)
                    ]
                    below, above = (Fraction(s.end) for s in sorted(splits, key=lambda s: s.direction))
                    assert above == below or (model.integer[column] and above == math.floor(below) + 1)


def test_a_pooled_cut_is_an_exact_multiple():
    random = np.random.default_rng(0)
    for sign in (1, -1) * 20:
        found, pool, values = simplex.new_rows(1, 2), simplex.new_rows(1, 2), random.uniform(1, 9, 2)
        limits = (1.0, math.inf) if sign > 0 else (-math.inf, -1.0)
        simplex.append_row(found, np.arange(2), sign * values, 2, *limits)
        assert admit(pool, found, np.zeros(2), 1, 2).tolist() == [0]
        for point in np.diag([1 / Fraction(value) for value in values]):
            assert all(low <= total for low, total, _ in activities(pool, point))


def test_a_new_tree_keeps_nothing_that_a_lower_cutoff_gave():
    _, model = lifted(pm.Problem(pm.minimize(x + y), pm.box(0, 9), [x * y >= 4]))
    relaxation = FactorableRelaxation(model)
    assert exhausted(tree_of(relaxation, root_of(model), 2.0)).bound == 2
    assert 4 - 1e-5 < exhausted(tree_of(relaxation, root_of(model), 5.0)).bound <= 4


def test_a_fork_accounts_for_the_cutoff_that_it_inherits():
    _, model = lifted(indefinite_on_a_simplex(12))
    tree = tree_of(FactorableRelaxation(model), root_of(model), 1e6)
    finished(tree.grow())
    task = tree_of(tree.relaxation.fork(0), tree.queue.take(1), 1e6)
    finished(task.grow())
    assert task.dropped[Reason.PRUNED] == 1e6


def test_a_root_that_empties_on_a_later_visit_counts_at_the_cutoff():
    _, model = lifted(indefinite_on_a_simplex(12))
    tree = tree_of(FactorableRelaxation(model), root_of(model))
    finished(tree.grow())
    cutoff = tree.floor + 1e-6
    tree.target, tree.span = Target(cutoff=cutoff), 1e9
    tree.push(np.array([Node(-math.inf, root_of(model)[0].box, 1)]))
    finished(tree.grow())
    assert tree.floor == math.inf
    assert tree.bound == cutoff


def test_a_plunge_along_an_open_range_hands_its_nodes_back(monkeypatch):
    def always_a_child(self, node, tree):
        yield 0.0
        return [Node(node.bound, node.box, 1)]

    monkeypatch.setattr(FactorableRelaxation, "_successors", always_a_child)
    _, model = lifted(pm.Problem(pm.minimize(i), None, [sp.Eq(i + 2 * j, 3 * k + 1), i <= j, i >= j, i >= 0]))
    tree = tree_of(FactorableRelaxation(model), root_of(model))
    for _ in tree.grow():
        assert tree.examined < 1000
    assert tree.queue and tree.examined > 200


def test_a_plunge_that_is_told_to_close_ends_early_and_loses_no_point():
    """2i - 2j is even, so 1 is the least that the square can be, and only branching shows it."""
    _, model = lifted(pm.Problem(pm.minimize((2 * i - 2 * j + 4 * k - 1) ** 2), pm.box(-50, 50)))
    examined = {}
    for closing in (False, True):
        tree = tree_of(FactorableRelaxation(model), root_of(model), cutoff=1.5)
        finished(tree.grow())
        tree.closing, before = closing, tree.examined
        finished(tree.grow())
        examined[closing] = tree.examined - before
        assert tree.bound <= 1
    assert examined[True] == 0 < examined[False]


@pytest.mark.parametrize("limit", [1.4, 1.5])
def test_an_infeasible_lp_prunes_its_node_without_a_best_point(limit):
    """The first three rows add up to x + y + z >= 1.5, which propagation does not see."""
    z = sp.Symbol("z")
    rows = [x + y >= 1, y + z >= 1, x + z >= 1, x + y + z <= limit]
    _, model = lifted(pm.Problem(pm.minimize(x * y - z + 5), pm.box(0, 1), rows))
    tree = tree_of(FactorableRelaxation(model), root_of(model))
    finished(tree.grow())
    lp = FactorableLP(model)
    lp.follow(tree)
    assert finished(Root(lp).prepare(tree))
    finished(lp.solve(0))
    assert (lp.bound == math.inf) == (limit < 1.5)
    if limit < 1.5:
        assert (len(tree.queue), tree.bound) == (0, math.inf)
    else:
        assert tree.bound <= 4.75


def test_a_fork_that_was_made_during_obbt_gets_its_objective_back():
    """OBBT pauses with the costs at zero. A confined tree may also be abandoned at such a pause."""
    _, model = lifted(indefinite_on_a_simplex(12))
    tree = tree_of(FactorableRelaxation(model), root_of(model))
    finished(tree.grow())
    lp = tree.relaxation.lp
    cost = lp.program.cost.copy()
    lp.load(lp.root_box)
    finished(lp.solve(0))
    next(obbt(lp, np.arange(12), math.inf))
    fork = tree.relaxation.fork(0)
    fork.confine(tree.relaxation, np.arange(0), np.empty(0))
    assert np.array_equal(fork.lp.program.cost, cost)


@pytest.mark.parametrize("power", [2, 3, 4])
def test_rows_made_in_one_box_hold_in_another(power):
    """A tangent may be kept as it is. A secant, or a line under a curve that turns, may not."""
    rows = [sp.Eq(y, x**power), y + x <= 5]
    _, model = lifted(pm.Problem(pm.minimize(y - x), pm.Hypercube({x: (-3, 3), y: (-99, 99)}), rows))
    lp, tree = FactorableLP(model), tree_of(None, [])
    assert finished(Root(lp).prepare(tree))
    for low, high in (0.25, 1.0), (-1.5, -0.25), (1.0, 1.25), (-1.0, 1.0):
        lp.load_with(lp.root_box, 0, low, high)
        finished(lp.solve(5))
        for at in np.linspace(low, high, 5).tolist():
            point = [Fraction(at), *[Fraction(at) ** power] * 2]
            assert all(least <= total <= most for least, total, most in activities(lp.program.rows, point))
    assert (TANGENT in lp.origins.kind) == (power % 2 == 0)


def test_a_copy_of_an_lp_has_the_types_that_direct_calls_rely_on():
    def types(lp):
        parts = lp.program, lp.domain, lp.rows, lp.errors, lp.origins, lp.estimators, lp.pool, lp._violations
        return numba.typeof((*parts, lp.model.terms))

    curved = FactorableLP(lifted(indefinite_on_a_simplex(12))[1])
    linear = FactorableLP(lifted(pm.Problem(pm.minimize(x + y), pm.box(0, 1), [x + 2 * y >= 1]))[1])
    assert len(set(map(types, (curved, linear, replica(curved), replica(linear))))) == 1
