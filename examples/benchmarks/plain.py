"""Plain sparse models of 10,000 and 100,000 variables, each beside the solver that is made for it.

python examples/benchmarks/plain.py [--sizes 10000,100000] [MODEL...]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import casadi
import cvxpy as cp
import numpy as np
from scipy import sparse

import polymodel as pm

Row = dict[str, Any]

SIZES, QUICK_SIZE = (10_000, 100_000), 120
GAP = 1e-4
TIME_LIMIT = 60.0
MILP_SECONDS_PER_VARIABLE, LEAST_MILP_SECONDS = 3e-4, 10.0  # both solvers get the same


class Family(NamedTuple):
    problem: Callable[[int], pm.Problem]
    peer: str
    by_peer: Callable[[int, float], tuple[float, float]]  # from size and time limit: its value and seconds
    goal: str  # "proof", "point" (the peer's value) or "time" (the best point within the limit)


def _data(n: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """A banded A, and b and c with which min c x, A x = b, x >= 0 has an optimum."""
    random, m = np.random.default_rng(0), n // 2
    rows = np.arange(m).repeat(4)
    columns = (2 * rows + np.tile([0, 1, 3, 7], m)) % n
    matrix = sparse.csr_array((random.normal(size=4 * m), (rows, columns)), (m, n))
    return matrix, matrix @ random.random(n), matrix.T @ random.normal(size=m) + random.random(n)


# Each gives the objective and the constraints, in `pm` or in `cp`.


def _lp(library: Any, n: int) -> tuple[Any, list[Any]]:
    (matrix, b, c), x = _data(n), library.Variable(n, name="x")
    return c @ x, [matrix @ x == b, x >= 0]


def _boxed_lp(library: Any, n: int) -> tuple[Any, list[Any]]:
    (matrix, b, c), x = _data(n), library.Variable(n, name="x")
    return c @ x, [matrix @ x <= b, x >= 0, x <= 1]


def _qp(library: Any, n: int) -> tuple[Any, list[Any]]:
    (matrix, b, c), x = _data(n), library.Variable(n, name="x")
    return library.sum_squares(x) + c @ x, [matrix @ x == b]


def _socp(library: Any, n: int) -> tuple[Any, list[Any]]:
    m = n // 3
    (matrix, b, _), x, t = _data(2 * m), library.Variable(2 * m, name="x"), library.Variable(m, name="t")
    stack, norm = (cp.vstack, cp.norm) if library is cp else (np.vstack, np.linalg.norm)
    return library.sum(t), [matrix @ x == b, norm(stack([x[::2], x[1::2]]) - 1, axis=0) <= t]


def _lot_sizing(library: Any, n: int) -> tuple[Any, list[Any]]:
    """Twenty products share a capacity. Each period has production, stock and a binary set-up."""
    random, shape = np.random.default_rng(0), (20, n // 60)
    demand, cost = random.integers(0, 40, shape), random.integers(5, 15, shape)
    fixed, holding = random.integers(100, 400, 20), random.integers(1, 4, 20)
    made, stock = (library.Variable(shape, name=name) for name in ("made", "stock"))
    running = library.Variable(shape, name="running", integer=True)
    total = library.sum(cp.multiply(cost, made) if library is cp else cost * made)
    return total + library.sum(holding @ stock + fixed @ running), [
        made[:, :1] - stock[:, :1] == demand[:, :1],
        made[:, 1:] + stock[:, :-1] - stock[:, 1:] == demand[:, 1:],
        made <= 200 * running,
        library.sum(made, axis=0) <= 600,
        *(part >= 0 for part in (made, stock, running)),
        running <= 1,
    ]


def _dynamics(a: Any, b: Any, u: Any, steps: int) -> list[Any]:
    """The trapezoidal rule for Van der Pol's oscillator over ten seconds. Each entry must be zero."""
    half, rate = 5 / steps, (1 - b**2) * a - b + u
    return [
        a[1:] - a[:-1] - half * (rate[1:] + rate[:-1]),
        b[1:] - b[:-1] - half * (a[1:] + a[:-1]),
        a[:1],
        b[:1] - 1,
    ]


def _collocation(n: int) -> pm.Problem:
    steps = n // 3
    a, b, u = (pm.Variable(steps + 1, name) for name in "abu")
    box = pm.Hypercube({a: (-0.25, None), u: (-0.75, 1)})
    rows = [part == 0 for part in _dynamics(a, b, u, steps)]
    return pm.Problem(pm.minimize(10 / steps * pm.sum(a**2 + b**2 + u**2)), box, rows)


