"""IPOPT, through CasADi, on the tape: the local solver for large constrained problems."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import casadi
import numpy as np
from scipy import sparse

from polymodel._tape.graph import CHEBYSHEV, POWER, PRODUCT, SUM, Tape
from polymodel.backend import CompiledProblem
from polymodel_backends._casadi import LOCK, QUIET, Watcher

_OPTIONS = {
    **QUIET,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.max_iter": 300,
    "ipopt.tol": 1e-9,
    "ipopt.bound_relax_factor": 1e-11,
    "ipopt.honor_original_bounds": "yes",
    "ipopt.mu_strategy": "adaptive",
}
_solvers: "WeakKeyDictionary[Any, _Solver]" = WeakKeyDictionary()


def interior_point(
    problem: CompiledProblem, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, stop: Callable[[], bool]
) -> np.ndarray:
    """IPOPT's last iterate from `x` within [lower, upper], whether or not it converged."""
    with LOCK:
        if stop():
            return x
        if problem.graph not in _solvers:
            _solvers[problem.graph] = _Solver(problem)
        found = _solvers[problem.graph].solve(x, lower, upper, stop)
    return np.clip(np.where(np.isfinite(found), found, x), lower, upper)


class _Solver:
    def __init__(self, problem: CompiledProblem) -> None:
        x = casadi.MX.sym("x", problem.n_variables)
        roots = _express(problem.tape, x)
        rows = roots[1:] if problem.constraints else casadi.MX(0, 1)
        self.watcher = Watcher()
        self.row_lower = np.array([0.0 if row.equality else -np.inf for row in problem.constraints])
        model = {"x": x, "f": casadi.densify(roots[0]), "g": casadi.densify(rows)}
        self.ipopt = casadi.nlpsol("polish", "ipopt", model, {**_OPTIONS, "iteration_callback": self.watcher})

    def solve(
        self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, stop: Callable[[], bool]
    ) -> np.ndarray:
        self.watcher.stop = stop
        try:
            return np.array(self.ipopt(x0=x, lbx=lower, ubx=upper, lbg=self.row_lower, ubg=0.0)["x"]).ravel()
        finally:
            self.watcher.stop = bool  # the cached solver must not keep a finished run alive


def _express(tape: Tape, x: Any) -> Any:
    """The tape's roots as one CasADi vector. Like nodes of one depth are one operation, so set-up is quick."""
    n = tape.n_variables
    blocks = [x]
    block_of, place = np.zeros(tape.op.size, dtype=int), np.arange(tape.op.size)

    def gather(nodes: np.ndarray) -> Any:
        used, which = np.unique(block_of[nodes], return_inverse=True)
        offsets = np.cumsum([0] + [blocks[b].shape[0] for b in used])
        return casadi.vertcat(*(blocks[b] for b in used))[(offsets[which] + place[nodes]).tolist()]

    arity = np.diff(tape.start)
    shape = np.select([tape.op == PRODUCT, tape.op == SUM], [arity, np.minimum(arity, 1)], tape.degree)
    keys, group = np.unique(np.column_stack([_depths(tape), tape.op, shape])[n:], axis=0, return_inverse=True)
    order = np.argsort(group.ravel(), kind="stable") + n
    for key, nodes in zip(keys, np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1]), strict=True):
        blocks.append(_operation(tape, nodes, int(key[1]), int(key[2]), gather))
        block_of[nodes], place[nodes] = len(blocks) - 1, np.arange(nodes.size)
    return gather(tape.roots)


def _depths(tape: Tape) -> list[int]:
    start, child = tape.start.tolist(), tape.child.tolist()
    depth = [0] * tape.op.size
    for node in range(tape.n_variables, tape.op.size):
        depth[node] = 1 + max((depth[c] for c in child[start[node] : start[node + 1]]), default=0)
    return depth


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
