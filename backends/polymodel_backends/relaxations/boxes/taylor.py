"""The bound for any expression in few variables: minimise its Taylor model of the second order.

The quadratic is treated as in `expansion`, so where it is convex nothing of it is lost, and the bound's error
falls with the cube of the box's width.
"""

import math

import numpy as np

from polymodel._graph.intervals import enclose
from polymodel._graph.tape import Tape
from polymodel._numerics.jit import kernel, subroutine
from polymodel._numerics.margins import UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.reexpansion import shift_error
from polymodel._numerics.rounding import EPS, add_down
from polymodel_backends.relaxations.boxes.batch import Findings, Target, ends, library_cost
from polymodel_backends.relaxations.boxes.convex import Quadratic
from polymodel_backends.relaxations.boxes.expansion import separate, tabulate
from polymodel_backends.relaxations.boxes.labels import Grid, Labels, conclude, place_labels
from polymodel_backends.relaxations.boxes.models import (
    LINEAR,
    QUADRATIC,
    RADIUS,
    SUMMARY_HEAD,
    Models,
    adopt,
    count_terms,
    expand,
)
from polymodel_backends.relaxations.boxes.propagation import propagate
from polymodel_backends.relaxations.boxes.templates import with_templates
from polymodel_backends.relaxations.boxes.term_models import Work, cost_of, summarise

# The most terms, over all nodes, to form on every box.
_MOST_TERMS = 1_000_000
_BLOCKED_GAIN = 16  # so many terms of a template count as one


class Taylor:
    def __init__(self, tape: Tape, grid: Grid) -> None:
        self._tape, self._templates = with_templates(tape)
        self._grid, n, edges = grid, tape.n_variables, len(self._tape.child)
        self._rounding = EPS * (count_terms(n) + 8 * n + 16) + 2 * float(shift_error(np.array(2)))
        self.cost = 1e-6 + (1e-7 + 1.5e-9 * count_terms(n)) * edges + 2e-9 * n**2 * (n + 10)
        self.cost += 3 * library_cost(self._tape) + sum(map(cost_of, self._templates))
        blocked = sum(template.weight.size for template in self._templates) / _BLOCKED_GAIN
        self.is_affordable = count_terms(n) * (edges + n + blocked) <= _MOST_TERMS

    def bound(self, rows: Floats, target: Target, found: Findings) -> None:
        tape, grid, n = self._tape, self._grid, len(self._grid.lower)
        summaries = self._summaries(rows, found.bound < target.cutoff)
        work = Models.empty(tape, len(summaries)), np.zeros((n, 3)), Quadratic.empty(n), Labels.empty(grid)
        _bound_boxes(tape, grid, self._rounding, *work, summaries, rows, target.cutoff, found)

    def _summaries(self, rows: Floats, wanted: Bools) -> Floats:
        """By template and by box."""
        n, grid = len(self._grid.lower), self._grid
        summaries = np.zeros((len(self._templates), len(rows), SUMMARY_HEAD + count_terms(n) + n + 1))
        for template, own in zip(self._templates, summaries, strict=True):
            low, high = ends(boxes := rows[wanted], n)
            widths = (high - low) / (grid.upper - grid.lower + UNDERFLOW) + 1e-50
            widths /= widths.sum(axis=1, keepdims=True)
            summarise(template, Work.empty(template.tape), boxes, widths, filled := own[wanted])
            own[wanted] = filled
        return summaries


@subroutine
def _read(models: Models, root: int, series: Floats, q: Quadratic) -> float:
    """Fill the Chebyshev series and the quadratic. Returns the constant in v**2 = (T_2 + 1) / 2."""
    n = len(series)
    t, constant = n + 1, 0.0
    for i in range(n):
        for j in range(i):
            q.hessian[i, j] = q.hessian[j, i] = models.terms[root, t + j]
        t += i + 1
        series[i, 1], series[i, 2] = models.terms[root, 1 + i], 0.5 * models.terms[root, t - 1]
        q.gradient[i], q.hessian[i, i], q.free[i] = series[i, 1], 4 * series[i, 2], True
        constant += series[i, 2]
    return constant


@kernel(_nrt=False)
def _bound_boxes(
    tape: Tape,
    grid: Grid,
    rounding: float,
    models: Models,
    series: Floats,
    q: Quadratic,
    labels: Labels,
    summaries: Floats,
    rows: Floats,
    cutoff: float,
    found: Findings,
) -> None:
    n, root = len(series), tape.roots[0]
    for b in range(len(rows)):
        if found.bound[b] >= cutoff:
            continue
        if len(summaries) == 0:
            remains = propagate(tape, grid, models.low, models.high, rows, found, b, cutoff)
        else:  # the summaries are in the places of this very box, so it must not narrow yet
            remains = True
            for i in range(n):
                models.low[i], models.high[i] = rows[b, 1 + i], rows[b, 1 + n + i]
            for k in range(len(summaries)):
                remains &= adopt(models, n + k, summaries[k, b])
            enclose(tape, models.low, models.high)
        if not (remains and expand(tape, models)):
            found.bound[b] = max(found.bound[b], cutoff)
            continue
        enclosure, radius = models.low[root], models.size[root, RADIUS]
        for i in range(n):
            place_labels(grid, labels, i, rows[b, 1 + i], rows[b, 1 + n + i])
            labels.score[i] = models.score[root, i]
        total = _read(models, root, series, q)
        constant, mass = separate(q, series, labels)
        for i in range(n):
            total += tabulate(grid, series, labels, i, 2)
        noise = rounding * (models.size[root, LINEAR] + models.size[root, QUADRATIC] + mass)
        bound = add_down(models.terms[root, 0], add_down(total + constant - noise, -radius))
        if radius < 2 * models.score[root, n]:
            found.noise[b] = min(found.noise[b], radius)
        conclude(grid, labels, rows, found, b, min(bound, cutoff) if bound == bound else -math.inf, cutoff)
        found.bound[b] = max(found.bound[b], enclosure)
