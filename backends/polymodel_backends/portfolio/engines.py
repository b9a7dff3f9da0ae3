"""The searches and provers of `auto` and `branch`. To add one, write its file and give it a row.

The first row of a name that applies is the one that counts. In each table the first engine leads: it starts
at once, and the others when their share of the time has paid for their start-up.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any

from polymodel.backend import CompiledProblem, Run
from polymodel_backends._engine import Engine
from polymodel_backends._parts import Kind, Part
from polymodel_backends.portfolio.traits import Form, Traits


@dataclass(frozen=True, kw_only=True)
class Row(Part):
    """An engine, which is imported and made only when its first turn comes."""

    kind: Kind = field(default="engines", kw_only=True)
    engine: str  # "module:Class". A search takes (problem, run), and a prover also `memory_mb`.
    when: Callable[[Traits], object]
    why: str  # for the log
    confirm: str = ""  # "module:function" of the problem: a closer look, too slow to take in advance
    weight: float = 1.0  # its share beside the others of its table, while each earns
    startup: float = 0.01  # the seconds that it needs on a small model before it can earn anything
    startup_per_equation: float = 0.0
    auxiliary: bool = False  # not worth going on for, once the others of its table have finished
    leads: bool = False  # while no point is known, its first piece of work goes before the searches
    first: bool = False  # has a turn before all others, whatever is known
    races: bool = False  # does the same job as the others that race, so only the best gets much time

    def make(self, problem: CompiledProblem, run: Run, *options: float) -> Engine | None:
        if self.confirm and not resolve_name(self.confirm)(problem):
            return None
        return resolve_name(self.engine)(problem, run, *options)


_HANDFUL = 10  # on so few variables, boxes are done before a specialist has started
_LONG_SUM = 500  # edges for each variable, from which one LP costs as much as hundreds of boxes
_FEW_FOR_AN_SDP = 30  # on so few variables, branching is often done before the first SDP
_MANY_EDGES = 3000  # with so many, a look for convexity costs less than any other engine's first turn
_MOST_SPINS = 700  # under rows, where the quadratic prover's matrices are dense
_MOST_EDGES_FOR_LPS = 600_000  # beyond this, even the first relaxation is out of reach


def _may_be_quadratic(m: Traits) -> bool:
    """Under rows. The engines that ask this read the graph, and end at once if it does not suit them."""
    return m.polynomial and m.rows > 0 and m.degree <= 2 and not m.linear


_STARTS = Row(
    "local starts",
    engine="polymodel_backends.heuristics.multistart:local_starts",
    when=lambda m: m.rows or not m.view,
    why="a descent is the quickest way to a first point",
    startup=0.02,
)
_HOPPING = Row(
    "basin hopping",
    engine="polymodel_backends.heuristics.multistart:BasinHopping",
    when=lambda m: not m.view,
    why="a few variables of the best point may lie in the wrong wells",
    weight=0.5,
    auxiliary=True,
)
_ANNEAL = Row(
    "anneal",
    engine="polymodel_backends.anneal:annealer_for",
    when=lambda m: m.view,
    why="a polynomial can be minimised exactly in one variable at a time",
    startup=0.005,
)
_GRAPH_ANNEAL = Row(
    "graph anneal",
    engine="polymodel_backends.heuristics.annealing:GraphAnnealer",
    when=lambda m: not m.view,
    why="random moves leave the wells in which descents end",
)
# Under rows an anneal must be repaired, which is nearly hopeless among many continuous equations.
_REPAIRED: dict[str, Any] = {"startup": 0.06, "startup_per_equation": 0.01}
SEARCHES = [
    Row(
        "HiGHS",
        engine="polymodel_backends.heuristics.milp:MilpSearch",
        when=lambda m: m.linear and m.rows and m.integers,
        why="a MILP solver's heuristics find good points of a linear model",
        weight=30,
        startup=0.1,
    ),
    _STARTS,
    Row(
        "feasibility pump",
        engine="polymodel_backends.heuristics.pump:FeasibilityPump",
        when=lambda m: m.rows and not m.linear and 0 < m.integers < m.variables > _FEW_FOR_AN_SDP,
        why="if no point is found, meeting the linear rows and the others in turns may give one",
        weight=12,
        startup=0.15,
        auxiliary=True,
    ),
    Row(
        "outer approximation",
        engine="polymodel_backends.heuristics.outer:OuterApproximation",
        # HiGHS cannot be stopped while it sets up a MILP, which on a larger model takes too long.
        when=lambda m: m.rows and m.integers and not m.linear and m.edges <= 50_000,
        why="a MILP chooses integers that meet the constraints",
        weight=2,
        startup=0.1,
        auxiliary=True,
    ),
    replace(_ANNEAL, when=lambda m: m.view and m.rows, **_REPAIRED),
    _ANNEAL,
    replace(_GRAPH_ANNEAL, when=lambda m: m.rows and not m.view, **_REPAIRED),
    replace(_GRAPH_ANNEAL, startup=0.002),
    replace(
        _STARTS,
        when=lambda m: m.integers < m.variables and m.edges <= 3000,
        why="descents are cheap here, and follow narrow valleys",
        weight=0.05,
        startup=0.002,
        auxiliary=True,
    ),
    replace(_HOPPING, when=lambda m: m.rows and not m.view, **_REPAIRED),
    replace(_HOPPING, startup=0.002),
    replace(
        _HOPPING,
        when=lambda m: (
            m.form is Form.BOX_POLYNOMIAL and m.integers < m.variables and m.longest_sum > _HANDFUL
        ),
        why="a function of a long sum keeps any one variable from moving alone",
        weight=0.3,
    ),
]

_BOXES = Row(
    "branch",
    engine="polymodel_backends.relaxations.boxes:BoxProver",
    when=lambda m: m.bounded and not m.rows,
    why="without constraints, a box is cheap to bound",
    startup=0.02,
)
_CUTS = Row(
    "branch and cut",
    engine="polymodel_backends.relaxations.factorable:FactorableProver",
    when=lambda m: (m.rows or not m.view) and m.edges <= _MOST_EDGES_FOR_LPS,
    why="linear programs bound any constraint or function",
    weight=6,
    races=True,
)
_EXPANDING = Row(
    "Chebyshev relaxation",
    engine="polymodel_backends.relaxations.chebyshev:ChebyshevProver",
    when=lambda m: m.form is Form.SMALL_POLYNOMIAL and m.edges <= _MOST_EDGES_FOR_LPS,
    why="on few variables, expanding at each node loses less than bounding each product",
    weight=6,
    startup=0.005,
    races=True,
)
_SPINS = Row(
    "quadratic",
    engine="polymodel_backends.relaxations.quadratic.constrained:ConstrainedQuadraticProver",
    when=lambda m: m.form is Form.BINARY_QUADRATIC and m.variables <= _MOST_SPINS,
    why="an SDP bounds many products far better than a linear program",
    weight=24,
)
_LASSERRE = Row(
    "lasserre",
    engine="polymodel_backends.lasserre.engine:LasserreProver",
    confirm="polymodel_backends.lasserre.engine:applies",
    # On these two forms, the quadratic prover has its first order.
    when=lambda m: m.view and m.form not in (Form.BOX_QUADRATIC, Form.BINARY_QUADRATIC),
    why="an SDP may close the gap at once, if the cliques are small",
    weight=0.5,
    startup=0.1,
)
_CONVEX = Row(
    "convex",
    engine="polymodel_backends.relaxations.conic:ConvexProver",
    confirm="polymodel_backends.relaxations.conic:applies",
    when=lambda m: not m.integers or (not m.polynomial and 2 * m.integers <= min(m.variables, 2 * m.rows)),
    why="if the model is convex, one solve and its multipliers settle it",
    startup=0.05,
)
PROVERS = [
    replace(
        _CONVEX,
        when=lambda m: (
            _CONVEX.when(m)
            and (m.variables > _FEW_FOR_AN_SDP or m.edges > _MANY_EDGES)
            and m.form is not Form.BOX_QUADRATIC
        ),
        first=True,
    ),
    replace(_BOXES, when=lambda m: _BOXES.when(m) and m.variables <= _HANDFUL),
    replace(
        _CUTS,
        when=lambda m: _BOXES.when(m) and _CUTS.when(m) and m.variables <= min(_HANDFUL, m.edges / _LONG_SUM),
        weight=0.03,
    ),
    replace(_CUTS, when=lambda m: _BOXES.when(m) and m.variables <= _HANDFUL and not m.view, weight=0.25),
    Row(
        "sums",
        engine="polymodel_backends.relaxations.sums:SumProver",
        confirm="polymodel_backends.relaxations.sums:applies",
        when=lambda m: m.form is Form.BOX_POLYNOMIAL,
        why="if the variables meet only in a few sums, it is enough to branch on those",
        weight=3,
    ),
    Row(
        "quadratic",
        engine="polymodel_backends.relaxations.quadratic:QuadraticProver",
        when=lambda m: m.form is Form.BOX_QUADRATIC,
        why="a tangent plane or an SDP bounds a quadratic closely",
        weight=20,
    ),
    _BOXES,
    replace(_SPINS, when=lambda m: _SPINS.when(m) and (m.longest_sum or m.products > 2 * m.variables)),
    replace(
        _SPINS,
        when=lambda m: not m.view and _may_be_quadratic(m) and m.integers == m.variables <= _MOST_SPINS,
    ),
    _EXPANDING,
    _CUTS,
    replace(
        _EXPANDING,
        when=lambda m: (
            _CUTS.when(m) and m.polynomial and m.bounded and m.integers < m.variables and m.variables <= 50
        ),
    ),
    Row(
        "cardinality",
        engine="polymodel_backends.relaxations.cardinality:CardinalityProver",
        when=lambda m: (
            m.rows >= m.integers
            and m.degree <= 2
            and not m.linear
            and 0 < 2 * m.integers <= m.variables <= m.integers + 600
        ),
        why="if the integers switch variables of a quadratic off, a node takes microseconds",
        weight=48,
        startup=0.02,
    ),
    Row(
        "semidefinite",
        engine="polymodel_backends.relaxations.semidefinite:SemidefiniteProver",
        when=lambda m: _may_be_quadratic(m) and m.bounded and _HANDFUL < m.variables <= 300,
        why="if the products are many, an SDP with RLT at each node bounds them closely",
        weight=18,
        startup=0.05,
    ),
    replace(_SPINS, why="an SDP may be tighter, though the products are few", weight=2, startup=0.05),
    Row(
        "rational",
        engine="polymodel_backends.relaxations.rational:RationalProver",
        confirm="polymodel_backends.relaxations.rational:applies",
        when=lambda m: m.form is Form.BOX_QUADRATIC and not m.integers and m.variables <= 16,
        why="exact arithmetic settles a convex quadratic that is too ill-conditioned for doubles",
        weight=20,
        startup=0.04,
    ),
    replace(
        _LASSERRE,
        when=lambda m: m.form is Form.QCQP and 2 * m.equations > m.variables > 500,
        why="among so many equations a descent often fails, unless it starts from an SDP's solution",
        weight=12,
        leads=True,
    ),
    replace(
        _LASSERRE,
        # On a small dense one, the semidefinite prover has the first order and more.
        when=lambda m: (
            m.form is Form.QCQP
            and m.variables > _FEW_FOR_AN_SDP
            and (m.variables > 100 or m.products < 3 * m.variables)
        ),
        why="the first SDP sees squares that linear programs do not",
        weight=12,
        startup=0.01,
    ),
    replace(
        _LASSERRE,
        when=lambda m: m.rows and m.degree > 2 and m.variables > _FEW_FOR_AN_SDP and not m.integers,
        why="branching can do little with a high degree in so many continuous variables",
        weight=24,
        startup=0.01,
    ),
    replace(
        _LASSERRE,
        when=lambda m: m.form is Form.BOX_QUADRATIC and m.terms <= 4 * m.variables <= 8000,
        why="the quadratic is so sparse that an SDP of the second order may be small",
        weight=5,
    ),
    replace(
        _LASSERRE,
        when=lambda m: (
            m.form is Form.CONSTRAINED
            and m.view
            and m.variables > _FEW_FOR_AN_SDP
            and (m.integers or m.row_degree <= 2)
        ),
        why="with integers, or products but no squares, an SDP now and then beats linear programs",
        weight=0.1,
    ),
    _LASSERRE,
    replace(
        _LASSERRE,
        when=lambda m: m.polynomial and not (m.bounded or m.integers) and m.edges <= 50_000,
        why="a sum of squares is a proof that needs no box",
        weight=3,
    ),
    _CONVEX,
]
