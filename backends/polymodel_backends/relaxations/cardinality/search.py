"""Depth-first search over the switches, with ADMM on the perspective relaxation of each node.

ADMM alternates between the squares, by one fixed matrix, and the separable part and the rows' sides, in
closed form. So nothing is factorised at a node. None of it needs to be exact: `bound` does the proving.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.jit import kernel, subroutine
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import add_down
from polymodel_backends.relaxations.cardinality.bound import OFF, ON, OPEN, Duals, Ranges, safe_bound
from polymodel_backends.relaxations.cardinality.splitting import Split

# A node is a row: its bound, a switch's price, its rounds as a leaf, the variables' states, ADMM's iterate.
BOUND, PRICE, LEAF_ROUNDS, STATE = range(4)
_EMPTY, _PAUSED = -1, -2  # in place of a number of open switches

_RELAXATION = 1.6  # each step is this multiple of the plain one
_ROUND = 5  # iterations between two bounds
_MOST_ROUNDS, _MOST_LEAF_ROUNDS = 20, 2000
_ROUGHLY = 0.01  # without a cutoff, a node is solved to this share of its value
_INFEASIBLE_EVERY = 8  # rounds between two tests
_PRICE_STEPS = 6  # of Newton's method in one iteration
_SETTLED = 1e-22  # a leaf is solved once its squared residual is this share of its squared iterate
_ROW_WEIGHT = 20.0  # of a row's penalty, beside those of its variables
_PENALTY = 2.0  # as a multiple of the geometric mean of the squares' curvatures


class Solver(NamedTuple):
    """(x, rows x) = drift + (2 prox(q) - q) step, for the iterate q. The last four are work space."""

    step: Floats
    drift: Floats
    penalty: Floats
    transposed: Floats  # the split's factor
    inside: Floats  # prox(q)
    share: Floats  # how far each variable is on
    target: Floats
    duals: Duals


def make_solver(split: Split) -> Solver:
    (rank, n), m = split.factor.shape, len(split.rows)
    gram = 2 * split.factor.T @ split.factor
    diagonal = gram.diagonal() + 2 * np.maximum(split.square, 0.0)
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    values = np.linalg.eigvalsh((gram + np.diag(2 * split.square)) / np.sqrt(np.outer(diagonal, diagonal)))
    level = math.exp(np.log(values[values > 1e-9]).mean()) if values[-1] > 1e-9 else 1.0
    penalty = _PENALTY * level * diagonal
    penalty = np.append(penalty, _ROW_WEIGHT / np.maximum(split.rows**2 @ (1 / penalty), 1e-100))
    lift = np.vstack((np.eye(n), split.rows))
    response = lift @ np.linalg.inv(gram + lift.T * penalty @ lift)
    step = np.ascontiguousarray((response @ lift.T * penalty).T)
    duals = Duals(np.zeros(rank), np.zeros(m), np.zeros(n), np.zeros(n), np.zeros(n))
    spaces = np.zeros(n + m), np.zeros(n), np.zeros(n + m)
    return Solver(
        step, -response @ split.slope, penalty, np.ascontiguousarray(split.factor.T), *spaces, duals
    )


@subroutine
def _perspective(
    v: float, penalty: float, square: float, cost: float, lower: float, upper: float
) -> tuple[float, float, float]:
    """The x and z that minimise square x^2 / z + cost z + penalty (x - v)^2 / 2, and dz / dcost."""
    whole = min(max(penalty * v / (penalty + 2 * square), lower), upper)
    sign = 1.0 if lower >= 0 or (upper > 0 and v >= 0) else -1.0
    near, far = (max(lower, 0.0), upper) if sign > 0 else (max(-upper, 0.0), -lower)
    # Up to this size, it is cheapest to be partly on.
    knee = min(max(math.sqrt(max(cost, 0.0) / max(square, 1e-300)), near), far)
    if knee == 0:
        return whole, 1.0 if whole != 0 or cost < 0 else 0.0, 0.0
    x = sign * v - (square * knee + cost / knee) / penalty
    if x <= 0:
        return 0.0, 0.0, 0.0
    if x >= knee:
        return whole, 1.0, 0.0
    moving = x / (2 * square * knee) if near < knee < far else 0.0
    return sign * x, x / knee, -(1 / penalty + moving) / (knee * knee)


@subroutine
def _project(split: Split, ranges: Ranges, solver: Solver, node: Floats) -> None:
    """Set `inside` and `share`, at a price that keeps the shares' sum within the most."""
    n, inside, penalty = len(solver.share), solver.inside, solver.penalty
    q, price, below, above = node[STATE + n :], node[PRICE], -1.0, math.inf
    for _ in range(_PRICE_STEPS):
        excess, slope, dearest = -1.0 * ranges.most, 0.0, 0.0
        for j in range(n):
            square, lower, upper = max(split.square[j], 0.0), ranges.lower[j], ranges.upper[j]
            x, z, change = 0.0, 0.0, 0.0
            if node[STATE + j] == ON:
                x, z = min(max(penalty[j] * q[j] / (penalty[j] + 2 * square), lower), upper), 1.0
            elif node[STATE + j] == OPEN:
                x, z, change = _perspective(q[j], penalty[j], square, split.cost[j] + price, lower, upper)
                dearest = max(dearest, penalty[j] * x * x + abs(split.cost[j]))
            inside[j], solver.share[j], excess, slope = x, z, excess + z, slope + change
        node[PRICE] = price
        if abs(excess) < 1e-3 or (price == 0 and excess < 0):
            break
        below, above = (price, above) if excess > 0 else (below, price)
        guess = max(price - excess / slope, 0.0) if slope < 0 else -1.0
        if not below < guess < above:
            guess = max(4 * price, 1e-3 * dearest) if above == math.inf else (max(below, 0.0) + above) / 2
        # The shares jump where a switch costs nothing, so a price of zero is approached gradually.
        price = guess if guess > 0 else price / 10
    for r in range(len(q) - n):
        inside[n + r] = min(max(q[n + r], split.low[r]), split.high[r])


