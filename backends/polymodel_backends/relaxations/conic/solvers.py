"""Points and multipliers of a `Program`, from HiGHS or Clarabel. Nothing here is trusted.

With a `margin`, they solve a slightly different program, whose multipliers lie strictly inside what the bound
allows: half-open columns are cheaper on their open side, and norms and perspectives may exceed their limits.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Floats
from polymodel_backends._background import Stop
from polymodel_backends.relaxations.conic.definite import powers_of_two
from polymodel_backends.relaxations.conic.program import ENTROPY, EXPONENTIAL, LOGARITHM, Program

FAR = 1e10  # a bound beyond this only harms an interior-point method
_WIDE = 1e5
_TOLERANCE = 1e-10
_INSIDE = 4e-15  # a share of a row's terms
_CONVERGED = "Solved", "PrimalInfeasible"
# It has stalled once its gap is this small and so many iterations have not halved the barrier's weight.
_STALLED_GAP, _STALLED_ITERATIONS = 1e-5, 5
_SIMPLEX_ITERATIONS = 20  # for each row and column


class Answer(NamedTuple):
    z: Floats
    y: Floats
    infeasible: bool = False  # then y is a ray
    converged: bool = True
    stalled: bool = False  # an impatient attempt was cut short


class Attempt(NamedTuple):
    margin: float = 0.0
    # Regularisation guards the factorisation, but hides the eigenvalues below it, as of second differences.
    regularised: bool = True
    # Near this point, the inequalities are tightened by more than rounding, so that the solution meets them.
    inside: Floats | None = None
    depth: float = 0.0  # by which inequalities and bounds are tightened, which keeps a point off the poles
    patient: bool = True


def _cost(program: Program, margin: float) -> Floats:
    cost = program.cost.mid.toarray()[0]
    cost[program.one] = 0.0
    side = 1.0 * (program.upper > FAR) - (program.lower < -FAR)
    typical = np.abs(cost[cost != 0]).mean() if cost.any() else 1.0
    return cost - margin * typical * side * (program.quadratic.mid.diagonal() == 0)


def _row_units(program: Program) -> Floats:
    """Presolve scales a row by its range on the box, which on a wide box leaves its entries tiny."""
    rows = program.rows.mid[: program.linear][:, np.arange(len(program.lower)) != program.one]
    return powers_of_two(np.sqrt((rows**2).sum(axis=1)))


def has_margins(program: Program) -> bool:
    cones = len(program.norm_sizes) + len(program.scaled)
    return cones > 0 or not np.array_equal(_cost(program, 0.0), _cost(program, 1.0))


def by_simplex(program: Program, margin: float, seconds: float) -> Answer | None:
    cost, units = _cost(program, margin), _row_units(program)
    rows = sparse.diags_array(units) @ program.rows.mid
    unit = float(np.abs(cost).max()) or 1.0
    limits = np.zeros(program.linear), np.where(np.arange(program.linear) < program.equations, 0.0, np.inf)
    box = program.lower, program.upper
    solver = LinearProgram(rows, limits, box, seconds, _SIMPLEX_ITERATIONS * sum(rows.shape))
    if (y := solver.duals(cost / unit)) is None or (z := solver.solution(cost / unit)) is None:
        return None
    return Answer(z, unit * units * y)


def by_interior_point(program: Program, attempt: Attempt, stop: Stop) -> Answer | None:
    """Wide bounds, which presolve often derives, spoil its tolerances. They are left out unless they bind."""
    answer, one = _by_clarabel(program, attempt, _WIDE, stop), program.one
    lower, upper = program.lower[:one], program.upper[:one]
    wide = [(np.abs(ends) >= _WIDE) & (np.abs(ends) < FAR) for ends in (lower, upper)]
    if answer is None:
        again = bool(np.any(wide))
    else:
        beyond = wide[0] & (answer.z[:one] < lower) | wide[1] & (answer.z[:one] > upper)
        again = bool(beyond.any()) and not answer.infeasible
    return _by_clarabel(program, attempt, FAR, stop) if again and not stop() else answer


def _by_clarabel(program: Program, attempt: Attempt, far: float, stop: Stop) -> Answer | None:
    import clarabel

    one, width, margin = program.one, len(program.lower), attempt.margin
    picks, constants, cones = _cones(program, margin)
    if attempt.inside is not None:
        sizes = abs(picks @ program.rows.mid) @ np.abs(attempt.inside)
        constants[program.equations : program.linear] -= _INSIDE * sizes[program.equations : program.linear]
    # The terms' own ranges follow from the variables'.
    below, above = (np.flatnonzero(np.abs(ends[:one]) < far) for ends in (program.lower, program.upper))
    identity = sparse.eye_array(width, format="csr")
    matrix = sparse.vstack([picks @ program.rows.mid, identity[below], -identity[above]], format="csc")
    sides = np.concatenate([constants, -program.lower[below], program.upper[above]])
    sides[program.equations : program.linear] -= attempt.depth
    sides[len(constants) :] -= attempt.depth
    varying = np.arange(width) != one
    cost, quadratic = _cost(program, margin)[varying], program.quadratic.mid[varying][:, varying]
    unit = float(max(np.abs(cost).max(), np.abs(quadratic.data).max(initial=0.0))) or 1.0
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
    settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-13  # wide bounds would pass for a ray
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE
    if not attempt.regularised:
        settings.static_regularization_constant, settings.dynamic_regularization_enable = 1e-17, False
    if len(program.kinds):  # with the defaults, it often stalls on cones that are not symmetric
        settings.max_step_fraction, settings.min_switch_step_length = 0.9, 1e-3
    weights: list[float] = []

    def has_stalled() -> bool:
        return len(weights) > _STALLED_ITERATIONS and 2 * weights[-1] > weights[-1 - _STALLED_ITERATIONS]

    def is_done(info: Any) -> bool:
        if not attempt.patient and info.gap_rel < _STALLED_GAP:
            weights.append(info.mu)
        return stop() or has_stalled()

    try:
        solver = clarabel.DefaultSolver(
            sparse.triu(quadratic * (2 / unit), format="csc"),
            cost / unit,
            -matrix[:, varying],
            sides + matrix[:, [one]].toarray().ravel(),
            [*cones, clarabel.NonnegativeConeT(len(below) + len(above))],
            settings,
        )
        solver.set_termination_callback(is_done)
        found = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which is no Exception and cannot be imported
            raise
        return None
    z, y = np.insert(found.x, one, 1.0), unit * (picks.T @ np.array(found.z)[: len(constants)])
    if "DualInfeasible" in str(found.status) or not (np.isfinite(z).all() and np.isfinite(y).all()):
        return None
    return Answer(
        z, y, "PrimalInfeasible" in str(found.status), str(found.status) in _CONVERGED, has_stalled()
    )


def _cones(program: Program, margin: float) -> tuple[Any, Floats, list[Any]]:
    """Clarabel's cones, whose entries are `picks @ rows + constants`."""
    import clarabel

    kinds, p, first = program.kinds, program.exponents, program.values.start
    cones = [clarabel.ZeroConeT(program.equations), clarabel.NonnegativeConeT(program.inequalities)]
    cones += map(clarabel.SecondOrderConeT, program.norm_sizes.tolist())
    value, argument, constant = np.eye(3)
    layouts = [
        (kinds == EXPONENTIAL, [argument, constant, value]),
        (kinds == LOGARITHM, [-value, constant, argument]),
        (kinds == ENTROPY, [-value, argument, constant]),
        (p == 2, [value + constant, value - constant, 2 * argument]),
        (p > 1, [value, constant, argument]),
        (p > 0, [argument, constant, -value]),
        (p < 0, [value, argument, constant]),
    ]
    case = np.argmax([applies for applies, _ in layouts], axis=0)
    for number, exponent in zip(case.tolist(), p.tolist(), strict=True):
        if number <= 3:
            cones.append(clarabel.ExponentialConeT() if number < 3 else clarabel.SecondOrderConeT(3))
        else:
            share = 1 / exponent if exponent > 1 else exponent if exponent > 0 else 1 / (1 - exponent)
            cones.append(clarabel.PowerConeT(share))
    entries = np.array([layout for _, layout in layouts])[case].reshape(-1, 3)
    where = np.arange(len(entries)), np.arange(len(entries)) // 3
    parts = [sparse.csr_array((entries[:, k], where), (len(entries), len(kinds))) for k in range(3)]
    parts[2] = (parts[2] + margin * parts[0])[:, program.scaled]
    constants = entries[:, 2] * ~np.isin(where[1], program.scaled)
    own = np.append(_row_units(program), np.ones(first - program.linear))
    own[program.heads] += margin
    picks = sparse.block_diag([sparse.diags_array(own), sparse.hstack(parts)], format="csr")
    picks.eliminate_zeros()
    return picks, np.append(np.zeros(first), constants), cones
