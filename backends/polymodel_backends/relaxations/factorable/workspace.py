"""All that one search changes as it goes. A fork has a deep copy."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._graph.tape import PRODUCT
from polymodel._numerics.ragged import Bools, starts
from polymodel._numerics.rounding import EPS
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable.blame import Blame, new_blame
from polymodel_backends.relaxations.factorable.estimators import no_switches
from polymodel_backends.relaxations.factorable.ledger import IMPLIED, MODEL, Ledger
from polymodel_backends.relaxations.factorable.model import Model, Terms
from polymodel_backends.relaxations.factorable.propagation import WORK, Box, new_box
from polymodel_backends.simplex import LP, Rows, new_lp, new_rows

# Room in the LP, beyond the model's rows and so many for each term; and in the pool.
_ROWS_PER_TERM, _ROWS_PER_FUNCTION, _SPARE_ROWS, _SPARE_ENTRIES = 4, 16, 1500, 60_000
_POOL_ROWS, _POOL_ENTRIES = 5000, 100_000
# A kernel returns after about this much work, in entries touched.
_SLICE = int(0.01 / simplex.SECONDS_PER_WORK)


class Workspace(NamedTuple):
    lp: LP
    box: Box  # its ranges are the LP's own arrays
    rows: Rows  # the model's, with leeway. Row 0 keeps the objective below the cutoff.
    errors: Rows  # bounds on the rounding of their entries
    terms: Terms
    ledger: Ledger
    pool: Rows
    unwanted: Bools
    blame: Blame


def new_workspace(model: Model) -> Workspace:
    own, n, n_terms = model.rows, model.n_columns, len(model.terms.op)
    extra = _ROWS_PER_TERM * n_terms + _ROWS_PER_FUNCTION * int((model.terms.op != PRODUCT).sum())
    size = model.n_rows + extra + _SPARE_ROWS
    lp = new_lp(n, size, len(own.value) + 3 * extra + _SPARE_ENTRIES)
    lp.lower[:], lp.upper[:] = model.lower, model.upper
    lp.cost[own.column[: own.start[1]]] = own.value[: own.start[1]]
    for target, source in zip(lp.rows, own, strict=True):
        target[: len(source)] = source
    box = new_box(model, lp.lower, lp.upper)
    ledger = Ledger(
        origin=np.full(size, MODEL),
        side=np.zeros(size),
        touch=np.zeros(size),
        age=np.full(size, -1),
        sides=np.zeros(n_terms, dtype=np.int64),
        tangents=np.zeros(n_terms, dtype=np.int64),
        root=box._replace(lower=model.lower.copy(), upper=model.upper.copy()),
        switches=no_switches(n_terms),
        seen=np.full((2, n), math.nan),
        moved=np.zeros(n, dtype=bool),
        columns=np.zeros(3, dtype=np.int64),
        values=np.zeros(3),
    )
    ledger.origin[0] = ledger.origin[: model.n_rows][model.implied] = IMPLIED
    inexact = model.inexact
    errors = own._replace(
        start=starts(inexact)[own.start], column=own.column[inexact], value=EPS * np.abs(own.value[inexact])
    )
    return Workspace(
        lp,
        box,
        own._replace(lower=own.lower.copy(), upper=own.upper.copy()),
        errors,
        model.terms,
        ledger,
        new_rows(_POOL_ROWS, _POOL_ENTRIES),
        np.zeros(size, dtype=bool),
        new_blame(model),
    )


def set_cutoff(space: Workspace, model: Model, cutoff: float) -> None:
    """Each row is loosened by a share of its tolerance, which can only lower a bound.

    Rounded data can make a model infeasible by a hair. It should get a point, not that verdict.
    """
    leeway = (1e-3 if cutoff == math.inf else 1e-8) * model.tolerance
    space.rows.lower[:], space.rows.upper[:] = model.rows.lower - leeway, model.rows.upper + leeway
    space.rows.upper[0] = math.nextafter(cutoff - model.constant, math.inf)


def take_work(space: Workspace) -> float:
    """The work units since the last call."""
    work = space.box.state[WORK] + space.lp.counts[simplex.WORK]
    space.box.state[WORK] = space.lp.counts[simplex.WORK] = 0
    return 3e-5 + float(work) * simplex.SECONDS_PER_WORK


def iteration_limit(space: Workspace) -> int:
    """So many iterations of the LP fit into a slice, at worst."""
    rows = space.lp.rows
    return 50 + 4 * _SLICE // int(rows.start[rows.count[0]] + 4 * rows.count[0] + len(space.lp.cost))