@subroutine
def _iterate(split: Split, ranges: Ranges, solver: Solver, node: Floats) -> None:
    """A round of iterations. It sets the duals from the last one."""
    n, inside, target, duals = len(solver.share), solver.inside, solver.target, solver.duals
    q = node[STATE + n :]
    for _ in range(_ROUND):
        _project(split, ranges, solver, node)
        for i in range(len(q)):
            target[i] = solver.drift[i]
        for j in range(len(q)):
            reflected = 2 * inside[j] - q[j]
            for i in range(len(q)):
                target[i] += reflected * solver.step[j, i]
        for r in range(len(q) - n):
            y = solver.penalty[n + r] * (q[n + r] + target[n + r] - 2 * inside[n + r])
            duals.rows[r] = y if split.low[r] > -math.inf else max(y, 0.0)
        for i in range(len(q)):
            q[i] += _RELAXATION * (target[i] - inside[i])
    for k in range(len(duals.image)):
        duals.image[k] = 0.0
    for j in range(n):
        for k in range(len(duals.image)):
            duals.image[k] += target[j] * solver.transposed[j, k]


@subroutine
def _estimate(split: Split, solver: Solver) -> tuple[float, bool]:
    """The relaxation's value, and whether the iterate has settled."""
    value, residual, size = split.constant, 0.0, 0.0
    for w in solver.duals.image:
        value += w * w
    for j in range(len(solver.share)):
        x, z = solver.inside[j], solver.share[j]
        value += split.slope[j] * solver.target[j] + split.cost[j] * z
        value += split.square[j] * x * x / z if z > 0 else 0.0
    for i in range(len(solver.inside)):
        residual += solver.penalty[i] * (solver.target[i] - solver.inside[i]) ** 2
        size += solver.penalty[i] * solver.target[i] ** 2
    return value, not residual > _SETTLED * size


