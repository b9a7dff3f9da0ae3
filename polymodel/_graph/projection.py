"""How far a point is from the rows, and Gauss-Newton steps that move it onto them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from polymodel._deadline import stopping
from polymodel._graph.window import HUGE
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._numerics.rounding import EPS

# Violations are measured in tolerances. Within NEGLIGIBLE a point gains next to nothing from a regular row,
# and within SETTLED what remains may be rounding.
NEGLIGIBLE, SETTLED = 1e-3, 1e-7
# A tolerance is at least this share of the row's terms at the point, so that SETTLED is their rounding.
_SHARE_OF_TERMS = 1e-8
# Enough for a regular row, and for a degenerate one once its multiplicity is known.
_NEWTON_STEPS = 12
# Up to this many entries, a dense Jacobian is quicker than a sparse one.
DENSE_ENTRIES = 20_000
# Up to this many nonzeros it is factorised, with this much damping. More could take seconds to fill in.
_DIRECT_ENTRIES, _DAMPING = 20_000, 1e-13
# A larger one is too, if that takes so many operations for each nonzero: about as long as iterating does.
_BAND_WORK = 1000
# Or if it is no band but has at most these entries, and as many operations for each, by a high estimate.
_SCATTERED_ENTRIES, _SCATTERED_WORK = 300_000, 3000
_REFINEMENTS = 3
# Further damped steps follow while each shrinks the residual by this factor, down to this share of the first.
_MOST_DAMPED_STEPS, _LEAST_PROGRESS, _SOLVED = 8, 0.99, 1e-8
# Newton's method has lost its way once so many steps have not halved the violation.
_MOST_SLOW_STEPS = 4
# Steps towards a root of multiplicity m shrink by 1 - 1/m. These are the ratios for m from 2 to 20.
LINEAR_RATES = (0.45, 0.95)


class Constrained(Protocol):
    """What is needed here of a compiled problem."""

    @property
    def equality(self) -> Bools: ...
    @property
    def tolerance(self) -> Floats: ...
    def value(self, x: Floats) -> float: ...
    def constraint_values(self, x: Floats) -> Floats: ...
    def term_sizes(self, x: Floats) -> Floats: ...
    def jacobian(self, x: Floats) -> Any: ...


def violation(problem: Constrained, x: Floats) -> float:
    """The largest violation at `x`, in tolerances. Up to 1, the judge tries to move it onto the rows."""
    values = problem.constraint_values(x)
    values = np.where(problem.equality, np.abs(values), values)
    worst = float(np.max(values / problem.tolerance, initial=0.0))
    if worst > SETTLED:  # large terms round by more than any fixed tolerance
        worst = float(np.max(values / (problem.tolerance + _SHARE_OF_TERMS * problem.term_sizes(x))))
    return np.inf if np.isnan(worst) else worst


def merit(problem: Constrained, x: Floats) -> tuple[float, float]:
    """Orders points: first by violation, unless it is negligible, then by value. Undefined ones come last."""
    value = problem.value(x)
    return (max(violation(problem, x), NEGLIGIBLE), value) if np.isfinite(value) else (np.inf, np.inf)


def natural_steps(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each variable's size, unless its range is smaller. Near zero, a thousandth of a wide range, or 1."""
    with np.errstate(over="ignore"):
        width = upper - lower
    least = np.where(width < HUGE, np.clip(1e-3 * width, 1.0, 1e3), 1.0)
    return np.minimum(width, np.maximum(np.abs(x), least))


def restore(problem: Constrained, x: Floats, box: tuple[Floats, Floats], stop: Callable[[], bool]) -> Floats:
    """The least violated of `x` and a few steps from it."""
    best, least = x, violation(problem, x)
    active, slow = problem.equality.copy(), 0
    for _ in range(_NEWTON_STEPS):
        if least <= SETTLED or least == np.inf or slow == _MOST_SLOW_STEPS or stop():
            break
        x = np.clip(x + _newton_step(problem, x, box, active), *box)
        violated = violation(problem, x)
        slow += violated > least / 2
        if violated < least:
            best, least = x, violated
        elif least <= NEGLIGIBLE or violated > 10 * least:
            break
    return best


def settle(problem: Constrained, x: Floats, box: tuple[Floats, Floats], stop: Callable[[], bool]) -> Floats:
    """Move a point that is within the tolerance as close to the rows as doubles allow.

    A degenerate row such as (x - y)**4 == 0 is hardly violated far from its roots. So distance is judged
    by the length of the Newton step, and where the steps shrink steadily this leaps to their limit.
    """
    allowed = max(violated := violation(problem, x), NEGLIGIBLE)
    if not 0 < violated <= 1:
        return x
    active, units = problem.equality.copy(), np.maximum(natural_steps(x, *box), np.abs(x))
    best, nearest, last = x, np.inf, np.inf
    for _ in range(2 * _NEWTON_STEPS):
        step = _newton_step(problem, x, box, active)
        distance = float(np.max(np.abs(step) / np.where(units > 0, units, 1.0), initial=0.0))
        if distance < nearest and violation(problem, x) <= allowed:
            best, nearest = x, distance
        if not EPS < distance < last or stop():
            break
        leap = LINEAR_RATES[0] < distance / last < LINEAR_RATES[1]
        x = np.clip(x + (round(last / (last - distance)) if leap else 1) * step, *box)
        last = np.inf if leap else distance
    return best


