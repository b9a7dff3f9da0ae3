"""A whole solution of the LP is stepped onto the rows, and a descent follows only where it can gain."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from factorable_cases import lifted

import polymodel as pm
from polymodel._graph.projection import violation
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics.table import PrimalHeuristics
from polymodel_backends.relaxations.factorable.points import Points


@pytest.mark.parametrize("convex", [True, False])
def test_a_solution_just_outside_a_ball_is_stepped_onto_it(monkeypatch, convex):
    (x, y), i, descents, offered = sp.symbols("x y"), sp.Symbol("i", integer=True), [], []
    monkeypatch.setattr(PrimalHeuristics, "consider", lambda *_, **__: descents.append(1))
    problem, _ = lifted(pm.Problem(pm.minimize(-x - y - 2 * i), pm.box(-2, 2), [x**2 + y**2 + i**2 <= 3]))
    run = SimpleNamespace(details={}, value=math.inf, cutoff=math.inf, closed=False)
    run.offer = lambda point, _: offered.append(point) or True
    solution = np.where(problem.integer, 1.0, 1 + 10 * problem.tolerance[0])
    assert violation(problem, solution) > 1
    (clock := WorkClock()).spend(1.0)
    Points(problem, run, clock).use(solution, math.inf, convex)
    assert offered == [pytest.approx(np.ones(3), abs=1e-9)]
    assert len(descents) == (not convex)
