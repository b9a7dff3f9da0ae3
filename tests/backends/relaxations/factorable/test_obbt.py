import math

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import lifted

import polymodel as pm
from polymodel_backends.relaxations.factorable.lp import FactorableLP
from polymodel_backends.relaxations.factorable.obbt import obbt


@pytest.mark.parametrize("pays", [True, False])
@np.errstate(all="ignore")
def test_obbt_goes_on_after_its_trial_only_if_that_narrowed_something(pays):
    def solves(trial):
        xs, ys = sp.symbols("x:6"), sp.symbols("y:6")
        # Together, and only so, the two rows say x <= 1/2.
        rows = [row for x, y in zip(xs, ys, strict=True) for row in (x + y <= 1, x <= y)[: 1 + pays]]
        objective = sum(x + y for x, y in zip(xs, ys, strict=True)) + xs[0] * ys[0]
        lp = FactorableLP(lifted(pm.Problem(pm.minimize(objective), pm.box(0, 1), rows))[1])
        lp.set_cutoff(math.inf)
        finished(lp.solve(0))
        return len(list(obbt(lp, np.arange(6), math.inf, trial)))

    assert solves(math.inf) > 1 and solves(0.0) == (solves(math.inf) if pays else 1)
