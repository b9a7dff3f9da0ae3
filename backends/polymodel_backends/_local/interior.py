"""IPOPT, through CasADi, on the tape: the local solver for large constrained problems."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi
import numpy as np
from scipy import sparse

from polymodel._tape.graph import CHEBYSHEV, POWER, PRODUCT, SUM, Tape
from polymodel.backend import CompiledProblem
from polymodel_backends._casadi import LOCK, QUIET, Watcher

Box = tuple[np.ndarray, np.ndarray]

_OPTIONS = {
    **QUIET,
    "inputs_check": False,  # it would print a warning for more equalities than variables
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.max_iter": 500,
    "ipopt.limited_memory_max_history": 25,
    "ipopt.tol": 1e-9,
    "ipopt.bound_relax_factor": 1e-11,
    "ipopt.honor_original_bounds": "yes",
    "ipopt.mu_strategy": "adaptive",
}
# Setting up an exact Hessian cannot be interrupted, and takes about half a second at this cost.
_DEAREST_HESSIAN = 3e6
_solvers: "WeakKeyDictionary[Any, _Solver]" = WeakKeyDictionary()


class Scaling(NamedTuple):
    units: np.ndarray  # of the variables
    sizes: np.ndarray  # of the objective, then of each row


def interior_point(
    problem: CompiledProblem, x: np.ndarray, box: Box, scaling: Scaling, stop: Callable[[], bool]
) -> np.ndarray:
    """IPOPT's last iterate from `x` within `box`, whether or not it converged."""
    with LOCK:
        if stop():
            return x
        if problem.graph not in _solvers:
            _solvers[problem.graph] = _Solver(problem)
        found = _solvers[problem.graph].solve(x, box, scaling, stop)
    return np.clip(np.where(np.isfinite(found), found, x), *box)


class _Solver:
    def __init__(self, problem: CompiledProblem) -> None:
        z, units = casadi.MX.sym("z", problem.n_variables), casadi.MX.sym("units", problem.n_variables)
        sizes = casadi.MX.sym("sizes", problem.tape.roots.size)
        roots = casadi.densify(_express(problem.tape, z * units) / sizes)
        self.watcher = Watcher()
        self.row_lower = np.array([0.0 if row.equality else -np.inf for row in problem.constraints])
        model = {"x": z, "p": casadi.vertcat(units, sizes), "f": roots[0], "g": roots[1:]}
        hessian = "exact" if _hessian_cost(problem.tape) <= _DEAREST_HESSIAN else "limited-memory"
        options = {**_OPTIONS, "iteration_callback": self.watcher, "ipopt.hessian_approximation": hessian}
        self.ipopt = casadi.nlpsol("polish", "ipopt", model, options)

    def solve(self, x: np.ndarray, box: Box, scaling: Scaling, stop: Callable[[], bool]) -> np.ndarray:
        start, lower, upper = (point / scaling.units for point in (x, *box))
        self.watcher.stop = stop
        try:
            found = self.ipopt(
                x0=start, p=np.append(*scaling), lbx=lower, ubx=upper, lbg=self.row_lower, ubg=0.0
            )
        finally:
            self.watcher.stop = bool  # the cached solver must not keep a finished run alive
        return np.array(found["x"]).ravel() * scaling.units


def _hessian_cost(tape: Tape) -> float:
    """Edges visited for one Hessian: a pass over the tape for each of the most variables that interact."""
    reach = _fold(tape, lambda children: min(sum(children), tape.n_variables), 1)
    nonlinear = tape.op >= PRODUCT
    in_products = np.repeat(tape.op == PRODUCT, np.diff(tape.start))
    partners = np.bincount(tape.child[in_products], minlength=1).max()
    return float(min(max(reach[nonlinear].max(), partners), tape.n_variables)) * tape.child.size


def _express(tape: Tape, x: Any) -> Any:
    """The tape's roots as one CasADi vector. Like nodes of one depth are one operation, for speed."""
    n = tape.n_variables
    blocks = [x]
    block_of, place = np.zeros(tape.op.size, dtype=int), np.arange(tape.op.size)

    def gather(nodes: np.ndarray) -> Any:
        used, which = np.unique(block_of[nodes], return_inverse=True)
        offsets = np.cumsum([0] + [blocks[b].shape[0] for b in used])
        return casadi.vertcat(*(blocks[b] for b in used))[(offsets[which] + place[nodes]).tolist()]

    arity = np.diff(tape.start)
    shape = np.select([tape.op == PRODUCT, tape.op == SUM], [arity, np.minimum(arity, 1)], tape.degree)
    keys, group = np.unique(
        np.column_stack([_fold(tape, lambda children: 1 + max(children, default=0), 0), tape.op, shape])[n:],
        axis=0,
        return_inverse=True,
    )
    order = np.argsort(group.ravel(), kind="stable") + n
    for key, nodes in zip(keys, np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1]), strict=True):
        blocks.append(_operation(tape, nodes, int(key[1]), int(key[2]), gather))
        block_of[nodes], place[nodes] = len(blocks) - 1, np.arange(nodes.size)
    return gather(tape.roots)


def _fold(tape: Tape, combine: Callable[[list[int]], int], leaf: int) -> np.ndarray:
    """A number for each node: `leaf` for a variable, and else its children's numbers combined."""
    start, child = tape.start.tolist(), tape.child.tolist()
    numbers = [leaf] * tape.n_variables
    for node in range(tape.n_variables, tape.op.size):
        numbers.append(combine([numbers[c] for c in child[start[node] : start[node + 1]]]))
    return np.array(numbers)


def _operation(
    tape: Tape, nodes: np.ndarray, op: int, shape: int, gather: Callable[[np.ndarray], Any]
) -> Any:
    """The values of `nodes`, which share `op` and `shape`: a product's length, or a power's degree."""
    if shape == 0:
        return casadi.MX(casadi.DM.ones(nodes.size) * (op != SUM))
    if op == SUM:
        rows = sparse.csr_array((tape.weight, tape.child, tape.start), shape=(tape.op.size,) * 2)[nodes]
        children = np.unique(rows.indices)
        matrix = sparse.csc_matrix(rows[:, children])
        matrix.sum_duplicates()
        return casadi.mtimes(casadi.DM(matrix), gather(children))
    first = tape.start[nodes]
    value = argument = gather(tape.child[first])
    if op == POWER:
        return argument**shape
    previous = 1.0
    for k in range(1, shape):
        if op == CHEBYSHEV:
            previous, value = value, 2 * argument * value - previous
        else:
            value = value * gather(tape.child[first + k])
    return value
