"""A backend in thirty lines: L-BFGS-B from random starts."""

import numpy as np
import sympy as sp
from scipy import optimize

import polymodel as pm
from polymodel import conformance
from polymodel.backend import Backend, CompiledProblem, Run, StopReason


def solve(problem: CompiledProblem, run: Run, *, restarts: int = 20) -> StopReason:
    rng = np.random.default_rng(run.seed)
    bounds = optimize.Bounds(problem.lower, problem.upper)
    for attempt in range(restarts):
        if run.should_stop():
            break
        given = attempt == 0 and run.start is not None
        start = run.start if given else rng.uniform(problem.lower, problem.upper)
        found = optimize.minimize(problem.value_and_gradient, start, jac=True, bounds=bounds)
        run.offer(found.x, stage=f"start {attempt}")
    return StopReason.WORK_LIMIT


pm.register_backend(Backend("multistart", solve, "L-BFGS-B from random starts"))

x, y = sp.symbols("x y")
problem = pm.Problem(pm.minimize(x**4 + y**4 - 4 * x * y + x), pm.box(-2, 2))
print(problem.compare(["multistart", "auto"], restarts=5))
conformance.check("multistart")
