"""The compiled problem as a Pyomo model, and that model as the .nl file which IPOPT reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from polymodel.backend import CompiledProblem, StopReason, pyomo_model


class Outcome(NamedTuple):
    point: np.ndarray
    status: str  # in IPOPT's words
    reason: StopReason


class PyomoModel:
    def __init__(self, problem: CompiledProblem) -> None:
        self._model, self._variables = pyomo_model(problem, local=True)
        if problem.equality.sum() > problem.n_variables:
            self._loosen_equalities(problem)
        self.order = np.zeros(0, np.int64)  # the variables of the last file; it leaves out unused ones

    def _loosen_equalities(self, problem: CompiledProblem) -> None:
        """IPOPT gives up on more equalities than variables, even redundant ones, but takes thin ranges."""
        for i, (equality, tolerance) in enumerate(zip(problem.equality, problem.tolerance, strict=True)):
            if equality:
                row = self._model.component(f"row_{i}")
                row.set_value((-float(tolerance) / 100, row.body, float(tolerance) / 100))

    def write(self, path: Path, start: np.ndarray | None = None) -> None:
        if start is not None:
            for variable, value in zip(self._variables, start.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
        with path.open("w", newline="\n") as file:
            info = NLWriter().write(self._model, file, linear_presolve=False, scale_model=False)
        self.order = np.array([variable.index() for variable in info.variables], np.int64)

    def point(self, start: np.ndarray, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """The start, with the values that IPOPT found in the file's order."""
        point = start.copy()
        point[self.order] = values
        return point
