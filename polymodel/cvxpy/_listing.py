"""Lists of roots and of solutions, in CVXPY's variables."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from polymodel import ModelError, Solutions
from polymodel._frontends.points import Point
from polymodel._model.text import brief
from polymodel._plugins import Plugin, listing, own_roots
from polymodel._solve.result import NoValueError
from polymodel._solve.solutions import Box
from polymodel.cvxpy._translate import Translation
from polymodel.cvxpy._variables import stored_value


def roots(source: Any, **options: Any) -> Solutions:
    """Every point that meets a list of CVXPY constraints, or those of a problem. See `polymodel.roots`."""
    if not isinstance(source, cp.Problem):
        constraints = list(source) if isinstance(source, list | tuple) else [source]
        for other in (c for c in constraints if not isinstance(c, cp.Constraint)):
            raise ModelError(f"{brief(other)} is not a CVXPY constraint. Write an equation as `expr == 0`.")
        source = cp.Problem(cp.Minimize(0), constraints)
    return own_roots(lambda: _Variables(source), options)


def solutions(source: cp.Problem, count: int | None = None, **options: Any) -> Solutions:
    """All global minimisers of a CVXPY problem, or the best so many. See `polymodel.Problem.solutions`."""
    if not isinstance(source, cp.Problem):
        raise ModelError(f"{brief(source)} is not a CVXPY problem. Give cp.Problem(objective, constraints).")
    return listed(source, lambda problem, **o: problem.solutions(count, **o), options)


def listed(source: cp.Problem, ask: Callable[..., Solutions], options: dict[str, Any]) -> Solutions:
    """`ask(problem, **options)` of the translation, in the source's variables."""
    return listing(lambda: _Variables(source), lambda plugin, **o: ask(plugin.problem, **o), options)


class _Variables(Plugin):
    def __init__(self, source: cp.Problem) -> None:
        translation = Translation(source)
        self._arrays = {variable: translation.variables[variable.id] for variable in source.variables()}
        self.problem = translation.problem

    def point(self, point: Point) -> Mapping[Any, Any]:
        return {variable: array.value_at(point) for variable, array in self._arrays.items()}

    def box(self, box: Box) -> Mapping[Any, Any]:
        lower, upper = ({symbol: ends[k] for symbol, ends in box.items()} for k in range(2))
        return {variable: array.box_at(lower, upper) for variable, array in self._arrays.items()}

    def value(self, point: Point, key: Any) -> Any:
        if not isinstance(key, cp.Expression) or not self._arrays.keys() >= set(key.variables()):
            raise NoValueError(f"{brief(key)} is not an expression in this problem's CVXPY variables.")
        before = {variable: stored_value(variable) for variable in key.variables()}
        try:
            for variable in before:
                variable.save_value(self._arrays[variable].value_at(point))
            value = stored_value(key)
        finally:
            for variable, old in before.items():
                variable.save_value(old)
        return value if key.ndim else complex(value) if key.is_complex() else float(np.real(value))

    def load(self, point: Point) -> None:
        for variable, value in self.point(point).items():
            variable.save_value(value)
