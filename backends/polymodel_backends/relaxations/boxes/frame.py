"""A problem as compiled on one box, with the bounding methods that suit it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from polymodel import UnsupportedError
from polymodel._numerics.margins import UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem, Polynomial
from polymodel_backends.relaxations.boxes.batch import Method
from polymodel_backends.relaxations.boxes.closure import closure_size
from polymodel_backends.relaxations.boxes.corners import Corners
from polymodel_backends.relaxations.boxes.covariance import Covariance
from polymodel_backends.relaxations.boxes.expansion import Expansion
from polymodel_backends.relaxations.boxes.labels import Grid, sampling
from polymodel_backends.relaxations.boxes.monotone import Monotone
from polymodel_backends.relaxations.boxes.scheduler import MethodScheduler
from polymodel_backends.relaxations.boxes.tangent import TangentPlane
from polymodel_backends.relaxations.boxes.taylor import Taylor

_MAX_TERMS = 50_000  # to re-expand on every box
_MAX_DENSE_VARIABLES = 100  # re-expansion factorises a dense Hessian on every box
_MAX_LABELS = 500_000  # sample points, over all variables
_SECONDS_PER_TERM = 6e-6  # work units to set up the re-expansion
# Nominal seconds for which the first method works alone. An easy problem never has to compile the others.
_HEAD_START = 2e-3
# Work units for one box, beyond which a method that is not needed would delay a stop.
_LONGEST_BOX = 0.01


class BoxFrame:
    """Rounding errors scale with the polynomial's size on the frame, so a smaller frame is more accurate."""

    def __init__(self, problem: CompiledProblem, linear: Bools) -> None:
        self.tape, self.width = problem.tape, 1 + 2 * problem.n_variables
        degree = max(int(problem.degrees.max()), 2) if problem.has_view else 2
        samples = max(min(8 * degree, 32 if degree <= 8 else 64, _MAX_LABELS // problem.n_variables), 16)
        self.grid = Grid(problem.lower, problem.upper, problem.integer, linear, *sampling(samples, degree))
        # What rounding costs, roughly: a part that shrinks with the frame, and a part that need not.
        self.varying_noise = self.fixed_noise = 0.0
        self.methods: dict[str, Method] = {"tangent": TangentPlane(self.tape, self.grid)}
        self._first = "tangent"
        self._unbuilt: dict[str, Callable[[], Method]] = {}
        self._build_cost: dict[str, float] = {}
        self.corners: Corners | None = None
        if problem.has_view:
            self._use_view(problem.objective)
        else:
            self._use_graph()

    def _use_graph(self) -> None:
        """These methods round alike on every frame."""
        if (taylor := Taylor(self.tape, self.grid)).is_affordable:
            self.methods["taylor"], self._first = taylor, "taylor"
        if (monotone := Monotone(self.tape, self.grid)).cost <= _LONGEST_BOX:
            self.methods["monotone"] = monotone

    def _use_view(self, polynomial: Polynomial) -> None:
        grid = self.grid
        self.varying_noise = 1e3 * EPS * polynomial.scale
        self.fixed_noise = polynomial.error + EPS * abs(polynomial.constant) + UNDERFLOW
        self.methods["covariance"] = covariance = Covariance(polynomial, grid)
        self._first, self.width = "covariance", self.width + covariance.remembered
        size = closure_size(polynomial)
        if size <= _MAX_TERMS and len(grid.lower) <= _MAX_DENSE_VARIABLES:
            self._add_expansion(polynomial, size)
        two_valued = grid.linear | (grid.integer & (grid.upper - grid.lower == 1))
        if two_valued.all() and (polynomial.is_expanded or size <= 4 * _MAX_TERMS):
            with suppress(UnsupportedError):  # even a small expansion can take too many products to form
                self.corners = Corners(polynomial.expanded(), grid)

    def _add_expansion(self, polynomial: Polynomial, size: float) -> None:
        if size <= min(200 + 3 * len(polynomial.support.coefficient), 2000):
            self.methods["expansion"] = Expansion(polynomial, self.grid)
            self._first = "expansion"
        else:
            self._unbuilt["expansion"] = partial(Expansion, polynomial, self.grid)
            self._build_cost["expansion"] = size * _SECONDS_PER_TERM

    @property
    def noise(self) -> float:
        return self.varying_noise + self.fixed_noise

    def scheduler(self, head_start: bool) -> MethodScheduler:
        due = dict.fromkeys(self.methods, _HEAD_START * head_start) | self._build_cost
        del due[self._first]
        return MethodScheduler([self._first], due)

    def build(self, work: float) -> float:
        """Set up any method whose cost is small beside the work done so far. Returns the nominal seconds."""
        affordable = [name for name in self._unbuilt if self._build_cost[name] <= work]
        for name in affordable:
            with suppress(UnsupportedError):
                self.methods[name] = self._unbuilt.pop(name)()
        return sum(self._build_cost[name] for name in affordable)

    def rows(self, boxes: Floats) -> Floats:
        """Rows of this frame's width, from bounds and ends."""
        rows = np.full((len(boxes), self.width), np.inf)
        rows[:, : boxes.shape[1]] = boxes
        return rows
