"""IPOPT, through CasADi: the local solver for large constrained problems.

The derivatives come from the tape. CasADi's own would need a set-up that can take minutes and cannot be
interrupted.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi
import numpy as np

from polymodel._graph.sizes import node_values
from polymodel.backend import CompiledProblem
from polymodel_backends._casadi import LOCK, QUIET, Watcher
from polymodel_backends.heuristics.hessian import HessianPlan, hessian_entries, plan_hessian

_OPTIONS = {
    **QUIET,
    "inputs_check": False,  # it would print a warning for more equalities than variables
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.max_iter": 500,
    "ipopt.limited_memory_max_history": 25,
    "ipopt.tol": 1e-11,
    "ipopt.mu_min": 1e-14,  # every active bound costs the objective about this much
    "ipopt.bound_relax_factor": 1e-11,
    "ipopt.honor_original_bounds": "yes",
    "ipopt.mu_strategy": "adaptive",
    # At the default, MUMPS can delay pivots until one factorisation takes minutes. IPOPT raises it at need.
    "ipopt.mumps_pivtol": 1e-10,
}
# Much as IPOPT is run by default, which is what large models are written and tried with. Where it takes
# more iterations than these, a scaled descent tends to do better.
PLAIN = {"ipopt.mu_strategy": "monotone", "ipopt.tol": 1e-9, "ipopt.max_iter": 50}
# For a point from which another descent goes on.
ROUGH = {"ipopt.tol": 1e-5, "ipopt.max_iter": 200}
# MUMPS's matching of rows to columns helps with dependent rows, but on more variables it causes much fill.
_MOST_MATCHED = 500
_plans: "WeakKeyDictionary[Any, HessianPlan | None]" = WeakKeyDictionary()


class Scaling(NamedTuple):
    units: np.ndarray  # of the variables
    sizes: np.ndarray  # of the objective, then of each row


def interior_point(
    problem: CompiledProblem,
    x: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    scaling: Scaling,
    stop: Callable[[], bool],
    settings: Mapping[str, Any],
) -> np.ndarray:
    """IPOPT's last iterate from `x` within `box`, whether or not it converged."""
    start, lower, upper = (point / scaling.units for point in (x, *box))

    def unlocked() -> bool:
        """`stop` may pause the descent between two iterations, while another engine uses CasADi."""
        LOCK.release()
        try:
            return stop()
        finally:
            LOCK.acquire()

    with LOCK:
        if unlocked():
            return x
        functions = _Scaled(problem, scaling).functions(x)
        found = _run(problem, functions, unlocked, settings, x0=start, lbx=lower, ubx=upper)
        del functions  # freeing CasADi's objects needs the lock too
    return np.clip(np.where(np.isfinite(found), found * scaling.units, x), *box)


def _run(
    problem: CompiledProblem,
    functions: dict[str, Any],
    stop: Callable[[], bool],
    settings: Mapping[str, Any],
    **data: np.ndarray,
) -> np.ndarray:
    watcher = Watcher()
    watcher.stop = stop
    hessian = "exact" if "hess_lag" in functions else "limited-memory"
    options = {**_OPTIONS, **functions, "iteration_callback": watcher, "ipopt.hessian_approximation": hessian}
    options |= settings
    if problem.n_variables > _MOST_MATCHED:
        options["ipopt.mumps_permuting_scaling"] = 0
    if problem.graph.partial:  # a bound may be the edge of a domain
        options["ipopt.bound_relax_factor"] = 0.0
    ipopt = casadi.nlpsol("polish", "ipopt", options.pop("nlp"), options)
    row_lower = np.where(problem.equality, 0.0, -np.inf)
    return np.array(ipopt(**data, lbg=row_lower, ubg=0.0)["x"]).ravel()


class _Scaled:
    """The problem in z = x / units, with each root divided by its size."""

    def __init__(self, problem: CompiledProblem, scaling: Scaling) -> None:
        self._problem, (self._units, self._sizes) = problem, scaling
        if problem.graph not in _plans:
            _plans[problem.graph] = plan_hessian(problem.tape)
        self._plan = _plans[problem.graph]
        self._last = np.zeros(0), np.zeros(0)  # a point, and the roots' values there

    def functions(self, x: np.ndarray) -> dict[str, "_Function"]:
        """By the names that CasADi gives them. Their second argument is an empty vector of parameters."""
        point, none, one, rows = map(casadi.Sparsity.dense, (x.size, 0, 1, self._sizes.size - 1))
        functions = {
            "nlp": _Function(self._values, [point, none], [one, rows]),
            "grad_f": _Function(self._gradient, [point, none], [one, point]),
            "jac_g": _Function(
                self._jacobian, [point, none], [rows, _sparsity(self._problem.jacobian(x).tocsc())]
            ),
        }
        if self._plan is not None:
            functions["hess_lag"] = _Function(
                self._hessian, [point, none, one, rows], [_sparsity(self._plan.pattern)]
            )
        return functions

    def _values(self, z: np.ndarray, _: np.ndarray) -> Sequence[Any]:
        """IPOPT asks for the objective, the rows and their Jacobian in turn, and each call returns these."""
        if not np.array_equal(z, self._last[0]):
            tape = self._problem.tape
            self._last = z.copy(), node_values(tape, z * self._units)[tape.roots] / self._sizes
        return self._last[1][0], self._last[1][1:]

    def _gradient(self, z: np.ndarray, _: np.ndarray) -> Sequence[Any]:
        value, gradient = self._problem.value_and_gradient(z * self._units)
        return value / self._sizes[0], gradient * self._units / self._sizes[0]

    def _jacobian(self, z: np.ndarray, none: np.ndarray) -> Sequence[Any]:
        matrix = self._problem.jacobian(z * self._units).tocsc()
        scale = self._units.repeat(np.diff(matrix.indptr)) / self._sizes[1 + matrix.indices]
        return self._values(z, none)[1], matrix.data * scale

    def _hessian(
        self, z: np.ndarray, _: np.ndarray, objective: np.ndarray, rows: np.ndarray
    ) -> Sequence[Any]:
        assert self._plan is not None
        weights, units, pattern = np.append(objective, rows) / self._sizes, self._units, self._plan.pattern
        entries = hessian_entries(self._problem.tape, self._plan, z * units, weights)
        return [entries * units[pattern.indices] * units.repeat(np.diff(pattern.indptr))]


def _sparsity(matrix: Any) -> Any:
    return casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())


class _Function(casadi.Callback):
    """A NumPy function, from and to the entries of the given patterns."""

    def __init__(self, function: Callable[..., Sequence[Any]], inputs: list[Any], outputs: list[Any]) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.construct("function", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return ("x", "p", "lam_f", "lam_g")[index]

    def get_name_out(self, index: int) -> str:
        return ("f", "g")[index]

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        arrays = [np.frombuffer(argument or b"") for argument in arguments]
        for result, value in zip(results, self._function(*arrays), strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0
