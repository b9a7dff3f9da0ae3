"""Lagrange multipliers at a point of the user's own model, with its integer variables held.

They are the duals of the model's linearisation within a small box about the point. So they need nothing from
the backend that found it, and no inverse from presolve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from polymodel._graph.graph import reachable
from polymodel._graph.jacobian import RowTapes
from polymodel._graph.lifting import lifted_tape
from polymodel._graph.operators.shapes import Shapes
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import REAL_POWER, Tape
from polymodel._model.model import Model
from polymodel._numerics import stopwatch
from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._presolve.draft import as_doubles

# The small box, as a share of each variable's size. A row or bound further off than this is inactive.
_RADIUS = 1e-5
# A derivative of the Lagrangian counts as zero below this share of its terms, or if a move by this share of
# the variables' sizes would change it as much.
_STATIONARY = 1e-4
# What the work before the LP takes for each edge of the rows' graphs, with a margin.
_SECONDS_PER_EDGE = 1e-6


class Multipliers(NamedTuple):
    """The Lagrangian is the minimised objective plus `rows` times the rows. `reduced` is its gradient."""

    rows: Floats
    reduced: Floats


class _Neighbourhood(NamedTuple):
    """A point, each variable's size (zero if it is held), and how far it can move down and up, in radii."""

    x: Floats
    size: Floats
    room: Floats


@np.errstate(all="ignore")
def multipliers(model: Model, x: Floats, seconds: float = math.inf) -> Multipliers | None:
    """None if the point is not stationary, has an infinite derivative, or the time did not suffice."""
    tape, sign, deadline = model.graph.tape, model.signed(1.0), stopwatch.now() + seconds
    lower, upper = as_doubles(model.lower), as_doubles(model.upper)
    size = np.where(model.integer, 0.0, np.minimum(upper - lower, np.maximum(np.abs(x), 1.0)))
    room = np.where(size > 0, np.clip([x - lower, upper - x] / (_RADIUS * size), 0.0, 1.0), 0.0)
    kinks, radii = _kinks_within(tape, x, _RADIUS * size)
    if len(kinks):
        lifted, values = lifted_tape(tape, kinks, kinks[:0]), node_ranges(tape, x, x)[1][kinks]
        above_zero = np.clip(values / radii, 0.0, 1.0)
        new_room = np.array([above_zero, np.ones(len(kinks))])
        about = _Neighbourhood(
            np.append(x, values), np.append(size, radii / _RADIUS), np.hstack((room, new_room))
        )
        equality = np.pad(model.equality, (0, len(lifted.roots) - len(tape.roots)))
        if (found := _of_smooth(lifted, sign, equality, about, deadline)) is not None:
            return Multipliers(found.rows[: len(model.equality)], found.reduced[: len(x)])
    return _of_smooth(tape, sign, model.equality, _Neighbourhood(x, size, room), deadline)


def _kinks_within(tape: Tape, x: Floats, radius: Floats) -> tuple[Ints, Floats]:
    """The abs and max nodes whose argument can be zero within the radius of x, and its range's width."""
    kinks = np.flatnonzero(Shapes.of(tape).kink)
    if not len(kinks):
        return kinks, np.empty(0)
    low, high = (ends[tape.child[tape.start[kinks]]] for ends in node_ranges(tape, x - radius, x + radius))
    near = (low <= 0) & (high >= 0) & (high > low) & np.isfinite(high - low)
    return kinks[near], (high - low)[near]


def _of_smooth(
    tape: Tape, sign: float, equality: Bools, about: _Neighbourhood, deadline: float
) -> Multipliers | None:
    x, size, room = about
    affordable = (deadline - stopwatch.now()) / _SECONDS_PER_EDGE
    try:
        every_root = RowTapes(tape._replace(roots=np.append(0, tape.roots)), affordable)
    except OverflowError:
        return None
    derivatives, values = every_root.jacobian(x), node_ranges(tape, x, x)[1]
    scaled = _scaled(derivatives, size)
    if not (np.isfinite(scaled.data).all() and np.isfinite(values).all()):  # an overflow spoils the slopes
        return None
    gradient, seconds = sign * scaled[[0]].toarray()[0], max(0.0, deadline - stopwatch.now())
    rows = _duals(gradient, scaled[1:], -values[tape.roots[1:]] / _RADIUS, equality, room, seconds)
    if rows is None:
        return None
    weights = np.append(sign, rows)
    residual = weights @ scaled
    # Each variable moves away from its nearer bound, by a different factor so that the effects do not cancel.
    move = _STATIONARY * size * np.where(room[1] >= room[0], 1, -1) * (1 + np.arange(len(x)) * 0.618 % 1)
    change = np.abs(weights @ _scaled(every_root.jacobian(x + move), size) - residual)
    if _near_tip(tape, tape.roots[weights != 0], x, np.abs(move)):
        change[:] = 0.0  # slopes that turn about would excuse any residual
    noise = _STATIONARY * (np.abs(weights) @ abs(scaled)).max(initial=0.0) + np.nanmax(change, initial=0.0)
    held = (size == 0) | (np.where(residual > 0, room[0], room[1]) < 1)
    if (np.abs(residual[~held]) > noise).any():
        return None
    return Multipliers(rows + 0.0, np.where(held, weights @ derivatives, 0.0) + 0.0)


def _near_tip(tape: Tape, roots: Ints, x: Floats, radius: Floats) -> bool:
    """Whether these roots hold a power below 1, such as a norm, that comes to zero within the radius."""
    nodes = np.flatnonzero(tape.op == REAL_POWER)
    if not len(nodes := nodes[tape.weight[tape.start[nodes]] < 1]):
        return False
    arguments = tape.child[tape.start[np.intersect1d(nodes, reachable(tape.start, tape.child, roots))]]
    low, high = (ends[arguments] for ends in node_ranges(tape, x - radius, x + radius))
    return bool(((low <= _STATIONARY * high) & (high > 0)).any())


def _scaled(derivatives: Any, size: Floats) -> Any:
    scaled, by_entry = derivatives.copy(), size[derivatives.indices]
    scaled.data = np.where(by_entry > 0, scaled.data * by_entry, 0.0)
    return scaled


def _duals(
    gradient: Floats, jacobian: Any, slack: Floats, equality: Bools, room: Floats, seconds: float
) -> Floats | None:
    """Of: minimise gradient.d, where jacobian d <= slack (== 0 for an equality) and d is within the room."""
    norm, largest = abs(jacobian).sum(axis=1), np.abs(gradient).max(initial=0.0)
    duals, active = np.zeros(len(slack)), (norm > 0) & (equality | (slack < norm))
    if largest == 0 or not active.any():
        return duals
    rows = np.flatnonzero(active)
    most = np.where(equality, 0.0, np.maximum(slack, 0.0))[rows] / norm[rows]
    limits = np.where(equality[rows], 0.0, -math.inf), most
    program = LinearProgram(jacobian[rows] / norm[rows, None], limits, (-room[0], room[1]), seconds)
    if (slopes := program.duals(gradient / largest)) is None:
        return None
    duals[rows] = -slopes * largest / norm[rows]
    return np.where(equality, duals, np.maximum(duals, 0.0))
