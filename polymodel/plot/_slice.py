"""A problem evaluated on a line or a plane through one point."""

import math
from typing import Any

import numpy as np

from polymodel import Problem, Result
from polymodel._compiler.compiled import CompiledProblem
from polymodel._errors import OptionError
from polymodel._graph.ranges import node_ranges
from polymodel._graph.window import HUGE
from polymodel._numerics.ragged import Bools, Floats
from polymodel._presolve.chain import ENCLOSING, presolve
from polymodel._presolve.draft import Draft
from polymodel._problem import TOLERANCE
from polymodel.plot._common import find_variable

# Tape entries read for one picture; a large model gets a coarser grid.
_WORK = 3e8
# An open range is shown this many times as far out as the best point, or as 1.
_OPEN_REACH = 2.0


class Slice:
    """The objective and the constraints on a grid over one or two variables, with the others held."""

    def __init__(self, source: Problem | Result, variables: Any) -> None:
        self.result = source if isinstance(source, Result) else None
        problem = source.problem if isinstance(source, Result) else source
        self.compiled = compiled = _compiled(problem)
        self.symbols = _choose(variables, compiled.symbols)
        self.indices = [compiled.symbols.index(symbol) for symbol in self.symbols]
        self.best = self._array(self.result.point) if self.result and self.result.point is not None else None
        centre = compiled.from_unit(np.zeros(compiled.n_variables))
        self.through = (
            np.where(compiled.integer, np.round(centre), centre) if self.best is None else self.best
        )

        points = _WORK / (len(compiled.tape.op) + len(compiled.tape.child))
        side = int(
            np.clip(points, 41, 801) if len(self.symbols) == 1 else np.clip(math.sqrt(points), 21, 181)
        )
        self.grids = [np.linspace(*self._range(problem, index), side) for index in self.indices]
        self.values, rows = self._evaluate()
        undefined = np.isnan(self.values) | np.isnan(rows).any(axis=0)
        self.values[np.isinf(self.values)] = np.nan
        self.violation = self._violation(rows[~compiled.equality], undefined)
        self.equalities = rows[compiled.equality]

    def others(self) -> Floats:
        """The result's alternatives that lie in the slice, a row each."""
        compiled = self.compiled
        alternatives = self.result.alternatives if self.result else ()
        points = np.array([self._array(point) for point in alternatives]).reshape(-1, compiled.n_variables)
        apart = np.abs(points - self.through) > 1e-3 * (compiled.window[1] - compiled.window[0])
        return points[~np.delete(apart, self.indices, axis=1).any(axis=1)]

    def poles(self) -> Bools:
        """On a line, by step of the grid: whether the objective may be unbounded within it."""
        (grid,), (index,), tape = self.grids, self.indices, self.compiled.tape
        lower, upper, found = self.through.copy(), self.through.copy(), np.zeros(len(grid) - 1, dtype=bool)
        for step in range(len(found)) if self.compiled.graph.partial else ():
            lower[index], upper[index] = grid[step : step + 2]
            found[step] = any(abs(end[tape.roots[0]]) == math.inf for end in node_ranges(tape, lower, upper))
        return found

    def value(self, x: Floats) -> float:
        """In the user's sense."""
        return -self.compiled.value(x) if self.compiled.maximize else self.compiled.value(x)

    def _array(self, point: dict[Any, float]) -> Floats:
        return np.array([point[symbol] for symbol in self.compiled.symbols], dtype=np.float64)

    def _range(self, problem: Problem, index: int) -> tuple[float, float]:
        """The user's bounds where they are finite. Presolve's would crop what the constraints cut off."""
        model, compiled = problem._model, self.compiled
        place = model.symbols.index(compiled.symbols[index])
        lower, upper = float(model.lower[place]), float(model.upper[place])
        if not abs(lower) < HUGE:
            lower = compiled.lower[index]
        if not abs(upper) < HUGE:
            upper = compiled.upper[index]
        if not compiled.open_variables[index]:
            return lower, upper
        middle = self.through[index]
        reach = _OPEN_REACH * max(1.0, abs(middle))
        return (lower if abs(lower) < HUGE else middle - reach), (
            upper if abs(upper) < HUGE else middle + reach
        )

    def _evaluate(self) -> tuple[Floats, Floats]:
        """The objective as [y, x] or [x], and the constraints' bodies with one more axis in front."""
        mesh = np.stack(np.meshgrid(*self.grids), axis=-1)
        values = np.empty(mesh.shape[:-1])
        rows = np.empty((self.compiled.n_constraints, *values.shape))
        x = self.through.copy()
        for place in np.ndindex(values.shape):
            x[self.indices] = mesh[place]
            values[place] = self.value(x)
            if len(rows):
                rows[:, *place] = self.compiled.constraint_values(x)
        return values, rows

    def _violation(self, inequalities: Floats, undefined: Bools) -> Floats:
        """Positive where an inequality fails, be it one that is now a bound, or something has no value."""
        tolerances = self.compiled.tolerance[~self.compiled.equality]
        excess = [row - tolerance for row, tolerance in zip(inequalities, tolerances, strict=True)]
        for index, grid in zip(self.indices, np.meshgrid(*self.grids), strict=True):
            excess += [self.compiled.lower[index] - grid, grid - self.compiled.upper[index]]
        worst = np.clip(np.fmax.reduce(excess), -HUGE, HUGE)
        return np.where(undefined & ~(worst > 0), np.abs(worst).max() + 1.0, worst)


def _compiled(problem: Problem) -> CompiledProblem:
    """With its jumps as they were written, and not as the variables of a closure."""
    if not len(problem._model.graph.jumps):
        return problem.compile()
    return presolve(Draft.of(problem._model, TOLERANCE), [ENCLOSING]).compiled


def _choose(variables: Any, symbols: tuple[Any, ...]) -> list[Any]:
    if not symbols:
        raise OptionError("There is nothing to draw: presolve leaves no free variable.")
    if variables is None:
        return list(symbols[:2])
    wanted = list(variables) if isinstance(variables, list | tuple | np.ndarray) else [variables]
    chosen = [find_variable(each, symbols, "it is not a free variable of the problem") for each in wanted]
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise OptionError(f"variables must name one variable or two different ones, not {variables!r}.")
    return chosen