@subroutine
def _is_infeasible(split: Split, ranges: Ranges, solver: Solver, node: Floats) -> bool:
    """If it is, the rows' residuals tend to multipliers that show it."""
    n = len(solver.share)
    for r in range(len(split.low)):
        y = solver.penalty[n + r] * (solver.target[n + r] - solver.inside[n + r])
        solver.duals.rows[r] = y if split.low[r] > -math.inf else max(y, 0.0)
    return safe_bound(split, ranges, node[STATE : STATE + n], solver.duals, 0.0, 0.0) > 0


@subroutine
def _open_switches(ranges: Ranges, state: Floats) -> int:
    """How many are left once the count has fixed what it can, or `_EMPTY` if it cannot be met."""
    on = left = 0
    for s in state:
        on, left = on + (s == ON), left + (s == OPEN)
    if on > ranges.most or on + left < ranges.fewest:
        return _EMPTY
    if on < ranges.most and on + left > ranges.fewest:
        return left
    for j in range(len(state)):
        if state[j] == OPEN:
            state[j] = OFF if on == ranges.most else ON
    return 0


@subroutine
def _solve(
    split: Split, ranges: Ranges, solver: Solver, node: Floats, cutoff: float, pause: int
) -> tuple[int, int]:
    """Raise the node's bound and fix switches. Returns the rounds made, and how many are left open.

    A leaf that needs more than `pause` rounds is left to be taken up again.
    """
    state, regret, rounds = node[STATE : STATE + len(solver.share)], solver.duals.regret, 0
    left = _open_switches(ranges, state)
    while left >= 0 and node[BOUND] < cutoff:
        _iterate(split, ranges, solver, node)
        bound, rounds = safe_bound(split, ranges, state, solver.duals, node[PRICE], 1.0), rounds + 1
        if bound > node[BOUND]:
            node[BOUND] = bound
        for j in range(len(state) if bound > -math.inf else 0):
            if state[j] == OPEN and add_down(bound, abs(regret[j])) >= cutoff:
                state[j] = OFF if regret[j] > 0 else ON
        was_open, left = left, _open_switches(ranges, state)
        value, settled = _estimate(split, solver)
        if rounds % _INFEASIBLE_EVERY == 0 and _is_infeasible(split, ranges, solver, node):
            return rounds, _EMPTY
        if was_open == 0:
            node[LEAF_ROUNDS] += 1
            if settled or node[LEAF_ROUNDS] >= _MOST_LEAF_ROUNDS:
                break
            if rounds >= max(pause, _MOST_ROUNDS):
                return rounds, _PAUSED
        goal = cutoff if cutoff < math.inf else value + _ROUGHLY * abs(value)
        if left > 0 and (rounds >= _MOST_ROUNDS or max(value, bound) + abs(value - bound) < goal):
            break
    return rounds, left


@kernel(_nrt=False)
def search(
    split: Split, ranges: Ranges, solver: Solver, stack: Floats, count: int, cutoff: float, rounds: int
) -> tuple[int, int, int, float]:
    """Search from the first `count` nodes, for about so many rounds or until a leaf stays below the cutoff.

    Returns the new count, the nodes and rounds done, and that leaf's bound, or infinity. The leaf is the row
    after the last node, and its point is `solver.inside`. What else is gone has none below the cutoff.
    """
    n, examined, done = len(solver.share), 0, 0
    while count > 0 and done < rounds:
        node = stack[count - 1]
        made, left = _solve(split, ranges, solver, node, cutoff, rounds)
        if left == _PAUSED:
            return count, examined, done + made, math.inf
        count, examined, done = count - 1, examined + 1, done + made
        if left == _EMPTY or node[BOUND] >= cutoff:
            continue
        if left == 0:
            return count, examined, done, node[BOUND]
        # The variable that matters most: without it the bound rises, and with it the count runs out.
        chosen, best = 0, -1.0
        for j in range(n):
            score = solver.penalty[j] * solver.inside[j] ** 2
            if node[STATE + j] == OPEN and not score <= best:
                chosen, best = j, score
        for i in range(len(node)):
            stack[count + 1, i] = node[i]
        node[STATE + chosen], stack[count + 1, STATE + chosen] = (OFF, ON) if best > 0 else (ON, OFF)
        count += 2
    return count, examined, done, math.inf
