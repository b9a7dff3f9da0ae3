"""The user's own rows at a point: their residuals, the sizes of their terms, and their slopes."""

import copy
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polymodel._graph.accurate import node_triples, rational_values, root_values
from polymodel._graph.derivatives import backward
from polymodel._graph.jacobian import RowTapes
from polymodel._graph.projection import DENSE_ENTRIES
from polymodel._graph.ranges import node_ranges, summed_sizes
from polymodel._graph.sizes import is_rounded, node_values, root_sizes, rounded_weights
from polymodel._graph.tape import INVERSE_POWER, LOG, ZERO_POWER, Tape
from polymodel._graph.triples import UNDEFINED
from polymodel._model.model import Bound, Model
from polymodel._numerics.exact import nearest
from polymodel._numerics.margins import UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats, Ints, owners
from polymodel._numerics.rounding import EPS
from polymodel._numerics.short import as_printed, is_short
from polymodel._presolve.draft import inward
from polymodel._presolve.jumps.closure import Closure

# Below this, doubles lose digits, so it is the least size of anything.
TINY = 2.0**60 * UNDERFLOW
# Intervals stop short of the largest double, so an objective that they put beyond this has overflowed.
_OVERFLOW = 1e300
# Slopes that have cancelled to this share of their terms are found from differences of exact values instead.
_CANCELLED = 1e-9
# Rounded weights whose terms cancel count with this share: some nine last places at the default tolerance.
_LEAST_SHARE = 2.0**-9
# A step is accurate to the square of a double's precision, so it cannot see a term this far below its row.
UNRESOLVED = 1e-24
# A slope is vertical if it makes its variable's term this many times the size of the row.
_VERTICAL = 1e12
# Each cancelled slope costs an evaluation in rationals, so a row with more variables than this goes without.
_MOST_DIFFERENCES = 40
# How often rows are let off before a conflict among the rest counts as unproven.
_MOST_ROUNDS = 20
# At a multiple root a step is only part of the way, so this share of the way to a pole counts.
_POLE_SHARE = 1 / 16


class Rows:
    """What all points of a model share. Nothing here comes from presolve."""

    def __init__(self, model: Model) -> None:
        self.model, self.tape = model, model.graph.tape
        lower, upper = inward(model.lower, model.upper)
        written = model.written if isinstance(model, Closure) else model
        self.decimal = written.graph.decimal
        if self.decimal:
            lower, upper = _as_printed(model.lower, lower, 1), _as_printed(model.upper, upper, -1)
        for j, ends in written.stated:
            lower[j], upper[j] = np.clip((lower[j], upper[j]), *ends)
        self.lower = np.where(model.integer, np.ceil(lower), lower)
        self.upper = np.where(model.integer, np.floor(upper), upper)
        self.movable = ~model.integer & (self.lower < self.upper)

    @cached_property
    def rounded_weights(self) -> Floats:
        return rounded_weights(self.model.graph)

    @cached_property
    def poles(self) -> Ints:
        """The nodes at whose zero some function has a pole or a jump."""
        tape = self.tape
        return tape.child[tape.start[:-1][np.isin(tape.op, (INVERSE_POWER, LOG, ZERO_POWER))]]

    @cached_property
    def apart(self) -> RowTapes:
        return RowTapes(self.tape)


def _as_printed(ends: Sequence[Bound], inner: Floats, inwards: int) -> Floats:
    """The double 0.3 stands for 3/10 here, so it meets that bound from either side, and no tighter one."""
    found = inner.copy()
    for j, (end, double) in enumerate(zip(ends, inner.tolist(), strict=True)):
        if not (isinstance(end, Fraction) and math.isfinite(double)):
            continue
        if is_short(end) and as_printed(float(end)) == end:
            found[j] = float(end)
        elif (meant := as_printed(double)) != double and inwards * (meant - end) < 0:
            found[j] = math.nextafter(double, inwards * math.inf)
    return found


