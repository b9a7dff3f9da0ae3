"""LP diving finds points, and leaves the tree's proof as it is."""

import itertools
import math

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import lifted, prove

import polymodel as pm
from polymodel._graph.projection import violation
from polymodel_backends.relaxations.factorable import dives
from polymodel_backends.relaxations.factorable.branching import Brancher
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.root import Root
from polymodel_backends.tree import Dropped, NodeQueue, Reason, Tree

JOBS = 5


@np.errstate(all="ignore")
def dive_from_the_root(problem, count):
    """The feasible points of so many dives, and their tree."""
    compiled, model = lifted(problem)
    lp, tree = FactorableLP(model), Tree(None, NodeQueue(2**20), Dropped(), {})
    diver = dives.Dives(lp, Brancher(lp), 0)
    assert finished(Root(lp).prepare(tree))
    whole = lp.root_box.copy()
    for _ in range(count):
        finished(diver.dive(lp.root_box, tree))
    assert np.array_equal(lp.root_box, whole)
    points = [np.where(compiled.integer, np.rint(point), point) for point in tree.points]
    return [point for point in points if violation(compiled, point) <= 1], tree


def one_machine(seed):
    """Jobs that must not overlap, by big-M rows; and the least weighted sum of squared starts."""
    random = np.random.default_rng(seed)
    length, weight = random.integers(1, 6, (2, JOBS)).tolist()
    start, rows, horizon = sp.symbols(f"s:{JOBS}"), [], sum(length)
    bounds = {s: (0, horizon - own) for s, own in zip(start, length, strict=True)}
    for a, b in itertools.combinations(range(JOBS), 2):
        first = sp.Symbol(f"first{a}{b}", integer=True)
        bounds[first] = (0, 1)
        rows.append(start[a] + length[a] <= start[b] + horizon * (1 - first))
        rows.append(start[b] + length[b] <= start[a] + horizon * first)
    least = min(
        sum(weight[job] * sum(length[k] for k in order[:place]) ** 2 for place, job in enumerate(order))
        for order in itertools.permutations(range(JOBS))
    )
    cost = sum(w * s**2 for w, s in zip(weight, start, strict=True))
    return pm.Problem(pm.minimize(cost), pm.Hypercube(bounds), rows), least


def pooling():
    """Haverly's first problem, with the pool's shares as variables. Its best profit is 400."""
    a, b, to_x, to_y, direct_x, direct_y = sp.symbols("a b to_x to_y direct_x direct_y")
    price, sulphur = 6 * a + 16 * b, 3 * a + b
    profit = (9 - price) * to_x + (15 - price) * to_y - direct_x + 5 * direct_y
    rows = [sp.Eq(a + b, 1), to_x + direct_x <= 100, to_y + direct_y <= 200]
    rows.append(sulphur * to_x + 2 * direct_x <= 2.5 * (to_x + direct_x))
    rows.append(sulphur * to_y + 2 * direct_y <= 1.5 * (to_y + direct_y))
    bounds = {v: (0, 1 if v in (a, b) else 200) for v in (a, b, to_x, to_y, direct_x, direct_y)}
    return pm.Problem(pm.minimize(-profit), pm.Hypercube(bounds), rows)


@pytest.mark.parametrize("seed", range(3))
def test_dives_order_jobs_that_fill_their_horizon(seed):
    points, tree = dive_from_the_root(one_machine(seed)[0], 4)
    assert points
    assert tree.statistics["heuristics"]["LP diving"]["calls"] == 4
    assert (tree.floor, tree.dropped[Reason.PRUNED], len(tree.queue)) == (-math.inf, math.inf, 0)


def test_fixing_a_cover_meets_bilinear_rows():
    assert len(dive_from_the_root(pooling(), 2)[0]) == 2


@pytest.mark.parametrize("seed", range(4))
def test_proofs_hold_with_a_dive_before_every_plunge(seed, monkeypatch):
    monkeypatch.setattr(dives.Dives, "is_due", lambda *_: True)
    problem, least = one_machine(seed) if seed else (pooling(), -400)
    result = prove(problem)
    assert result.details["statistics"]["heuristics"]["LP diving"]["calls"]
    assert result.status == "optimal" and result.bound <= least == pytest.approx(result.value, rel=1e-6)


def test_a_dive_rounds_many_integers_at_once(monkeypatch):
    """In each triangle the LP takes half of every vertex, so that single steps would need one for each."""
    monkeypatch.setattr(dives, "_FEW", 0)
    monkeypatch.setattr(dives, "_BATCHES", 3)
    z, solves, solve = sp.symbols("z:90", integer=True), [], FactorableLP.solve
    monkeypatch.setattr(FactorableLP, "solve", lambda lp, rounds: solves.append(1) or solve(lp, rounds))
    rows = [z[t + a] + z[t + b] <= 1 for t in range(0, 90, 3) for a, b in itertools.combinations(range(3), 2)]
    points, _ = dive_from_the_root(pm.Problem(pm.maximize(sum(z)), pm.box(0, 1), rows), 1)
    assert [point.sum() for point in points] == [30] and len(solves) < 15
