"""Looks for a counterexample and for a proof by turns, the quick searches first."""

import json
import sys
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy

from polymodel import checker
from polymodel._certify.bound import prove_bound
from polymodel._certify.certificate import Certificate
from polymodel._certify.point.claim import Point
from polymodel._certify.task import Task
from polymodel._deadline import checkpoint
from polymodel._errors import OptionError
from polymodel._frontends.domain import Hypercube
from polymodel._frontends.points import to_array
from polymodel._options import suggestion
from polymodel._problem import TOLERANCE
from polymodel._prove.claim import Claim, claim
from polymodel._prove.counterexample import Refuter
from polymodel._prove.verdict import Verdict
from polymodel._solve.clock import Clock
from polymodel._solve.log import Log
from polymodel._solve.pool import single_threaded_blas
from polymodel._solve.result import Progress, Result, StopReason
from polymodel._solve.settings import Settings
from polymodel._solve.solve import solve

_DEFAULTS = {"time_limit": 60.0, "seed": 0, "start": None, "workers": None, "verbose": None}
# Of the time that is left: for the first solve, with its most seconds, and for the certifiers.
_SOLVE_SHARE, _SOLVE_SECONDS, _PROOF_SHARE = 0.15, 3.0, 0.85
_GAP = 1e-6
# A value below this is negative in spite of rounding, as a rule, so the solve may stop.
_CLEARLY_NEGATIVE = -1e-9
_MOST_ALTERNATIVES = 8
_REDUCED = (
    "SymPy had reduced it to {} by its symbols' assumptions, so the certificate is about 0 {} 0. To keep "
    "it as written, use sympy.Ge(a, b, evaluate=False) or the like."
)


def decide(
    inequality: Any, domain: Hypercube | None, constraints: Iterable[Any], options: Mapping[str, Any]
) -> Verdict:
    for option in options.keys() - _DEFAULTS.keys():
        exact = (
            " There is no tolerance here."
            if option in ("gap", "tolerance")
            else suggestion(option, [*_DEFAULTS])
        )
        raise OptionError(
            f"{option!r} is not an option of prove.{exact} Its options are: {', '.join(_DEFAULTS)}."
        )
    limit, seed, start, workers, verbose = (_DEFAULTS | dict(options)).values()
    settings = Settings.checked(
        limit, _GAP, TOLERANCE, seed, start, workers, None, False, None, verbose, None
    )
    clock = Clock(settings.time_limit)
    job = _Decision(claimed := claim(inequality, domain, constraints), settings, clock)
    with single_threaded_blas(), clock.catching_interrupts(), job.task.until(bool):
        job.run()
    model, symbols = job.task.about.model, claimed.written.variables
    remark = (
        _REDUCED.format(inequality, ">=" if inequality else ">")
        if inequality.is_Boolean and not inequality.args
        else ""
    )
    if job.point is not None:
        values = (sympy.Rational(a) if a == b else sympy.Interval(a, b) for a, b in job.point.box)
        found = Certificate(model, {"point": job.point.claim}), dict(zip(symbols, values, strict=False))
        return Verdict(False, *found, inequality, remark, clock.elapsed())
    if job.proof is not None:
        return Verdict(
            True, Certificate(model, {"bound": job.proof}), None, inequality, remark, clock.elapsed()
        )
    return Verdict(None, None, None, inequality, f"{job.why_not()} {remark}".strip(), clock.elapsed())


class _Decision:
    def __init__(self, claimed: Claim, settings: Settings, clock: Clock) -> None:
        self._claim, self._settings, self._clock = claimed, settings, clock
        self.task = Task(
            claimed.problem, claimed.about, Fraction(0), "auto", settings, clock, claimed.strict, True
        )
        self.task.log = Log(sys.stdout if settings.verbose else None).say
        self.point: Point | None = None
        self.proof: dict[str, Any] | None = None
        self._result: Result | None = None
        if settings.start is not None:
            to_array(claimed.written._model, settings.start, "start")

    def run(self) -> None:
        refuter = Refuter(self._claim, self._settings.seed)
        self.point = refuter.at_simple_points()
        if self.point or self._prove(quick=True):
            return
        if self._refute(refuter, _GAP, min(_SOLVE_SECONDS, _SOLVE_SHARE * self._clock.remaining())):
            return
        # What fails by less than the gap may do so at another minimum.
        if not self._prove(quick=False):
            self._refute(refuter, 0.0, min(self._clock.remaining() / 2, 3 * _SOLVE_SECONDS))

    def why_not(self) -> str:
        reasons = {
            StopReason.INTERRUPTED: "It was interrupted.",
            StopReason.TIME_LIMIT: "The time limit was reached.",
        }
        reason = reasons.get(self._clock.reason, "Neither a proof nor a counterexample was found.")  # type: ignore[arg-type]
        if self._result is None or self._result.value is None:
            return reason
        return f"{reason} The least difference of the sides that was seen is {self._result.value:.3g}."

    def _prove(self, quick: bool) -> bool:
        checkpoint()
        task, clock = self.task, self._clock
        task.quick, limit = quick, clock.limit
        clock.limit = limit if quick else clock.elapsed() + _PROOF_SHARE * clock.remaining()
        try:
            prove_bound(task)
        finally:
            clock.limit = limit
            clock.reason = None if clock.reason is StopReason.TIME_LIMIT else clock.reason
        if task.done and task.best is not None:
            # A fresh checker reads it as it would be saved.
            model, proof = json.loads(json.dumps([task.about.model, task.best.claim()]))
            checker.check_bound(model, proof, checkpoint)
            self.proof = proof
        return self.proof is not None

    def _refute(self, refuter: Refuter, gap: float, seconds: float) -> bool:
        def is_settled(progress: Progress) -> bool:
            is_negative = progress.value is not None and progress.value < _CLEARLY_NEGATIVE and gap > 0
            return is_negative or progress.bound > 0 or self._clock.halted()

        checkpoint()
        settings = self._settings._replace(time_limit=seconds, gap=gap, callback=is_settled)
        result = self._result = solve(self._claim.written, "auto", settings, {})
        self.task.details = result.details
        if result.point is not None:
            whole, points = self._claim.lifted, (result.point, *result.alternatives)
            found = [whole.extended(to_array(whole.written, p, "The point")) for p in points]
            self.task.point = found[0]
            self.point = next(
                filter(None, (refuter.near(x.tolist()) for x in found[:_MOST_ALTERNATIVES])), None
            )
        return self.point is not None