def _collocation_by_ipopt(n: int, _: float) -> tuple[float, float]:
    steps = n // 3
    a, b, u = (casadi.MX.sym(name, steps + 1) for name in "abu")
    x = casadi.vertcat(a, b, u)
    model = {"x": x, "f": 10 / steps * casadi.sumsqr(x), "g": casadi.vertcat(*_dynamics(a, b, u, steps))}
    lower, upper = (np.repeat(ends, steps + 1) for ends in ([-0.25, -np.inf, -0.75], [np.inf, np.inf, 1]))
    began = time.perf_counter()
    ipopt = casadi.nlpsol(
        "peer", "ipopt", model, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )
    return float(ipopt(lbx=lower, ubx=upper, lbg=0, ubg=0)["f"]), time.perf_counter() - began


def _written_once(model: Callable[[Any, int], tuple[Any, list[Any]]], peer: str, goal: str) -> Family:
    def problem(n: int) -> pm.Problem:
        objective, constraints = model(pm, n)
        return pm.Problem(pm.minimize(objective), constraints=constraints)

    def by_peer(n: int, seconds: float) -> tuple[float, float]:
        objective, constraints = model(cp, n)
        written, began = cp.Problem(cp.Minimize(objective), constraints), time.perf_counter()
        threads = {"threads" if peer == "HiGHS" else "max_threads": 1}
        with warnings.catch_warnings(action="ignore"):  # of a solve that the time limit ends
            value = written.solve(peer.upper(), time_limit=seconds, **threads)
        return float(value), time.perf_counter() - began

    return Family(problem, peer, by_peer, goal)


FAMILIES = {
    "LP": _written_once(_lp, "HiGHS", "proof"),
    "boxed LP": _written_once(_boxed_lp, "HiGHS", "proof"),
    "QP": _written_once(_qp, "Clarabel", "proof"),
    "SOCP": _written_once(_socp, "Clarabel", "proof"),
    "collocation": Family(_collocation, "IPOPT", _collocation_by_ipopt, "point"),
    "MILP": _written_once(_lot_sizing, "HiGHS", "time"),
}


def run(quick: bool) -> list[Row]:
    return [measure(name, size) for name in FAMILIES for size in ((QUICK_SIZE,) if quick else SIZES)]


def measure(name: str, size: int) -> Row:
    """Both solvers' seconds are those of the call that solves. Ours also needs `build` seconds before it."""
    family = FAMILIES[name]
    if size > QUICK_SIZE:  # loads the kernels
        measure(name, QUICK_SIZE)
    limit = max(MILP_SECONDS_PER_VARIABLE * size, LEAST_MILP_SECONDS) if family.goal == "time" else TIME_LIMIT
    reference, peer_seconds = family.by_peer(size, limit)
    began = time.perf_counter()
    problem = family.problem(size)
    build = time.perf_counter() - began
    callback = partial(_reaches, reference) if family.goal == "point" else None
    result = problem.solve(gap=GAP, time_limit=limit, workers=1, progress=False, callback=callback)
    return {
        "model": name,
        "variables": size,
        "build": build,
        "seconds": result.seconds,
        "status": result.status,
        "value": result.value,
        "peer": family.peer,
        "peer_seconds": peer_seconds,
        "peer_value": reference,
        "failure": "the bound passes the peer's value" if _excess(result.bound, reference) > GAP else None,
    }


def _excess(value: float, reference: float) -> float:
    return (value - reference) / max(1.0, abs(reference))


def _reaches(reference: float, progress: Any) -> bool:
    return progress.value is not None and _excess(progress.value, reference) <= GAP


def table(rows: list[Row]) -> str:
    header = "model", "variables", "build", "solve", "status", "above the peer's value", "peer"
    lines = [header, ("---",) * len(header), *map(_cells, rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cells(row: Row) -> tuple[str, ...]:
    excess = "no point" if row["value"] is None else f"{_excess(row['value'], row['peer_value']):z.2%}"
    seconds = f"{row['build']:.1f} s", f"{row['seconds']:.1f} s"
    peer = f"{row['peer']}, {row['peer_seconds']:.2f} s"
    return row["model"], f"{row['variables']:,}", *seconds, row["status"], excess, peer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(FAMILIES))
    parser.add_argument("--sizes", default=",".join(map(str, SIZES)))
    arguments = parser.parse_args()
    sizes = [int(size) for size in arguments.sizes.split(",")]
    print(table([measure(name, size) for name in arguments.models or FAMILIES for size in sizes]))


if __name__ == "__main__":
    main()
