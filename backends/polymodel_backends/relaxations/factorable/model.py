"""The lifted model in flat arrays of doubles, which is how the kernels read it."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polymodel._graph.reasons import Reason, rewritten
from polymodel._graph.tape import PRODUCT
from polymodel._numerics.exact import Number, nearest, round_down, round_up
from polymodel._numerics.ragged import Bools, Floats, Ints, owners, starts
from polymodel.backend import CompiledProblem
from polymodel_backends._parts import Without
from polymodel_backends._statistics import Statistics, Stopwatch
from polymodel_backends.relaxations.factorable.convex import CONVEX_TERMS, convex_reading, note_perspectives
from polymodel_backends.relaxations.factorable.forms import Form, negated, times
from polymodel_backends.relaxations.factorable.hulls import HULLS, free_hull_terms
from polymodel_backends.relaxations.factorable.lifting import Lifting, Row
from polymodel_backends.relaxations.factorable.perspectives import Perspective
from polymodel_backends.relaxations.factorable.reformulations import reformulate
from polymodel_backends.simplex import Rows

# Between this and its reciprocal, a coefficient is rounded by at most EPS / 2 of itself, and can be scaled.
_EXTREME = 1e200
_LONGEST_SWITCH = 10  # entries
_ENTRIES_PER_PAUSE = 4000
_WORK_PER_ENTRY = 4e-6


class Terms(NamedTuple):
    """Column `result` is first * second, or a function of first. Arguments come before their results."""

    op: Ints
    result: Ints
    first: Ints
    second: Ints  # -1 for a function
    degree: Ints
    real: Floats
    real_low: Floats


@dataclass(frozen=True)
class Model:
    """Minimise row 0 plus `constant`. The first columns are the problem's variables."""

    n_variables: int
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Rows
    inexact: Bools  # by entry: its true value only rounds to the one given
    slack: Floats  # by row, as in the problem
    implied: Bools  # by row: whether it is a sum of others
    defines: Ints  # by row: the column that it defines, with a negative entry; else -1
    constant: float  # rounded down
    terms: Terms
    order: Ints  # the rows that define columns, and term t as n_rows + t, each after those that it needs
    # Where they are recorded: by row and then by term, and by end and column.
    reasons: Sequence[Reason] = ()
    end_reasons: dict[tuple[int, int], Reason] = field(default_factory=dict)
    perspectives: Sequence[Perspective] = ()

    @property
    def n_columns(self) -> int:
        return len(self.lower)

    @property
    def n_rows(self) -> int:
        return len(self.slack)

    @cached_property
    def uses(self) -> tuple[Ints, Ints]:
        """By column, the constraints that it occurs in: rows by their number, and term t as n_rows + t."""
        terms, numbers = self.terms, self.n_rows + np.arange(len(self.terms.op))
        products = terms.op == PRODUCT
        column = np.concatenate((self.rows.column, terms.result, terms.first, terms.second[products]))
        user = np.concatenate((owners(self.rows.start), numbers, numbers, numbers[products]))
        return starts(np.bincount(column, minlength=self.n_columns)), user[np.argsort(column, kind="stable")]


class Range(NamedTuple):
    """A row of the model, exactly."""

    entries: Form  # linear, and without a constant
    lower: Number
    upper: Number
    slack: float = 0.0
    defines: int = -1
    implied: bool = False
    reason: Reason = None
    scale: Number = 1  # its entries are this multiple of those of the lifting's row


