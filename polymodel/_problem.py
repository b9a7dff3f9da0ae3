"""The Problem, from which everything else is reached."""

import html
import math
import os
import pickle
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np
import sympy

from polymodel._errors import OptionError, UnsupportedError
from polymodel._frontends.domain import Hypercube
from polymodel._frontends.from_sympy import as_tuple, build_model, by_constraint, quantified
from polymodel._frontends.objective import Objective
from polymodel._frontends.points import to_array
from polymodel._frontends.quantifier import ForAll
from polymodel._frontends.sympy_export import expressions
from polymodel._model.model import Model
from polymodel._model.text import brief, counted, listed, name_of
from polymodel._numerics.ragged import Floats
from polymodel._stored import Stored, model_from_data, model_to_data

if TYPE_CHECKING:
    from polymodel._compiler.compiled import CompiledProblem
    from polymodel._conflict.result import Conflict
    from polymodel._presolve.presolved import Presolved
    from polymodel._solve.compare import Comparison
    from polymodel._solve.result import Progress, Result
    from polymodel._solve.solutions import Solutions

# A larger graph is not turned back into SymPy just to be printed.
_MAX_PRINTED_EDGES = 200
# Files hold twelve digits or more, and an earlier answer is right to about fifteen.
TOLERANCE = 1e-12


class _Written(NamedTuple):
    objective: Objective
    domain: Hypercube
    constraints: tuple[Any, ...]


