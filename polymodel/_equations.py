"""`roots`, which reads equations as the constraints of a problem with no objective."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import BooleanAtom

from polymodel._errors import ModelError, UnsupportedError
from polymodel._frontends.arrays import Array, ArrayConstraint
from polymodel._frontends.domain import Hypercube
from polymodel._frontends.from_sympy import as_tuple
from polymodel._frontends.numbers import as_expression, explicit
from polymodel._frontends.objective import minimize
from polymodel._model.text import brief
from polymodel._problem import Problem
from polymodel._solve.solutions import Solutions


def roots(
    equations: Any, domain: Hypercube | None = None, constraints: Iterable[Any] = (), **options: Any
) -> Solutions:
    """All real solutions of some equations, each proven to be the only one in a small box.

    Args:
        equations: Expressions that are to be zero, `Eq`s, or arrays of either; one, or any number. Or a
            `Problem`, whose constraints and domain are then used.
        domain: Bounds on the variables. Without it they have none.
        constraints: What else a root must meet, as in a `Problem`.
        **options: `time_limit`, `workers`, `executor` and `progress`, as in `Problem.solve`.

    Returns:
        The proven roots in ascending order, then the boxes that could not be settled. Every root is in the
        `box` of some item, and the sequence is `complete` if all its items are proven.
    """
    from polymodel._roots.solve import roots as search  # loads Numba

    constraints = as_tuple(constraints)
    if not isinstance(equations, Problem):
        problem = _problem(tuple(_equations(equations)), domain, constraints)
    elif domain is not None or constraints:
        raise ModelError("A Problem has its own domain and constraints. Give it to roots alone.")
    else:
        problem = equations
    problem._refuse_for_all("A list of roots")
    if len(problem._model.graph.jumps):
        raise UnsupportedError(
            "roots takes no conditions or jumps, such as Piecewise, Or and floor. Call it for each piece, "
            "with that piece's condition among the constraints."
        )
    if problem._model.auxiliary:
        raise UnsupportedError(
            "This model needs auxiliary variables, as special ordered sets, complementarity and some cones "
            "and atoms do, so one root could be counted many times. Write that part with plain equations and "
            "inequalities, such as x * y == 0, or call solutions() with a constant objective."
        )
    return search(problem, options)


def _problem(equations: tuple[Any, ...], domain: Hypercube | None, constraints: tuple[Any, ...]) -> Problem:
    def renumbered(match: re.Match[str]) -> str:
        place = int(match[1]) - len(equations)
        return f"equations[{match[1]}]" if place < 0 else f"constraints[{place}]"

    try:
        return Problem(minimize(0), domain, equations + constraints)
    except ModelError as error:
        text = re.sub(r"^constraints\[(\d+)\]", renumbered, str(error))
        strict = r" is strict. Use \1, and leave out any root on the boundary, or declare a symbol positive."
        text = re.sub(r" is strict, so its optimum may not exist\. Use (.=)\.", strict, text)
        raise type(error)(text) from None


def _equations(thing: Any) -> Iterator[Any]:
    thing, library = explicit(thing), str(type(thing).__module__).partition(".")[0]
    if library in ("cvxpy", "pyomo"):
        raise ModelError(f"For a model in {library}, import polymodel.{library} and call its roots.")
    if isinstance(thing, Array):
        yield thing == 0
    elif isinstance(thing, sympy.Eq | BooleanAtom) or (isinstance(thing, ArrayConstraint) and thing.equality):
        yield thing
    elif isinstance(thing, bool | np.bool_):
        raise ModelError(
            f"An equation is {thing}, which is what Python makes of `a == b`. Write Eq(a, b) or a - b."
        )
    elif isinstance(thing, sympy.core.relational.Relational | ArrayConstraint):
        raise ModelError(f"{brief(thing)} is not an equation. Give inequalities as constraints=[...].")
    elif isinstance(thing, dict):
        raise ModelError("The equations are a dict. Give a list, such as its values().")
    elif isinstance(thing, sympy.And | sympy.MatrixBase) or (
        np.iterable(thing) and not isinstance(thing, str | bytes | sympy.Expr)
    ):
        for part in thing.args if isinstance(thing, sympy.And) else thing:
            yield from _equations(part)
    else:
        yield sympy.Eq(as_expression(thing, "An equation"), 0, evaluate=False)