def build_model(
    problem: CompiledProblem,
    orderings: Sequence[tuple[int, int]] = (),
    without: Without = (),
    statistics: Statistics | None = None,
    record: bool = False,
) -> Generator[float, None, Model | None]:
    """Yields work units. There is no model if a coefficient is too large or small for doubles.

    In each pair of `orderings`, the first variable is to be at least the second. Those rows have no reason.
    """
    lifting, statistics = Lifting(problem, record=record), {} if statistics is None else statistics
    if HULLS.is_on(without) and not record:
        yield from (watch := Stopwatch()).timing(free_hull_terms(problem, lifting))
        HULLS.count(statistics, watch.seconds, lifting.graph is not problem.graph)
    convex = None
    if CONVEX_TERMS.is_on(without) and not record and lifting.graph is problem.graph:
        began, convex = time.perf_counter(), convex_reading(problem)
        CONVEX_TERMS.count(statistics, time.perf_counter() - began, convex is not None)
        lifting.graph = convex.graph if convex else problem.graph
    yield from lifting.read()
    if convex:
        note_perspectives(problem, convex, lifting)
    lifting.rows += [Row({(high,): -1, (low,): 1}, False, 0.0) for high, low in orderings]
    yield from reformulate(lifting, without, statistics)
    return (yield from flatten(lifting))


def flatten(lifting: Lifting, extreme: float = _EXTREME) -> Generator[float, None, Model | None]:
    """The model of a lifting that has been read, and perhaps rewritten.

    There is none if a coefficient, or its reciprocal, is `extreme` or larger.
    """
    return in_doubles(lifting, (yield from exact_rows(lifting)), extreme)


def exact_rows(lifting: Lifting, merge: bool = True) -> Generator[float, None, list[Range]]:
    """The objective without its constant, the lifting's rows, and then those that define its sums."""
    objective = lifting.linear(lifting.objective)
    objective.pop((), None)
    ranges = [
        Range(_without_open_errors(lifting, objective), -math.inf, math.inf, reason=lifting.objective_reason)
    ]
    ranges += yield from _constraints(lifting, merge)
    defined = 0
    while defined < len(lifting.sums):  # making a row exact can define further columns
        pending, defined = list(lifting.sums.items())[defined:], len(lifting.sums)
        for column, form in pending:
            entries, limit = {**form, (column,): -1}, -form.get((), 0)
            entries.pop((), None)
            ranges.append(_exact_where_needed(lifting, Range(entries, limit, limit, 0.0, column)))
        yield _WORK_PER_ENTRY * sum(len(form) for _, form in pending)
    return ranges


def _constraints(lifting: Lifting, merge: bool) -> Generator[float, None, list[Range]]:
    """With `merge`, rows that differ only in sign and limit become one."""
    merged: dict[object, Range] = {}
    read = 0
    for form, equality, slack, reason, implied in lifting.rows:
        entries = lifting.linear(form)
        upper = -entries.pop((), 0)
        lower, scale = upper if equality else -math.inf, 1
        if entries and entries[min(entries)] < 0:
            entries, lower, upper, scale = negated(entries), -upper, -lower, -1
        key: object = (frozenset(entries.items()), implied) if merge else len(merged)
        if (old := merged.get(key)) and max(lower, old.lower) > min(upper, old.upper):
            key = len(merged)  # crossed limits would hide from propagation
        elif old:
            lower, upper = max(lower, old.lower), min(upper, old.upper)
            slack, reason = max(slack, old.slack), rewritten("range", reason, old.reason)
        merged[key] = Range(entries, lower, upper, slack, implied=implied, reason=reason, scale=scale)
        if (read := read + 2 + len(entries)) > _ENTRIES_PER_PAUSE:
            yield _WORK_PER_ENTRY * read
            read = 0
    yield _WORK_PER_ENTRY * read
    return [_exact_where_needed(lifting, row) for row in merged.values()]


def _is_double(number: Number) -> bool:
    return isinstance(number, float) or nearest(number) == number