def _newton_step(problem: Constrained, x: Floats, box: tuple[Floats, Floats], active: Any) -> Floats:
    """The shortest step that zeroes the linearised `active` rows, which the violated ones join.

    It pushes no variable out from a bound.
    """
    values = problem.constraint_values(x)
    active |= values > 0
    rows: Ints = np.flatnonzero(active)
    units, jacobian = natural_steps(x, *box), problem.jacobian(x)
    small = jacobian.shape[0] * jacobian.shape[1] <= DENSE_ENTRIES
    jacobian = (jacobian.toarray() if small else jacobian)[rows]
    for _ in range(4):
        free, step = np.flatnonzero(units), np.zeros(x.size)
        if free.size and rows.size:
            step[free] = units[free] * least_squares(jacobian[:, free] * units[free], -values[rows])
        blocked = ((x <= box[0]) & (step < 0)) | ((x >= box[1]) & (step > 0))
        if not blocked.any() or stopping():
            break
        units = np.where(blocked, 0.0, units)
    return np.where(np.isfinite(step), step, 0.0)


def least_squares(
    matrix: Any, target: Floats, weights: Floats | None = None, equilibrate: bool = False
) -> Floats:
    """The least-norm solution, or zero if the data is not finite.

    Rows without `weights` are balanced. With `equilibrate` the columns are too, lest a small one be lost.
    """
    if not isinstance(matrix, np.ndarray) and matrix.shape[0] * matrix.shape[1] <= DENSE_ENTRIES:
        matrix = matrix.toarray()
    dense = isinstance(matrix, np.ndarray)

    def balance(axis: int) -> Floats:
        size = abs(matrix).max(axis=axis) if dense else abs(matrix).max(axis=axis).toarray().ravel()
        return 1.0 / np.where(size > 1e-300, size, np.inf)

    weights = balance(1) if weights is None else weights
    matrix, target = matrix * weights[:, None], target * weights
    if not (np.isfinite(matrix if dense else matrix.data).all() and np.isfinite(target).all()):
        return np.zeros(matrix.shape[1])
    units = balance(0) if equilibrate else 1.0
    if dense:
        return units * np.linalg.lstsq(matrix * units, target, rcond=1e-12)[0]
    return units * _sparse_least_squares((matrix * units).tocoo(), target)


def _sparse_least_squares(matrix: Any, target: Floats) -> Floats:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import lsmr, splu

    m, n = matrix.shape
    # The augmented system [[I, A'], [A, -damping I]].
    diagonal, rows, columns = np.arange(n + m), n + matrix.row, matrix.col
    data = np.concatenate((np.ones(n), np.full(m, -_DAMPING), matrix.data, matrix.data))
    places = np.concatenate((diagonal, rows, columns)), np.concatenate((diagonal, columns, rows))
    system, small = csc_array((data, places)), matrix.nnz <= _DIRECT_ENTRIES
    band = None if small else _banded_places(system)
    if small or band is not None or _fills_little(system):
        place = diagonal if band is None else band
        with suppress(RuntimeError):  # singular in spite of the damping
            system = system if band is None else csc_array((data, (place[places[0]], place[places[1]])))
            # It is quasi-definite, so it needs no row swaps, which would fill it in; only refinement.
            factors = splu(
                system,
                "MMD_AT_PLUS_A" if band is None else "NATURAL",
                0.0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True},
            )

            def damped(target: Floats) -> Floats:
                side = np.zeros(n + m)
                side[place[n:]] = target
                solution = factors.solve(side)
                for _ in range(_REFINEMENTS):
                    solution += (change := factors.solve(side - system @ solution))
                    if not small and np.abs(change).max() <= _SOLVED * np.abs(solution).max():
                        break
                return solution[place[:n]]

            return _undamped(matrix, target, damped)
    return lsmr(matrix.tocsr(), target, atol=0, btol=1e-8, maxiter=300)[0]


def _fills_little(system: Any) -> bool:
    from polymodel._numerics.fill import by_least_degree

    # A long row would make the ordering itself slow.
    if system.nnz > _SCATTERED_ENTRIES or np.diff(system.indptr).max() > np.sqrt(system.shape[0]):
        return False
    return by_least_degree(abs(system))[1] <= _SCATTERED_WORK * system.nnz


def _banded_places(system: Any) -> Ints | None:
    """Each unknown's place in an order that makes the factors a narrow band with a border, or None."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = system.shape[0]
    border = np.diff(system.indptr) > np.sqrt(size)
    inner = np.flatnonzero(~border)
    if not len(inner):
        return None
    order = np.append(inner[reverse_cuthill_mckee(system[inner][:, inner], True)], np.flatnonzero(border))
    place = np.empty(size, dtype=np.int64)
    place[order] = np.arange(size)
    # A row of the factor fills in from its first entry, and a column costs the square of its height.
    first = np.minimum.reduceat(place[system.indices], system.indptr[:-1])
    heights = np.cumsum(np.bincount(first, minlength=size) - 1.0)
    return place if heights @ heights <= _BAND_WORK * system.nnz else None


def _undamped(matrix: Any, target: Floats, damped: Callable[[Floats], Floats]) -> Floats:
    """The best mix of damped steps (GCR). One alone falls short on a long chain, as of second differences."""
    solution = damped(target)
    steps, last = [solution], np.linalg.norm(target)
    for _ in range(_MOST_DAMPED_STEPS):
        left = target - matrix @ solution
        if not _SOLVED * np.linalg.norm(target) < (size := np.linalg.norm(left)) < _LEAST_PROGRESS * last:
            break
        steps, last = [*steps, damped(left)], size
        solution = np.linalg.lstsq(matrix @ np.transpose(steps), target, rcond=_SOLVED)[0] @ steps
    return solution
