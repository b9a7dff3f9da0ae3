"""What a solve returns."""

import html
import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from polymodel._errors import PolymodelError, UnsupportedError
from polymodel._frontends.arrays import Array, Variable, as_array
from polymodel._frontends.domain import is_variable
from polymodel._frontends.points import Point, values_at
from polymodel._model.text import brief, listed, name_of
from polymodel._stored import Stored

if TYPE_CHECKING:
    from polymodel._certify.certificate import Certificate
    from polymodel._problem import Problem
    from polymodel._solve.multipliers import Multipliers


class Status(StrEnum):
    """What is known about the problem."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"
    UNBOUNDED = "unbounded"


class StopReason(StrEnum):
    """Why the solve ended, whatever it found."""

    CONVERGED = "converged"
    WORK_LIMIT = "work_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    CALLBACK = "callback"
    NUMERICAL = "numerical"


class Progress(NamedTuple):
    """The best value, None before the first point, and the proven bound, so many seconds into a solve."""

    seconds: float
    value: float | None
    bound: float


class NoValueError(PolymodelError, KeyError):
    """A result was asked for a value that it does not hold."""

    __str__ = Exception.__str__


def value_at(point: Point, key: Any, decimal: bool = False) -> Any:
    """The value of a variable or an expression; a NumPy array for an array or a list of them."""
    if isinstance(key, Variable):
        return np.array([value_at(point, symbol) for symbol in key.symbols.flat]).reshape(key.shape)
    if is_variable(key) and key in point:
        return point[key]
    if is_variable(key) or not isinstance(
        key, sympy.Expr | sympy.MatrixBase | Array | list | tuple | np.ndarray
    ):
        raise NoValueError(f"{brief(key)} is not a variable of this problem. Index a result by its symbols.")
    values = values_at(as_array(key), lambda symbol: value_at(point, symbol), decimal)
    return values if values.shape else values.item()


@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored):
    """The best point found, a proven bound, and what the two establish.

    Attributes:
        status: Optimal, infeasible and unbounded are proven; feasible is a point not proven best; unknown
            is none of these.
        value: The objective as written, at `point`.
        bound: No feasible point is better than this. Infinite if nothing is known.
        gap: The distance between `value` and `bound`.
        point: The best point as {symbol: value}, or None.
        violation: The most by which `point` violates a constraint.
        alternatives: Other, distinct points that were found to be about as good.
        stop_reason: Why the solve ended.
        backend: The backend's name.
        seconds: The time taken.
        history: A `Progress` for each improvement.
        details: What is particular to the backend.
        problem: The problem that was solved.
        certificate: The proof, after a solve with `certificate=True`.
    """

    status: Status
    value: float | None
    bound: float
    gap: float
    point: Point | None
    violation: float | None
    alternatives: tuple[Point, ...]
    stop_reason: StopReason
    backend: str
    seconds: float
    history: tuple[Progress, ...]
    details: dict[str, Any]
    problem: "Problem"
    certificate: "Certificate | None" = None

    @property
    def multipliers(self) -> tuple[Any, ...] | None:
        """The Lagrange multipliers at `point`, one for each of `problem.constraints`, with integers held.

        They are local, and None if the point is not stationary. docs/api.md gives the signs.
        """
        if (found := self._multipliers()) is None:
            return None
        if "_by_constraint" not in vars(self):
            vars(self)["_by_constraint"] = self.problem._by_constraint(found.rows)
        return vars(self)["_by_constraint"]

    @property
    def reduced_costs(self) -> Point | None:
        """By symbol, how fast the value changes with the bound, or the integer, at which it is held."""
        if (found := self._multipliers()) is None:
            return None
        return dict(
            zip(self.problem.variables, map(self.problem._model.signed, found.reduced.tolist()), strict=True)
        )

    def _multipliers(self, seconds: float = math.inf) -> "Multipliers | None":
        """By the model's row and variable. They cost an LP, so they are found when first asked for."""
        from polymodel._solve.multipliers import multipliers

        if self.problem._for_all:
            raise UnsupportedError(
                "A problem with for_all has no multipliers: a for_all's would be a measure."
            )
        if self.point is not None and "_by_row" not in vars(self):
            x = np.array([self.point[symbol] for symbol in self.problem.variables], dtype=np.float64)
            found = multipliers(self.problem._model, x, seconds)
            if found is not None or seconds == math.inf:  # more time might find them
                vars(self)["_by_row"] = found
        return vars(self).get("_by_row")

    def __getitem__(self, key: Any) -> Any:
        """The value of a variable or an expression; a NumPy array for an array or a list of them."""
        if self.point is None:
            raise NoValueError(f"There is no point: the status is {self.status}.")
        return value_at(self.point, key, self.problem._model.graph.decimal)

    def __getstate__(self) -> dict[str, Any]:
        words = {"status": str(self.status), "stop_reason": str(self.stop_reason)}
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return public | words | {"history": tuple(map(tuple, self.history))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        words = {"status": Status(state["status"]), "stop_reason": StopReason(state["stop_reason"])}
        vars(self).update(state | words, history=tuple(map(Progress._make, state["history"])))

    def __repr__(self) -> str:
        rows = self._rows()
        return "\n".join([self._headline(), *(f"  {label:<10}{text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', label)}{cell('td', html.escape(text))}</tr>" for label, text in self._rows()
        )
        return f"<p>{html.escape(self._headline())}</p><table>{rows}</table>"

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.point is not None:
            # A rounded coordinate could lie across a jump, where the objective has another value.
            digits = "" if len(self.problem._model.graph.jumps) else ".7g"
            coordinates = (f"{name_of(symbol)} = {value:{digits}}" for symbol, value in self.point.items())
            rows += [("value", f"{self.value:.10g}"), ("bound", f"{self.bound:.10g} (gap {self.gap:.2g})")]
            rows += [("point", listed(coordinates, len(self.point)))] if self.point else []
            rows += [("violation", f"{self.violation:.2g}")] if len(self.problem._model.equality) else []
        elif self.status is Status.UNKNOWN:
            rows += [("bound", f"{self.bound:.10g}")]
        if (proof := self.certificate) is not None:
            rows += [("certified", " and ".join(proof.claims) or "nothing")]
            rows += [(f"no {side}", why) for side, why in proof.missing.items()]
        return [
            *rows,
            ("backend", f"{self.backend}, {self.seconds:.2g} s, {self.stop_reason.replace('_', ' ')}"),
        ]

    def _headline(self) -> str:
        optimum = "maximum" if self.problem._model.maximize else "minimum"
        call = vars(self.problem).get("_conflict_call", "problem.conflict()")
        if self.status is Status.OPTIMAL:
            return f"optimal: this is the global {optimum}, proven to within the gap."
        found = self.details.get("uncertified", {}).get("status", self.status)
        if found != self.status:
            text = f"{self.status}: the solver found it {found}, but the certificate does not show that."
            if found == Status.UNBOUNDED or (
                self.point and self.certificate and self.certificate.box is None
            ):
                return text
            if self.backend not in ("auto", "branch"):
                return f'{text} Try backend="auto".'
            return f"{text} Try a longer time_limit{', or a larger gap' * (found == Status.OPTIMAL)}."
        if self.status is Status.INFEASIBLE:
            return (
                f"infeasible: it is proven that no point of the box meets the constraints. {call} says why."
            )
        if self.status is Status.UNBOUNDED:
            return f'unbounded: there is no {optimum}; the objective passes every limit on details["curve"].'
        if "at_jump" in self.details:
            advice = (
                'The bound rests on details["at_jump"], where no double may lie on the right side of a jump. '
                "Give that condition some room, or round a bound that ends just short of it."
            )
        elif self.stop_reason is StopReason.NUMERICAL and self.point is None:
            advice = "Rounding may keep every point off the constraints: try a larger tolerance, or rescale."
        elif self.stop_reason is StopReason.NUMERICAL:
            advice = "Rounding stopped the proof: try a larger gap, or rescale the model."
        elif self.problem._for_all and self.stop_reason is StopReason.WORK_LIMIT:
            advice = (
                "Try a time_limit, bounds on the variables, a margin in for_all, or fractions for floats."
            )
        elif self.backend not in ("auto", "branch"):
            advice = 'Try backend="auto", which searches and proves.'
        else:
            advice = f"Try time_limit={max(60, 60 * math.ceil(self.seconds / 6))}."
        if unbounded := self.details.get("open_variables"):
            names = listed(map(name_of, unbounded), len(unbounded))
            advice = f"Finite bounds on {names} would help the proof. {advice}"
        if self.status is Status.FEASIBLE:
            return f"feasible: not proven best; the global {optimum} lies between value and bound. {advice}"
        return f"unknown: no feasible point was found, and none is ruled out. {advice} {call} may say why."