def _exact_where_needed(lifting: Lifting, row: Range) -> Range:
    """Scales a row to exact doubles where it can.

    A rounded coefficient of an unbounded column would void it, and x <= (1 - b) / 10 would not pin x at 0.
    """
    rounded = [j for (j,), a in row.entries.items() if not _is_double(a)]
    void = any(lifting.open[j] for j in rounded)
    if not (void or (rounded and _is_switch(lifting, row))):
        return row
    denominator = math.lcm(*(Fraction(a).denominator for a in row.entries.values()))
    odd = denominator // (denominator & -denominator)
    scale = Fraction(odd, 1 << (odd.bit_length() - 1))
    entries = {monomial: times(scale, a) for monomial, a in row.entries.items()}
    if all((void and not lifting.open[j]) or _is_double(a) for (j,), a in entries.items()):
        lower, upper = (end if abs(end) == math.inf else times(scale, end) for end in (row.lower, row.upper))
        row = row._replace(slack=row.slack * float(scale), scale=times(scale, row.scale))
        return row._replace(entries=entries, lower=lower, upper=upper)
    return row._replace(entries=_without_open_errors(lifting, row.entries))


def _is_switch(lifting: Lifting, row: Range) -> bool:
    """Whether it ties a few continuous columns to integers."""
    return len(row.entries) <= _LONGEST_SWITCH and len({lifting.integer[j] for (j,) in row.entries}) == 2


def _without_open_errors(lifting: Lifting, entries: Form) -> Form:
    """(p / q) x gets a column t of its own, whose row p x = q t is exact."""
    result: Form = {}
    for (j,), a in entries.items():
        if lifting.open[j] and not _is_double(a) and all(map(_is_double, Fraction(a).as_integer_ratio())):
            result[(lifting.column({(j,): a}),)] = 1
        else:
            result[(j,)] = a
    if len(result) < len(entries):  # that column was in the row already
        return entries
    return result


def in_doubles(lifting: Lifting, ranges: list[Range], extreme: float = _EXTREME) -> Model | None:
    constant = round_down(lifting.objective.get((), 0))
    exact = [a for row in ranges for a in row.entries.values()]
    value = np.array([nearest(a) for a in exact], dtype=np.float64)
    if not ((np.abs(value) > 1 / extreme) & (np.abs(value) < extreme)).all() or math.isinf(constant):
        return None
    rows = Rows(
        starts([len(row.entries) for row in ranges]),
        np.array([j for row in ranges for (j,) in row.entries], dtype=np.int64),
        value,
        np.array([round_down(row.lower) for row in ranges]),
        np.array([round_up(row.upper) for row in ranges]),
        np.array([len(ranges)]),
    )
    op, first, second, degree = np.array([t[:4] for t in lifting.terms], np.int64).reshape(-1, 4).T.copy()
    real, real_low = np.array([t[4:6] for t in lifting.terms], np.float64).reshape(-1, 2).T.copy()
    result = np.array(list(lifting.terms.values()), dtype=np.int64)
    return Model(
        lifting.n_variables,
        np.array(lifting.lower),
        np.array(lifting.upper),
        np.array(lifting.integer, dtype=bool),
        rows,
        np.array([not _is_double(a) for a in exact], dtype=bool),
        np.array([row.slack for row in ranges]),
        np.array([row.implied for row in ranges]),
        np.array([row.defines for row in ranges], dtype=np.int64),
        constant,
        Terms(op, result, first, second, degree, real, real_low),
        _order(lifting, [*(row.defines for row in ranges), *lifting.terms.values()]),
        [*(row.reason for row in ranges), *map(lifting.term_reasons.get, lifting.terms.values())]
        if lifting.objective_reason
        else (),
        lifting.end_reasons,
        lifting.perspectives,
    )


def _order(lifting: Lifting, made: list[int]) -> Ints:
    """Columns are numbered as they are made, but one that makes a row exact is needed right after its own."""
    rank = {j: float(j) for j in range(len(lifting.lower))}
    for column, form in lifting.sums.items():
        if len(form) == 1 and () not in form:
            rank[column] = math.nextafter(rank[next(iter(form))[0]], math.inf)
    places = [place for place, column in enumerate(made) if column >= 0]
    return np.array(sorted(places, key=lambda place: rank[made[place]]), dtype=np.int64)