class Residuals:
    """`value` is the minimised objective, to its last place down to the size `floor`."""

    def __init__(self, rows: Rows, x: Floats, floor: float) -> None:
        model = rows.model
        self.rows, self.x, self.equality = rows, x, model.equality
        triples = node_triples(rows.tape, x)
        self._nodes = np.ascontiguousarray(triples[:, 0])
        # Double-double gives up where it overflows, or cannot tell a sign at a domain's edge.
        if (unsure := np.isnan(self._nodes)).any():
            self._nodes[unsure] = np.nan_to_num(node_values(rows.tape, x)[unsure])
        errors = triples[rows.tape.roots[1:], 2]
        self.errors = np.where(np.isnan(errors), math.inf, errors)
        floors = np.append(floor, np.full(len(model.equality), math.inf))
        if unsure[rows.tape.roots[0]] and _overflows(rows.tape, x):
            triples[rows.tape.roots] = UNDEFINED  # which spares seconds in rationals
        values = root_values(model.graph, x, floors, triples, rows.decimal)
        self.value, self._values = model.signed(float(values[0])), values[1:]
        self.defined = math.isfinite(self.value) and not np.isnan(values).any()
        if self.defined and len(model.equality):
            self._sharpen(rows.decimal | (self.errors > EPS * self.sizes / 1024))

    @cached_property
    def sizes(self) -> Floats:
        """By row, the summed sizes of its terms. Integers and exact numbers cannot be off, so add nothing."""
        return self._sizes(self.rows.movable | self._is_rounded_bound)

    @cached_property
    def data_sizes(self) -> Floats:
        """The part of `sizes` that comes from the model's rounded numbers, less what cancels.

        Terms of 1e12 excuse no miss of 0.3 in x <= 0.3 + 1e12 * (1 - b), or in (x - 1e6)**2 multiplied out.
        """
        x, slopes, held = np.abs(self.x), abs(self._slopes), self._is_rounded_bound
        weights, apart = self._sizes(np.zeros_like(held)), self._sizes(held)
        continuous = ~self.rows.model.integer
        mixed = np.bincount(self._owners, continuous[slopes.indices], len(weights)) > 0
        net = np.fmax(np.where(mixed, slopes @ (x * continuous), math.inf), _LEAST_SHARE * weights)
        return np.fmin(apart, np.minimum(weights, net) + slopes @ (x * held) + EPS * apart)

    @property
    def violations(self) -> Floats:
        return self.excess(self._values)

    @property
    def backward_errors(self) -> Floats:
        return self.violations / (self.sizes + TINY)

    @property
    def may_be_violated(self) -> Bools:
        return self.excess(np.where(self.equality, np.abs(self._values), self._values) + 2 * self.errors) > 0

    def excess(self, values: Floats) -> Floats:
        return np.where(self.equality, np.abs(values), np.maximum(values, 0.0))

    @cached_property
    def values(self) -> Floats:
        """The rows' values, each accurate enough to show its smallest term."""
        visible = np.where(self._is_singular, 0.0, self.smallest_terms)
        self._sharpen(self.errors > np.maximum(visible, np.abs(self._values)) / 1024)
        return self._values

    @cached_property
    def gradient(self) -> Floats:
        """Of the minimised objective."""
        adjoint = np.zeros(len(self._nodes))
        adjoint[self.rows.tape.roots[0]] = self.rows.model.signed(1.0)
        backward(self.rows.tape, self._nodes, adjoint)
        return np.nan_to_num(adjoint[: len(self.x)], nan=0.0, posinf=1 / TINY, neginf=-1 / TINY)

    @cached_property
    def movable(self) -> Bools:
        """The continuous variables, but for those with a vertical slope, as a root has at zero."""
        return self.rows.movable & ~self.steep(_VERTICAL * (self.sizes + TINY))[1]

    @cached_property
    def jacobian(self) -> Any:
        """In the movable variables. A NumPy array if it is small, and else a sparse one."""
        slopes = self._slopes.copy()
        slopes.data[~self.movable[slopes.indices]] = 0.0
        entries = (self._is_singular & self.may_be_violated)[self._owners] & self.movable[slopes.indices]
        if len(variables := np.unique(slopes.indices[entries])) <= _MOST_DIFFERENCES:
            for j in variables.tolist():
                chosen = entries & (slopes.indices == j)
                slopes.data[chosen] = self._differences(j, self._owners[chosen])
        return slopes.toarray() if math.prod(slopes.shape) <= DENSE_ENTRIES else slopes

    @cached_property
    def weights(self) -> Floats:
        """By row, for least squares. One whose slopes cancel goes by those, or the step would ignore it."""
        slopes = abs(self.jacobian) @ np.abs(self.x)
        return 1 / (np.where(self._is_singular & (slopes > 0), slopes, self.sizes) + TINY)

    @cached_property
    def sensitivities(self) -> Floats:
        """By row, its change for a relative change of the point, to first order; NaN at a vertical slope."""
        x = np.abs(self.x)
        return np.maximum(abs(self.jacobian) @ x, abs(self._slopes) @ x)

    @cached_property
    def smallest_terms(self) -> Floats:
        """By row, the least nonzero size that a movable variable gives it; or infinity."""
        return self._least(self._terms, self.movable)

    @cached_property
    def smallest_units(self) -> Floats:
        """By row, the least nonzero change that one unit of an integer variable makes; or infinity."""
        return self._least(np.abs(self._slopes.data), self.rows.model.integer)

    @cached_property
    def terms(self) -> Floats:
        """By row, the summed sizes of its outermost terms, with nothing multiplied out."""
        return summed_sizes(self.rows.tape, self._nodes)

    def steep(self, limits: Floats) -> tuple[Bools, Bools]:
        """The tight rows whose limit the term of a continuous variable reaches, and those variables."""
        slopes, columns = self._slopes.data, self._slopes.indices
        tight = self.equality | (self._values >= -self.sizes / 16)
        steepest = np.where(tight, limits, math.inf)[self._owners]
        entries = ~(np.abs(slopes * self.x[columns]) < steepest) & self.rows.movable[columns]
        rows, variables = np.zeros_like(tight), np.zeros_like(self.rows.movable)
        rows[self._owners[entries]] = variables[columns[entries]] = True
        return rows, variables

    def without(self, rows: Bools) -> "Residuals":
        """For a step that ignores these steep rows, and so may move the variables that they hold."""
        other, slopes = copy.copy(self), self._slopes.copy()
        slopes.data[rows[self._owners] | ~self.rows.movable[slopes.indices]] = 0.0
        vars(other).update(movable=self.rows.movable, jacobian=slopes)
        return other

    def after(self, step: Floats) -> tuple[float, Floats] | None:
        """The objective and, at worst, the rows at x + step, unrounded; NaN at a domain's edge.

        None if the step goes a good part of the way to a pole.
        """
        rows = self.rows
        nodes, _, errors = node_triples(rows.tape, self.x, step).T
        before = self._nodes[rows.poles]
        if (np.abs(nodes[rows.poles] - before) > _POLE_SHARE * np.abs(before)).any():
            return None
        objective, roots = rows.tape.roots[0], rows.tape.roots[1:]
        worst = nodes[roots] + np.where(self.equality & (nodes[roots] < 0), -errors[roots], errors[roots])
        return rows.model.signed(float(nodes[objective])), worst

    def proves_conflict(self, left: Floats, doubt: Floats) -> bool:
        """Whether what a least-squares step leaves shows that rows cannot all be met to within `doubt`.

        It serves as Farkas multipliers. A row is let off if some variable could still reduce their sum.
        """
        chosen, sizes = self.excess(left) > doubt, self.sizes + TINY
        chosen[self._owners[(self.rows.movable & ~self.movable)[self._slopes.indices]]] = False
        if not chosen.any():
            return False
        errors, jacobian = left / sizes, self.jacobian * (1 / sizes[:, None])
        magnitudes, (down, up) = abs(jacobian), self._room()
        for _ in range(_MOST_ROUNDS):
            multipliers = chosen * errors / np.abs(errors[chosen]).max()
            slopes = multipliers @ jacobian
            room = np.where(slopes > 0, down, up)
            useful = room & ~(np.abs(slopes) <= _CANCELLED * (np.abs(multipliers) @ magnitudes))
            if not useful.any():
                return bool(multipliers @ (self.values / sizes) > np.abs(multipliers) @ (doubt / sizes))
            if not (chosen := chosen & (magnitudes @ useful.astype(float) == 0)).any():
                break
        return False

    def unresolved(self) -> tuple[Bools, Floats]:
        """The variables with a term that even double-double residuals lose beside the others of its row.

        And by row, what those terms would add if they grew to be as large as its rounding.
        """
        slopes, sizes = self._slopes, self.sizes[self._owners]
        tight = (self.equality | (self.values >= -EPS * self.sizes))[self._owners]
        lost = tight & (self._terms > 0) & (self._terms < UNRESOLVED * sizes)
        rows, columns, entries = self._owners[lost], slopes.indices[lost], slopes.data[lost]
        moves = np.full(len(self.x), math.inf)
        np.minimum.at(moves, columns, EPS * sizes[lost] / np.abs(entries))
        changes = entries * np.copysign(moves, self.x)[columns]
        return moves < math.inf, np.bincount(rows, changes, len(self.equality)).astype(float)

    @cached_property
    def _terms(self) -> Floats:
        """By entry of the Jacobian, the size that a movable variable gives its row."""
        columns = self._slopes.indices
        return np.where(self.movable[columns], np.abs(self._slopes.data * self.x[columns]), 0.0)

    @cached_property
    def _is_singular(self) -> Bools:
        """The rows whose slopes cancel, as those of (x - y)**4 do when it is multiplied out."""
        terms = np.bincount(self._owners, self._terms, len(self.equality))
        if (suspect := terms < _CANCELLED * self.sizes).any():
            sizes = root_sizes(
                self.rows.tape, self._nodes, np.abs(self.x) * self.movable, 0 * self.rows.rounded_weights
            )
            suspect &= terms < _CANCELLED * sizes[1:]
        return suspect

    @cached_property
    def _slopes(self) -> Any:
        return self.rows.apart.jacobian(self.x)

    @cached_property
    def _owners(self) -> Ints:
        return owners(self._slopes.indptr)

    @cached_property
    def _is_rounded_bound(self) -> Bools:
        rows, x = self.rows, self.x
        held = ~rows.model.integer & ((x == rows.lower) | (x == rows.upper))
        held[held] = is_rounded(x[held])
        return held

    def _room(self) -> tuple[Bools, Bools]:
        """Whether each variable may fall, and rise. A row such as x <= b at b = 0 counts as a bound."""
        slopes, rows = self._slopes, self._owners
        down, up, movable = self.x > self.rows.lower, self.x < self.rows.upper, self.movable[slopes.indices]
        alone = np.bincount(rows, movable, len(self.equality)) == 1
        held = movable & (slopes.data != 0) & (alone & (self.values == 0) & (self.data_sizes == 0))[rows]
        for room, sign in (down, -1), (up, 1):
            room[slopes.indices[held & (self.equality[rows] | (sign * slopes.data > 0))]] = False
        return down, up

    def _least(self, entries: Floats, variables: Bools) -> Floats:
        least, chosen = np.full(len(self.equality), math.inf), (entries > 0) & variables[self._slopes.indices]
        np.minimum.at(least, self._owners[chosen], entries[chosen])
        return least

    def _sizes(self, variables: Bools) -> Floats:
        rows = self.rows
        return root_sizes(rows.tape, self._nodes, np.abs(self.x) * variables, rows.rounded_weights)[1:]

    def _differences(self, variable: int, rows: Ints) -> Floats:
        moved, graph = self.x.copy(), self.rows.model.graph
        moved[variable] = np.nextafter(moved[variable], self.rows.upper[variable])
        if moved[variable] == self.x[variable]:
            moved[variable] = np.nextafter(moved[variable], -math.inf)
        try:
            before, after = (rational_values(graph, x.tolist(), rows + 1) for x in (self.x, moved))
        except ArithmeticError:
            return np.zeros(len(rows))
        changes = [nearest(b - a) for a, b in zip(before, after, strict=True)]
        return np.array(changes) / (moved[variable] - self.x[variable])

    def _sharpen(self, rough: Bools) -> None:
        """Evaluate these rows in rationals. What underflows keeps its sign, since exp(-800) is not zero."""
        if len(rows := np.flatnonzero(rough & self.may_be_violated)):
            try:
                x = list(map(as_printed, self.x.tolist())) if self.rows.decimal else self.x
                exact = rational_values(self.rows.model.graph, x, rows + 1)
            except ArithmeticError:
                self.defined = False
                return
            self._values[rows] = [nearest(v) or UNDERFLOW * ((v > 0) - (v < 0)) for v in exact]
            self.errors[rows] = 0.0


def _overflows(tape: Tape, x: Floats) -> bool:
    low, high = node_ranges(tape, x, x)
    return bool(max(low[tape.roots[0]], -high[tape.roots[0]]) > _OVERFLOW)