class Problem(Stored):
    """An objective, with optional bounds and constraints. Immutable and picklable.

    Constraints are SymPy's <=, >= and Eq, and `for_all`. A symbol with integer=True is an integer variable.
    """

    _model: Model
    # The model has no rows for these, so whatever reads its rows must heed them or refuse.
    _for_all: tuple[ForAll, ...] = ()

    def __init__(
        self, objective: Objective, domain: Hypercube | None = None, constraints: Iterable[Any] = ()
    ) -> None:
        written = _Written(objective, Hypercube() if domain is None else domain, as_tuple(constraints))
        vars(self).update(
            _model=build_model(*written), _written=written, _for_all=quantified(written.constraints)
        )

    @classmethod
    def _from_model(cls, model: Model, start: Mapping[Any, float] | None = None) -> "Problem":
        """`start` holds a file's initial values, from which a solve begins unless it is given others."""
        problem = cls.__new__(cls)
        vars(problem).update(_model=model, _start=start or None)
        return problem

    @property
    def variables(self) -> tuple[Any, ...]:
        """The symbols, in natural order: x2 before x10."""
        return self._model.symbols

    @property
    def objective(self) -> Objective:
        return self._written.objective

    @property
    def domain(self) -> Hypercube:
        return self._written.domain

    @property
    def constraints(self) -> tuple[Any, ...]:
        return self._written.constraints

    def solve(
        self,
        backend: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float = 1e-6,
        tolerance: float = TOLERANCE,
        seed: int = 0,
        start: Mapping[Any, Any] | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        callback: "Callable[[Progress], object] | None" = None,
        verbose: bool | None = None,
        logfile: str | os.PathLike[str] | TextIO | None = None,
        certificate: bool = False,
        **backend_options: Any,
    ) -> "Result":
        """Find the best point and prove a bound.

        Args:
            backend: A name from `polymodel.backends()`.
            time_limit: Seconds to use unless the optimum is proven first. Without it, the work is counted
                rather than timed, so a seed gives one result for any `workers`.
            gap: The relative distance between value and bound at which a point is optimal.
            tolerance: The share of itself by which a rounded number in a constraint may be off.
            seed: For the random choices.
            start: A point to begin from, as {symbol: value}. It may be partial.
            workers: Tasks to run at once; by default, one for each core.
            executor: Where to run those tasks instead of on threads.
            progress: Whether to show a bar; by default, on long runs in terminals and notebooks.
            callback: Called with a `Progress` at each improvement and several times a second. A true
                return value stops the solve.
            verbose: Whether to print the solver log.
            logfile: A path or an open text file for that log.
            certificate: Whether to write a proof, `result.certificate`, and claim no more than it shows.
            **backend_options: Particular to the backend.
        """
        from polymodel._solve.settings import Settings

        start = vars(self).get("_start") if start is None else start
        watching = progress, callback, verbose, logfile
        settings = Settings.checked(
            time_limit, gap, tolerance, seed, start, workers, executor, *watching, certificate
        )
        if settings.certificate:
            from polymodel._certify.solve import solve
        elif self._for_all:
            from polymodel._forall.solve import solve
        else:
            from polymodel._solve.solve import solve  # type: ignore[assignment]
        result = solve(self, backend, settings, backend_options)
        if "minimisers" in result.details:
            from polymodel._solutions.confirm import lists_all

            result.details["complete"] = lists_all(result, settings)
        return result

    def solutions(self, count: int | None = None, *, backend: str = "auto", **options: Any) -> "Solutions":
        """All global minimisers or, with a count, the best so many solutions. `complete` is proven.

        Those are distinct in their integers or, if the problem has none, distinct local minima. The options
        are those of `solve`, and hold for the whole list.
        """
        from polymodel._solutions.listing import solutions

        return solutions(self, count, backend, {"start": vars(self).get("_start"), **options})

    def compare(self, backends: Iterable[str] | None = None, **options: Any) -> "Comparison":
        """Solve with several backends, by default all, and check their answers against each other.

        Each backend gets the options of `solve`, and those other options that it knows.
        """
        from polymodel._solve.compare import compare

        return compare(self, backends, options)

    def conflict(
        self,
        backend: str = "auto",
        *,
        least_change: bool = True,
        movable: Iterable[int] | None = None,
        **options: Any,
    ) -> "Conflict":
        """Say why there is no feasible point: a few constraints and bounds that cannot all hold.

        Args:
            backend: For the solves that this takes.
            least_change: Whether to seek also the least change of the sides that makes the model feasible.
            movable: The indices of the constraints whose sides it may change; by default, all.
            **options: Those of `solve`. The time limit is for all the solves together.
        """
        from polymodel._conflict.search import find_conflict
        from polymodel._conflict.source import Source

        return find_conflict(Source(self), backend, least_change, movable, **options)

    def compile(self) -> "CompiledProblem":
        """The form that backends see: presolved, minimising, and in the Chebyshev basis on [-1, 1]^D."""
        self._refuse_for_all("A compiled problem")
        return self._presolve().compiled

    def evaluate(self, point: Mapping[Any, Any]) -> float:
        """The objective at a point, accurate even where terms cancel."""
        from polymodel._graph.accurate import root_values

        x = to_array(self._model, point, "The point")
        if len(missing := np.flatnonzero(np.isnan(x))):
            names = listed((name_of(self.variables[i]) for i in missing), len(missing))
            raise OptionError(f"The point gives no value for {names}. Give one for every variable.")
        floors = np.append(0.0, np.full(len(self._model.equality), math.inf))
        return float(root_values(self._model.graph, x, floors)[0])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save as an .nl, .lp or .pip file, compressed if the name ends in .gz, .bz2 or .xz."""
        from polymodel._frontends.files.formats import write

        self._refuse_for_all("A model file")
        write(self._model, path, vars(self).get("_start") or {})

    def to_pyomo(self) -> Any:
        """The same problem as a new Pyomo ConcreteModel."""
        from polymodel._frontends.pyomo_export import to_pyomo

        self._refuse_for_all("A Pyomo model")
        return to_pyomo(self._model)

    def _refuse_for_all(self, what: str) -> None:
        if self._for_all:
            raise UnsupportedError(
                f"{what} cannot hold a for_all. Pickle the problem to save it, or replace the for_all by its "
                'inequality at the points in result.details["cases"], which is a relaxation.'
            )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Problem is immutable. Build a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Problem is immutable. Build a new one.")

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = {"model": model_to_data(self._model)}
        if "_written" in vars(self):
            written = self.objective.expression, self.objective.sense, self.domain, self.constraints
            # If they are too deep for pickle, the model gives the expressions back, but for a for_all.
            with suppress(*[] if self._for_all else [RecursionError]):
                pickle.dumps(written)
                state["written"] = written
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 holds the attributes themselves.
        vars(self).update({"_model": model_from_data(state["model"])} if "model" in state else state)
        if "written" in state:
            expression, sense, *rest = state["written"]
            vars(self).update(
                _written=_Written(Objective(expression, sense), *rest), _for_all=quantified(rest[1])
            )

    def __repr__(self) -> str:
        model = self._model
        integers = f" ({model.integer.sum():,} integer)" if model.integer.any() else ""
        variables = counted(len(model.symbols), "variable")
        rows = counted(len(model.equality) + len(self._for_all), "constraint")
        lines = [f"Problem with {variables}{integers} and {rows}"]
        if "_written" in vars(self) or len(model.graph.tape.child) + len(model.symbols) <= _MAX_PRINTED_EDGES:
            lines += [f"  {self.objective.sense:<10} {brief(self.objective.expression)}"]
            if self.domain != Hypercube():
                lines += [f"  {'over':<10} {self.domain!r}"]
            if self.constraints:
                lines += [f"  subject to {listed(map(brief, self.constraints), len(self.constraints))}"]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    @cached_property
    def _written(self) -> _Written:
        """For a problem that came from a file or another library: its parts in SymPy."""
        model = self._model
        expression, *bodies = expressions(model)
        domain = Hypercube()
        domain._bounds.update(zip(model.symbols, zip(model.lower, model.upper, strict=True), strict=True))
        relations = (sympy.Eq if equality else sympy.Le for equality in model.equality)
        rows = tuple(
            relation(body, 0, evaluate=False) for relation, body in zip(relations, bodies, strict=True)
        )
        return _Written(Objective(expression, "maximize" if model.maximize else "minimize"), domain, rows)

    def _by_constraint(self, by_row: Floats) -> tuple[Any, ...]:
        if "_written" not in vars(self):
            return tuple(by_row.tolist())
        return tuple(by_constraint(self.constraints, by_row))

    def _presolve(self, tolerance: float = TOLERANCE) -> "Presolved":
        """Done once, unless it was cut short or the tolerance changes."""
        from polymodel._presolve.chain import presolve
        from polymodel._presolve.draft import Draft
        from polymodel._presolve.jumps.closure import closure

        known = vars(self).get("_presolved")
        if known is None or known.stopped or known.draft.tolerance != tolerance:
            known = vars(self)["_presolved"] = presolve(Draft.of(closure(self._model), tolerance))
        return known
