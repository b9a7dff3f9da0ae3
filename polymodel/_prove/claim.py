"""An inequality as a problem: its greater side less its lesser one is minimised, and compared with zero."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import sympy

from polymodel._certify.jumps import Lifted, lifted
from polymodel._errors import ModelError, UnsupportedError
from polymodel._frontends.domain import Hypercube
from polymodel._frontends.from_sympy import as_tuple, parts
from polymodel._frontends.numbers import as_expression
from polymodel._frontends.objective import minimize
from polymodel._frontends.quantifier import ForAll
from polymodel._model.text import brief
from polymodel._problem import Problem
from polymodel._proof.statement import Statement, within_format

_STRICT = sympy.Lt | sympy.Gt


class Claim(NamedTuple):
    """`problem` guides the search, and has the strict constraints closed. Proofs are about `about`."""

    problem: Problem
    about: Statement
    strict: bool
    written: Problem  # with its jumps, for which `problem` has variables
    lifted: Lifted


@within_format()
def claim(inequality: Any, domain: Hypercube | None, constraints: Iterable[Any]) -> Claim:
    inequality = _checked(inequality)
    objective = minimize(_difference(inequality.gts, inequality.lts, "inequality"))
    given, opened = as_tuple(constraints), []

    def closed(constraint: Any) -> Any:
        if isinstance(constraint, ForAll):
            raise UnsupportedError(
                "prove takes no for_all among its constraints. The inequality is already claimed for all "
                "values of its symbols: give their ranges as the domain."
            )
        if constraint is True or constraint is np.True_:
            raise ModelError(
                "A constraint is Python's True, which is what `a != b` gives for SymPy expressions. "
                "Write sympy.Ne(a, b), or leave it out."
            )
        if isinstance(constraint, sympy.Ne):
            square = sympy.Pow(_difference(constraint.lhs, constraint.rhs, "constraint"), 2, evaluate=False)
            opened.append(sympy.Le(0, square, evaluate=False))
            return sympy.true
        if not isinstance(constraint, _STRICT) or (constraint.lhs.is_integer and constraint.rhs.is_integer):
            return constraint
        opened.append(sympy.Le(constraint.lts, constraint.gts, evaluate=False))
        return sympy.true

    # The others keep their positions, by which errors name them. Each of these makes one row, at the end.
    others = [[closed(part) for part in parts(constraint)] for constraint in given]
    problem = Problem(objective, domain, [*others, *opened])
    whole = lifted(problem._model)
    about = whole.statement()
    rows = about.model["constraints"][: len(whole.written.equality)]
    for row in rows[len(rows) - len(opened) :]:
        row[2] = "<"
    closed_problem = problem if whole.model is whole.written else Problem._from_model(whole.model)
    return Claim(closed_problem, about, isinstance(inequality, _STRICT), problem, whole)


def _difference(left: Any, right: Any, owner: str) -> Any:
    """SymPy would round floats, and cancel a term that restricts the domain."""
    left, right = (as_expression(side, f"A side of the {owner}") for side in (left, right))
    return sympy.Add(left, sympy.Mul(-1, right, evaluate=False), evaluate=False)


def _checked(inequality: Any) -> Any:
    if inequality is sympy.true or inequality is sympy.false:
        return (sympy.Ge if inequality else sympy.Gt)(0, 0, evaluate=False)
    if isinstance(inequality, _STRICT | sympy.Le | sympy.Ge):
        return inequality
    if isinstance(inequality, bool | np.bool_):
        remedy = "Python makes that of == and != in SymPy, and of two numbers. Use <, <=, > or >=."
    elif isinstance(inequality, sympy.Eq):
        remedy = "For an equation, prove both <= and >=."
    elif isinstance(inequality, str | bytes):
        remedy = "Text is never evaluated: write it with SymPy symbols."
    elif isinstance(inequality, sympy.Expr):
        remedy = "Compare it with something, as in expression >= 0."
    else:
        remedy = "Prove several one by one, and give what they assume as constraints."
    raise ModelError(f"prove takes one inequality in SymPy, not {brief(inequality)}. {remedy}")
